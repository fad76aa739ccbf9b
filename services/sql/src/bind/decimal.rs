//! Arithmetic on decimals, where Arrow's would cut off digits or run out of them.
//!
//! A sum or a product of declared decimals is exact. A quotient is rounded, and so is a product
//! with a quotient. Anything computed from a `numeric` without a scale also has no scale.

use std::mem::take;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::internal_datafusion_err;
use datafusion::logical_expr::{Cast, Expr, Operator, cast, lit};
use itertools::Itertools;
use tributary_functions::decimal::{self, ROUNDED, UNSCALED};
use tributary_ir::sql::is_lossless;

use super::Binder;
use super::coerce::is_untyped;
use super::digits::{Digits, NARROW, WIDE};
use super::lineage::{Origin, WRITTEN_UNSCALED};
use crate::{Parameters, Result};

/// A 38-digit product with a larger scale than this would overflow too easily.
const MAX_NARROW_PLACES: i32 = 26;
/// The places of a product of two casts to `numeric`.
const MAX_CAST_PLACES: i32 = 20;

/// An integer or a decimal.
struct Operand {
    value: Expr,
    data_type: DataType,
    /// The digits of the operand's type.
    declared: Digits,
    /// The digits that its values can have, which are fewer for a literal or a widening cast.
    digits: Digits,
}

impl Operand {
    fn is_wide(&self) -> bool {
        matches!(self.data_type, DataType::Decimal256(..))
    }

    fn into_decimal(self) -> Expr {
        if self.data_type.is_decimal() {
            self.value
        } else {
            cast(self.value, self.declared.data_type())
        }
    }
}

/// The result type, if any operand is a `numeric` without a scale.
fn unscaled_among(operands: &[Operand]) -> Option<DataType> {
    [ROUNDED, UNSCALED].into_iter().find(|of| operands.iter().any(|it| it.data_type == *of))
}

impl Binder<'_, '_> {
    pub(super) fn digits(&self, value: &Expr) -> Result<Option<Digits>> {
        let Some(declared) = Digits::of_type(&self.type_of(value)?) else { return Ok(None) };
        if let Expr::Cast(Cast { expr, field }) = value
            && field.name() == WRITTEN_UNSCALED
        {
            return Ok(self.digits(expr)?.or(Some(declared)));
        }
        let whole = self.whole_digits(value)?.map_or(declared.whole, |it| it.min(declared.whole));
        Ok(Some(Digits { whole, ..declared }))
    }

    /// An upper bound on the digits before the point, derived from the subexpressions. The type
    /// alone would allow 20 digits for every integer literal.
    fn whole_digits(&self, value: &Expr) -> Result<Option<i32>> {
        let max_of = |parts: &mut dyn Iterator<Item = &Expr>| {
            let all: Option<Vec<_>> = parts.map(|it| self.whole_digits(it)).try_collect()?;
            Ok(all.and_then(|it| it.into_iter().max()))
        };
        match value {
            Expr::BinaryExpr(it)
                if matches!(it.op, Operator::Plus | Operator::Minus | Operator::Multiply) =>
            {
                let both = self.whole_digits(&it.left)?.zip(self.whole_digits(&it.right)?);
                Ok(both.map(|(a, b)| {
                    if it.op == Operator::Multiply { a.max(0) + b.max(0) } else { a.max(b) + 1 }
                }))
            }
            Expr::Cast(it) if is_lossless(&self.type_of(&it.expr)?, it.field.data_type()) => {
                self.whole_digits(&it.expr)
            }
            Expr::ScalarFunction(it) if matches!(it.name(), "abs" | "coalesce" | "nullif") => {
                max_of(&mut it.args.iter())
            }
            Expr::Case(it) => {
                let results = it.when_then_expr.iter().map(|it| &it.1).chain(&it.else_expr);
                max_of(&mut results.map(Box::as_ref))
            }
            Expr::Literal(literal, _) if !self.has_parameters() => {
                Ok(Digits::of_value(literal).map(|it| it.whole))
            }
            _ => Ok(Digits::of_type(&self.type_of(value)?).map(|it| it.whole)),
        }
    }

    /// If the statement has parameters, any literal may be a parameter's value, and a result's type
    /// must not depend on that value. A view has none, and the same types in every statement.
    fn has_parameters(&self) -> bool {
        !self.context.is_in_view && !matches!(self.context.parameters, Parameters::Values([]))
    }

    fn operand(&self, value: Expr) -> Result<Operand> {
        let data_type = self.type_of(&value)?;
        let digits = Digits::of_type(&data_type).zip(self.digits(&value)?);
        let (declared, digits) =
            digits.ok_or_else(|| internal_datafusion_err!("{data_type} is not an exact number"))?;
        Ok(Operand { value, data_type, declared, digits })
    }

