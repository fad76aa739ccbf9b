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
use tributary_optimizer::{Candidates, Engines, Feedback, Options, Placement};

use crate::normalized::normalized;
use crate::placer::Placer;

/// Many statements are prepared and then run only once.
const PREPARE_TIMEOUT: Duration = Duration::from_millis(20);

/// It holds for one federation and one choice of settings.
pub struct PreparedPlans {
    candidates: Candidates,
    /// The feedback that they were priced by, and how many engines could be used.
    basis: Mutex<(Arc<Feedback>, usize)>,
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
        let candidates = Candidates::new(normalized(plan.clone(), state)?);
        Ok(candidates.map(|candidates| Self { candidates, basis: Mutex::default() }))
    }

    pub(crate) fn search(
        &self,
        placer: &Placer,
        federation: &Federation,
        options: &Options,
    ) -> Result<()> {
        let started = Instant::now();
        placer.with_engines(federation, |engines, feedback| {
            let candidates = self.current(engines, feedback);
            candidates.search(engines, options, || started.elapsed() < PREPARE_TIMEOUT)
        })
    }

    fn current(&self, engines: &Engines<'_>, feedback: &Arc<Feedback>) -> &Candidates {
        let mut basis = self.basis.lock().unwrap_or_else(PoisonError::into_inner);
        if !Arc::ptr_eq(&basis.0, feedback) || basis.1 != engines.dialects.len() {
            *basis = (Arc::clone(feedback), engines.dialects.len());
            self.candidates.forget();
        }
        &self.candidates
    }
}

impl Parameters {
    /// `None` if these values need a search of their own.
    pub(crate) fn choose(
        &self,
        placer: &Placer,
        federation: &Federation,
        options: &Options,
    ) -> Result<Option<Placement>> {
        placer.with_engines(federation, |engines, feedback| {
            self.prepared.current(engines, feedback).choose(&self.values, engines, options)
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
