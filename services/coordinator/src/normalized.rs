//! Fixes the moment of a query, and has the optimizer normalize it.

use std::sync::Arc;

use chrono::{SubsecRound, Utc};
use datafusion::error::Result;
use datafusion::execution::SessionState;
use datafusion::logical_expr::simplify::SimplifyContext;
use tributary_ir::QueryPlan;
use tributary_optimizer::{Interrupt, normalize};

/// This is where `now()` gets its value.
pub(crate) fn normalized(
    plan: QueryPlan,
    state: &SessionState,
    interrupt: &Interrupt,
) -> Result<QueryPlan> {
    // Sources count microseconds, so a finer time could not be sent to them.
    let context = SimplifyContext::builder()
        .with_config_options(Arc::clone(state.config_options()))
        .with_query_execution_start_time(Some(Utc::now().trunc_subsecs(6)));
    normalize(plan, &context.build(), interrupt)
}
