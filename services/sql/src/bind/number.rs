//! Casts, comparisons and calls whose meaning depends on which kind of number PostgreSQL has.

use std::mem::take;
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::common::ScalarValue;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::{Cast, Expr, Operator, cast, lit};
use datafusion::sql::sqlparser::ast::{self, ArrayElemTypeDef, ExactNumberInfo};
use itertools::Itertools;
use tributary_functions::decimal::{self, UNSCALED, is_unscaled};
use tributary_functions::element_type;
use tributary_ir::Attributes;

use super::coerce::{is_comparison, is_untyped, peers, quoted};
use super::digits::{Digits, NARROW, WIDE};
use super::lineage::{Origin, WRITTEN, WRITTEN_UNSCALED};
use super::{Binder, Lineage};
use crate::Result;

/// The result of a cast to `numeric`, if the value fits without loss.
const CAST_DIGITS: Digits = Digits { whole: 28, places: 10 };
/// `round` gives at most this many places in a `Decimal128`, and as text.
const MAX_ROUNDED_PLACES: i8 = 20;
const PRINT_AS_JSON: [&str; 6] = [
    "json_build_array",
    "json_build_object",
    "jsonb_build_array",
    "jsonb_build_object",
    "to_json",
    "to_jsonb",
];

/// Whether the type is `numeric` without a scale, or an array of that.
pub(super) fn names_unscaled(written: &ast::DataType) -> bool {
    use ast::DataType::{Array, Dec, Decimal, Numeric};
    match written {
        Array(ArrayElemTypeDef::SquareBracket(element, None)) => {
            !matches!(**element, Array(_)) && names_unscaled(element)
        }
        Numeric(size) | Decimal(size) | Dec(size) => *size == ExactNumberInfo::None,
        _ => false,
    }
}

/// The result type of a cast to `numeric`. `digits` is `None` for a cast from a float or text.
fn unscaled_type(digits: Option<Digits>) -> DataType {
    match digits {
        Some(it) if it.max(CAST_DIGITS).total() <= NARROW => CAST_DIGITS.data_type(),
        Some(it) => it.data_type(),
        None => UNSCALED,
    }
}

fn marked(value: Expr, mark: &str, to: &DataType) -> Expr {
    let field = Arc::new(Field::new(mark, to.clone(), true));
    Expr::Cast(Cast::new_from_field(Box::new(value), field))
}

impl Binder<'_, '_> {
    /// A cast to a type for which [`names_unscaled`] is true. `to` is its default Arrow type.
    pub(super) fn unscaled_cast(&mut self, value: Expr, to: &DataType) -> Result<Expr> {
        let from = self.type_of(&value)?;
        if to.is_nested() {
            let element = unscaled_type(element_type(&from).and_then(Digits::of_type));
            return self.cast(value, &DataType::new_list(element, true));
        }
        let value = match quoted(&value).map(|it| super::literal::number(it.trim())) {
            Some(Some(number)) => lit(number),
            Some(None) => self.cast(value, &UNSCALED)?,
            None if is_untyped(&value) || from.is_null() => self.cast(value, to)?,
            None => value,
        };
        let digits = match value.as_literal() {
            Some(literal) if literal.is_null() => Some(CAST_DIGITS),
            Some(literal) => Digits::of_value(literal),
            None => self.digits(&value)?,
        };
        let to = match self.type_of(&value)? {
            own if is_unscaled(&own) && value.as_literal().is_none() => own,
            own if own.is_floating() || own.is_string() || digits.is_some() => {
                unscaled_type(digits)
            }
            _ => return self.written_cast(value, &UNSCALED),
        };
        Ok(marked(value, WRITTEN_UNSCALED, &to))
    }

    /// An explicit cast to any other numeric type.
    pub(super) fn number_cast(&mut self, mut value: Expr, to: &DataType) -> Result<Expr> {
        if is_untyped(&value) {
            return self.cast(value, to);
        }
        if to.is_integer() && self.is_numeric_float(&value)? {
            value = self.call("round", vec![value])?;
        }
        let is_same = self.type_of(&value)? == *to;
        Ok(match self.cast(value, to)? {
            Expr::Cast(Cast { expr, .. }) if !is_same => marked(*expr, WRITTEN, to),
            value if self.context.lineage.is_changed_by_cast(&value, to) => {
                marked(value, WRITTEN, to)
            }
            value => value,
        })
    }

    fn is_numeric_float(&self, value: &Expr) -> Result<bool> {
        Ok(self.context.lineage.is_numeric(value) && self.type_of(value)?.is_floating())
    }

    /// Adjusts a coerced call to what is known of its argument.
    pub(super) fn number_call(&mut self, mut expr: Expr) -> Result<Expr> {
        let Expr::ScalarFunction(call) = &mut expr else { return Ok(expr) };
        match (call.func.name(), call.args.as_mut_slice()) {
            // The two-argument form rounds halves away from zero, as `numeric` does.
            ("round", [value]) if self.is_numeric_float(value)? => call.args.push(lit(0_i32)),
            ("to_char", [value, _]) if self.is_numeric_float(value)? => {
                *value = self.unscaled_cast(take(value), &UNSCALED)?;
                return self.call("to_char", take(&mut call.args));
            }
            ("scale", [value]) if self.context.lineage.is_unscaled(value) => {
                return self.call("min_scale", take(&mut call.args));
            }
            // Few clients read a `Decimal256`, and a cast from a float or from text hardly needs one.
            ("round" | "ceil" | "floor", [value, ..])
                if self.type_of(value)? == UNSCALED
                    && !self.context.lineage.has(Origin::Vast, value) =>
            {
                if let Some((_, scale @ ..=MAX_ROUNDED_PLACES)) =
                    decimal::size(&self.type_of(&expr)?)
                {
                    return Ok(cast(expr, DataType::Decimal128(NARROW as u8, scale)));
                }
            }
            _ => {}
        }
        Ok(expr)
    }

