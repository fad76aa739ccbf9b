//! Prices reading only those rows of a join's input whose keys the other input has.
//!
//! The restriction sinks as far as it can towards the table that holds the key: through filters,
//! below an aggregate that groups by the key, into a pushed join, and into each branch of a union
//! that we run. It stops above a limit or a window, whose other rows would change, and above the side
//! of an outer join that gets NULLs.

use std::rc::Rc;
use std::sync::Arc;

use datafusion::arrow::datatypes::Schema;
use datafusion::common::DFSchema;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::Expr;
use itertools::Itertools;
use tributary_ir::{Attribute, JoinKind, Operator, can_fail, column, is_leakproof, size};

use super::{BestPlans, Search};
use crate::JoinMethod;
use crate::estimate::bounded;
use crate::limits::{
    CHEAP_KEYS, MAX_KEY_FILTER_DEPTH, MAX_KEY_SELECTIVITY, MAX_KEY_SIZE, MAX_KEYS,
    MAX_REPEATED_SECONDS,
};
use crate::plan::{Action, EngineId, EquiKey, Plan, Shipping, Side};

/// A set of keys on its way down a plan.
struct Restriction {
    /// The expressions that the keys are compared with.
    terms: Vec<Expr>,
    count: f64,
    /// The fraction of rows that have one of the keys.
    selectivity: f64,
}

impl Restriction {
    /// The restriction in terms of an operator's input, where each output is defined as given.
    fn restated(&self, definition: impl Fn(&str) -> Option<Expr>) -> Option<Self> {
        let restated = |term: &Expr| {
            let inlined = term.clone().transform_up(|it| {
                let defined = it.try_as_col().and_then(|column| definition(&column.name));
                Ok(Transformed::yes(defined.unwrap_or(it)))
            });
            inlined
                .ok()
                .map(|it| it.data)
                .filter(|it| !it.is_volatile() && size(it) <= MAX_KEY_SIZE)
        };
        Some(Self { terms: self.terms.iter().map(restated).collect::<Option<_>>()?, ..*self })
    }
}

