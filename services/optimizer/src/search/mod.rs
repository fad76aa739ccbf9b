//! The one search that makes every placement decision.
//!
//! It works up the tree, and for each subtree keeps [`BestPlans`]: the cheapest plan that is still
//! wholly inside each engine, and the cheapest whose rows have reached us. Whether to push an
//! operator, in which order to join, which copy of a table to read and whether to ship keys all
//! come out of comparing those by cost.
//!
//! The [`memo`] keeps a subtree from being searched twice. Each plan that is priced spends one step of
//! the budget. Once that is spent, joins are ordered greedily and aggregates stay as written.

mod aggregates;
mod footprint;
mod group_limit;
mod join_graph;
mod join_method;
mod join_order;
mod join_size;
mod memo;
mod pruning;
mod reach;
mod regroup;
mod restriction;
mod shipping;
mod sites;
mod staging;
mod top_n;

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::Arc;

use datafusion::common::{Result, plan_datafusion_err};
use datafusion::logical_expr::Expr;
use itertools::Itertools;
use tributary_catalog::{Catalog, Costs, EnginePolicy, StagingTerms, TableCopy};
use tributary_ir::{
    Attribute, Attributes, Dialect, Fragment, Operator, Scan, Visibility, split_by_failure,
};

use crate::budget::{Budget, Interrupt};
use crate::cost::engine::EngineModel;
use crate::cost::local;
use crate::estimate::{Estimator, bounded};
use crate::fingerprint::{Fingerprinter, RowSet};
use crate::limits::MAX_SEARCH_STEPS;
use crate::plan::{Action, Columns, EngineId, Plan};
use crate::{Engines, Feedback, Options, Pushdown};
pub(crate) use footprint::Footprint;
use footprint::Inlining;
use group_limit::keeps_top_ranks;
use join_graph::JoinGraph;
use memo::Memo;
pub(crate) use reach::has_join;

pub(crate) struct Search<'a> {
    pub(crate) attributes: RefCell<Attributes>,
    pub(crate) engines: Vec<Engine<'a>>,
    pub(crate) options: &'a Options,
    pub(crate) catalog: &'a Catalog,
    pub(crate) budget: Budget<'a>,
    feedback: &'a Feedback,
    fingerprinter: RefCell<Fingerprinter>,
    memo: RefCell<Memo>,
    inlining: RefCell<Inlining>,
    /// Whether a policy or a definer view hides rows. Nothing then moves below a filter on one table,
    /// since an error could reveal a row that the filter hides.
    has_hidden_rows: Cell<bool>,
    /// Whether the client may have rows before the subtree that is being searched has given any.
    is_in_branch: Cell<bool>,
    /// Whether the split of an aggregate is being searched.
    is_splitting: Cell<bool>,
    /// Whether a join is being planned again, for the keys of a join above it.
    is_restricting: Cell<bool>,
}

pub(crate) struct Engine<'a> {
    pub(crate) name: &'a str,
    pub(crate) dialect: &'a dyn Dialect,
    costs: Costs,
    policy: EnginePolicy,
    connections: u32,
    staging: Option<&'a StagingTerms>,
}

/// The plans worth keeping for one subtree. All give the same rows and columns.
#[derive(Clone)]
struct BestPlans {
    /// The cheapest plan that is wholly inside an engine, for each engine that has one.
    pushed: Vec<Rc<Plan>>,
    /// The cheapest plan whose rows have reached us.
    local: Rc<Plan>,
    /// `None` if no feedback can apply to these rows.
    row_set: Option<RowSet>,
}

impl<'a> Search<'a> {
    pub(crate) fn new(
        attributes: Attributes,
        engines: &'a Engines<'a>,
        options: &'a Options,
        interrupt: &'a Interrupt,
    ) -> Self {
        let engine = |(name, dialect): (&&'a str, &'a Arc<dyn Dialect>)| {
            let known = engines.catalog.engines.get(*name);
            let (costs, policy) = known.map(|it| (it.costs, it.policy)).unwrap_or_default();
            let costs = costs.slowed(engines.feedback.slowness.get(*name).copied().unwrap_or(1.0));
            let connections = known.map_or(1, |it| it.connections);
            let staging = known.and_then(|it| it.staging.as_ref());
            Engine { name, dialect: dialect.as_ref(), costs, policy, connections, staging }
        };
        Self {
            attributes: RefCell::new(attributes),
            engines: engines.dialects.iter().map(engine).collect(),
            options,
            catalog: engines.catalog,
            budget: Budget::new(MAX_SEARCH_STEPS, interrupt),
            feedback: engines.feedback,
            fingerprinter: RefCell::default(),
            memo: RefCell::default(),
            inlining: RefCell::default(),
            has_hidden_rows: Cell::new(false),
            is_in_branch: Cell::new(false),
            is_splitting: Cell::new(false),
            is_restricting: Cell::new(false),
        }
    }

