//! The names that PostgreSQL's catalog has for types and operators: `pg_catalog.int4`, `float8(x)`,
//! `int4pl(a, b)` and `OPERATOR(pg_catalog.+)`.

use datafusion::sql::sqlparser::ast::{
    ArrayElemTypeDef, BinaryOperator, DataType, ExactNumberInfo, Expr, Function, TimezoneInfo,
};

use super::ast::{arguments, call, cast, name, number, take, text};
use crate::spelling::{defined, identifiers};

/// The types whose operators have functions such as `int4pl`, with those that mix two sizes.
const OPERAND_TYPES: &str =
    "bool text int2 int4 int8 int24 int42 int28 int82 int48 int84 float4 float8";

pub(super) fn rewritten(expr: &mut Expr) -> Option<Expr> {
    match expr {
        Expr::Cast { expr, data_type, array, .. } => {
            if std::mem::take(array) {
                *data_type = DataType::Array(ArrayElemTypeDef::SquareBracket(
                    data_type.clone().into(),
                    None,
                ));
            }
            respell(data_type);
            own_cast(expr, data_type)
        }
        Expr::BinaryOp { op, .. } => {
            *op = match op {
                BinaryOperator::PGCustomBinaryOperator(parts) => match parts.as_slice() {
                    [sign] => operator(sign),
                    [schema, sign] if schema.eq_ignore_ascii_case("pg_catalog") => operator(sign),
                    _ => None,
                },
                // These compare by bytes, as all text does here.
                BinaryOperator::Custom(sign) => {
                    operator(sign.strip_prefix('~')?.strip_suffix('~')?)
                }
                _ => None,
            }?;
            None
        }
        Expr::Function(function) if function.over.is_none() && function.filter.is_none() => {
            as_cast(function).or_else(|| as_operator(function)).or_else(|| expanded_array(function))
        }
        _ => None,
    }
}

fn builtin_type(name: &str) -> Option<DataType> {
    Some(match name {
        "bool" => DataType::Boolean,
        "bytea" => DataType::Bytea,
        "date" => DataType::Date,
        "float4" => DataType::Real,
        "float8" => DataType::DoublePrecision,
        "int2" => DataType::SmallInt(None),
        "int4" => DataType::Int(None),
        "int8" => DataType::BigInt(None),
        "interval" => DataType::Interval { fields: None, precision: None },
        "numeric" => DataType::Numeric(ExactNumberInfo::None),
        "oid" | "xid" => DataType::IntUnsigned(None),
        "text" | "varchar" => DataType::Text,
        "time" => DataType::Time(None, TimezoneInfo::None),
        "timestamp" => DataType::Timestamp(None, TimezoneInfo::None),
        "timestamptz" => DataType::Timestamp(None, TimezoneInfo::Tz),
        _ => return None,
    })
}

/// The name of a type that the parser does not know, if it may be PostgreSQL's own.
pub(crate) fn catalog_name(written: &DataType) -> Option<String> {
    let DataType::Custom(name, modifiers) = written else { return None };
    match identifiers(name).iter().map(defined).collect::<Vec<_>>().as_slice() {
        _ if !modifiers.is_empty() => None,
        [name] => Some(name.clone()),
        [schema, domain] if schema == "information_schema" => match domain.as_str() {
            "cardinal_number" => Some("int4".to_owned()),
            "character_data" | "yes_or_no" => Some("varchar".to_owned()),
            other => (other == "sql_identifier").then(|| "name".to_owned()),
        },
        [schema, name] => (schema == "pg_catalog").then(|| name.clone()),
        _ => None,
    }
}

fn respell(written: &mut DataType) {
    let is_text = |name: &str| matches!(name, "name" | "bpchar" | "char").then_some(DataType::Text);
    let element = |name: &str| builtin_type(name).or_else(|| is_text(name));
    let array = |it: DataType| DataType::Array(ArrayElemTypeDef::SquareBracket(it.into(), None));
    let known = match &*written {
        DataType::Array(ArrayElemTypeDef::SquareBracket(of, _)) => {
            catalog_name(of).and_then(|it| element(&it)).map(array)
        }
        other => catalog_name(other).and_then(|name| match name.strip_prefix('_') {
            Some(of) => element(of).map(array),
            None => builtin_type(&name),
        }),
    };
    if let Some(known) = known {
        *written = known;
    }
}

