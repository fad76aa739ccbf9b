//! Applies shipped keys to a plan.
//!
//! The restriction sinks as far as it can towards the table that holds the key: through filters and
//! computed values, below an aggregate or a window that groups by the key, into a join, and into each
//! branch of a union that we run. It stops above a limit or any other window, whose other rows would
//! change, and above the side of an outer join that gets NULLs.

use std::rc::Rc;
use std::sync::Arc;

use datafusion::arrow::datatypes::Schema;
use datafusion::common::DFSchema;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::Expr;
use itertools::Itertools;
use tributary_ir::{
    Attribute, Definition, JoinKind, Operator, can_fail, column, is_leakproof, size,
};

use super::group_limit::are_keys_of;
use super::{BestPlans, Search};
use crate::constraints::has_one_spelling;
use crate::estimate::bounded;
use crate::limits::{MAX_KEY_FILTER_DEPTH, MAX_KEY_SIZE, MAX_RESTRICTED_JOINS};
use crate::normalize::partitions_by;
use crate::plan::{Action, EngineId, Plan};

/// A set of keys on its way down a plan.
pub(super) struct Restriction {
    /// The expressions that the keys are compared with.
    pub(super) terms: Vec<Expr>,
    pub(super) count: f64,
    /// The fraction of rows that have one of the keys.
    pub(super) selectivity: f64,
    /// How many more of our joins it may pass. `None` while it is among the joins that the search
    /// puts in every order anyway.
    pub(super) joins: Option<usize>,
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

    fn below(&self, values: &[Definition]) -> Option<Self> {
        self.restated(|name| Some(values.iter().find(|it| it.0.name() == name)?.1.clone()))
    }

    fn with_joins(&self, joins: usize) -> Self {
        Self { terms: self.terms.clone(), joins: Some(joins), ..*self }
    }
}

