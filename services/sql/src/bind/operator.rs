//! Operators, and the functions that some of them stand for with certain operands.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::common::utils::list_ndims;
use datafusion::logical_expr::{Expr, Operator, binary_expr, cast, lit};
use datafusion::sql::sqlparser::ast::{self, BinaryOperator, UnaryOperator, Value};
use tributary_functions::element_type;
use tributary_functions::text_type::erased;

use super::Binder;
use super::coerce::{is_open, is_untyped, quoted};
use super::function::no_such_function;
use super::types::{INTERVAL, TIMESTAMP, is_date, is_span};
use crate::{Error, Result};

pub(super) fn comparison(written: &BinaryOperator) -> Result<Operator> {
    Ok(match written {
        BinaryOperator::Eq => Operator::Eq,
        BinaryOperator::NotEq => Operator::NotEq,
        BinaryOperator::Lt => Operator::Lt,
        BinaryOperator::LtEq => Operator::LtEq,
        BinaryOperator::Gt => Operator::Gt,
        BinaryOperator::GtEq => Operator::GtEq,
        BinaryOperator::Spaceship => Operator::IsNotDistinctFrom,
        other => return Err(Error::unsupported(format_args!("the operator {other} here"))),
    })
}

impl Binder<'_, '_> {
    pub(super) fn binary(&mut self, left: Expr, op: Operator, right: Expr) -> Result<Expr> {
        let mut operands = [left, right];
        if matches!(op, Operator::BitwiseAnd | Operator::BitwiseOr | Operator::BitwiseXor) {
            // An unsigned rank has become a decimal if it was combined with a signed integer.
            for operand in &mut operands {
                if self.context.lineage.is_rank(operand)
                    && matches!(self.type_of(operand)?, DataType::Decimal128(_, 0))
                {
                    *operand = self.cast(std::mem::take(operand), &DataType::Int64)?;
                }
            }
        }
        let [left, right] = operands;
        let typed = self.typed(binary_expr(left, op, right))?;
        self.with_nulls_last(typed)
    }

    pub(super) fn binary_operator(
        &mut self,
        left: ast::Expr,
        op: BinaryOperator,
        right: ast::Expr,
    ) -> Result<Expr> {
        use BinaryOperator as Sql;
        match op {
            _ if let Ok(op) = comparison(&op) => return self.comparison(left, op, right),
            Sql::And => return Ok(self.condition(left, "AND")?.and(self.condition(right, "AND")?)),
            Sql::Or => return Ok(self.condition(left, "OR")?.or(self.condition(right, "OR")?)),
            Sql::PGLikeMatch => return self.like_test(left, right, false, false),
            Sql::PGILikeMatch => return self.like_test(left, right, false, true),
            Sql::PGNotLikeMatch => return self.like_test(left, right, true, false),
            Sql::PGNotILikeMatch => return self.like_test(left, right, true, true),
            _ => {}
        }
        let left = self.expr(left)?;
        let operands = [self.json_operand(&op, left)?, self.expr(right)?];
        if let Some(call) = self.overloaded(&op.to_string(), &operands)? {
            return Ok(call);
        }
        let [mut left, mut right] = operands;
        if let Some(moment) = self.time_operator(&mut left, &op, &mut right)? {
            return Ok(moment);
        }
        match op {
            Sql::Plus => self.sum(left, Operator::Plus, right),
            Sql::Minus => self.sum(left, Operator::Minus, right),
            Sql::Multiply if is_span(&self.type_of(&left)?) => {
                self.scaled("interval_mul", left, right)
            }
            Sql::Multiply if is_span(&self.type_of(&right)?) => {
                self.scaled("interval_mul", right, left)
            }
            Sql::Multiply => self.multiplicative(left, Operator::Multiply, right),
            Sql::Divide if is_span(&self.type_of(&left)?) => {
                self.scaled("interval_div", left, right)
            }
            Sql::Divide => self.quotient(left, right),
            Sql::Modulo => self.multiplicative(left, Operator::Modulo, right),
            Sql::BitwiseAnd => self.binary(left, Operator::BitwiseAnd, right),
            Sql::BitwiseOr => self.binary(left, Operator::BitwiseOr, right),
            Sql::Xor | Sql::BitwiseXor | Sql::PGBitwiseXor => {
                self.binary(left, Operator::BitwiseXor, right)
            }
            Sql::PGBitwiseShiftLeft => self.shift(left, Operator::BitwiseShiftLeft, right),
            Sql::PGBitwiseShiftRight => self.shift(left, Operator::BitwiseShiftRight, right),
            Sql::StringConcat => self.concatenation(left, right),
            Sql::PGRegexMatch => self.call("regexp_like", vec![left, right]),
            Sql::PGRegexIMatch => self.call("regexp_like", vec![left, right, lit("i")]),
            Sql::PGRegexNotMatch => Ok(!self.call("regexp_like", vec![left, right])?),
            Sql::PGRegexNotIMatch => Ok(!self.call("regexp_like", vec![left, right, lit("i")])?),
            Sql::AtArrow => self.containment("array_has_all", left, right),
            Sql::ArrowAt => self.containment("array_has_all", right, left),
            Sql::PGOverlap => self.containment("array_has_any", left, right),
            other => Err(Error::unsupported(format_args!("the operator {other}"))),
        }
    }

