//! Prices reading only those rows of a join's input whose keys the other input has.

use std::rc::Rc;

use itertools::Itertools;

use super::restriction::Restriction;
use super::{BestPlans, Search};
use crate::JoinMethod;
use crate::limits::{
    CHEAP_KEYS, MAX_KEY_SELECTIVITY, MAX_KEYS, MAX_REPEATED_SECONDS, MAX_RESTRICTED_JOINS,
};
use crate::plan::{Action, EquiKey, Plan, Shipping, Side};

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
            let finished_here = !matches!(probe.local.action, Action::Fetch(_));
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
            let joins = (joined.is_none() && side == Side::Left).then_some(MAX_RESTRICTED_JOINS);
            (Restriction { terms, count, selectivity, joins }, domain)
        })
    }
}

/// Whether a statement's keys can be divided among any number of statements.
pub(super) fn is_divisible(pushed: &Plan) -> bool {
    pushed.takes_keys() && pushed.seconds_without_keys() < MAX_REPEATED_SECONDS
}
