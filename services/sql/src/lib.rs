//! From SQL text to the relational algebra, with PostgreSQL's meaning. This crate does no I/O, and
//! knows nothing of users or engines.
//!
//! [`tokenize`] refuses what is too large, and [`Tokens::statements`] gives sqlparser's tree. A
//! [`Context`] binds a query in it: it asks [`Names`] what each table is, gives every expression its
//! type and its casts, and puts each subquery under an `Apply`.

mod bind;
mod context;
mod definitions;
mod error;
pub mod limits;
mod parse;
pub mod spelling;
mod stored_view;
mod sugar;

pub use bind::{
    Assignment, CatalogFunction, Column, Declared, Modifier, Relation, SessionCall, functions,
};
pub use context::{Bound, Context, Declarations, Names, Parameters, Table};
pub use error::{Error, Result, SqlState};
pub use parse::{Tokens, split_statements, tokenize};
pub use tributary_functions::text_type::is_printed;
pub use tributary_functions::time::SessionZone;