    pub(crate) fn best(&self, tree: &Fragment) -> Result<Rc<Plan>> {
        self.inlining.borrow_mut().note(tree);
        self.has_hidden_rows.set(tree.scans().any(|it| it.visibility != Visibility::Whole));
        Ok(self.best_plans(tree)?.local)
    }

    pub(crate) fn estimate<T>(&self, ask: impl FnOnce(Estimator<'_>) -> T) -> T {
        ask(Estimator { attributes: &self.attributes.borrow() })
    }

    fn price<T>(&self, engine: EngineId, ask: impl FnOnce(EngineModel<'_>) -> T) -> T {
        self.budget.spend(1);
        let Engine { costs, policy, .. } = &self.engines[engine];
        self.estimate(|estimator| {
            ask(EngineModel { costs, policy, estimator, scatter_is_free: false })
        })
    }

    /// An operator's row set, and its rows: the observed number if there is one, or else `estimate`.
    fn with_feedback(
        &self,
        operator: &Operator,
        inputs: &[&BestPlans],
        estimate: f64,
    ) -> (Option<RowSet>, f64) {
        if self.feedback.rows.is_empty() {
            return (None, estimate);
        }
        let inputs: Option<Vec<_>> = inputs.iter().map(|it| it.row_set.as_ref()).collect();
        let Some(inputs) = inputs else { return (None, estimate) };
        let row_set = self.fingerprinter.borrow_mut().operator(operator, &inputs, self.catalog);
        let fingerprint = row_set.as_ref().map(RowSet::fingerprint);
        let changed =
            fingerprint.filter(|it| inputs.iter().all(|input| input.fingerprint() != *it));
        let observed = changed.and_then(|it| self.feedback.rows.get(&it));
        (row_set, observed.map_or(estimate, |it| bounded(it.rows)))
    }

    fn best_plans(&self, tree: &Fragment) -> Result<BestPlans> {
        self.budget.interrupt.check()?;
        if let Some(plans) = self.memo.borrow().plans(tree) {
            return Ok(plans);
        }
        match (tree.operator.as_ref(), self.options.pushdown) {
            (Operator::Aggregate(_), Pushdown::Auto) => {
                self.aggregate(&self.with_inputs_memoized(tree, 0)?)
            }
            (Operator::Limit(limit), Pushdown::Auto) => self.limit(tree, limit),
            (Operator::Filter(predicates), Pushdown::Auto) if keeps_top_ranks(tree) => {
                self.top_ranks(predicates, tree)
            }
            (Operator::Union(_) | Operator::Recursive(_) | Operator::With { .. }, _) => {
                let was_in_branch = self.is_in_branch.replace(true);
                let plans = self.best_plans_as_written(tree);
                self.is_in_branch.set(was_in_branch);
                plans
            }
            _ => self.best_plans_as_written(tree),
        }
    }

    fn best_plans_as_written(&self, tree: &Fragment) -> Result<BestPlans> {
        let columns: Columns = tree.columns.as_slice().into();
        let graph = JoinGraph::of(tree, &*self.attributes.borrow());
        if let Some(graph) = graph {
            return self.order_joins(graph, &columns);
        }
        let inputs: Vec<BestPlans> =
            tree.inputs.iter().map(|it| self.best_plans(it)).try_collect()?;
        match (tree.operator.as_ref(), inputs.as_slice()) {
            (Operator::Scan(scan), _) => self.scan(scan, &columns),
            (Operator::Filter(predicates), [input]) => {
                Ok(self.filter(predicates.clone(), input, &columns, None))
            }
            (operator, inputs) => {
                let plans = inputs.iter().map(|input| input.local.as_ref()).collect_vec();
                let rows = self.estimate(|it| it.rows(operator, &plans));
                Ok(self.place(&tree.operator, &inputs.iter().collect_vec(), &columns, rows))
            }
        }
    }

    /// One plan for each copy of the table that may be read.
    fn scan(&self, scan: &Scan, columns: &Columns) -> Result<BestPlans> {
        let forced = self
            .options
            .engine
            .as_ref()
            .filter(|it| scan.table.copies().any(|copy| &copy.engine == *it));
        let copies = scan.table.copies().filter(|copy| forced.is_none_or(|it| it == &copy.engine));
        let engine = |copy: &TableCopy| self.engines.iter().position(|it| it.name == copy.engine);
        let usable = copies.filter_map(|copy| Some((engine(copy)?, copy)));
        // An engine that has run out of memory is used only for tables that no other engine holds.
        let usable =
            usable.min_set_by_key(|(_, copy)| self.options.exhausted.contains(&copy.engine));
        let plans = usable.into_iter().map(|(engine, copy)| {
            let operator =
                Arc::new(Operator::Scan(Scan { copy: Arc::clone(&copy.table), ..scan.clone() }));
            let (row_set, rows) =
                self.with_feedback(&operator, &[], self.estimate(|it| it.rows(&operator, &[])));
            if self.engines[engine].dialect.is_scanned_by_us(&copy.table) {
                let cost = local::scan(&self.engines[engine].costs, rows, columns.len());
                let local = Plan::new(
                    Action::Local { operator, reason: None },
                    Vec::new(),
                    columns,
                    rows,
                    cost,
                );
                return BestPlans { pushed: Vec::new(), local, row_set };
            }
            let pushed = self.pushed(engine, &operator, Vec::new(), columns, rows);
            BestPlans { local: self.fetched(engine, &pushed), pushed: vec![pushed], row_set }
        });
        let table = &scan.table;
        plans.reduce(BestPlans::or).ok_or_else(|| {
            plan_datafusion_err!("no usable engine holds {}.{}", table.schema, table.name)
        })
    }

    /// The predicates that an engine can take, and the rest.
    fn divided(&self, engine: EngineId, predicates: &[Expr]) -> (Vec<Expr>, Vec<Expr>) {
        let is_exact =
            |it: &&Expr| self.check(engine, &Operator::Filter(vec![(*it).clone()])).is_ok();
        // A predicate that can fail must not be tested before one that stays with us.
        let (safe, fallible) = split_by_failure(predicates, &*self.attributes.borrow());
        let (mut exact, mut rest): (Vec<_>, Vec<_>) = safe.into_iter().partition(is_exact);
        for predicate in fallible {
            let goes = rest.is_empty() && is_exact(&predicate);
            if goes { &mut exact } else { &mut rest }.push(predicate);
        }
        (exact.into_iter().cloned().collect(), rest.into_iter().cloned().collect())
    }

    /// Pushes the predicates that an engine can take, and keeps the rest. `rows` overrides the
    /// estimate.
    fn filter(
        &self,
        predicates: Vec<Expr>,
        input: &BestPlans,
        columns: &Columns,
        rows: Option<f64>,
    ) -> BestPlans {
        let divided = |engine: EngineId| self.divided(engine, &predicates);
        // Engines that hold the same table may each take other predicates.
        let divisions = input.pushed.iter().filter_map(|it| it.engine()).map(divided).dedup();
        let apply = |predicates, input: &BestPlans, columns: &Columns, rows: Option<f64>| {
            let operator = Arc::new(Operator::Filter(predicates));
            let rows =
                rows.unwrap_or_else(|| self.estimate(|it| it.rows(&operator, &[&input.local])));
            self.place(&operator, &[input], columns, rows)
        };
        if predicates.len() == 1 {
            return apply(predicates.clone(), input, columns, rows);
        }
        let ways = divisions.map(|(exact, rest)| {
            if exact.is_empty() || rest.is_empty() {
                return apply([exact, rest].concat(), input, columns, rows);
            }
            let between = with_those_read(columns, &rest, input.local.columns.iter());
            apply(rest, &apply(exact, input, &between, None), columns, rows)
        });
        ways.reduce(BestPlans::or)
            .unwrap_or_else(|| apply(predicates.clone(), input, columns, rows))
    }
}

impl BestPlans {
    /// The best of two ways to get the same result.
    fn or(mut self, other: Self) -> Self {
        for plan in other.pushed {
            match self.pushed.iter_mut().find(|kept| kept.engine() == plan.engine()) {
                Some(kept) => *kept = cheaper(Rc::clone(kept), plan),
                None => self.pushed.push(plan),
            }
        }
        Self { local: cheaper(self.local, other.local), ..self }
    }
}

/// The cheaper plan, or the first if they tie.
fn cheaper(first: Rc<Plan>, second: Rc<Plan>) -> Rc<Plan> {
    if second.cost.is_below(&first.cost) { second } else { first }
}

/// The attributes of `available` that are in `columns` or are read by `exprs`.
fn with_those_read<'c>(
    columns: &[Attribute],
    exprs: &[Expr],
    available: impl IntoIterator<Item = &'c Attribute>,
) -> Columns {
    let read = exprs.iter().flat_map(Expr::column_refs).map(|column| &column.name).collect_vec();
    let wanted = |it: &&Attribute| {
        read.contains(&it.name()) || columns.iter().any(|c| c.name() == it.name())
    };
    available.into_iter().filter(wanted).cloned().collect()
}
