//! Arrays in casts, calls and comparisons. A multidimensional array is a list of lists.

use std::mem::take;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::utils::list_ndims;
use datafusion::logical_expr::{Expr, Operator, binary_expr, lit};
use datafusion::sql::sqlparser::ast::{self, AccessExpr, Subscript};
use tributary_functions::element_type;

use super::Binder;
use super::coerce::quoted;
use crate::{Error, Result};

const MAX_DIMENSIONS: usize = 6;

/// Whether the expression uses PostgreSQL's array syntax, for which `unnest` flattens all
/// dimensions.
pub(super) fn is_written_array(written: &ast::Expr) -> bool {
    match written {
        ast::Expr::Array(array) => array.named,
        ast::Expr::Cast { expr, .. } => {
            matches!(**expr, ast::Expr::Value(_)) || is_written_array(expr)
        }
        ast::Expr::Nested(inner) => is_written_array(inner),
        _ => false,
    }
}

fn is_slice(access: &AccessExpr) -> bool {
    matches!(access, AccessExpr::Subscript(Subscript::Slice { stride: None, .. }))
}

impl Binder<'_, '_> {
    /// The target type of a cast. `int[]` fixes no dimensions, so the value keeps the ones it has.
    pub(super) fn with_dimensions_of(&self, value: &Expr, to: &DataType) -> Result<DataType> {
        let dimensions = match quoted(value) {
            _ if !matches!(to, DataType::List(_)) => 0,
            Some(text) => {
                let opening = text.chars().filter(|it| !it.is_ascii_whitespace());
                opening.take_while(|it| *it == '{').count()
            }
            None => list_ndims(&self.type_of(value)?) as usize,
        };
        if dimensions == 0 || dimensions == list_ndims(to) as usize {
            return Ok(to.clone());
        }
        if dimensions > MAX_DIMENSIONS {
            return Err(Error::over_limit("dimensions in an array", MAX_DIMENSIONS));
        }
        let element = std::iter::successors(Some(to), |it| element_type(it)).last().unwrap_or(to);
        Ok((0..dimensions).fold(element.clone(), |it, _| DataType::new_list(it, true)))
    }

    pub(super) fn flattened(&mut self, mut list: Expr) -> Result<Expr> {
        for _ in 1..list_ndims(&self.type_of(&list)?) {
            list = self.call("flatten", vec![list])?;
        }
        Ok(list)
    }

    /// Gives quoted text among a function's arguments the type of the array, or of its elements.
    pub(super) fn read_beside_array(&mut self, name: &str, arguments: &mut [Expr]) -> Result<()> {
        let (list, others) = match (name, arguments) {
            ("array_concat", [left, right]) => {
                (*left, *right) = self.as_arrays(take(left), take(right))?;
                return Ok(());
            }
            ("array_prepend", [element, list])
            | ("array_append" | "array_position" | "array_positions", [list, element, ..]) => {
                (list, std::slice::from_mut(element))
            }
            ("array_remove" | "array_replace", [list, elements @ ..]) => (list, elements),
            _ => return Ok(()),
        };
        if let [first, ..] = &*others
            && (quoted(list).is_some()
                || self.type_of(list)?.is_null() && name.starts_with("array_position"))
        {
            let element = Some(self.type_of(first)?).filter(|it| !it.is_null());
            let to = DataType::new_list(element.unwrap_or(DataType::Utf8), true);
            *list = self.cast(take(list), &to)?;
        }
        let of_list = self.type_of(list)?;
        let Some(to) = element_type(&of_list).filter(|it| it.is_primitive() && !it.is_decimal())
        else {
            return Ok(());
        };
        for other in others.iter_mut().filter(|it| quoted(it).is_some()) {
            // Text that does not parse as the type stays text.
            *other = self.cast(other.clone(), to).unwrap_or_else(|_| take(other));
        }
        Ok(())
    }

    /// How many of the next subscripts form one slice of the value: at most one for each dimension.
    pub(super) fn slice_length(&self, value: &Expr, chain: &[AccessExpr]) -> Result<usize> {
        let dimensions = (list_ndims(&self.type_of(value)?) as usize).max(1);
        let run =
            chain.iter().take(dimensions).take_while(|it| matches!(it, AccessExpr::Subscript(_)));
        Ok(if run.clone().any(is_slice) { run.count() } else { 0 })
    }

    /// Consecutive subscripts, at least one of them a slice. A plain `[n]` among them means
    /// `[1:n]`.
    pub(super) fn sliced(&mut self, list: Expr, subscripts: Vec<AccessExpr>) -> Result<Expr> {
        let mut arguments = vec![list];
        for subscript in subscripts {
            let (first, last) = match subscript {
                AccessExpr::Subscript(Subscript::Index { index }) => (None, Some(index)),
                AccessExpr::Subscript(Subscript::Slice {
                    lower_bound,
                    upper_bound,
                    stride: None,
                }) => (lower_bound, upper_bound),
                other => return Err(Error::unsupported(format_args!("{other} beside a slice"))),
            };
            for (bound, default) in [(first, 1), (last, i64::from(i32::MAX))] {
                let bound = bound.map(|it| self.expr(it)).transpose()?;
                let bound = bound.map(|it| self.subscript(&arguments[0], it)).transpose()?;
                arguments.push(bound.unwrap_or(lit(default)));
            }
        }
        self.call("array_between", arguments)
    }

    /// Makes a coerced comparison, `greatest` or `least` sort a NULL inside an array or a row last.
    /// Arrow would sort it first.
    pub(super) fn with_nulls_last(&mut self, comparison: Expr) -> Result<Expr> {
        use Operator::{Gt, GtEq, Lt, LtEq};
        match comparison {
            Expr::BinaryExpr(it)
                if matches!(it.op, Lt | LtEq | Gt | GtEq)
                    && self.type_of(&it.left)?.is_nested() =>
            {
                let order = self.call("compare_nested", vec![*it.left, *it.right])?;
                Ok(binary_expr(order, it.op, lit(0_i32)))
            }
            Expr::ScalarFunction(call)
                if matches!(call.name(), "greatest" | "least")
                    && call
                        .args
                        .first()
                        .is_some_and(|it| self.type_of(it).is_ok_and(|it| it.is_list())) =>
            {
                self.call(&format!("{}_array", call.name()), call.args)
            }
            other => Ok(other),
        }
    }
}
