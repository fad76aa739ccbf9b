//! The relational algebra that all crates share, and its translation into statements for engines.
//!
//! A [`Fragment`] is a tree of relational operators, and a [`QueryPlan`] is the tree of a whole
//! query. A [`Dialect`] says which operators its engine computes exactly as we would, and writes a
//! tree of those as a [`SourceStatement`]. Engines that speak SQL implement the smaller
//! [`sql::SqlDialect`]. This crate does no I/O and knows no costs.

mod attributes;
mod constant;
mod dialect;
mod failure;
mod interrupt;
mod listing;
mod operator;
mod outline;
pub mod param;
mod properties;
pub mod sql;
mod statement;
mod time_range;
mod tree;
mod types;

pub use attributes::{Assumption, Attributes, Stored, is_same};
pub use constant::{evaluate, evaluate_rows, fold, fold_rows, null_of};
pub use dialect::{AttributeLookup, ColumnsOnly, Dialect, Exact, Refusal};
pub use failure::{TOTAL_PIECE, can_fail, is_leakproof, only_if, split_by_failure};
pub use interrupt::{Interrupt, check_interrupt};
pub use listing::{Candidates, Listing};
pub use operator::{
    Aggregate, Apply, Attribute, Definition, GroupLimit, GroupingSets, Join, JoinKind, Limit,
    Operator, Page, Provided, ProvidedRows, Recursive, Scan, SortKey, Unnest, Values, Visibility,
    column, numbering,
};
pub use outline::{FOLDED_KEY, Outline};
pub use statement::{KeyTerm, NativeRequest, RuntimeFilter, SourceRequest, SourceStatement};
pub use time_range::{RoundedTime, implied_range};
pub use tree::{Fragment, QueryPlan, Renaming, renamed, size, substituted};
pub use tributary_functions::WORD_HINT;
pub use types::type_of;
