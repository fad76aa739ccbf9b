//! Syntax that is only another way to write a call or a simpler expression.

mod arguments;
mod ast;
mod catalog;
mod hypothetical;
mod numbers;
mod time;

use datafusion::sql::sqlparser::ast::{
    ArrayElemTypeDef, BinaryOperator, CastKind, CeilFloorKind, CharacterLength, DataType,
    DateTimeField, ExactNumberInfo, Expr, Function, FunctionArgumentClause, FunctionArguments,
    TrimWhereField, UnaryOperator, Value, ValueWithSpan,
};

use crate::Result;
use ast::{arguments, name, number, object_name, take, text};
pub(crate) use ast::{call, cast, name as function_name, plain_call};
pub(crate) use catalog::catalog_name;

/// Aggregates that ignore input order. Some of them fail if they are given an `ORDER BY`.
const UNORDERED_AGGREGATES: &str = "avg bit_and bit_or bit_xor bool_and bool_or corr count \
    covar_pop covar_samp every max mean median min regr_avgx regr_avgy regr_count regr_intercept \
    regr_r2 regr_slope regr_sxx regr_sxy regr_syy stddev stddev_pop stddev_samp sum var var_pop \
    var_samp variance";

const WHOLE: CeilFloorKind = CeilFloorKind::DateTimeField(DateTimeField::NoDateTime);

/// Rewrites the top of an expression. The caller binds the operands of the result afterwards.
pub(crate) fn desugar(expr: &mut Expr) -> Result<()> {
    arguments::spread_variadic(expr)?;
    if let Some(rewritten) = catalog::rewritten(expr) {
        *expr = rewritten;
    }
    if let Some(rewritten) = rewritten(expr).or_else(|| numbers::rewritten(expr)) {
        *expr = rewritten;
    }
    time::desugar(expr)
}

