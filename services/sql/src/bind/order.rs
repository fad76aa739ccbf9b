//! Values that sort or group differently from their Arrow type: intervals, and most text types.

use std::mem::take;

use datafusion::arrow::datatypes::DataType;
use datafusion::functions::expr_fn::decode;
use datafusion::logical_expr::{Expr, cast, lit};
use tributary_functions::text_type::{TextType, from_key, keyed, sort_key};
use tributary_functions::time::{interval_from_key, interval_key, interval_length};

use super::Binder;
use super::types::INTERVAL;
use crate::Result;

/// How to decode an aggregate's result, when its arguments were replaced by sort keys.
pub(super) enum Keyed {
    No,
    Interval,
    Hexadecimal,
    Text { to: DataType, is_distinct: bool },
}

impl Keyed {
    pub(super) fn value(self, result: Expr) -> Result<Expr> {
        Ok(match self {
            Self::No => result,
            Self::Hexadecimal => decode(cast(result, DataType::Binary), lit("hex")),
            Self::Interval => interval_from_key(result),
            Self::Text { to, is_distinct } => from_key(result, &to, is_distinct)?,
        })
    }
}

impl Binder<'_, '_> {
    /// A key whose Arrow order is the value's SQL order.
    pub(super) fn comparable(&self, expr: Expr) -> Result<Expr> {
        self.key(expr, |it| it.sorts_as_text())
    }

    /// A key whose Arrow equality is the value's SQL equality. An enum needs a key only for
    /// ordering.
    pub(super) fn equatable(&self, expr: Expr) -> Result<Expr> {
        self.key(expr, |it| it.is_equal_as_text())
    }

    fn key(&self, expr: Expr, is_plain: fn(TextType) -> bool) -> Result<Expr> {
        Ok(match self.type_of(&expr)? {
            INTERVAL => interval_length(expr),
            other if TextType::all(&other, is_plain) => expr,
            _ => sort_key(expr)?,
        })
    }

    /// Replaces the argument with a key, for an aggregate that compares its values.
    pub(super) fn key_arguments(
        &mut self,
        name: &str,
        is_distinct: bool,
        arguments: &mut Vec<Expr>,
    ) -> Result<Keyed> {
        if name == "string_agg" && arguments.first().is_some_and(|it| self.is_bytes(it)) {
            for argument in arguments {
                let encoded = vec![take(argument), lit("hex")];
                *argument = self.call("encode", encoded)?;
            }
            return Ok(Keyed::Hexadecimal);
        }
        let [argument] = arguments.as_mut_slice() else {
            arguments.extend((name == "count" && arguments.is_empty()).then(|| lit(1_i64)));
            return Ok(Keyed::No);
        };
        let of = self.type_of(argument)?;
        let to = match name {
            "count" if is_distinct => {
                *argument = self.equatable(take(argument))?;
                return Ok(Keyed::No);
            }
            "min" | "max" if of == INTERVAL => {
                *argument = interval_key(take(argument));
                return Ok(Keyed::Interval);
            }
            _ if TextType::within(&of).is_none_or(TextType::sorts_as_text) => return Ok(Keyed::No),
            "min" | "max" => of,
            "array_agg" if is_distinct => DataType::new_list(of, true),
            _ => return Ok(Keyed::No),
        };
        *argument = keyed(take(argument))?;
        Ok(Keyed::Text { to, is_distinct: name == "array_agg" })
    }
}