/// A cast to a type that is text with a limit, or one through `bit(n)` to an integer.
fn own_cast(value: &mut Expr, to: &DataType) -> Option<Expr> {
    let text = |value: &mut Expr| cast(take(value), DataType::Text);
    let width = match to {
        DataType::Int(_) | DataType::Integer(_) | DataType::Int4(_) => 32,
        DataType::BigInt(_) | DataType::Int8(_) => 64,
        _ => {
            return match catalog_name(to)?.as_str() {
                "name" => Some(call("as_name", [text(value)])),
                "bpchar" => Some(call("rtrim", [text(value)])),
                "char" => Some(call("as_char", [take(value)])),
                _ => None,
            };
        }
    };
    match value {
        Expr::Nested(inner) => own_cast(inner, to),
        Expr::Cast { expr, data_type: DataType::Bit(Some(length)), .. } if *length <= width => {
            let bits = call("bits_as_integer", [take(expr), number(*length), number(width)]);
            Some(cast(bits, to.clone()))
        }
        _ => None,
    }
}

/// `information_schema._pg_expandarray(a)` gives a row for each element `x`, with its place `n`.
fn expanded_array(function: &mut Function) -> Option<Expr> {
    name(function).filter(|it| it == "_pg_expandarray")?;
    let [array] = arguments(function)?;
    // The argument is repeated, so it must not be able to hold another such call.
    if !matches!(array, Expr::Identifier(_) | Expr::CompoundIdentifier(_)) {
        return None;
    }
    let count = cast(call("cardinality", [array.clone()]), DataType::BigInt(None));
    let place = cast(call("generate_series", [number(1), count]), DataType::Int(None));
    Some(call("named_struct", [text("x"), call("unnest", [take(array)]), text("n"), place]))
}

fn as_cast(function: &mut Function) -> Option<Expr> {
    let to = match name(function)?.as_str() {
        "name" | "bpchar" => DataType::Custom(function.name.clone(), Vec::new()),
        other => builtin_type(other)?,
    };
    let [value] = arguments(function)?;
    let mut cast = cast(take(value), to);
    rewritten(&mut cast).or(Some(cast))
}

fn as_operator(function: &mut Function) -> Option<Expr> {
    let name = name(function)?;
    let suffixes = OPERAND_TYPES.split(' ').filter_map(|it| name.strip_prefix(it));
    let sign = suffixes.into_iter().find_map(|suffix| match suffix {
        "eq" => Some("="),
        "ne" => Some("<>"),
        "lt" => Some("<"),
        "le" => Some("<="),
        "gt" => Some(">"),
        "ge" => Some(">="),
        "pl" => Some("+"),
        "mi" => Some("-"),
        "mul" => Some("*"),
        "cat" => Some("||"),
        _ => None,
    })?;
    let op = operator(sign)?;
    let [left, right] = arguments(function)?.map(|it| Box::new(take(it)));
    Some(Expr::BinaryOp { left, op, right })
}

fn operator(sign: &str) -> Option<BinaryOperator> {
    use BinaryOperator::*;
    [Eq, NotEq, Lt, LtEq, Gt, GtEq, Plus, Minus, Multiply, Divide, Modulo, StringConcat]
        .into_iter()
        .chain([PGRegexMatch, PGRegexIMatch, PGRegexNotMatch, PGRegexNotIMatch])
        .chain([PGLikeMatch, PGILikeMatch, PGNotLikeMatch, PGNotILikeMatch])
        .chain([AtArrow, ArrowAt, PGOverlap, Arrow, LongArrow])
        .find(|it| it.to_string() == sign)
}
