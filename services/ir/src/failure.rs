//! Which expressions can fail on some row.
//!
//! A condition that can fail is tested after those that cannot, wherever it runs. So
//! `v <> 7 AND 10 / (v - 7) < 0` never divides by zero, whichever of the two is written first.

use datafusion::arrow::datatypes::{DECIMAL128_MAX_PRECISION, DECIMAL256_MAX_PRECISION, DataType};
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{ExprSchema, ScalarValue};
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{BinaryExpr, Case, Expr, Operator};
use tributary_functions::decimal::{self, DIVIDE, MEAN, MULTIPLY, TO_DOUBLE};

use crate::sql::is_lossless;
use crate::{WORD_HINT, type_of};

/// The name under which lowering hides a part of an expression that cannot fail.
pub const TOTAL_PIECE: &str = "deep_total_expression";

/// Functions that succeed for all arguments.
const TOTAL_FUNCTIONS: [&str; 52] = [
    "array_element",
    "array_has",
    "array_has_all",
    "array_has_any",
    "array_length",
    "array_remove",
    "ascii",
    "bit_length",
    "btrim",
    "cardinality",
    "ceil",
    "character_length",
    "coalesce",
    "concat",
    "concat_ws",
    "contains",
    "contains_phrase",
    "date_part",
    "date_trunc",
    "ends_with",
    "first_not_null",
    "floor",
    "get_field",
    "greatest",
    "initcap",
    "isnan",
    "jsonb_contained",
    "jsonb_contains",
    "jsonb_exists",
    "jsonb_exists_all",
    "jsonb_exists_any",
    "jsonb_typeof",
    "least",
    "left",
    "lower",
    "ltrim",
    "md5",
    "nullif",
    "octet_length",
    "replace",
    "reverse",
    "right",
    "rtrim",
    "sort_key",
    "starts_with",
    "strpos",
    "translate",
    "typed",
    "untyped",
    "upper",
    TOTAL_PIECE,
    WORD_HINT,
];

/// Functions that fail only for a bad pattern, position or length, never for their first argument.
const TOTAL_WITH_CONSTANTS: [&str; 8] = [
    "lpad",
    "regexp_like",
    "regexp_match",
    "regexp_replace",
    "round",
    "rpad",
    "split_part",
    "substr",
];

const LEAKPROOF_FUNCTIONS: [&str; 7] =
    ["btrim", "character_length", "lower", "md5", "nullif", "starts_with", "upper"];

/// Whether some row can make the expression fail. Anything not known to be safe counts as fallible.
pub fn can_fail(expr: &Expr, schema: &dyn ExprSchema) -> bool {
    expr.exists(|part| Ok(!is_total(part, schema) && part.any_column_refs())).unwrap_or(true)
}

/// Whether the expression may be computed for rows that its user must not see.
///
/// An error would reveal such a row, so this check is stricter than [`can_fail`]. A constant that
/// fails counts too, as in `CASE WHEN pay = 5000 THEN 1 / 0 END`.
pub fn is_leakproof(expr: &Expr, schema: &dyn ExprSchema) -> bool {
    let is_safe = |part: &Expr| match part {
        Expr::BinaryExpr(binary) => {
            use Operator::*;
            matches!(
                binary.op,
                Eq | NotEq | Lt | LtEq | Gt | GtEq | And | Or | IsDistinctFrom | IsNotDistinctFrom
            )
        }
        Expr::Like(like) => like.pattern.as_literal().is_some_and(|pattern| {
            !pattern.try_as_str().flatten().unwrap_or_default().ends_with('\\')
        }),
        Expr::Cast(cast) => type_of(&cast.expr, schema).is_ok_and(|from| {
            let to = cast.field.data_type();
            from.is_numeric() && (*to == DataType::Float64 || is_lossless(&from, to))
                || from.is_string() && to.is_string()
        }),
        Expr::ScalarFunction(call) => {
            LEAKPROOF_FUNCTIONS.contains(&call.name()) || call.name() == TO_DOUBLE
        }
        Expr::SimilarTo(_) | Expr::TryCast(_) => false,
        _ => is_total(part, schema),
    };
    expr.exists(|part| Ok(!is_safe(part))).is_ok_and(|leaks| !leaks)
}

/// The conditions that cannot fail, and those that can, each in the order given.
pub fn split_by_failure<'e>(
    conditions: impl IntoIterator<Item = &'e Expr>,
    schema: &dyn ExprSchema,
) -> (Vec<&'e Expr>, Vec<&'e Expr>) {
    conditions.into_iter().partition(|condition| !can_fail(condition, schema))
}

/// `value` where all of `guards` hold. Elsewhere it is NULL, and is not computed.
pub fn only_if(guards: &[&Expr], value: &Expr) -> Expr {
    let Some(guard) = conjunction(guards.iter().copied().cloned()) else { return value.clone() };
    Expr::Case(Case::new(None, vec![(Box::new(guard), Box::new(value.clone()))], None))
}