    pub(super) fn unary_operator(&mut self, op: UnaryOperator, operand: ast::Expr) -> Result<Expr> {
        let operand = match (op, operand) {
            // The sign is parsed with the digits, since the smallest integer has no positive
            // counterpart.
            (UnaryOperator::Minus, ast::Expr::Value(ref it))
                if let Value::Number(digits, _) = &it.value
                    && !digits.contains(['e', 'E']) =>
            {
                return self.literal(Value::Number(format!("-{digits}"), false));
            }
            (_, other) => self.expr(other)?,
        };
        if let Some(call) = self.overloaded(&op.to_string(), std::slice::from_ref(&operand))? {
            return Ok(call);
        }
        let of = self.type_of(&operand)?;
        match op {
            UnaryOperator::Not => Ok(!self.cast(operand, &DataType::Boolean)?),
            UnaryOperator::Plus if of.is_numeric() || of.is_temporal() || of.is_null() => {
                Ok(operand)
            }
            UnaryOperator::Minus => {
                let signed = match of {
                    DataType::Duration(_) => INTERVAL,
                    _ if of.is_unsigned_integer() => DataType::Int64,
                    _ => of,
                };
                let operand = self.cast(operand, &signed)?;
                self.typed(Expr::Negative(Box::new(operand)))
            }
            UnaryOperator::BitwiseNot if of.is_signed_integer() => {
                self.binary(operand, Operator::BitwiseXor, lit(ScalarValue::new_negative_one(&of)?))
            }
            UnaryOperator::Plus | UnaryOperator::BitwiseNot => {
                Err(no_such_function(&op.to_string(), &[of]))
            }
            other => Err(Error::unsupported(format_args!("the operator {other}"))),
        }
    }

    fn sum(&mut self, left: Expr, op: Operator, mut right: Expr) -> Result<Expr> {
        let of_left = self.type_of(&left)?;
        // As in `opened + '2 days'`.
        let is_moved = op == Operator::Plus && matches!(of_left, DataType::Timestamp(..));
        if is_untyped(&right) && (is_moved || is_span(&of_left)) {
            right = self.cast(right, &INTERVAL)?;
        }
        if is_open(&right) && is_date(&of_left) && op == Operator::Plus {
            right = self.cast(right, &DataType::Int32)?;
        }
        let of_right = self.type_of(&right)?;
        match left {
            _ if is_date(&of_left) && is_span(&of_right) => self.moved_date(left, op, right),
            _ if is_span(&of_left) && is_date(&of_right) && op == Operator::Plus => {
                self.moved_date(right, op, left)
            }
            // Days may be added to a date that an interval has moved.
            Expr::Cast(moved)
                if of_left == TIMESTAMP
                    && of_right.is_integer()
                    && is_date(&self.type_of(&moved.expr)?) =>
            {
                Ok(cast(self.binary(*moved.expr, op, right)?, TIMESTAMP))
            }
            _ if is_untyped(&right) && of_left.is_temporal() && op == Operator::Minus => {
                let right = self.cast(right, &of_left)?;
                self.binary(left, op, right)
            }
            _ => self.binary(left, op, right),
        }
    }

