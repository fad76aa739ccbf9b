//! What an engine takes to run an operator, guessing the plan that it will choose.

use datafusion::logical_expr::{BinaryExpr, Expr, Operator as BinaryOperator};
use tributary_catalog::{CostProfile, Costs, EnginePolicy, StagingTerms};
use tributary_ir::{Aggregate, Attribute, Join, JoinKind, Operator, Scan, implied_range};

use super::expression_index::{maps_case, serves_filter, serves_key};
use super::{Cost, comparisons, effort, local};
use crate::estimate::Estimator;
use crate::plan::{EquiKey, Plan, Side, bare_attribute};

// The constants of the engine model that hold for every engine. What differs by engine is in its
// `Costs` and their `CostProfile`. Each constant is a guess: no measurement is recorded for it.
// `_IN_ROWS` is a multiple of the time to scan a row, `_IN_VALUES` of the time to encode a value,
// and `_IN_STATEMENTS` of the time to run a statement that does nothing.

/// One unit of [`effort`].
const EFFORT_IN_ROWS: f64 = 0.15;
/// Reading a row that an index points to, if the rows are stored in the index's order.
const ORDERED_FETCH_IN_ROWS: f64 = 1.5;
/// Reading a row that an index points to, if the rows are scattered.
const SCATTERED_FETCH_IN_ROWS: f64 = 10.0;
/// Starting to read one row's array, and reading one element of it.
const UNNESTING_IN_ROWS: f64 = 8.0;
const ELEMENT_IN_ROWS: f64 = 1.5;
/// Merging one group from several processes.
const MERGING_IN_ROWS: f64 = 60.0;
/// The most times slower that grouping gets as its groups outgrow the cache.
const MAX_CROWDING: f64 = 8.0;
/// The steps of a hash join, each as a multiple of the engine's `join_row`.
const BUILD_IN_JOIN_ROWS: f64 = 2.0;
const PROBE_IN_JOIN_ROWS: f64 = 0.5;
const OUTPUT_IN_JOIN_ROWS: f64 = 0.5;
/// Testing a row against shipped keys, as a multiple of the engine's `join_row`.
const KEY_TEST_IN_JOIN_ROWS: f64 = 0.3;
/// A join by lookups is priced as a risk if it takes this many times as long as a hash join.
const MIN_RISKY_LOOKUP_RATIO: f64 = 4.0;
/// The probability that the engine then chooses the lookups.
const RISKY_LOOKUP_PROBABILITY: f64 = 0.5;
/// Parsing and planning one shipped key.
const KEY_IN_VALUES: f64 = 8.0;
/// Printing one byte of a document that is stored in binary.
const JSON_BYTE_IN_VALUES: f64 = 0.1;
/// The text of one shipped key.
const KEY_BYTES: f64 = 8.0;
/// A lookup reads a leaf of the index and a page of the table, and more if its rows are scattered.
const PAGES_PER_LOOKUP: f64 = 2.0;
const ROWS_PER_PAGE: f64 = 50.0;
/// A second of a CPU that its owner calls precious counts as this many seconds of other work.
const PRECIOUS_CPU_WEIGHT: f64 = 20.0;
/// What a hash table or a sort keeps for each row, besides its values.
const BOOKKEEPING_BYTES: f64 = 32.0;
/// Creating, analysing and dropping a staging table.
const STAGING_IN_STATEMENTS: f64 = 20.0;
/// Writing a value into a table.
const STORING_IN_VALUES: f64 = 4.0;
/// Writing a value into a columnar file.
const FILE_VALUE_SECONDS: f64 = 60e-9;
/// Staging writes to a source and delays the first row, so this fraction is added to its cost.
const STAGING_MARGIN: f64 = 0.25;

#[derive(Clone, Copy)]
pub(crate) struct EngineModel<'a> {
    pub(crate) costs: &'a Costs,
    pub(crate) policy: &'a EnginePolicy,
    pub(crate) estimator: Estimator<'a>,
    /// Prices scattered rows as if they were in order, as an engine does that counts only pages.
    pub(crate) scatter_is_free: bool,
}

/// A cost, and whether it relies on an index.
pub(crate) type Access = (Cost, bool);