/// Whether this one operator succeeds on all values of its operands.
fn is_total(expr: &Expr, schema: &dyn ExprSchema) -> bool {
    match expr {
        Expr::Alias(_)
        | Expr::Column(_)
        | Expr::Literal(..)
        | Expr::Placeholder(_)
        | Expr::Not(_)
        | Expr::IsNull(_)
        | Expr::IsNotNull(_)
        | Expr::IsTrue(_)
        | Expr::IsNotTrue(_)
        | Expr::IsFalse(_)
        | Expr::IsNotFalse(_)
        | Expr::IsUnknown(_)
        | Expr::IsNotUnknown(_)
        | Expr::Between(_)
        | Expr::InList(_)
        | Expr::Case(_)
        | Expr::TryCast(_) => true,
        Expr::Like(like) | Expr::SimilarTo(like) => !like.pattern.any_column_refs(),
        Expr::BinaryExpr(binary) => is_total_operator(binary, || type_of(expr, schema).ok()),
        Expr::Cast(cast) => {
            type_of(&cast.expr, schema).is_ok_and(|it| is_total_cast(&it, cast.field.data_type()))
        }
        Expr::ScalarFunction(call) if TOTAL_WITH_CONSTANTS.contains(&call.name()) => {
            !call.args.iter().skip(1).any(Expr::any_column_refs)
        }
        Expr::ScalarFunction(call) => {
            TOTAL_FUNCTIONS.contains(&call.name())
                || is_total_on_its_type(call.name(), &call.args, schema)
                || is_total_on_decimals(call.name(), &call.args, schema)
        }
        _ => false,
    }
}

fn is_total_operator(binary: &BinaryExpr, returns: impl Fn() -> Option<DataType>) -> bool {
    use Operator::*;
    match binary.op {
        Eq | NotEq | Lt | LtEq | Gt | GtEq | IsDistinctFrom | IsNotDistinctFrom => true,
        And | Or | StringConcat | BitwiseAnd | BitwiseOr | BitwiseXor => true,
        RegexMatch | RegexIMatch | RegexNotMatch | RegexNotIMatch => {
            !binary.right.any_column_refs()
        }
        // A decimal result is wide enough for any value, unless its precision hit the type's
        // maximum.
        Plus | Minus | Multiply => match returns() {
            Some(DataType::Decimal128(precision, _)) => precision < DECIMAL128_MAX_PRECISION,
            Some(DataType::Decimal256(precision, _)) => precision < DECIMAL256_MAX_PRECISION,
            _ => false,
        },
        Divide | Modulo => binary.right.as_literal().is_some_and(|divisor| {
            let number = divisor.cast_to(&DataType::Int64).ok().and_then(|it| it.try_into().ok());
            divisor.data_type().is_integer() && number.is_some_and(|number: i64| number > 0)
        }),
        _ => false,
    }
}

/// These functions fail only if they must read text, or are given a zone that a row names.
fn is_total_on_its_type(function: &str, arguments: &[Expr], schema: &dyn ExprSchema) -> bool {
    let is_parsed = |it: &Expr| type_of(it, schema).is_ok_and(|it| !it.is_string());
    match (function, arguments) {
        ("json_get" | "json_get_text" | "json_get_path" | "json_get_path_text", [document, _]) => {
            is_parsed(document)
        }
        ("timezone", [zone, _]) => zone.as_literal().is_some(),
        ("time_cast", [time, ..]) => type_of(time, schema).is_ok_and(|it| it.is_temporal()),
        ("any_element", [_, _, sign]) => sign.as_literal() == Some(&"=".into()),
        _ => false,
    }
}

fn is_total_on_decimals(function: &str, arguments: &[Expr], schema: &dyn ExprSchema) -> bool {
    let size = |it: &Expr| decimal::size(&type_of(it, schema).ok()?);
    let has_room = |result| size(result).is_some_and(|it| it.0 < DECIMAL128_MAX_PRECISION);
    let is_zero =
        |it: &ScalarValue| ScalarValue::new_zero(&it.data_type()).is_ok_and(|zero| zero == *it);
    match (function, arguments) {
        (MEAN | TO_DOUBLE, _) => true,
        (MULTIPLY, [_, _, result]) => has_room(result),
        (DIVIDE, [_, divisor, result]) => {
            has_room(result) && divisor.as_literal().is_some_and(|it| !is_zero(it))
        }
        ("pg_cast", [value, result]) => {
            size(value).is_some() && type_of(result, schema).is_ok_and(|it| it.is_string())
        }
        _ => false,
    }
}

fn is_total_cast(from: &DataType, to: &DataType) -> bool {
    match (from, to) {
        _ if from == to || is_lossless(from, to) => true,
        (DataType::Boolean, _) => to.is_integer() || to.is_string(),
        (DataType::Timestamp(..), DataType::Date32) => true,
        (_, DataType::Boolean) => from.is_integer(),
        _ => from.is_numeric() && (to.is_string() || *to == DataType::Float64),
    }
}

#[cfg(test)]
mod tests {
    use datafusion::arrow::datatypes::{Field, Schema};
    use datafusion::common::DFSchema;
    use datafusion::prelude::SessionContext;

    use super::*;

    #[test]
    fn only_what_some_row_can_break_can_fail() {
        let fields = [("n", DataType::Int32), ("s", DataType::Utf8), ("t", DataType::Utf8)];
        let fields = fields.map(|(name, data_type)| Field::new(name, data_type, true));
        let schema = DFSchema::try_from(Schema::new(fields.to_vec())).unwrap();
        let context = SessionContext::new();
        let fails = |sql| can_fail(&context.parse_sql_expr(sql, &schema).unwrap(), &schema);
        for sql in ["n <> 7", "n % 2 = 0", "n::bigint > 1 + 2", "s ~ '^a'", "substr(s, 2) = t"] {
            assert!(!fails(sql), "{sql}");
        }
        for sql in ["10 / n < 0", "n / 0 = 1", "n + 1 > 0", "s::int = 1", "s ~ t", "sqrt(n) > 1"] {
            assert!(fails(sql), "{sql}");
        }
    }
}