    /// Whether the operator uses decimal arithmetic here. If so, untyped operands have been cast.
    fn are_decimals(&mut self, operands: [&mut Expr; 2], op: Operator) -> Result<bool> {
        let [left, right] = operands;
        let mut types = [self.type_of(left)?, self.type_of(right)?];
        let is_decimal = |it: &DataType| Digits::of_type(it).is_some() && !it.is_integer();
        let has_no_type = is_untyped(left) || is_untyped(right) || types.contains(&DataType::Null);
        if has_no_type && types.iter().any(is_decimal) {
            let sum = self.binary(take(left), Operator::Plus, take(right))?;
            if let Expr::BinaryExpr(sum) = sum {
                (*left, *right) = (*sum.left, *sum.right);
            }
            types = [self.type_of(left)?, self.type_of(right)?];
        }
        let divides_as_decimals = || {
            (types.contains(&DataType::UInt64) && types.iter().any(DataType::is_signed_integer))
                || [&*left, &*right].iter().any(|it| self.context.lineage.is_numeric(it))
        };
        Ok(types.iter().all(|it| Digits::of_type(it).is_some())
            && (types.iter().any(is_decimal) || (op == Operator::Divide && divides_as_decimals())))
    }

    /// `*`, `/` or `%`, with operands of any type.
    pub(super) fn multiplicative(
        &mut self,
        mut left: Expr,
        op: Operator,
        mut right: Expr,
    ) -> Result<Expr> {
        if !self.are_decimals([&mut left, &mut right], op)? {
            let is_whole = |it| self.context.lineage.has(Origin::Whole, it);
            if op == Operator::Divide
                && (is_whole(&left) || is_whole(&right))
                && self.type_of(&left)?.is_integer()
            {
                left = cast(left, DataType::Float64);
            }
            return self.binary(left, op, right);
        }
        let operands = [self.operand(left)?, self.operand(right)?];
        match op {
            Operator::Multiply => self.product(operands),
            Operator::Divide => {
                let [dividend, divisor] = &operands;
                let is_at_least_one = divisor.value.as_literal().is_some()
                    && divisor.digits.whole > 0
                    && !self.has_parameters();
                let growth = if is_at_least_one { 0 } else { divisor.digits.places };
                let to = self.quotient_type(&operands, dividend.digits.whole + growth);
                let [dividend, divisor] = operands.map(Operand::into_decimal);
                Ok(decimal::divide(dividend, divisor, &to)?)
            }
            _ => {
                let (unscaled, [left, right]) = (unscaled_among(&operands), operands);
                let remainder = self.binary(left.value, op, right.value)?;
                match unscaled {
                    Some(to) => self.cast(remainder, &to),
                    None => Ok(remainder),
                }
            }
        }
    }

    /// Few clients read a `Decimal256`, so a quotient has that type only if an operand's declared
    /// type needs it.
    fn quotient_type(&self, operands: &[Operand; 2], whole: i32) -> DataType {
        let [dividend, divisor] = operands;
        let is_wide = operands.iter().any(Operand::is_wide)
            || self.context.lineage.has(Origin::Vast, &dividend.value)
            || divisor.digits.places > MAX_CAST_PLACES;
        let digits = [dividend.digits, divisor.digits];
        let narrow = Digits::rounded(whole, digits, NARROW);
        let digits = if is_wide && narrow.whole < whole {
            Digits::rounded(whole, digits, WIDE)
        } else {
            narrow
        };
        unscaled_among(operands).unwrap_or(digits.data_type())
    }

    /// The type of the mean of these decimals.
    pub(super) fn mean_type(&self, values: Expr) -> Result<DataType> {
        let operands = [self.operand(values)?, self.operand(lit(1_i64))?];
        Ok(self.quotient_type(&operands, operands[0].digits.whole))
    }

    fn product(&mut self, operands: [Operand; 2]) -> Result<Expr> {
        let [left, right] = &operands;
        let has = |origin| operands.iter().any(|it| self.context.lineage.has(origin, &it.value));
        let exact = left.digits.times(right.digits);
        let arrows = Digits { places: left.declared.places + right.declared.places, ..exact };
        let is_wide = operands.iter().any(Operand::is_wide);
        let to = match unscaled_among(&operands) {
            Some(unscaled) => Some(unscaled),
            None if has(Origin::Quotient) => {
                let max_digits = if is_wide { WIDE } else { NARROW };
                let rounded = Digits::rounded(exact.whole, [left.digits, right.digits], max_digits);
                (is_wide || rounded.places < arrows.places).then(|| rounded.data_type())
            }
            None if is_wide || arrows.total() <= NARROW => None,
            None if has(Origin::Unscaled) && exact.total() <= NARROW => Some(exact.data_type()),
            None if has(Origin::Unscaled) => (arrows.places > MAX_CAST_PLACES).then_some(UNSCALED),
            None => (arrows.places > MAX_NARROW_PLACES).then(|| arrows.data_type()),
        };
        match to {
            Some(to) => {
                let [left, right] = operands.map(Operand::into_decimal);
                Ok(decimal::multiply(left, right, &to)?)
            }
            None => {
                let [left, right] = operands;
                self.binary(left.value, Operator::Multiply, right.value)
            }
        }
    }
}