impl EngineModel<'_> {
    pub(crate) fn operator(self, operator: &Operator, inputs: &[&Plan], rows: f64) -> Access {
        let costs = self.costs;
        let (before, rows_in) =
            inputs.first().map_or((Cost::default(), 0.0), |it| (it.cost, it.rows));
        let cost = match operator {
            Operator::Scan(_) => before.streaming(rows * costs.scan_row),
            Operator::Filter(predicates) => return self.filter(predicates, inputs[0]),
            Operator::Compute(definitions) => {
                before.streaming(rows * self.evaluation(definitions.iter().map(|it| &it.1)))
            }
            Operator::Join(join) => return self.join(join, inputs[0], inputs[1], rows),
            Operator::Aggregate(aggregate) => self.aggregate(aggregate, inputs[0], rows),
            Operator::Window(functions) => {
                let framing = rows * costs.aggregate_row * functions.len() as f64;
                before.blocking(comparisons(rows, rows) * costs.sort_row + framing)
            }
            Operator::Unnest(unnest) => {
                let lists = self.evaluation(unnest.lists.iter().map(|it| &it.1));
                let each = lists + UNNESTING_IN_ROWS * costs.scan_row;
                before.streaming(rows_in * each + rows * ELEMENT_IN_ROWS * costs.scan_row)
            }
            Operator::Limit(limit) if limit.order.is_empty() => {
                let fraction = ((rows + limit.skip as f64) / rows_in).min(1.0);
                let last = before.first + (before.last - before.first) * fraction;
                Cost { last, work: last, pages: before.pages * fraction, ..before }
            }
            Operator::Limit(limit) => {
                let end = rows + limit.skip as f64;
                let sorted = before.blocking(comparisons(rows_in, end) * costs.sort_row);
                return cheaper(sorted, self.first_rows(inputs[0], &limit.order, end));
            }
            Operator::GroupLimit(limit) => match self.first_of_groups(inputs[0], limit) {
                Some(cost) => return (cost, true),
                None => before.blocking(comparisons(rows_in, rows_in) * costs.sort_row),
            },
            _ => inputs.iter().map(|input| input.cost).reduce(Cost::then).unwrap_or_default(),
        };
        (cost, false)
    }

    /// The bytes that an operator holds at once.
    pub(crate) fn memory(self, operator: &Operator, plan: &Plan) -> f64 {
        let all = |it: &Plan| it.rows * (self.estimator.width(&it.columns) + BOOKKEEPING_BYTES);
        match operator {
            Operator::Join(_) => {
                plan.inputs.iter().map(|input| all(input)).fold(f64::MAX, f64::min)
            }
            Operator::Limit(limit) if !limit.order.is_empty() => all(plan),
            Operator::Aggregate(_) | Operator::Window(_) => all(plan),
            _ => 0.0,
        }
    }

    /// Restricts `input` to `count` shipped keys. With `in_pieces`, each statement has only a few
    /// keys, so any engine uses an index for them.
    pub(crate) fn key_filter(
        self,
        keys: &[Expr],
        count: f64,
        input: &Plan,
        in_pieces: bool,
    ) -> Access {
        let each = keys.len() as f64
            * (KEY_IN_VALUES * self.costs.output_value + KEY_BYTES / self.costs.bandwidth);
        let sent = Cost::default().blocking(count * each);
        let scanned =
            input.cost.streaming(input.rows * self.costs.join_row * KEY_TEST_IN_JOIN_ROWS);
        let (cost, by_index) = match self.lookups(input, keys.iter(), count) {
            Some(lookups) if in_pieces => (lookups, true),
            lookups => cheaper(scanned, lookups),
        };
        (sent.then(cost), by_index)
    }

    /// Encodes, sends and decodes a result. The three overlap. Each page that is read at random
    /// first takes `page_wait` seconds.
    pub(crate) fn fetch(self, input: &Plan, page_wait: f64) -> Cost {
        let values = input.columns.len() as f64;
        let CostProfile { row_framing_bytes, value_framing_bytes, .. } = self.costs.profile;
        let bytes =
            self.estimator.width(&input.columns) + row_framing_bytes + value_framing_bytes * values;
        let is_binary_json = |it: &&Attribute| {
            let stored = self.estimator.attributes.origin(it.name());
            let named = stored.and_then(|it| it.table.columns()[it.position].named_type.as_ref());
            named.is_some_and(|it| it.name == "jsonb")
        };
        let documents: Vec<Attribute> =
            input.columns.iter().filter(is_binary_json).cloned().collect();
        let printing = self.estimator.width(&documents) * JSON_BYTE_IN_VALUES;
        let encoding = input.rows * (values + 1.0 + printing) * self.costs.output_value;
        let sending = input.rows * bytes / self.costs.bandwidth;
        let decoding = local::decoding(input.rows, values);
        let idle = self.costs.startup + input.cost.pages * page_wait;
        let first = idle + input.cost.first;
        let source = input.cost.last - input.cost.first + encoding;
        let weight = if self.policy.precious_cpu { PRECIOUS_CPU_WEIGHT } else { 1.0 };
        let work = idle + (input.cost.work + encoding) * weight + sending + decoding;
        Cost { first, last: first + source.max(sending).max(decoding), work, ..input.cost }
    }

    /// Puts rows that have reached us into the engine's staging, and reads them there.
    pub(crate) fn load(self, source: &Plan, staging: &StagingTerms) -> Cost {
        let values = source.rows * (source.columns.len() + 1) as f64;
        let sending = source.rows * self.estimator.width(&source.columns) / self.costs.bandwidth;
        let writing = match staging.folder {
            Some(_) => values * FILE_VALUE_SECONDS,
            None => {
                self.costs.startup * STAGING_IN_STATEMENTS
                    + values * STORING_IN_VALUES * self.costs.output_value
            }
        };
        self.read_staged(source.cost.blocking(sending + writing), source.rows)
    }

    /// Has the engine write a result into its staging folder.
    pub(crate) fn store(self, input: &Plan) -> Cost {
        let values = input.rows * input.columns.len() as f64;
        input.cost.blocking(self.costs.startup + values * FILE_VALUE_SECONDS)
    }

    /// Scans staged rows. The local work and the pages of staging them belong to an earlier step.
    pub(crate) fn read_staged(self, staging: Cost, rows: f64) -> Cost {
        let before = Cost { local_work: 0.0, pages: 0.0, ..staging.with_margin(STAGING_MARGIN) };
        before.streaming(rows * self.costs.scan_row)
    }

    fn filter(self, predicates: &[Expr], input: &Plan) -> Access {
        // Later predicates run only on the rows that earlier ones kept.
        let test = self.evaluation(predicates) / (predicates.len() as f64).sqrt();
        let scanned = input.cost.streaming(input.rows * test);
        let Some(Operator::Scan(scan)) = input.operator().map(AsRef::as_ref) else {
            return (scanned, false);
        };
        let ranges = predicates.iter().flat_map(|it| implied_range(it, self.estimator.attributes));
        let usable: Vec<Expr> = predicates.iter().cloned().chain(ranges).collect();
        let kept_by = |serves: &dyn Fn(&Expr) -> bool| {
            let bounds: Vec<Expr> = usable.iter().filter(|it| serves(it)).cloned().collect();
            (!bounds.is_empty()).then(|| self.estimator.selectivity(&bounds, &[input]))
        };
        let through_index = |name: &str| {
            let found = input.rows * kept_by(&|it| indexable(it) == Some(name))?;
            Some(self.through_index(name, 1.0, found, test))
        };
        let leading =
            scan.copy.indexes.iter().filter_map(|it| attribute_at(scan, *it.columns.first()?));
        let by_expression = kept_by(&|it| serves_filter(scan, it))
            .map(|kept| self.index_search(0.0, 1.0, input.rows * kept, test));
        // A range reads the partitions that it covers, and on average half of one more.
        let pruned = scan.copy.partitioning.as_ref().and_then(|key| {
            let name =
                attribute_at(scan, scan.copy.columns.iter().position(|it| it.name == key.column)?)?;
            let (kept, one) =
                (kept_by(&|it| indexable(it) == Some(name))?, f64::from(key.partitions).recip());
            let seconds = scanned.last * (kept + one / 2.0).max(one).min(1.0);
            Some(Cost { last: seconds, work: seconds, ..scanned })
        });
        let by_index = leading.filter_map(through_index).chain(by_expression);
        cheaper(pruned.unwrap_or(scanned), soonest(by_index))
    }

    fn aggregate(self, aggregate: &Aggregate, input: &Plan, groups: f64) -> Cost {
        let Costs { aggregate_row, scan_row, sort_row, profile, .. } = *self.costs;
        let functions = || aggregate.functions.iter().map(|it| &it.1);
        let crowding = (1.0 + groups / profile.groups_in_cache).min(MAX_CROWDING);
        let grouping = if aggregate.groups.is_empty() { 0.0 } else { aggregate_row };
        let mut seconds = input.rows * (grouping * crowding + self.evaluation(functions()))
            + groups * grouping * Costs::GROUP_IN_ROWS;
        if functions().any(|it| matches!(it, Expr::AggregateFunction(it) if it.params.distinct)) {
            let sort_keys = (aggregate.groups.len() + 1) as f64;
            seconds += comparisons(input.rows, input.rows) * sort_keys * sort_row;
        }
        // One process keeps each value, and then sorts them or sends them all.
        let keeps_values = |it: &&Expr| matches!(it, Expr::AggregateFunction(it) if matches!(it.func.name(), "array_agg" | "string_agg"));
        seconds += functions().filter(keeps_values).count() as f64
            * comparisons(input.rows, input.rows)
            * sort_row;
        let cost = input.cost.blocking(seconds);
        if !profile.has_parallel_workers {
            return cost;
        }
        // The speeds of scans and joins assume a second process. With many groups, the engine must
        // either merge each process's groups or run in one process.
        let merging =
            (groups - profile.groups_in_cache / 2.0).max(0.0) * MERGING_IN_ROWS * scan_row;
        cost.delayed(merging.min(cost.last))
    }

    fn join(self, join: &Join, left: &Plan, right: &Plan, rows: f64) -> Access {
        let keys = EquiKey::all(&join.conditions, [&left.columns, &right.columns]);
        let Costs { join_row, profile, .. } = *self.costs;
        let output = rows * join_row * OUTPUT_IN_JOIN_ROWS;
        let (small, large) = if left.rows < right.rows { (left, right) } else { (right, left) };
        let searches_list = join.kind == JoinKind::NotIn
            && profile.max_hashed_not_in_rows.is_some_and(|max| right.rows > max);
        if keys.is_empty() || searches_list {
            let pairs = left.rows * right.rows * self.evaluation(&join.conditions);
            return (small.cost.then(large.cost).streaming(pairs + output), false);
        }
        let hashed =
            small.cost.blocking(small.rows * join_row * BUILD_IN_JOIN_ROWS).then(large.cost);
        let hashed = hashed.streaming(large.rows * join_row * PROBE_IN_JOIN_ROWS + output);
        let outer_sides: &[Side] = match join.kind {
            JoinKind::Inner | JoinKind::Semi => &[Side::Left, Side::Right],
            JoinKind::Left | JoinKind::Anti => &[Side::Left],
            _ => &[],
        };
        let nested = |model: Self, side: Side| {
            let (outer, inner) = side.of((left, right), (right, left));
            let keys = keys.iter().map(|key| key.on(side.other())).filter(|it| !maps_case(it));
            let lookups = model.lookups(inner, keys, outer.rows)?;
            Some(outer.cost.streaming(lookups.last + output).reading(lookups.pages))
        };
        // The engine chooses the method, and it may choose lookups that are far slower than it thinks.
        let regret = |side: &Side| {
            let believed = nested(Self { scatter_is_free: true, ..self }, *side)?.last;
            let real = nested(self, *side)?.last;
            let may_choose =
                profile.max_lookup_ratio.is_none_or(|max| believed < hashed.last * max);
            (may_choose && real > hashed.last * MIN_RISKY_LOOKUP_RATIO)
                .then_some(real - hashed.last)
        };
        let risk =
            outer_sides.iter().filter_map(regret).fold(0.0, f64::max) * RISKY_LOOKUP_PROBABILITY;
        match cheaper(hashed, soonest(outer_sides.iter().filter_map(|it| nested(self, *it)))) {
            (hashed, false) => (hashed.streaming(risk), false),
            by_index => by_index,
        }
    }

    /// Finds `count` values of the keys in `plan` through an index, if it has one for them.
    pub(super) fn lookups<'e>(
        self,
        plan: &Plan,
        keys: impl Iterator<Item = &'e Expr>,
        count: f64,
    ) -> Option<Cost> {
        let keys: Vec<&Expr> = keys.collect();
        let columns = keys.iter().copied().filter(|it| !self.estimator.is_day_of_time(it));
        let names: Vec<&str> = columns.filter_map(bare_attribute).collect();
        let (mut table, mut test) = (plan, 0.0);
        let scan = loop {
            match table.operator()?.as_ref() {
                Operator::Scan(scan) => break scan,
                Operator::Filter(predicates) => test += self.evaluation(predicates),
                Operator::Compute(_) => {}
                _ => return None,
            }
            table = &table.inputs[0];
        };
        let through = |columns: &[usize]| {
            let key =
                |position: &usize| attribute_at(scan, *position).filter(|it| names.contains(it));
            let prefix: Vec<&str> = columns.iter().map_while(key).collect();
            let distinct: f64 =
                prefix.iter().filter_map(|it| self.estimator.stored_distinct(it)).product();
            let found = (table.rows / distinct).max(1.0);
            Some(self.through_index(prefix.first()?, count, found, test))
        };
        let by_expression = keys.iter().filter(|it| serves_key(scan, it)).map(|key| {
            let distinct = self.estimator.stored_distinct_of_call(key).unwrap_or(table.rows);
            self.index_search(0.0, count, (table.rows / distinct).max(1.0), test)
        });
        let by_columns = scan.copy.indexes.iter().filter_map(|it| through(&it.columns));
        // Each key is sought in the index of each partition.
        let others =
            scan.copy.partitioning.as_ref().map_or(0, |it| it.partitions.saturating_sub(1));
        let cost = soonest(by_columns.chain(by_expression))?;
        Some(cost.streaming(count * f64::from(others) * self.costs.lookup / 2.0))
    }

    /// Searches an index `count` times. Each finds `found` rows, and spends `test` seconds on each.
    pub(super) fn through_index(self, indexed: &str, count: f64, found: f64, test: f64) -> Cost {
        let stored = self.estimator.attributes.origin(indexed);
        let correlation = stored.and_then(|it| it.statistics().correlation).unwrap_or(0.0);
        self.index_search(correlation, count, found, test)
    }

    /// `correlation` is that of the index's order with the stored one.
    fn index_search(self, correlation: f64, count: f64, found: f64, test: f64) -> Cost {
        let in_order = if self.scatter_is_free { 1.0 } else { correlation.powi(2) };
        let blend =
            |ordered: f64, scattered: f64| ordered * in_order + scattered * (1.0 - in_order);
        let fetch_row = self.costs.scan_row * blend(ORDERED_FETCH_IN_ROWS, SCATTERED_FETCH_IN_ROWS);
        let pages = PAGES_PER_LOOKUP + (found - 1.0).max(0.0) * blend(ROWS_PER_PAGE.recip(), 1.0);
        let seconds = self.costs.lookup + found * (fetch_row + test);
        Cost::default().streaming(count * seconds).reading(count * pages)
    }

    pub(super) fn evaluation<'e>(self, exprs: impl IntoIterator<Item = &'e Expr>) -> f64 {
        effort(exprs) * EFFORT_IN_ROWS * self.costs.scan_row
    }
}