    /// Casts the operands of a comparison to a type that holds them all, where DataFusion's would not.
    pub(super) fn widen_compared(&mut self, expr: &mut Expr) -> Result<()> {
        let is_list = match expr {
            Expr::BinaryExpr(it) if is_comparison(it.op) => false,
            Expr::Between(_) => false,
            Expr::InList(it) => it.list.len() > 1,
            _ => return Ok(()),
        };
        let operands = peers(expr).into_iter().flatten().collect_vec();
        let types: Vec<_> = operands.iter().map(|it| self.type_of(it)).try_collect()?;
        let to = if types.contains(&DataType::Float32) && types.iter().any(DataType::is_integer) {
            // PostgreSQL makes the integers of a list `real`.
            (!is_list && types.iter().all(DataType::is_numeric)).then_some(DataType::Float64)
        } else if types.iter().any(DataType::is_decimal) && !types.iter().all_equal() {
            let digits: Option<Vec<_>> = operands.iter().map(|it| self.digits(it)).try_collect()?;
            let places =
                types.iter().filter_map(Digits::of_type).map(|it| Digits { whole: 0, ..it });
            let all = digits.and_then(|it| it.into_iter().chain(places).reduce(Digits::max));
            all.filter(|it| (NARROW + 1..=WIDE).contains(&it.total())).map(Digits::data_type)
        } else {
            None
        };
        let Some(to) = to else { return Ok(()) };
        for operand in operands {
            *operand = self.cast(take(operand), &to)?;
        }
        Ok(())
    }

    /// In an `IN` list, a decimal beside a `real` becomes `real`. An operator compares both as
    /// doubles.
    pub(super) fn narrow_to_real(&mut self, expr: &mut Expr) -> Result<()> {
        if !matches!(expr, Expr::InList(it) if it.list.len() > 1) {
            return Ok(());
        }
        let operands = peers(expr).pop().unwrap_or_default();
        let types: Vec<_> = operands.iter().map(|it| self.type_of(it)).try_collect()?;
        if types.contains(&DataType::Float32) && !types.contains(&DataType::Float64) {
            for (operand, _) in operands.into_iter().zip(types).filter(|it| it.1.is_decimal()) {
                *operand = self.cast(take(operand), &DataType::Float32)?;
            }
        }
        Ok(())
    }

    /// An `int` is shifted in 32 bits, although the result may have more.
    pub(super) fn shift(&mut self, value: Expr, op: Operator, count: Expr) -> Result<Expr> {
        let types = [self.type_of(&value)?, self.type_of(&count)?];
        let is_int = match value.as_literal() {
            Some(ScalarValue::Int64(_)) => !self.context.lineage.has(Origin::Bigint, &value),
            _ => types[0] == DataType::Int32,
        };
        if !is_int || !types.contains(&DataType::Int64) || !types[1].is_signed_integer() {
            return self.binary(value, op, count);
        }
        let (value, count) =
            (self.cast(value, &DataType::Int32)?, self.cast(count, &DataType::Int32)?);
        Ok(cast(self.binary(value, op, count)?, DataType::Int64))
    }
}

/// Makes each number that is cast to text or JSON print with the scale that it has in PostgreSQL.
pub(crate) fn with_printed_places(
    expr: Expr,
    lineage: &Lineage,
    attributes: &Attributes,
) -> datafusion::common::Result<Expr> {
    let printed = expr.transform_up(|mut part| {
        let values = match &mut part {
            Expr::Cast(it) if it.field.data_type().is_string() => {
                std::slice::from_mut(&mut *it.expr)
            }
            Expr::ScalarFunction(it) if PRINT_AS_JSON.contains(&it.func.name()) => &mut it.args[..],
            _ => return Ok(Transformed::no(part)),
        };
        for value in values {
            if let Some(to) = printed_type(value, &attributes.type_of(value)?, lineage) {
                *value = cast(take(value), to);
            }
        }
        Ok(Transformed::yes(part))
    });
    Ok(printed?.data)
}

/// A type that prints the value as PostgreSQL does. `None` if the value's own type already does.
fn printed_type(value: &Expr, of: &DataType, lineage: &Lineage) -> Option<DataType> {
    let places = lineage.places(value).filter(|it| *it <= MAX_ROUNDED_PLACES).map(i32::from);
    match (places, Digits::of_type(of)) {
        (Some(places), Some(own)) if own.places != places || is_unscaled(of) => {
            Some(Digits { whole: own.whole.min(WIDE - 1 - places), places }.data_type())
        }
        (Some(places @ 1..), None) if of.is_floating() && lineage.is_numeric(value) => {
            Some(Digits { whole: WIDE - 1 - places, places }.data_type())
        }
        (None, Some(own)) if of.is_decimal() && !is_unscaled(of) && lineage.is_unscaled(value) => {
            let is_fine = own.places > i32::from(MAX_ROUNDED_PLACES);
            Some(if is_fine { UNSCALED } else { decimal::ROUNDED })
        }
        _ => None,
    }
}
