//! Two-stage optimization: search when a statement is prepared, and only choose when it is run.
//!
//! Parameters matter to a plan through their selectivity. That is cut into ranges, two for each
//! doubling, and one plan is kept for each range. For `WHERE customer <= $1` the plans that expect few
//! rows look orders up by key, and those that expect many scan them. An execution estimates the
//! selectivity from its values, and writes them into the plan of that range.

mod parameter;
mod substitution;
mod variable;

use std::collections::{BTreeSet, HashMap};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use datafusion::common::Result;
use datafusion::scalar::ScalarValue;
use itertools::Itertools;

use crate::limits::{MAX_PREPARED_PLANS, RANGES_PER_DOUBLING};
use crate::{Engines, Feedback, Interrupt, Options, Placement, place_assuming};
use substitution::Substitution;
use tributary_ir::QueryPlan;
use variable::Variable;

/// How the note in EXPLAIN begins for a plan that was kept.
pub(crate) const CHOSEN_NOTE: &str = "Chosen from";

/// For each variable, how many ranges its selectivity is below 1.
type Ranges = Vec<u16>;

/// The plans of one prepared statement, for one catalog and one choice of settings.
pub struct ParametricPlans {
    plan: QueryPlan,
    variables: Vec<Variable>,
    /// `None` where the values themselves must be seen.
    plans: Mutex<HashMap<Ranges, Option<Arc<Placement>>>>,
}

/// All that can change a statement's plans while its tables and engines stay the same in the catalog.
#[derive(Debug, Default, PartialEq)]
pub struct PlanInputs {
    feedback: Feedback,
    usable_engines: BTreeSet<String>,
}

impl ParametricPlans {
    /// Takes a normalized plan with typed parameters. `None` unless each is only compared with
    /// something: anywhere else a value could change what normalization does.
    pub fn new(plan: QueryPlan) -> Option<Self> {
        parameter::are_only_compared(&plan.tree).then(|| {
            let variables = Variable::all(&plan.tree, &plan.attributes);
            Self { plan, variables, plans: Mutex::default() }
        })
    }

    /// The first stage: searches the ranges, smallest selectivity first, while it `has_time`. A range
    /// that it does not reach is searched by the first execution that falls in it.
    pub fn search(
        &self,
        engines: &Engines<'_>,
        options: &Options,
        interrupt: &Interrupt,
        has_time: impl Fn() -> bool,
    ) -> Result<()> {
        let lowest = self.variables.iter().map(|it| range_of(it.min_selectivity())).collect_vec();
        for range in
            (0..=lowest.iter().copied().max().unwrap_or(0)).rev().take_while(|_| has_time())
        {
            self.plan_for(
                lowest.iter().map(|it| range.min(*it)).collect(),
                engines,
                options,
                interrupt,
            )?;
        }
        Ok(())
    }

    /// Whether [`Self::choose`] needs no search for these values.
    pub fn is_ready_for(&self, values: &[ScalarValue]) -> Result<bool> {
        let ranges = self.ranges(values)?;
        Ok(self.plans().get(&ranges).is_some_and(Option::is_some))
    }

    /// The second stage. `None` if these values need a search of their own.
    pub fn choose(
        &self,
        values: &[ScalarValue],
        engines: &Engines<'_>,
        options: &Options,
        interrupt: &Interrupt,
    ) -> Result<Option<Placement>> {
        let ranges = self.ranges(values)?;
        let Some(kept) = self.plan_for(ranges.clone(), engines, options, interrupt)? else {
            return Ok(None);
        };
        let mut placement = Placement::clone(&kept);
        let substitution = Substitution { values, engines, attributes: &kept.attributes };
        if substitution.node(&mut placement.root).is_none() {
            return Ok(None);
        }
        let thresholds = self.variables.iter().zip(ranges).map(|(variable, range)| {
            let percent = |offset: f64| 100.0 * selectivity_of(f64::from(range) + offset).min(1.0);
            format!(", for {:.4}% to {:.4}% by {}", percent(0.5), percent(-0.5), variable.name())
        });
        let thresholds: String = thresholds.collect();
        placement
            .notes
            .push(format!("{CHOSEN_NOTE} {} prepared plans{thresholds}", self.plans().len()));
        Ok(Some(placement))
    }

    /// Leaves out what concerns only other statements' tables and engines.
    pub fn inputs(&self, engines: &Engines<'_>) -> PlanInputs {
        let tables = crate::placed::tables(&self.plan.tree).into_iter().collect();
        let holders = self.plan.tree.scans().flat_map(|scan| scan.table.copies());
        let usable = holders.filter(|copy| engines.dialects.contains_key(copy.engine.as_str()));
        let usable_engines = usable.map(|copy| copy.engine.clone()).collect();
        PlanInputs { feedback: engines.feedback.about(&tables, &usable_engines), usable_engines }
    }

    /// Drops the plans. Call it when their [`PlanInputs`] have changed.
    pub fn forget(&self) {
        self.plans().clear();
    }

    fn ranges(&self, values: &[ScalarValue]) -> Result<Ranges> {
        let range = |it: &Variable| it.selectivity(values, &self.plan.attributes).map(range_of);
        self.variables.iter().map(range).collect()
    }

    fn plan_for(
        &self,
        ranges: Ranges,
        engines: &Engines<'_>,
        options: &Options,
        interrupt: &Interrupt,
    ) -> Result<Option<Arc<Placement>>> {
        if let Some(kept) = self.plans().get(&ranges) {
            return Ok(kept.clone());
        }
        let assumed = self.variables.iter().zip(&ranges);
        let assumed = assumed.map(|(it, range)| it.assuming(selectivity_of(f64::from(*range))));
        let placement =
            place_assuming(&self.plan, &assumed.collect_vec(), engines, options, interrupt)?;
        let kept = (!parameter::stays_with_us(&placement.root)).then(|| Arc::new(placement));
        let mut plans = self.plans();
        if plans.len() < MAX_PREPARED_PLANS {
            plans.insert(ranges, kept.clone());
        }
        Ok(kept)
    }

    fn plans(&self) -> MutexGuard<'_, HashMap<Ranges, Option<Arc<Placement>>>> {
        self.plans.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn range_of(selectivity: f64) -> u16 {
    (-selectivity.log2() * RANGES_PER_DOUBLING).round() as u16
}

fn selectivity_of(range: f64) -> f64 {
    (-range / RANGES_PER_DOUBLING).exp2()
}
