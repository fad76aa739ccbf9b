//! Bounds the memory and the time that functions take.
//!
//! A kernel runs in the [`Scope`] of its query. It calls `count_steps` as it works, and fails there
//! once the query has stopped. It calls `allocate` before it builds a value. If the values of a batch
//! are too large together, the operator computes a few rows at a time ([`in_slice`]). A single large
//! value is reserved from the query's memory, up to [`MAX_VALUE_BYTES`].
//!
//! DataFusion's own kernels do neither, so [`bounded`] puts ours around them or in their place.

mod growth;
mod ledger;
mod metered;
mod quadratic;
mod rewrite;
mod scope;
mod size;
#[cfg(test)]
mod tests;

pub use ledger::{MAX_VALUE_BYTES, Sliced, check_value, in_slice};
pub(crate) use ledger::{allocate, expect, meter};
pub use metered::metered;
pub(crate) use metered::{invoke, rows_to_compute};
pub(crate) use rewrite::functions;
pub use rewrite::{bounded, counted_for_each_row, multiplies};
pub use scope::{Scope, checkpoint, while_planning, within};
pub(crate) use scope::{count_steps, note_steps, step_aside};
pub(crate) use size::scalar_bytes;
pub use size::{batch_bytes, bytes_of, widest_row};