    /// A date plus an interval is a timestamp. Whole days are added before the cast, so that a
    /// comparison with another date can do without it.
    fn moved_date(&mut self, date: Expr, op: Operator, span: Expr) -> Result<Expr> {
        match span.as_literal() {
            Some(ScalarValue::IntervalMonthDayNano(Some(it))) if it.nanoseconds == 0 => {
                Ok(cast(self.binary(date, op, span)?, TIMESTAMP))
            }
            _ => self.binary(cast(date, TIMESTAMP), op, span),
        }
    }

    fn scaled(&mut self, function: &str, span: Expr, factor: Expr) -> Result<Expr> {
        let of = self.type_of(&factor)?;
        let is_number = of.is_numeric() || of.is_null() || is_untyped(&factor);
        let factor = if is_number { self.cast(factor, &DataType::Float64)? } else { factor };
        self.call(function, vec![span, factor])
    }

    /// Divides as PostgreSQL does, even if an operand's Arrow type differs from its type there.
    fn quotient(&mut self, mut left: Expr, mut right: Expr) -> Result<Expr> {
        let (lineage, types) =
            (&self.context.lineage, [self.type_of(&left)?, self.type_of(&right)?]);
        let operands = || [&left, &right].into_iter().zip(&types);
        if types.iter().all(DataType::is_integer) && operands().any(|it| lineage.is_extracted(it.0))
        {
            left = cast(left, DataType::Float64);
        } else if operands().any(|it| lineage.is_rank(it.0))
            && operands().all(|(it, of)| {
                of.is_integer() || (matches!(of, DataType::Decimal128(_, 0)) && lineage.is_rank(it))
            })
        {
            (left, right) =
                (self.cast(left, &DataType::Int64)?, self.cast(right, &DataType::Int64)?);
        }
        self.multiplicative(left, Operator::Divide, right)
    }

    /// Beside an array, quoted text in braces is an array too.
    pub(super) fn as_arrays(&mut self, left: Expr, right: Expr) -> Result<(Expr, Expr)> {
        let types = (self.type_of(&left)?, self.type_of(&right)?);
        let mut read = |value: Expr, other: &DataType| match element_type(other) {
            Some(element) if quoted(&value).is_some_and(|it| it.trim_start().starts_with('{')) => {
                self.cast(value, &DataType::new_list(element.clone(), true))
            }
            _ => Ok(value),
        };
        Ok((read(left, &types.1)?, read(right, &types.0)?))
    }

    fn concatenation(&mut self, left: Expr, right: Expr) -> Result<Expr> {
        let (left, right) = self.as_arrays(left, right)?;
        match (list_ndims(&self.type_of(&left)?), list_ndims(&self.type_of(&right)?)) {
            (0, 0) => self.joined_text(left, right),
            // Beside an array, a bare NULL is an array too.
            (_, 0) if right == lit(ScalarValue::Null) => Ok(left),
            (0, _) if left == lit(ScalarValue::Null) => Ok(right),
            (a, b) if a == b => self.call("array_concat", vec![left, right]),
            (a, b) if a > b => self.call("array_append", vec![left, right]),
            _ => self.call("array_prepend", vec![left, right]),
        }
    }

    /// In a test of containment, a NULL element matches nothing.
    fn containment(&mut self, test: &str, whole: Expr, part: Expr) -> Result<Expr> {
        let mut operands = [whole, part];
        self.type_parameters(test, &mut operands)?;
        let [whole, part] = operands;
        let (mut whole, part) = self.as_arrays(whole, part)?;
        match element_type(&self.type_of(&whole)?) {
            None => return Err(Error::unsupported("@>, <@ or && on anything but arrays")),
            Some(element) if erased(element).is_nested() => {}
            Some(_) => whole = self.call("array_remove", vec![whole, lit(ScalarValue::Null)])?,
        }
        self.call(test, vec![whole, part])
    }
}
