//! Calls and casts with a `bytea` operand, which Arrow would treat as text.

use std::mem::take;

use datafusion::arrow::datatypes::DataType;
use datafusion::logical_expr::{Expr, lit};

use super::Binder;
use super::coerce::{is_untyped, quoted};
use crate::Result;

impl Binder<'_, '_> {
    pub(super) fn is_bytes(&self, value: &Expr) -> bool {
        self.type_of(value).is_ok_and(|it| it.is_binary())
    }

    /// Whether one operand is `bytea`, and the others are `bytea`, untyped or NULL.
    fn are_bytes(&self, operands: &[Expr]) -> bool {
        let can_be = |it: &Expr| is_untyped(it) || self.type_of(it).is_ok_and(|it| it.is_null());
        operands.iter().any(|it| self.is_bytes(it))
            && operands.iter().all(|it| self.is_bytes(it) || can_be(it))
    }

    /// Calls the function's `bytea` variant, if it has one and an argument is `bytea`.
    pub(super) fn bytes_call(
        &mut self,
        name: &str,
        arguments: &mut Vec<Expr>,
    ) -> Result<Option<Expr>> {
        match (name, arguments.as_mut_slice()) {
            ("sha224" | "sha256" | "sha384" | "sha512", [text]) if quoted(text).is_some() => {
                *text = self.cast(take(text), &DataType::Binary)?;
            }
            // A trim with one argument is DataFusion's function, which returns text.
            ("btrim" | "ltrim" | "rtrim", [_]) => {}
            (_, arguments) if !arguments.iter().any(|it| self.is_bytes(it)) => {}
            _ => {
                let name = format!("bytea_{name}");
                if self.context.session.scalar_functions().contains_key(&name) {
                    return self.call(&name, take(arguments)).map(Some);
                }
            }
        }
        Ok(None)
    }

    /// `left || right`, where neither is an array.
    pub(super) fn joined_text(&mut self, left: Expr, right: Expr) -> Result<Expr> {
        let operands = [left, right];
        if self.are_bytes(&operands) {
            return self.call("bytea_concatenation", operands.into());
        }
        let [left, right] = operands.map(|it| self.printable(it));
        self.binary(left?, datafusion::logical_expr::Operator::StringConcat, right?)
    }

    /// Converts bytes, rows and aliases to the text that PostgreSQL prints. Other values are unchanged.
    pub(super) fn printable(&mut self, value: Expr) -> Result<Expr> {
        let value = self.printed_alias(value)?;
        match self.is_bytes(&value) || super::row::is_record(&self.type_of(&value)?) {
            true => self.call("print_value", vec![value]),
            false => Ok(value),
        }
    }

    /// The operands of `LIKE`. Bytes are matched as text, with one character for each byte.
    pub(super) fn matchable(&mut self, operands: [Expr; 2]) -> Result<[Expr; 2]> {
        if !self.are_bytes(&operands) {
            return Ok(operands);
        }
        let [value, pattern] =
            operands.map(|it| self.call("convert_from", vec![it, lit("LATIN1")]));
        Ok([value?, pattern?])
    }

    /// Prepares the operand of an explicit cast for Arrow. Implicit casts leave bytes unchanged.
    pub(super) fn before_cast(&mut self, value: Expr, to: &DataType) -> Result<Expr> {
        match self.type_of(&value)? {
            _ if to.is_string() => self.printable(value),
            _ if self.is_list_of_names(&value, to) => self.printed_alias(value),
            from if from.is_string() && to.is_binary() && !is_untyped(&value) => {
                self.call("bytea_input", vec![value])
            }
            _ => Ok(value),
        }
    }
}
