//! The binder: a file for each clause and each kind of expression.
//!
//! Follow `SELECT team, max(pay) FROM staff s WHERE pay > (SELECT …) GROUP BY 1` through it:
//!
//! 1. [`from`] makes a scan, and a [`scope`] in which `pay` and `s.pay` name one attribute.
//! 2. [`expr`] binds the condition. A subquery, an aggregate or a window function leaves only an
//!    attribute in its expression, and waits in the [`frame`] of its `SELECT`.
//! 3. [`select`] builds the clauses in the order in which they take effect. Before each, whatever it
//!    reads of the waiting parts is put into the tree: here an `Apply` for the subquery.
//! 4. [`group`] makes the aggregate, and restates the later clauses over its outputs.

mod aggregate;
mod array;
mod as_of;
mod bytes;
mod catalog;
mod citext;
mod coerce;
mod column;
mod column_name;
mod composite;
mod decimal;
mod declared;
mod digits;
mod duration;
mod erase;
mod expr;
mod frame;
mod from;
mod function;
mod group;
mod grouping_sets;
mod infinity;
mod join;
mod json;
mod limit;
mod lineage;
mod listing;
mod literal;
mod meaning;
mod number;
mod operator;
mod order;
mod overload;
mod parameter;
mod pushable;
mod query;
mod range;
mod row;
mod scope;
mod select;
mod select_list;
mod series;
mod session_call;
mod set_operation;
mod set_returning;
mod subquery;
mod text_type;
mod time;
mod time_zone;
mod type_of;
mod types;
mod values;
mod window;
mod with;

use std::collections::HashMap;

use datafusion::arrow::datatypes::DataType;
use datafusion::logical_expr::Expr;
use datafusion::sql::sqlparser::tokenizer::Location;
use tributary_ir::{Attribute, Fragment, check_interrupt, size};

pub use catalog::CatalogFunction;
pub use declared::{Declared, Modifier};
pub(crate) use duration::with_duration_fields;
pub(crate) use erase::erase_text_types;
use frame::Frame;
pub(crate) use infinity::check_infinities;
pub(crate) use lineage::Lineage;
pub use listing::functions;
pub(crate) use meaning::with_sql_meaning;
pub(crate) use number::with_printed_places;
pub use scope::{Column, Relation};
pub use session_call::{Assignment, SessionCall};
pub(crate) use types::text_type_of;
use with::WithQuery;

use crate::{Context, Names, Result};

/// Goes on with a new stack if little is left. Views within views each add their own depth.
fn with_stack<T>(bind: impl FnOnce() -> T) -> T {
    // Copying or printing a syntax tree must fit into what is left.
    stacker::maybe_grow(32 << 20, 64 << 20, bind)
}

pub(crate) struct Binder<'a, 'c> {
    context: &'a mut Context<'c>,
    names: &'a mut dyn Names,
    /// One for each `SELECT` that is being bound. The innermost is last.
    frames: Vec<Frame>,
    with_queries: Vec<WithQuery>,
    /// The innermost frame whose columns have been read since the current aggregate call began.
    innermost_read: Option<usize>,
    /// The types of the subqueries that are values, by where each begins.
    subquery_types: HashMap<Location, Declared>,
}

impl<'a, 'c> Binder<'a, 'c> {
    pub(crate) fn new(context: &'a mut Context<'c>, names: &'a mut dyn Names) -> Self {
        let (frames, with_queries, subquery_types) = Default::default();
        Self { context, names, frames, with_queries, innermost_read: None, subquery_types }
    }

    fn type_of(&self, expr: &Expr) -> Result<DataType> {
        Ok(self.context.attributes.type_of(expr)?)
    }

    /// A new attribute for the values of `expr`.
    fn attribute_for(&mut self, hint: &str, expr: &Expr) -> Result<Attribute> {
        let attribute = self.context.attributes.fresh(hint, &self.type_of(expr)?);
        self.context.lineage.note(&attribute, expr);
        Ok(attribute)
    }

    /// Computes each value as an attribute, and returns the tree and those attributes. Each value
    /// comes with a hint for its attribute's name.
    fn computed<'n>(
        &mut self,
        tree: Fragment,
        values: impl IntoIterator<Item = (&'n str, Expr)>,
    ) -> Result<(Fragment, Vec<Attribute>)> {
        let (mut definitions, mut attributes) = (Vec::new(), Vec::new());
        for (hint, value) in values {
            check_interrupt()?;
            attributes.push(self.context.attributes.hold(hint, value, &tree, &mut definitions)?);
        }
        definitions.iter().for_each(|(it, value)| self.context.lineage.note(it, value));
        Ok((tree.compute(definitions), attributes))
    }

    /// Copies an operand, and counts it against a limit, since nested copies grow exponentially.
    fn repeated(&mut self, operand: &Expr) -> Result<Expr> {
        self.context.count_operators(size(operand) - 1)?;
        Ok(operand.clone())
    }
}
