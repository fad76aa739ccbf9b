//! Window functions with PostgreSQL's answers. [`executable`] chooses how each call runs:
//!
//! | call | runs as | needs at once |
//! | --- | --- | --- |
//! | ranks, running counts, exact sums, totals of a partition | DataFusion's own | what it does |
//! | any other aggregate | [`aggregate`], in DataFusion's frames | the frame |
//! | `lag`, `first_value` and the like, with constants | [`navigation`] | the frame |
//! | those and `ntile`, with arguments that vary | [`varying`], [`framed`] | every row |
//! | a frame with `EXCLUDE`, or one that DataFusion gets wrong | [`framed`] | every row |
//!
//! A worker receives only a function's name, arguments, keys and frame. It is not told of `FILTER`,
//! of `IGNORE NULLS`, or that a call was reversed. So our functions carry the first two in their
//! names and arguments, and cannot be reversed.

mod aggregate;
mod exclusion;
mod frame;
mod framed;
mod navigation;
mod range;
mod select;
mod settings;
mod sliding;
#[cfg(test)]
mod tests;
mod varying;

use std::sync::Arc;

use datafusion::execution::SessionStateBuilder;
use datafusion::functions_window::lead_lag::{lag_udwf, lead_udwf};
use datafusion::functions_window::nth_value::{first_value_udwf, last_value_udwf, nth_value_udwf};
use datafusion::logical_expr::{AggregateUDF, WindowFunctionDefinition};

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