impl Search<'_> {
    /// Passes through the operators that we run on the engines' results.
    pub(super) fn restrict_local(
        &self,
        plan: &Plan,
        restriction: &Restriction,
    ) -> Option<Rc<Plan>> {
        let (operator, reason) = match &plan.action {
            Action::Fetch(_) => return self.fetch_restricted(&plan.inputs[0], restriction),
            Action::Local { operator, reason } => (operator, reason.clone()),
            Action::LocalJoin { .. } => return self.restrict_join(plan, restriction),
            Action::Pushed { .. } | Action::Stage { .. } => return None,
        };
        let restriction = match (operator.as_ref(), restriction.joins) {
            (Operator::Filter(_), _) | (_, Some(_)) => restriction,
            _ => &restriction.with_joins(MAX_RESTRICTED_JOINS),
        };
        let may_fail = |term| can_fail(term, &*self.attributes.borrow());
        let inputs = match operator.as_ref() {
            // The engine would compute the terms for rows that our filter removes.
            Operator::Filter(_) if restriction.terms.iter().any(may_fail) => return None,
            Operator::Scan(scan) => {
                return self.pruned_by_keys(plan, scan, &restriction.terms, restriction.count);
            }
            Operator::Union(outputs) => self.restrict_branches(outputs, plan, restriction)?,
            Operator::Compute(values) => {
                let below = restriction.below(values)?;
                vec![self.restrict_local(&plan.inputs[sink(plan, &below)?], &below)?]
            }
            _ => vec![self.restrict_local(&plan.inputs[sink(plan, restriction)?], restriction)?],
        };
        let total = |plans: &[Rc<Plan>]| plans.iter().map(|it| it.rows).sum::<f64>();
        let rows = bounded(plan.rows * total(&inputs) / total(&plan.inputs));
        Some(self.local(operator, reason, inputs, &plan.columns, rows))
    }

    /// Restricts one side of a join of ours, and chooses its method again: the fewer rows may now
    /// be worth shipping as keys themselves.
    fn restrict_join(&self, plan: &Plan, restriction: &Restriction) -> Option<Rc<Plan>> {
        let Action::LocalJoin { operator, reason, build, unrestricted, .. } = &plan.action else {
            return None;
        };
        let joins = restriction.joins?.checked_sub(1)?;
        let may_fail = |term| can_fail(term, &*self.attributes.borrow());
        if self.is_restricting.get()
            || self.budget.is_spent()
            || restriction.terms.iter().any(may_fail)
        {
            return None;
        }
        let mut sides = [&plan.inputs[0], &plan.inputs[1]].map(Rc::clone);
        sides[build.of(1, 0)] = Rc::clone(unrestricted);
        let at = sink(plan, restriction).filter(|at| runs_anywhere(&sides[1 - at]))?;
        let restricted = self.restrict_local(&sides[at], &restriction.with_joins(joins))?;
        let rows = bounded(plan.rows * restricted.rows / sides[at].rows);
        sides[at] = restricted;
        let [left, right] = sides.map(|local| {
            let is_fetched = matches!(local.action, Action::Fetch(_));
            let pushed = if is_fetched { local.inputs.clone() } else { Vec::new() };
            BestPlans { pushed, local, row_set: None }
        });
        let join = operator.as_join()?;
        self.is_restricting.set(true);
        let joined =
            self.local_join(operator, join, [&left, &right], &plan.columns, rows, reason.clone());
        self.is_restricting.set(false);
        Some(joined)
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

    pub(super) fn fetch_restricted(
        &self,
        plan: &Rc<Plan>,
        restriction: &Restriction,
    ) -> Option<Rc<Plan>> {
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
        if depth < MAX_KEY_FILTER_DEPTH
            && let Some(operator) = plan.operator()
            && let Operator::Compute(values) = operator.as_ref()
            && !restriction.terms.iter().all(|it| plan.inputs[0].covers(it))
            && let Some(below) = restriction.below(values)
            && below.terms.iter().all(|it| plan.inputs[0].covers(it))
            && (plan.is_one_table()
                || !below.terms.iter().any(|it| can_fail(it, &*self.attributes.borrow())))
            && let filter = Arc::new(Operator::KeyFilter(below.terms.clone()))
            && self.check(engine, &filter).is_ok()
        {
            let input = self.restrict(engine, &plan.inputs[0], filter, &below, depth + 1);
            return self.pushed(engine, operator, vec![input], &plan.columns, rows);
        }
        let may_sink = depth < MAX_KEY_FILTER_DEPTH && !plan.is_one_table();
        match (sink(plan, restriction).filter(|_| may_sink), plan.operator()) {
            (Some(input), Some(operator)) => {
                let mut inputs = plan.inputs.clone();
                inputs[input] =
                    self.restrict(engine, &inputs[input], filter, restriction, depth + 1);
                self.pushed(engine, operator, inputs, &plan.columns, rows)
            }
            _ => {
                let terms =
                    restriction.terms.iter().map(|it| self.without_printing(it)).collect_vec();
                let (terms, count) = (&terms, &restriction.count);
                let filter = match *terms == restriction.terms {
                    true => filter,
                    false => Arc::new(Operator::KeyFilter(terms.clone())),
                };
                let in_pieces = self.options.prefers_lookups(self.engines[engine].name);
                let (cost, by_index) =
                    self.price(engine, |it| it.key_filter(terms, *count, plan, in_pieces));
                let action = Action::Pushed { engine, operator: filter, by_index };
                Plan::new(action, vec![Rc::clone(plan)], &plan.columns, rows, cost)
            }
        }
    }

    /// An integer in the place of its text, so that its index can be used. The keys are parsed, which
    /// finds `7` for `'007'` too, but the join compares the texts again.
    fn without_printing(&self, term: &Expr) -> Expr {
        let is_integer = |it: &Expr| {
            it.try_as_col().is_some()
                && self.attributes.borrow().type_of(it).is_ok_and(|it| it.is_integer())
        };
        match term {
            Expr::Cast(cast) if cast.field.data_type().is_string() && is_integer(&cast.expr) => {
                Expr::clone(&cast.expr)
            }
            _ => term.clone(),
        }
    }
}

/// Whether a plan can run inside a key join, in whichever process that is.
fn runs_anywhere(plan: &Plan) -> bool {
    let is_shared = |it: &Operator| it.stays_in_planner() || matches!(it, Operator::Shared { .. });
    match plan.action {
        Action::Fetch(_) => true,
        _ => {
            !plan.operator().is_some_and(|it| is_shared(it))
                && plan.inputs.iter().all(|it| runs_anywhere(it))
        }
    }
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
        Operator::Window(calls) => {
            let is_key = |name: &str| {
                let attribute = plan.inputs[0].columns.iter().find(|it| it.name() == name);
                partitions_by(calls, name)
                    && attribute.is_some_and(|it| has_one_spelling(it.data_type()))
            };
            let is_of_partition = |term: &Expr| match calls.first() {
                Some((_, Expr::WindowFunction(call)))
                    if call.params.partition_by.contains(term) =>
                {
                    true
                }
                _ => term.column_refs().iter().all(|it| is_key(&it.name)),
            };
            usize::from(restriction.terms.iter().all(is_of_partition))
        }
        Operator::GroupLimit(limit) => usize::from(are_keys_of(&restriction.terms, &limit.group)),
        _ => 0,
    };
    plan.inputs
        .iter()
        .take(open)
        .position(|input| restriction.terms.iter().all(|it| input.covers(it)))
}
