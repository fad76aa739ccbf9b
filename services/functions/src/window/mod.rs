//! Window functions with PostgreSQL's answers. DataFusion plans their sorts and exchanges, and the
//! [`Evaluator`] computes them. [`executable`] chooses the form in which a call passes through
//! DataFusion's planner and reaches a worker:
//!
//! | call | passes as |
//! | --- | --- |
//! | ranks, running counts, exact sums, totals of a partition | DataFusion's own |
//! | any other aggregate | [`aggregate`] |
//! | `lag`, `first_value` and the like, with constants | [`navigation`] |
//! | those and `ntile`, with arguments that vary | [`varying`], [`framed`] |
//! | a frame with `EXCLUDE`, or one that DataFusion refuses | [`framed`] |
//!
//! A worker receives only a function's name, arguments, keys and frame. It is not told of `FILTER`,
//! of `IGNORE NULLS`, or that a call was reversed. So our functions carry the first two in their
//! names and arguments, and cannot be reversed.

mod aggregate;
mod evaluate;
mod exclusion;
mod framed;
mod navigation;
mod select;
mod settings;
#[cfg(test)]
mod tests;
mod varying;

use std::sync::Arc;

use datafusion::execution::SessionStateBuilder;
use datafusion::functions_window::lead_lag::{lag_udwf, lead_udwf};
use datafusion::functions_window::nth_value::{first_value_udwf, last_value_udwf, nth_value_udwf};
use datafusion::logical_expr::{AggregateUDF, PartitionEvaluator, WindowFunctionDefinition};

pub use evaluate::{Evaluator, Operands, Page, Store};
pub use exclusion::{Exclusion, excluding, with_function};
pub use select::executable;

use self::aggregate::Windowed;
use self::framed::Framed;
use self::navigation::Navigation;
use self::varying::Varying;

/// Adds what [`executable`] can call, for every aggregate that the session has by now.
pub(crate) fn register(session: &mut SessionStateBuilder) {
    let aggregates = session.aggregate_functions().get_or_insert_default();
    let plain: Vec<Arc<AggregateUDF>> = aggregates.clone();
    aggregates.extend(plain.iter().cloned().map(Windowed::udaf));

    let values = [first_value_udwf(), last_value_udwf(), nth_value_udwf()];
    let windows = session.window_functions().get_or_insert_default();
    let aggregates = plain.into_iter().map(WindowFunctionDefinition::AggregateUDF);
    let framed = aggregates.chain(values.clone().map(WindowFunctionDefinition::WindowUDF));
    windows.extend(framed.map(Framed::udwf));
    for function in values.into_iter().chain([lag_udwf(), lead_udwf()]) {
        windows.extend([false, true].map(|it| Navigation::udwf(Arc::clone(&function), it)));
    }
    windows.extend(Varying::all());
}

/// What DataFusion's planner gets when it asks what a function's evaluator can do. It is never run.
#[derive(Debug)]
struct Planned;

impl PartitionEvaluator for Planned {}
