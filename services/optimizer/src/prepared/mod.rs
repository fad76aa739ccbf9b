//! Two-stage optimization: search when a statement is prepared, and only choose when it is run.
//!
//! Parameters matter to a plan through the share of rows that they keep. That share is cut into
//! ranges, two for each doubling, and one plan is kept for each. For `WHERE customer <= $1` the
//! plans for small shares look orders up by key, and those for large shares scan them. An execution
//! estimates the share from its values, and writes them into the plan of that range.

mod binding;
mod parameter;
mod variable;

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use datafusion::common::Result;
use datafusion::scalar::ScalarValue;
use itertools::Itertools;

use crate::{Engines, Options, Placement, place_assuming};
use binding::Binding;
use tributary_ir::QueryPlan;
use variable::Variable;

const RANGES_PER_DOUBLING: f64 = 2.0;
/// Several variables make more combinations of ranges than are worth keeping.
const MAX_PLANS: usize = 128;

/// For each variable, how many ranges its share is below 1.
type Ranges = Vec<u16>;

/// The plans of one prepared statement, for one catalog and one choice of settings.
pub struct Candidates {
    plan: QueryPlan,
    variables: Vec<Variable>,
    /// `None` where the values themselves must be seen.
    plans: Mutex<HashMap<Ranges, Option<Arc<Placement>>>>,
}

impl Candidates {
    /// Takes a normalized plan with typed parameters. `None` unless each is only compared with
    /// something: anywhere else a value could change what normalization does.
    pub fn new(plan: QueryPlan) -> Option<Self> {
        parameter::are_only_compared(&plan.tree).then(|| {
            let variables = Variable::all(&plan.tree, &plan.attributes);
            Self { plan, variables, plans: Mutex::default() }
        })
    }

    /// The first stage: searches the ranges, smallest share first, for as long as `goes_on`. One
    /// that it does not reach is searched by the first execution that falls in it.
    pub fn search(
        &self,
        engines: &Engines<'_>,
        options: &Options,
        goes_on: impl Fn() -> bool,
    ) -> Result<()> {
        let lowest = self.variables.iter().map(|it| range_of(it.least_share())).collect_vec();
        for range in (0..=lowest.iter().copied().max().unwrap_or(0)).rev().take_while(|_| goes_on())
        {
            self.plan_for(lowest.iter().map(|it| range.min(*it)).collect(), engines, options)?;
        }
        Ok(())
    }

    /// The second stage. `None` if these values need a search of their own.
    pub fn choose(
        &self,
        values: &[ScalarValue],
        engines: &Engines<'_>,
        options: &Options,
    ) -> Result<Option<Placement>> {
        let range = |it: &Variable| it.share(values, &self.plan.attributes).map(range_of);
        let ranges: Ranges = self.variables.iter().map(range).try_collect()?;
        let Some(kept) = self.plan_for(ranges.clone(), engines, options)? else { return Ok(None) };
        let mut placement = Placement::clone(&kept);
        let binding = Binding { values, engines, attributes: &kept.attributes };
        if binding.node(&mut placement.root).is_none() {
            return Ok(None);
        }
        let thresholds = self.variables.iter().zip(ranges).map(|(variable, range)| {
            let percent = |offset: f64| 100.0 * share_of(f64::from(range) + offset).min(1.0);
            format!(", for {:.4}% to {:.4}% by {}", percent(0.5), percent(-0.5), variable.name())
        });
        let thresholds: String = thresholds.collect();
        placement
            .notes
            .push(format!("Chosen from {} prepared plans{thresholds}", self.plans().len()));
        Ok(Some(placement))
    }

    /// For when what the plans were priced by has changed.
    pub fn forget(&self) {
        self.plans().clear();
    }

    fn plan_for(
        &self,
        ranges: Ranges,
        engines: &Engines<'_>,
        options: &Options,
    ) -> Result<Option<Arc<Placement>>> {
        if let Some(kept) = self.plans().get(&ranges) {
            return Ok(kept.clone());
        }
        let assumed = self.variables.iter().zip(&ranges);
        let assumed = assumed.map(|(it, range)| it.assuming(share_of(f64::from(*range))));
        let placement = place_assuming(&self.plan, &assumed.collect_vec(), engines, options)?;
        let kept = (!parameter::stays_with_us(&placement.root)).then(|| Arc::new(placement));
        let mut plans = self.plans();
        if plans.len() < MAX_PLANS {
            plans.insert(ranges, kept.clone());
        }
        Ok(kept)
    }

    fn plans(&self) -> MutexGuard<'_, HashMap<Ranges, Option<Arc<Placement>>>> {
        self.plans.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn range_of(share: f64) -> u16 {
    (-share.log2() * RANGES_PER_DOUBLING).round() as u16
}

fn share_of(range: f64) -> f64 {
    (-range / RANGES_PER_DOUBLING).exp2()
}
