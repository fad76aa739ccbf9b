//! PostgreSQL's functions, operators and casts, as Arrow kernels. This crate does no I/O, and knows
//! nothing of engines or of where an expression runs.
//!
//! Each family declares its functions as tables of overloads: see [`function`].

pub mod aggregate;
mod array;
mod call;
mod cast;
mod conditional;
pub mod decimal;
mod function;
mod internal;
mod json;
pub mod limits;
mod number;
mod ordered_set;
mod parameter;
mod pattern;
mod print;
mod rows;
#[cfg(test)]
mod samples;
mod text;
pub mod text_type;
pub mod time;
mod types;
pub mod window;

use std::sync::{Arc, LazyLock};

use datafusion::arrow::error::ArrowError;
use datafusion::common::{DataFusionError, Result, internal_datafusion_err};
use datafusion::execution::SessionStateBuilder;
use datafusion::logical_expr::{Expr, ScalarUDF};

pub use array::{element_type, lists, positions, with_elements};
pub use cast::sql_cast;
pub use conditional::{TooManyRows, first_not_null, per_row, single_row};
pub use internal::is_internal;
pub use json::json_of_key;
pub use print::print;
pub use text::search::{WORD_HINT, with_word_hints};
pub use text::{case_folded, keywords, quote_identifier};
pub use types::{capitals_of, folded};

use crate::function::Function;

static SCALAR_FUNCTIONS: LazyLock<Vec<Arc<ScalarUDF>>> = LazyLock::new(|| {
    let families = [
        array::functions(),
        cast::functions(),
        conditional::functions(),
        decimal::functions(),
        number::functions(),
        ordered_set::functions(),
        pattern::functions(),
        text::functions(),
        text::search::functions(),
        text_type::functions(),
        time::functions(),
    ];
    families.into_iter().flatten().map(Function::into_udf).chain(limits::functions()).collect()
});

/// Registers this crate's functions, replacing DataFusion's defaults of the same names. Planners
/// and workers both need this, since a plan refers to functions by name.
pub fn register(mut session: SessionStateBuilder) -> SessionStateBuilder {
    session.scalar_functions().get_or_insert_default().extend(SCALAR_FUNCTIONS.iter().cloned());
    aggregate::register(&mut session);
    window::register(&mut session);
    session
}

fn division_by_zero() -> DataFusionError {
    ArrowError::DivideByZero.into()
}

fn scalar_function(name: &str) -> Option<&'static Arc<ScalarUDF>> {
    SCALAR_FUNCTIONS.iter().find(|it| it.name() == name)
}

/// A call of one of this crate's functions.
fn call(name: &str, arguments: Vec<Expr>) -> Result<Expr> {
    Ok(scalar_function(name)
        .ok_or_else(|| internal_datafusion_err!("no function {name}"))?
        .call(arguments))
}
