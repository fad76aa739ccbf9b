//! Other ways to write a number, a cast to `numeric`, or a random number.

use datafusion::sql::sqlparser::ast::{
    BinaryOperator, DataType, ExactNumberInfo, Expr, Function, TypedString, Value,
};

use super::ast::{arguments, call, cast, name, number, take};

const MAX_DIGITS: i64 = 38;
const NUMERIC: DataType = DataType::Numeric(ExactNumberInfo::None);

/// The replacement for the expression, if it has one of those forms.
pub(super) fn rewritten(expr: &mut Expr) -> Option<Expr> {
    match expr {
        Expr::TypedString(TypedString {
            data_type:
                DataType::Numeric(ExactNumberInfo::None) | DataType::Decimal(ExactNumberInfo::None),
            value,
            ..
        }) => Some(cast(Expr::Value(value.clone()), NUMERIC)),
        Expr::Function(function) if function.over.is_none() && function.filter.is_none() => {
            match name(function)?.as_str() {
                "trim_scale" => arguments(function).map(|[value]| cast(take(value), NUMERIC)),
                "random_normal" => random_normal(function),
                _ => None,
            }
        }
        _ => without_exponent(expr),
    }
}

/// By the method of Box and Muller, from two uniform numbers.
fn random_normal(function: &mut Function) -> Option<Expr> {
    use BinaryOperator::{Minus, Multiply, Plus};
    let [mean, deviation] = (arguments(function).map(|both| both.map(take)))
        .or_else(|| arguments(function).map(|[mean]| [take(mean), number(1)]))
        .or_else(|| arguments(function).map(|[]| [number(0), number(1)]))?;
    let binary =
        |left, op, right| Expr::BinaryOp { left: Box::new(left), op, right: Box::new(right) };
    let logarithm = call("ln", [binary(number(1), Minus, call("random", []))]);
    let radius = call("sqrt", [binary(number(2), Multiply, call("abs", [logarithm]))]);
    let cosine = call("cosd", [binary(number(360), Multiply, call("random", []))]);
    Some(binary(mean, Plus, binary(deviation, Multiply, binary(radius, Multiply, cosine))))
}

/// As a decimal of negative scale, `1e3` would lose whole digits in a quotient, and no decimal
/// holds `1e300`. So a literal with an exponent is expanded if a decimal can hold it, and is
/// otherwise a double. A literal outside a double's range is left for the binder to reject.
fn without_exponent(expr: &Expr) -> Option<Expr> {
    let Expr::Value(literal) = expr else { return None };
    let Value::Number(text, _) = &literal.value else { return None };
    let (mantissa, exponent) = text.split_once(['e', 'E'])?;
    Some(match exponent.parse().ok().and_then(|exponent| written_out(mantissa, exponent)) {
        Some(digits) => Expr::value(Value::Number(digits, false)),
        None if text.parse().is_ok_and(|it: f64| it.is_infinite() || it == 0.0)
            && mantissa.contains(|it| matches!(it, '1'..='9')) =>
        {
            return None;
        }
        None => Expr::TypedString(TypedString {
            data_type: DataType::Double(ExactNumberInfo::None),
            value: Value::SingleQuotedString(text.clone()).into(),
            uses_odbc_syntax: false,
        }),
    })
}

/// Always with a point, so that it stays a decimal and does not divide as an integer.
fn written_out(mantissa: &str, exponent: i32) -> Option<String> {
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let digits = format!("{whole}{fraction}");
    let point = whole.len() as i64 + i64::from(exponent);
    let (before, after) = ((1 - point).max(0), (point + 1 - digits.len() as i64).max(0));
    if before + digits.len() as i64 + after > MAX_DIGITS {
        return None;
    }
    let padded = "0".repeat(before as usize) + &digits + &"0".repeat(after as usize);
    let (whole, fraction) = padded.split_at_checked((point + before) as usize)?;
    Some(format!("{whole}.{fraction}"))
}
