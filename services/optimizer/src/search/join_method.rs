//! Chooses how we run a join ourselves: which side is built, and whether its keys are shipped.

use std::rc::Rc;
use std::sync::Arc;

use datafusion::logical_expr::Operator as BinaryOperator;
use tributary_ir::{Join, JoinKind, Operator};

use super::{BestPlans, Search, cheaper};
use crate::JoinMethod;
use crate::cost::local;
use crate::limits::LOCAL_JOIN_MARGIN;
use crate::plan::{Action, Columns, EquiKey, Method, Plan, Reason, Side};

impl Search<'_> {
    pub(super) fn local_join(
        &self,
        operator: &Arc<Operator>,
        join: &Join,
        [left, right]: [&BestPlans; 2],
        columns: &Columns,
        rows: f64,
        reason: Option<Reason>,
    ) -> Rc<Plan> {
        let sides = [&*left.local.columns, &*right.local.columns];
        let keys = EquiKey::all(&join.conditions, sides);
        let null_safe = |it| EquiKey::of(it, BinaryOperator::IsNotDistinctFrom, sides).is_some();
        let has_keys = !keys.is_empty() || join.conditions.iter().any(null_safe);
        let lookups_wanted = self.options.join_method == JoinMethod::Lookup;

        let plan = |build: Side, method: Method, probe: Rc<Plan>| {
            self.budget.spend(1);
            let built = Rc::clone(&build.of(left, right).local);
            let mut cost =
                local::join(join, &method, has_keys, [&built, &probe], rows * columns.len() as f64);
            if matches!(reason, Some(Reason::Costlier(_))) {
                cost = cost.with_margin(LOCAL_JOIN_MARGIN);
            }
            cost.penalty += self.penalty_for_not_pushing();
            cost.penalty += u32::from(lookups_wanted && !matches!(method, Method::Keys(_)));
            let inputs = match build {
                Side::Left => vec![built, probe],
                Side::Right => vec![probe, built],
            };
            let action = Action::LocalJoin {
                operator: Arc::clone(operator),
                reason: reason.clone(),
                build,
                method,
                unrestricted: Rc::clone(&build.of(right, left).local),
            };
            Plan::new(action, inputs, columns, rows, cost)
        };

        // Only a hash table of the left side can tell `NOT IN` about NULLs.
        if join.kind == JoinKind::NotIn {
            return plan(Side::Left, Method::Hash, Rc::clone(&right.local));
        }
        if self.options.join_method == JoinMethod::Merge && has_keys {
            return plan(Side::Left, Method::Merge, Rc::clone(&right.local));
        }
        let mut best = cheaper(
            plan(Side::Left, Method::Hash, Rc::clone(&right.local)),
            plan(Side::Right, Method::Hash, Rc::clone(&left.local)),
        );
        for build in [Side::Left, Side::Right] {
            let (built, probed) = build.of((left, right), (right, left));
            // A statement has room for the keys of only one join.
            let is_taken = self.is_restricting.get() && probed.local.takes_keys();
            if self.options.ships_keys() && may_restrict(&join.kind, build.other()) && !is_taken {
                let joined = (join.kind == JoinKind::Inner).then_some(rows);
                for (mut shipping, probe) in
                    self.shipments(&keys, build, &built.local, probed, joined)
                {
                    // A semi join would give a probe row again for each piece that has its key.
                    shipping.pipelined &= join.kind == JoinKind::Inner || build == Side::Left;
                    best = cheaper(best, plan(build, Method::Keys(shipping), probe));
                }
            }
        }
        best
    }
}

/// Whether a side's rows without a match can be left unread.
fn may_restrict(kind: &JoinKind, side: Side) -> bool {
    match kind {
        JoinKind::Inner | JoinKind::Semi => true,
        JoinKind::Left | JoinKind::Anti | JoinKind::Mark(_) => side == Side::Right,
        JoinKind::Full | JoinKind::NotIn => false,
    }
}
