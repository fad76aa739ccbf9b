//! Numbers that are written with an exponent.
//!
//! As a decimal of negative scale, `1e3` would lose whole digits in a quotient, and there is no
//! decimal for `1e300`. So one is written out if a decimal can hold it, and is a double if not.

use datafusion::sql::sqlparser::ast::{DataType, ExactNumberInfo, Expr, TypedString, Value};

const MOST_DIGITS: i64 = 38;

/// What to put in place of the expression, if it is such a number.
pub(super) fn without_exponent(expr: &Expr) -> Option<Expr> {
    let Expr::Value(literal) = expr else { return None };
    let Value::Number(text, _) = &literal.value else { return None };
    let (mantissa, exponent) = text.split_once(['e', 'E'])?;
    Some(match exponent.parse().ok().and_then(|exponent| written_out(mantissa, exponent)) {
        Some(digits) => Expr::value(Value::Number(digits, false)),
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
    if before + digits.len() as i64 + after > MOST_DIGITS {
        return None;
    }
    let padded = "0".repeat(before as usize) + &digits + &"0".repeat(after as usize);
    let (whole, fraction) = padded.split_at_checked((point + before) as usize)?;
    Some(format!("{whole}.{fraction}"))
}
