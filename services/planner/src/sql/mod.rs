//! From text to a bound logical plan.
//!
//! `tokens` refuses what is too large and numbers the `?`s. `parse` sorts statements into the few
//! kinds that we run. `names` rewrites each name in a query to its exact spelling, and `bind` has
//! DataFusion turn the result into a plan.

mod bind;
mod names;
pub(crate) mod parameters;
mod parse;
mod scope;
pub(crate) mod spelling;
mod tokens;

pub(crate) use bind::{Binder, Bound};
pub(crate) use parse::{Change, Parsed, Statement, parse};
pub use tokens::split_statements;
