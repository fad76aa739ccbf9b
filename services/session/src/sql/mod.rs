//! Parses a statement's text, and resolves the tables that it names.
//!
//! `parse` sorts statements into the few kinds that we run. `tables` tells the binder what each name
//! in a query stands for, with views and policies put in place.

mod copied_view;
pub(crate) mod parameters;
mod parse;
mod restrict;
pub(crate) mod retype;
mod tables;

pub(crate) use copied_view::has_copied_view;
pub use parse::Change;
pub(crate) use parse::{Parsed, Statement, parse};
pub(crate) use tables::{Tables, TablesRead, bind, bind_over_copies, bind_visible};