impl Search<'_> {
    /// The ways to restrict `probe` by the keys of `build`. `joined` is the rows of an inner join.
    pub(super) fn shipments(
        &self,
        keys: &[EquiKey<'_>],
        side: Side,
        build: &Plan,
        probe: &BestPlans,
        joined: Option<f64>,
    ) -> Vec<(Shipping, Rc<Plan>)> {
        // On slow storage even all the keys are worth sending, since they can be sought at once.
        let forced =
            self.options.join_method == JoinMethod::Lookup || !self.options.slow_storage.is_empty();
        let singles = (0..keys.len()).map(|key| vec![key]);
        let subsets = singles.chain((keys.len() > 1).then(|| (0..keys.len()).collect()));
        let mut shipments = Vec::new();
        for subset in subsets {
            let keys = subset.iter().map(|at| keys[*at]).collect_vec();
            let (restriction, domain) = self.restriction(&keys, side, build, &probe.local, joined);
            if !forced
                && (restriction.selectivity > MAX_KEY_SELECTIVITY || restriction.count > MAX_KEYS)
            {
                continue;
            }
            let worthwhile =
                (domain * MAX_KEY_SELECTIVITY).max(restriction.count * 2.0).max(CHEAP_KEYS);
            let max_keys = if forced { MAX_KEYS } else { worthwhile.min(MAX_KEYS) } as usize;
            let shipping = |probe: &Plan| Shipping {
                keys: subset.clone(),
                expected: restriction.count,
                max_keys,
                pipelined: self.takes_lookups(probe),
            };

            let pushed =
                probe.pushed.iter().filter_map(|plan| self.fetch_restricted(plan, &restriction));
            let finished_here = matches!(probe.local.action, Action::Local { .. });
            let local =
                finished_here.then(|| self.restrict_local(&probe.local, &restriction)).flatten();
            shipments.extend(pushed.chain(local).map(|plan| (shipping(&plan), plan)));
        }
        shipments
    }

    /// Whether a restricted plan is best run for a few keys at a time.
    fn takes_lookups(&self, plan: &Plan) -> bool {
        match (&plan.action, plan.inputs.as_slice()) {
            (Action::Fetch(engine), [pushed]) => {
                self.options.prefers_lookups(self.engines[*engine].name) && is_divisible(pushed)
            }
            (_, [input]) => self.takes_lookups(input),
            _ => false,
        }
    }

    /// The restriction by these keys, and how many keys the probe side could have.
    fn restriction(
        &self,
        keys: &[EquiKey<'_>],
        side: Side,
        build: &Plan,
        probe: &Plan,
        joined: Option<f64>,
    ) -> (Restriction, f64) {
        self.estimate(|estimator| {
            let domain = |key: &EquiKey<'_>| {
                estimator
                    .domain(build, key.on(side))
                    .max(estimator.domain(probe, key.on(side.other())))
            };
            let selectivity =
                |key: &EquiKey<'_>| estimator.distinct(build, key.on(side)) / domain(key);
            let count = estimator.combinations(build, keys.iter().map(|key| key.on(side)));
            let mut selectivity = keys.iter().map(selectivity).fold(1.0, f64::min);
            let stored = |key: &EquiKey<'_>| estimator.domain(probe, key.on(side.other()));
            let domain: f64 = keys.iter().map(stored).product();
            if keys.len() > 1 {
                // The columns of a composite key are rarely independent.
                let matched = joined.unwrap_or(0.0).max(count);
                selectivity = selectivity.min(matched / probe.rows);
            }
            let terms = keys.iter().map(|key| key.on(side.other()).clone()).collect();
            (Restriction { terms, count, selectivity }, domain)
        })
    }

    /// Passes through the operators that we run on the engines' results.
    fn restrict_local(&self, plan: &Plan, restriction: &Restriction) -> Option<Rc<Plan>> {
        let (operator, reason) = match &plan.action {
            Action::Fetch(_) => return self.fetch_restricted(&plan.inputs[0], restriction),
            Action::Local { operator, reason } => (operator, reason.clone()),
            Action::Pushed { .. } | Action::Stage { .. } | Action::LocalJoin { .. } => return None,
        };
        let may_fail = |term| can_fail(term, &*self.attributes.borrow());
        let inputs = match operator.as_ref() {
            // The engine would compute the terms for rows that our filter removes.
            Operator::Filter(_) if restriction.terms.iter().any(may_fail) => return None,
            Operator::Union(outputs) => self.restrict_branches(outputs, plan, restriction)?,
            Operator::Compute(values) => {
                let value = |name: &str| values.iter().find(|it| it.0.name() == name);
                let below = restriction.restated(|name| Some(value(name)?.1.clone()))?;
                vec![self.restrict_local(&plan.inputs[sink(plan, &below)?], &below)?]
            }
            _ => vec![self.restrict_local(&plan.inputs[sink(plan, restriction)?], restriction)?],
        };
        let total = |plans: &[Rc<Plan>]| plans.iter().map(|it| it.rows).sum::<f64>();
        let rows = bounded(plan.rows * total(&inputs) / total(&plan.inputs));
        Some(self.local(operator, reason, inputs, &plan.columns, rows))
    }

    /// A branch that takes no keys, such as a file, is read whole. At least one branch must take them.
    fn restrict_branches(
        &self,
        outputs: &[(Attribute, Vec<Attribute>)],
        union: &Plan,
        restriction: &Restriction,
    ) -> Option<Vec<Rc<Plan>>> {
        let branch = |(at, plan): (usize, &Rc<Plan>)| {
            let output = |name: &str| outputs.iter().find(|it| it.0.name() == name);
            let own = restriction.restated(|name| Some(column(&output(name)?.1[at])))?;
            self.restrict_local(plan, &own)
                .or_else(|| can_wait_for_keys(plan).then(|| Rc::clone(plan)))
        };
        let branches: Vec<_> =
            union.inputs.iter().enumerate().map(branch).collect::<Option<_>>()?;
        let is_changed = branches.iter().zip(&union.inputs).any(|(new, old)| !Rc::ptr_eq(new, old));
        is_changed.then_some(branches)
    }

    fn fetch_restricted(&self, plan: &Rc<Plan>, restriction: &Restriction) -> Option<Rc<Plan>> {
        let engine = plan.engine()?;
        let filter = Arc::new(Operator::KeyFilter(restriction.terms.clone()));
        self.check(engine, &filter).ok()?;
        if sink(plan, restriction).is_none() {
            self.check_can_follow(engine, plan).ok()?;
        }
        Some(self.fetched(engine, &self.restrict(engine, plan, filter, restriction, 0)))
    }

    fn restrict(
        &self,
        engine: EngineId,
        plan: &Rc<Plan>,
        filter: Arc<Operator>,
        restriction: &Restriction,
        depth: usize,
    ) -> Rc<Plan> {
        let rows = bounded(plan.rows * restriction.selectivity);
        let may_sink = depth < MAX_KEY_FILTER_DEPTH && !plan.is_one_table();
        match (sink(plan, restriction).filter(|_| may_sink), plan.operator()) {
            (Some(input), Some(operator)) => {
                let mut inputs = plan.inputs.clone();
                inputs[input] =
                    self.restrict(engine, &inputs[input], filter, restriction, depth + 1);
                self.pushed(engine, operator, inputs, &plan.columns, rows)
            }
            _ => {
                let Restriction { terms, count, .. } = restriction;
                let in_pieces = self.options.prefers_lookups(self.engines[engine].name);
                let (cost, by_index) =
                    self.price(engine, |it| it.key_filter(terms, *count, plan, in_pieces));
                let action = Action::Pushed { engine, operator: filter, by_index };
                Plan::new(action, vec![Rc::clone(plan)], &plan.columns, rows, cost)
            }
        }
    }
}