/// Either changes `expr` in place, or consumes its operands and returns a replacement.
fn rewritten(expr: &mut Expr) -> Option<Expr> {
    match expr {
        Expr::Like { negated, any, expr, pattern, escape_char } => {
            like("~~", *negated, *any, expr, pattern, escape_char)
        }
        Expr::ILike { negated, any, expr, pattern, escape_char } => {
            like("~~*", *negated, *any, expr, pattern, escape_char)
        }
        Expr::SimilarTo { negated, expr, pattern, escape_char } => {
            let escape = escape_char.take().map(Expr::Value);
            let regexp = call("similar_to_regexp", [take(pattern)].into_iter().chain(escape));
            let matches = call("regexp_like", [take(expr), regexp]);
            Some(match negated {
                true => Expr::UnaryOp { op: UnaryOperator::Not, expr: matches.into() },
                false => matches,
            })
        }
        Expr::AnyOp { left, compare_op, right, .. } if takes_array(compare_op, right) => {
            Some(call("any_element", [take(left), as_array(take(right)), text(compare_op)]))
        }
        Expr::AllOp { left, compare_op, right } if takes_array(compare_op, right) => {
            Some(call("all_elements", [take(left), as_array(take(right)), text(compare_op)]))
        }
        Expr::BinaryOp { left, op: BinaryOperator::PGStartsWith, right } => {
            Some(call("starts_with", [take(left), take(right)]))
        }
        // The parser reads `-2 ^ 2` as `-(2 ^ 2)`.
        Expr::UnaryOp { op: UnaryOperator::Minus, expr }
            if matches!(**expr, Expr::BinaryOp { op: BinaryOperator::PGExp, .. }) =>
        {
            let mut base = expr.as_mut();
            while let Expr::BinaryOp { left, op: BinaryOperator::PGExp, .. } = base {
                base = left;
            }
            let negated = Expr::UnaryOp { op: UnaryOperator::Minus, expr: take(base).into() };
            *base = negated;
            rewritten(expr)
        }
        Expr::BinaryOp { left, op: BinaryOperator::PGExp, right } => {
            Some(call("power", [take(left), take(right)]))
        }
        Expr::Extract { field, expr, .. } => Some(call("date_part", [text(field), take(expr)])),
        Expr::Ceil { expr, field: WHOLE } => Some(call("ceil", [take(expr)])),
        Expr::Floor { expr, field: WHOLE } => Some(call("floor", [take(expr)])),
        Expr::Position { expr, r#in } => Some(call("position", [take(r#in), take(expr)])),
        Expr::Overlay { expr, overlay_what, overlay_from, overlay_for } => {
            let operands = [expr, overlay_what, overlay_from].into_iter().chain(overlay_for);
            Some(call("overlay", operands.map(|it| take(it))))
        }
        Expr::Trim { expr, trim_where, trim_what, trim_characters } => {
            let name = match trim_where {
                Some(TrimWhereField::Leading) => "ltrim",
                Some(TrimWhereField::Trailing) => "rtrim",
                _ => "btrim",
            };
            let letters = trim_characters.iter_mut().flatten().chain(trim_what.as_deref_mut());
            Some(call(name, [take(expr)].into_iter().chain(letters.map(take))))
        }
        Expr::Array(array) => Some(call("make_array", std::mem::take(&mut array.elem))),
        Expr::UnaryOp { op: UnaryOperator::PGAbs, expr } => Some(call("abs", [take(expr)])),
        Expr::UnaryOp { op: UnaryOperator::PGSquareRoot, expr } => Some(call("sqrt", [take(expr)])),
        Expr::UnaryOp { op: UnaryOperator::PGCubeRoot, expr } => Some(call("cbrt", [take(expr)])),
        Expr::Substring { expr, shorthand, substring_from, substring_for, .. } => {
            // Only `substring` takes a pattern. To `substr`, quoted text is a number.
            let bound = |bound: &mut Box<Expr>| match take(bound) {
                Expr::Value(it)
                    if *shorthand && matches!(it.value, Value::SingleQuotedString(_)) =>
                {
                    cast(Expr::Value(it), DataType::BigInt(None))
                }
                other => other,
            };
            let (from, length) =
                (substring_from.as_mut().map(bound), substring_for.as_mut().map(bound));
            let from = from.or(length.as_ref().map(|_| number(1)));
            Some(call("substr", [take(expr)].into_iter().chain(from).chain(length)))
        }
        Expr::IsNormalized { expr, form, negated } => {
            let test = call("is_normalized", [take(expr)].into_iter().chain(form.map(text)));
            Some(match negated {
                true => Expr::UnaryOp { op: UnaryOperator::Not, expr: test.into() },
                false => test,
            })
        }
        Expr::TypedString(typed) => {
            let mut value = Expr::Value(typed.value.clone());
            if let Some(cut) =
                cut_text(&mut value, &typed.data_type).filter(|_| has_length(&typed.data_type))
            {
                return Some(cut);
            }
            widen_float(&mut typed.data_type);
            None
        }
        Expr::Cast {
            kind: CastKind::Cast | CastKind::DoubleColon,
            expr,
            data_type,
            format: None,
            array: false,
        } => {
            widen_float(data_type);
            cut_text(expr, data_type)
        }
        Expr::Function(function) => function_call(function),
        _ => None,
    }
}

/// A comparison with a subquery becomes a join. A subquery of patterns is collected into an array.
fn takes_array(op: &BinaryOperator, right: &Expr) -> bool {
    !matches!(right, Expr::Subquery(_)) || op.to_string().contains('~')
}

fn as_array(operand: Expr) -> Expr {
    let Expr::Subquery(query) = operand else { return operand };
    Expr::Function(Function { args: FunctionArguments::Subquery(query), ..plain_call("array", []) })
}

fn like(
    sign: &str,
    negated: bool,
    any: bool,
    value: &mut Expr,
    pattern: &mut Expr,
    escape: &mut Option<ValueWithSpan>,
) -> Option<Expr> {
    if let Some(escape) = escape.take_if(|_| !any) {
        if escape.value != Value::SingleQuotedString("\\".into()) {
            *pattern = call("like_escape", [take(pattern), Expr::Value(escape)]);
        }
        return None;
    }
    let (name, patterns) = match pattern {
        _ if any && escape.is_none() => ("any_element", as_array(take(pattern))),
        // The parser reads `ALL (…)` here as a call.
        Expr::Function(all) if name(all)? == "all" => {
            let [patterns] = arguments(all)?;
            ("all_elements", take(patterns))
        }
        _ => return None,
    };
    let sign = text(format_args!("{}{sign}", if negated { "!" } else { "" }));
    Some(call(name, [take(value), patterns, sign]))
}

/// `float` is a double, unless it asks for no more bits than a `real` has.
fn widen_float(data_type: &mut DataType) {
    match data_type {
        DataType::Float(ExactNumberInfo::None | ExactNumberInfo::Precision(25..)) => {
            *data_type = DataType::DoublePrecision;
        }
        DataType::Array(ArrayElemTypeDef::SquareBracket(element, _)) => widen_float(element),
        _ => {}
    }
}

fn has_length(data_type: &DataType) -> bool {
    use DataType::{Char, Character, CharacterVarying, Varchar};
    matches!(data_type, Char(it) | Character(it) | CharacterVarying(it) | Varchar(it) if it.is_some())
}

/// A cast to text of a limited length truncates the value. A `char(n)` also loses its padding.
fn cut_text(value: &mut Expr, data_type: &DataType) -> Option<Expr> {
    let (element, is_array) = match data_type {
        DataType::Array(ArrayElemTypeDef::SquareBracket(element, None)) => (element.as_ref(), true),
        other => (other, false),
    };
    let (length, is_padded) = match element {
        DataType::Varchar(it) | DataType::CharacterVarying(it) | DataType::CharVarying(it) => {
            (it, false)
        }
        DataType::Char(it) | DataType::Character(it) => (it, true),
        _ => return None,
    };
    let length = match length {
        Some(CharacterLength::IntegerLength { length, .. }) => Some(*length),
        _ => is_padded.then_some(1),
    };
    if is_array {
        let length = number(length?);
        let texts = DataType::Array(ArrayElemTypeDef::SquareBracket(DataType::Text.into(), None));
        let is_padded = Expr::value(Value::Boolean(is_padded));
        return Some(call("cut_elements", [cast(take(value), texts), length, is_padded]));
    }
    let whole = cast(take(value), DataType::Text);
    let Some(length) = length else { return Some(whole) };
    let cut = call("left", [whole, number(length)]);
    Some(if is_padded { call("rtrim", [cut]) } else { cut })
}

fn function_call(function: &mut Function) -> Option<Expr> {
    let name = name(function)?;
    if let FunctionArguments::List(list) = &mut function.args
        && UNORDERED_AGGREGATES.split(' ').any(|it| it == name)
    {
        list.clauses.retain(|it| !matches!(it, FunctionArgumentClause::OrderBy(_)));
    }
    match name.as_str() {
        "every" => function.name = object_name("bool_and"),
        "variance" => function.name = object_name("var_samp"),
        "mod" if function.over.is_none() && function.filter.is_none() => {
            let [left, right] = arguments(function)?.map(|it| Box::new(take(it)));
            return Some(Expr::BinaryOp { left, op: BinaryOperator::Modulo, right });
        }
        "array_fill" => return arguments::array_fill(function),
        "normalize" => arguments::quote_normal_form(function),
        "rank" | "dense_rank" | "percent_rank" | "cume_dist" => {
            return hypothetical::rewritten(&name, function);
        }
        "mode" => return ordered_set::<0>("array_mode", function),
        "percentile_cont" => return ordered_set::<1>("array_percentile_cont", function),
        "percentile_disc" => return ordered_set::<1>("array_percentile_disc", function),
        _ => {}
    }
    None
}

/// An aggregate with `N` arguments and `WITHIN GROUP`, as a function of `array_agg`.
fn ordered_set<const N: usize>(name: &str, function: &mut Function) -> Option<Expr> {
    if function.within_group.len() != 1 || function.over.is_some() {
        return None;
    }
    let direct = arguments::<N>(function)?.map(take);
    let key = function.within_group.pop()?;
    let is_descending = Expr::value(Value::Boolean(key.options.asc == Some(false)));
    let values = Function { filter: function.filter.take(), ..plain_call("array_agg", [key.expr]) };
    Some(call(name, [Expr::Function(values), is_descending].into_iter().chain(direct)))
}
