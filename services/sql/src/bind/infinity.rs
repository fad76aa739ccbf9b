//! `'infinity'` as a date or a timestamp, as in `day < coalesce(valid_to, 'infinity')`.
//!
//! No Arrow type holds infinity, so a very distant date stands in. That date may be compared, but
//! never returned or used in arithmetic.

use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, ScalarValue, not_impl_err};
use datafusion::logical_expr::Expr;

use super::coerce::is_comparison;

/// Each spelling, the day that stands in for it, and that day's distance from 1970.
const STAND_INS: [(&str, &str, i64); 2] =
    [("infinity", "200000-01-01", 72_328_972), ("-infinity", "200001-01-01 BC", -73_768_028)];
const MICROS_PER_DAY: i64 = 86_400_000_000;

/// The text to read in place of `text`, if that is an infinite value of the type.
pub(super) fn stand_in(text: &str, to: &DataType) -> Option<&'static str> {
    let found = STAND_INS.iter().find(|it| text.trim().eq_ignore_ascii_case(it.0));
    found.filter(|_| holds_far_days(to)).map(|it| it.1)
}

fn holds_far_days(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Date32 | DataType::Timestamp(TimeUnit::Microsecond, _))
}

fn is_stand_in(value: &ScalarValue) -> bool {
    let day = match value {
        ScalarValue::Date32(Some(day)) => i64::from(*day),
        ScalarValue::TimestampMicrosecond(Some(micros), _) => micros / MICROS_PER_DAY,
        _ => return false,
    };
    // A time zone can move it by a day.
    STAND_INS.iter().any(|it| it.2.abs_diff(day) <= 1)
}

/// Fails if a stand-in could reach anything but a comparison.
pub(crate) fn check_infinities(expr: &Expr) -> Result<()> {
    check(expr, false)
}

fn check(expr: &Expr, is_compared: bool) -> Result<()> {
    let compares_operands = match expr {
        Expr::Literal(value, _) if !is_compared && is_stand_in(value) => {
            return not_impl_err!("an infinite date or timestamp outside a comparison");
        }
        Expr::BinaryExpr(it) => is_comparison(it.op),
        Expr::Between(_) | Expr::InList(_) => true,
        Expr::Cast(it) => is_compared && holds_far_days(it.field.data_type()),
        Expr::ScalarFunction(call) => match call.name() {
            "overlaps" => true,
            "coalesce" | "greatest" | "least" | "nullif" => is_compared,
            _ => false,
        },
        _ => false,
    };
    let each = |it| check(it, compares_operands).map(|()| TreeNodeRecursion::Continue);
    expr.apply_children(each).map(drop)
}
