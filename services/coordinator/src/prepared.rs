//! What is kept of a prepared statement between its executions.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use datafusion::common::tree_node::TreeNode;
use datafusion::error::Result;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, Volatility};
use datafusion::scalar::ScalarValue;
use tributary_federation::Federation;
use tributary_ir::QueryPlan;
use tributary_optimizer::{
    Engines, Feedback, Interrupt, Options, ParametricPlans, Placement, PlanInputs,
};

use crate::normalized::normalized;
use crate::placer::Placer;

/// How long preparing may search. It is short because many prepared statements run only once.
const PREPARE_TIMEOUT: Duration = Duration::from_millis(20);

/// The plans of one statement, for one choice of settings and one version of its tables and engines.
pub struct PreparedPlans {
    plans: ParametricPlans,
    basis: Mutex<Basis>,
}

/// What the plans were priced by.
#[derive(Default)]
struct Basis {
    inputs: PlanInputs,
    /// The feedback and the usable engines that `inputs` were last taken from.
    feedback: Arc<Feedback>,
    engines: Vec<String>,
}

/// The values for one execution, each of its parameter's type and none of them NULL.
#[derive(Clone)]
pub struct Parameters {
    pub prepared: Arc<PreparedPlans>,
    pub values: Vec<ScalarValue>,
}

impl PreparedPlans {
    pub(crate) fn new(plan: &QueryPlan, state: &SessionState) -> Result<Option<Self>> {
        if depends_on_when_it_runs(plan) {
            return Ok(None);
        }
        let plans = ParametricPlans::new(normalized(plan.clone(), state, &Interrupt::current())?);
        Ok(plans.map(|plans| Self { plans, basis: Mutex::default() }))
    }

    pub(crate) fn search(
        &self,
        placer: &Placer,
        federation: &Federation,
        options: &Options,
    ) -> Result<()> {
        let started = Instant::now();
        placer.with_engines(federation, |engines, feedback| {
            let plans = self.current(engines, feedback);
            plans.search(engines, options, &Interrupt::current(), || {
                started.elapsed() < PREPARE_TIMEOUT
            })
        })
    }

    /// The plans, which are first dropped if something changed about their own tables or engines.
    fn current(&self, engines: &Engines<'_>, feedback: &Arc<Feedback>) -> &ParametricPlans {
        let mut basis = self.basis.lock().unwrap_or_else(PoisonError::into_inner);
        if !Arc::ptr_eq(&basis.feedback, feedback)
            || !engines.dialects.keys().copied().eq(&basis.engines)
        {
            let inputs = self.plans.inputs(engines);
            if inputs != basis.inputs {
                self.plans.forget();
            }
            let engines = engines.dialects.keys().map(|name| (*name).to_owned()).collect();
            *basis = Basis { inputs, feedback: Arc::clone(feedback), engines };
        }
        &self.plans
    }
}

impl Parameters {
    /// A kept plan, if there is one for these values. It never searches, so it does not block.
    pub(crate) fn choose_kept(
        &self,
        placer: &Placer,
        federation: &Federation,
        options: &Options,
    ) -> Result<Option<Placement>> {
        placer.with_engines(federation, |engines, feedback| {
            let plans = self.prepared.current(engines, feedback);
            match plans.is_ready_for(&self.values)? {
                true => plans.choose(&self.values, engines, options, &Interrupt::default()),
                false => Ok(None),
            }
        })
    }

    /// `None` if these values need a search of their own.
    pub(crate) fn choose(
        &self,
        placer: &Placer,
        federation: &Federation,
        options: &Options,
        interrupt: &Interrupt,
    ) -> Result<Option<Placement>> {
        placer.with_engines(federation, |engines, feedback| {
            self.prepared.current(engines, feedback).choose(
                &self.values,
                engines,
                options,
                interrupt,
            )
        })
    }
}

/// Normalization would turn `now()` into a constant.
fn depends_on_when_it_runs(plan: &QueryPlan) -> bool {
    let is_stable = |expr: &Expr| {
        Ok(
            matches!(expr, Expr::ScalarFunction(call) if call.func.signature().volatility == Volatility::Stable),
        )
    };
    plan.tree
        .any(&|operator| operator.exprs().iter().any(|it| it.exists(is_stable).unwrap_or(true)))
}