fn cheaper(without_index: Cost, with_index: Option<Cost>) -> Access {
    match with_index {
        Some(cost) if cost.last < without_index.last => {
            (Cost { penalty: without_index.penalty, ..cost }, true)
        }
        _ => (without_index, false),
    }
}

fn soonest(costs: impl Iterator<Item = Cost>) -> Option<Cost> {
    costs.min_by(|a, b| a.last.total_cmp(&b.last))
}

pub(super) fn attribute_at(scan: &Scan, position: usize) -> Option<&str> {
    scan.columns
        .iter()
        .find(|(_, at)| *at == position)
        .map(|(attribute, _)| attribute.name().as_str())
}

/// The attribute whose index could serve the predicate.
pub(super) fn indexable(predicate: &Expr) -> Option<&str> {
    use BinaryOperator::{Eq, Gt, GtEq, Lt, LtEq, Or};
    match predicate {
        Expr::BinaryExpr(BinaryExpr { left, op: Or, right }) => {
            indexable(left).filter(|it| indexable(right) == Some(it))
        }
        Expr::BinaryExpr(BinaryExpr { left, op: Eq | Lt | LtEq | Gt | GtEq, right }) => {
            bare_attribute(left).filter(|_| tributary_ir::param::is_constant(right))
        }
        Expr::InList(list) if !list.negated => bare_attribute(&list.expr),
        _ => None,
    }
}