/// Whether a statement's keys can be divided among any number of statements.
pub(super) fn is_divisible(pushed: &Plan) -> bool {
    pushed.takes_keys() && pushed.seconds_without_keys() < MAX_REPEATED_SECONDS
}

/// Whether a plan can be part of a key join's probe side, which is put together as the query runs.
fn can_wait_for_keys(plan: &Plan) -> bool {
    match (&plan.action, plan.operator().map(AsRef::as_ref)) {
        (Action::Fetch(_), _) => true,
        (
            Action::Local { .. },
            Some(Operator::Scan(_) | Operator::Filter(_) | Operator::Compute(_)),
        ) => plan.inputs.iter().all(|input| can_wait_for_keys(input)),
        _ => false,
    }
}

/// The input that can be restricted in place of the plan's output.
fn sink(plan: &Plan, restriction: &Restriction) -> Option<usize> {
    let open = match plan.operator()?.as_ref() {
        Operator::Filter(_) | Operator::Compute(_) | Operator::Aggregate(_) => 1,
        // Only a term that cannot fail may meet hidden rows.
        Operator::SecurityBarrier if plan.engine().is_some() => {
            let columns = DFSchema::try_from(Schema::new(plan.columns.to_vec())).ok()?;
            usize::from(restriction.terms.iter().all(|it| is_leakproof(it, &columns)))
        }
        Operator::Join(join) if join.kind == JoinKind::Inner => 2,
        Operator::Join(join) if join.kind != JoinKind::Full => 1,
        // Whole partitions are kept or dropped.
        Operator::Window(calls) => match calls.first() {
            Some((_, Expr::WindowFunction(call))) => usize::from(
                restriction.terms.iter().all(|it| call.params.partition_by.contains(it)),
            ),
            _ => 0,
        },
        _ => 0,
    };
    plan.inputs
        .iter()
        .take(open)
        .position(|input| restriction.terms.iter().all(|it| input.covers(it)))
}
