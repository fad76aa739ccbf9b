//! Tries one operator at every site that can run it.

use std::rc::Rc;
use std::sync::Arc;

use datafusion::common::human_readable_size;
use itertools::Itertools;
use tributary_ir::{JoinKind, Operator, Refusal};

use super::shipping::is_divisible;
use super::{BestPlans, Engine, Footprint, Search, cheaper};
use crate::cost::local;
use crate::plan::{Action, Columns, EngineId, EquiKey, Plan, Reason};
use crate::{JoinMethod, Pushdown};

impl Search<'_> {
    pub(super) fn place(
        &self,
        operator: &Arc<Operator>,
        inputs: &[&BestPlans],
        columns: &Columns,
        rows: f64,
    ) -> BestPlans {
        let (row_set, rows) = self.with_feedback(operator, inputs, rows);
        let from_engines = inputs.len() > 1 && inputs.iter().all(|input| !input.pushed.is_empty());
        let mut reason = from_engines.then_some(Reason::SeveralEngines);
        let mut pushed = Vec::new();
        for (engine, plans) in self.gathered(inputs) {
            let is_staged = plans.iter().any(|plan| plan.is_staged());
            match self
                .check(engine, operator)
                .and_then(|()| plans.iter().try_for_each(|it| self.check_can_follow(engine, it)))
                .and_then(|()| check_join_shape(engine, operator, &plans))
                .and_then(|()| {
                    let footprint = Footprint::of(operator, plans.iter().map(|it| it.footprint));
                    let fits = footprint.check(operator, columns.len());
                    fits.map_err(|it| Reason::Refused(engine, it))
                })
                .and_then(|()| self.fitting(self.pushed(engine, operator, plans, columns, rows)))
            {
                // A staged alternative is never the reason that EXPLAIN gives for not pushing.
                staged if is_staged => pushed.extend(staged.ok()),
                Ok(plan) => {
                    pushed.push(plan);
                    reason = Some(Reason::Costlier(engine));
                }
                Err(refused) => reason = Some(refused),
            }
        }
        let here = match (operator.as_ref(), inputs) {
            (Operator::Join(join), [left, right]) => {
                self.local_join(operator, join, [left, right], columns, rows, reason)
            }
            _ => {
                let inputs = inputs.iter().map(|input| Rc::clone(&input.local)).collect();
                self.local(operator, reason, inputs, columns, rows)
            }
        };
        let fetched = pushed.iter().filter_map(|plan| Some(self.fetched(plan.engine()?, plan)));
        BestPlans { local: fetched.fold(here, cheaper), pushed, row_set }
    }

    /// Whether the settings and the engine's dialect allow pushing the operator.
    pub(super) fn check(&self, engine: EngineId, operator: &Operator) -> Result<(), Reason> {
        let allowed = match (self.options.pushdown, operator) {
            (Pushdown::Auto | Pushdown::Always, _) | (Pushdown::Scan, Operator::Filter(_)) => true,
            (Pushdown::Scan, Operator::Limit(limit)) => limit.order.is_empty(),
            _ => false,
        };
        if !allowed {
            return Err(Reason::Setting);
        }
        let attributes = self.attributes.borrow();
        let scope = attributes.in_engine(self.engines[engine].name);
        self.inlining
            .borrow()
            .check(operator, &attributes)
            .and_then(|()| self.engines[engine].dialect.check(operator, &scope))
            .map_err(|it| Reason::Refused(engine, it))
    }

    pub(super) fn check_can_follow(&self, engine: EngineId, input: &Plan) -> Result<(), Reason> {
        match input.operator().is_some_and(|it| self.engines[engine].dialect.is_last(it)) {
            true => Err(Reason::Refused(engine, Refusal::new("it computes nothing further"))),
            false => Ok(()),
        }
    }

    /// The plan, unless its last operator would take more memory than its engine has.
    fn fitting(&self, plan: Rc<Plan>) -> Result<Rc<Plan>, Reason> {
        let Action::Pushed { engine, by_index, .. } = plan.action else { return Ok(plan) };
        let Engine { name, policy, .. } = &self.engines[engine];
        let (too_large, is_exhausted) =
            (self.feedback.too_large.get(*name), self.options.exhausted.contains(*name));
        if policy.memory.is_none() && too_large.is_none() && !is_exhausted {
            return Ok(plan);
        }
        let bytes = self.memory(&plan);
        let size = human_readable_size(bytes as usize);
        // An engine that has failed is no longer trusted to join by an index, which takes no memory.
        let why = if !by_index && policy.memory.is_some_and(|limit| bytes > limit as f64) {
            format!("it would take {size}, past limits.memory")
        } else if bytes > 0.0 && is_exhausted
            || too_large.is_some_and(|failed| bytes > failed / 2.0)
        {
            format!("it would take {size}, and the engine has run out of memory")
        } else {
            return Ok(plan);
        };
        Err(Reason::Refused(engine, Refusal::new(why)))
    }

    /// The bytes that a pushed plan's last operator may hold at once.
    pub(crate) fn memory(&self, plan: &Plan) -> f64 {
        let pushed = plan.engine().zip(plan.operator());
        pushed.map_or(0.0, |(engine, operator)| self.price(engine, |it| it.memory(operator, plan)))
    }

    /// The operator in an engine, by an index on each group's first rows if that serves it better.
    pub(super) fn pushed(
        &self,
        engine: EngineId,
        operator: &Arc<Operator>,
        inputs: Vec<Rc<Plan>>,
        columns: &Columns,
        rows: f64,
    ) -> Rc<Plan> {
        let limited = match (operator.as_ref(), &inputs[..]) {
            (Operator::Filter(predicates), [input]) => {
                self.with_group_limit(engine, predicates, input)
            }
            _ => None,
        };
        let over = |inputs| self.pushed_over(engine, operator, inputs, columns, rows);
        limited.map(|it| over(vec![it])).into_iter().fold(over(inputs), cheaper)
    }

    fn pushed_over(
        &self,
        engine: EngineId,
        operator: &Arc<Operator>,
        inputs: Vec<Rc<Plan>>,
        columns: &Columns,
        rows: f64,
    ) -> Rc<Plan> {
        let plans = inputs.iter().map(AsRef::as_ref).collect_vec();
        let (mut cost, by_index) = self.price(engine, |it| it.operator(operator, &plans, rows));
        let lookups_wanted =
            self.options.join_method == JoinMethod::Lookup && self.options.ships_keys();
        cost.penalty += u32::from(lookups_wanted && matches!(operator.as_ref(), Operator::Join(_)));
        Plan::new(
            Action::Pushed { engine, operator: Arc::clone(operator), by_index },
            inputs,
            columns,
            rows,
            cost,
        )
    }

    pub(super) fn fetched(&self, engine: EngineId, pushed: &Rc<Plan>) -> Rc<Plan> {
        let Engine { name, connections, .. } = &self.engines[engine];
        let page_wait = self.options.slow_storage.get(*name).map_or(0.0, |delay| {
            let at_once = if is_divisible(pushed) { *connections } else { 1 };
            delay.as_secs_f64() / f64::from(at_once)
        });
        let mut cost = self.price(engine, |it| it.fetch(pushed, page_wait));
        cost.penalty += self.penalty_for_not_pushing();
        Plan::new(
            Action::Fetch(engine),
            vec![Rc::clone(pushed)],
            &pushed.columns,
            pushed.rows,
            cost,
        )
    }

    pub(super) fn local(
        &self,
        operator: &Arc<Operator>,
        reason: Option<Reason>,
        inputs: Vec<Rc<Plan>>,
        columns: &Columns,
        rows: f64,
    ) -> Rc<Plan> {
        self.budget.spend(1);
        let mut cost =
            local::operator(operator, &inputs.iter().map(AsRef::as_ref).collect_vec(), rows);
        cost = cost.of_part(self.share_of_files(operator, &inputs));
        // A filter shares its join's penalty. With one of its own, a join without keys would win.
        let follows_join = inputs.iter().any(|it| matches!(it.action, Action::LocalJoin { .. }));
        if !(follows_join && matches!(operator.as_ref(), Operator::Filter(_))) {
            cost.penalty += self.penalty_for_not_pushing();
        }
        Plan::new(
            Action::Local { operator: Arc::clone(operator), reason },
            inputs,
            columns,
            rows,
            cost,
        )
    }

    /// Every setting but `auto` pushes all that it allows.
    pub(super) fn penalty_for_not_pushing(&self) -> u32 {
        u32::from(self.options.pushdown != Pushdown::Auto)
    }
}

/// A cross product would only multiply what crosses the network, and engines run a full join only
/// by an equality.
fn check_join_shape(
    engine: EngineId,
    operator: &Operator,
    inputs: &[Rc<Plan>],
) -> Result<(), Reason> {
    let (Operator::Join(join), [left, right]) = (operator, inputs) else { return Ok(()) };
    let refusal = match join.kind {
        JoinKind::Inner
            if join.conditions.is_empty() && !inputs.iter().any(|it| is_one_row(it)) =>
        {
            "it is a cross product"
        }
        JoinKind::Full
            if EquiKey::all(&join.conditions, [&left.columns, &right.columns]).is_empty() =>
        {
            "it is a full join without an equality"
        }
        _ => return Ok(()),
    };
    Err(Reason::Refused(engine, Refusal::new(refusal)))
}

fn is_one_row(plan: &Plan) -> bool {
    match plan.operator().map(AsRef::as_ref) {
        Some(Operator::Aggregate(aggregate)) if aggregate.groups.is_empty() => true,
        Some(Operator::Limit(limit)) if limit.fetch == Some(1) => true,
        None | Some(Operator::Scan(_) | Operator::Union(_)) => false,
        _ => plan.inputs.iter().all(|input| is_one_row(input)),
    }
}
