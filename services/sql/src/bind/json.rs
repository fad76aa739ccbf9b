//! JSON's special cases: aggregates, named arguments and set-returning functions.

use datafusion::common::ScalarValue;
use datafusion::logical_expr::{Expr, lit};
use datafusion::sql::sqlparser::ast::{
    self, BinaryOperator, DuplicateTreatment, FunctionArg, FunctionArgExpr, FunctionArgumentClause,
    FunctionArguments, Ident, OrderByExpr, OrderByOptions, TableAlias, Value,
};
use itertools::Itertools;
use tributary_functions::text_type::{TextType, typed};

use super::Binder;
use super::number::names_unscaled;
use crate::spelling::defined;
use crate::sugar::{call, function_name};
use crate::{Error, Result, SqlState};

/// `json` or `jsonb`, and the rest of a name that begins with it.
fn split_name(name: &str) -> Option<(&str, &str)> {
    name.split_once('_').filter(|it| matches!(it.0, "json" | "jsonb"))
}

fn rest_of(name: &str) -> &str {
    split_name(name).map_or("", |it| it.1)
}

/// Whether the function returns rows. Its scalar form, of the same name, returns them as a list.
pub(super) fn is_set_returning(name: &str) -> bool {
    has_value_column(name)
        || has_pairs(name)
        || rest_of(name) == "object_keys"
        || name == "jsonb_path_query"
}

/// Whether the function's only column is named `value`, regardless of its alias.
pub(super) fn has_value_column(name: &str) -> bool {
    matches!(rest_of(name), "array_elements" | "array_elements_text")
}

fn has_pairs(name: &str) -> bool {
    matches!(rest_of(name), "each" | "each_text")
}

/// Whether the function's columns are defined by its alias.
pub(super) fn has_defined_columns(name: &str) -> bool {
    matches!(rest_of(name), "to_record" | "to_recordset")
}

/// Puts named arguments in order, and rewrites a JSON aggregate as a function of `array_agg`.
pub(super) fn rewritten(mut function: ast::Function) -> Result<ast::Function> {
    let name = function_name(&function).unwrap_or_default();
    let FunctionArguments::List(list) = &mut function.args else { return Ok(function) };
    match (rest_of(&name), list.args.as_slice()) {
        ("agg", [_]) => {}
        ("object_agg", [key, value]) if let Some(pair) = plain(key).zip(plain(value)) => {
            let row = call("row", [pair.0.clone(), pair.1.clone()]);
            // Distinct pairs are sorted anyway, and first by their keys.
            if list.duplicate_treatment == Some(DuplicateTreatment::Distinct) {
                list.clauses.retain(|it| *it != ascending(pair.0));
            }
            list.args = vec![FunctionArg::Unnamed(FunctionArgExpr::Expr(row))];
        }
        ("agg" | "object_agg", _) => {
            let message = format!("{name} has the wrong number of arguments");
            return Err(Error::new(SqlState::UndefinedFunction, message));
        }
        (rest, _) if rest.starts_with("populate_") || rest.ends_with("_tz") => {
            return Err(Error::unsupported(name));
        }
        _ => return put_in_order(&name, &mut list.args).map(|()| function),
    }
    // PostgreSQL finds distinct values by sorting them.
    if list.duplicate_treatment == Some(DuplicateTreatment::Distinct)
        && list.clauses.is_empty()
        && function.over.is_none()
    {
        list.clauses.extend(list.args.iter().filter_map(plain).map(ascending));
    }
    function.name = vec![Ident::new("array_agg")].into();
    Ok(crate::sugar::plain_call(&format!("array_{name}"), [ast::Expr::Function(function)]))
}

fn plain(argument: &FunctionArg) -> Option<&ast::Expr> {
    let FunctionArg::Unnamed(FunctionArgExpr::Expr(expr)) = argument else { return None };
    Some(expr)
}

fn ascending(key: &ast::Expr) -> FunctionArgumentClause {
    let options = OrderByOptions::default();
    FunctionArgumentClause::OrderBy(vec![OrderByExpr {
        expr: key.clone(),
        options,
        with_fill: None,
    }])
}

/// The names of a function's parameters, each with its default after `=`.
fn parameters(name: &str) -> Option<&'static str> {
    Some(match name {
        "jsonb_set" => "jsonb_in path replacement create_if_missing=true",
        "jsonb_set_lax" => {
            "jsonb_in path replacement create_if_missing=true null_value_treatment=use_json_null"
        }
        "jsonb_insert" => "jsonb_in path replacement insert_after=false",
        _ if name.starts_with("jsonb_path_") => "target path vars={} silent=false",
        _ => return None,
    })
}

/// Moves named arguments to their positions, and fills the remaining positions with defaults.
fn put_in_order(name: &str, arguments: &mut Vec<FunctionArg>) -> Result<()> {
    let first_named = arguments.iter().position(|it| matches!(it, FunctionArg::Named { .. }));
    let Some((parameters, first_named)) = parameters(name).zip(first_named) else { return Ok(()) };
    let mismatch = || {
        let message = format!("the named arguments do not fit {name}({parameters})");
        Error::new(SqlState::UndefinedFunction, message)
    };
    let mut named = arguments.split_off(first_named);
    for parameter in parameters.split(' ').skip(first_named) {
        let (wanted, default) = parameter.split_once('=').unwrap_or((parameter, ""));
        let is_wanted = |it: &mut FunctionArg| matches!(it, FunctionArg::Named { name, .. } if defined(name) == wanted);
        arguments.push(FunctionArg::Unnamed(match named.extract_if(.., is_wanted).next() {
            Some(FunctionArg::Named { arg, .. }) => arg,
            _ if default.is_empty() => return Err(mismatch()),
            _ => FunctionArgExpr::Expr(ast::Expr::value(
                default.parse().map_or(Value::SingleQuotedString(default.into()), Value::Boolean),
            )),
        }));
    }
    if named.is_empty() { Ok(()) } else { Err(mismatch()) }
}

impl Binder<'_, '_> {
    /// The left operand of `op`. In `text::jsonb ->> 'key'` the cast is dropped, since the operator
    /// validates the text anyway, and converts only the part that it extracts.
    pub(super) fn json_operand(&self, op: &BinaryOperator, operand: Expr) -> Result<Expr> {
        use BinaryOperator::{Arrow, HashArrow, HashLongArrow, LongArrow};
        match &operand {
            Expr::ScalarFunction(cast)
                if matches!(op, Arrow | LongArrow | HashArrow | HashLongArrow)
                    && let ("parse_as", [text, _]) = (cast.name(), cast.args.as_slice())
                    && self.type_of(text)?.is_string() =>
            {
                let to = self.type_of(&operand)?;
                Ok(match TextType::of(&to).map(TextType::name) {
                    Some("jsonb") => text.clone(),
                    Some("json") => typed(text.clone(), &to)?,
                    _ => operand,
                })
            }
            _ => Ok(operand),
        }
    }

    /// The list of objects that `jsonb_to_record` or a related function turns into rows.
    pub(super) fn json_records(&mut self, name: &str, arguments: Vec<Expr>) -> Result<Expr> {
        let (of, rest) = split_name(name).unwrap_or_default();
        let (Ok([value]), Some(to)) = (<[_; 1]>::try_from(arguments), TextType::named(of)) else {
            return Err(Error::new(
                SqlState::UndefinedFunction,
                format!("{name} takes one argument"),
            ));
        };
        let value = self.cast(value, &to)?;
        match rest {
            "to_record" => self.call("make_array", vec![value]),
            _ => self.call(&format!("{of}_array_elements"), vec![value]),
        }
    }

    /// The columns of the function in `FROM`, if it returns records.
    pub(super) fn json_columns(
        &mut self,
        name: &str,
        row: &Expr,
        alias: Option<&TableAlias>,
    ) -> Result<Option<Vec<(String, Expr)>>> {
        if has_pairs(name) {
            let field =
                |it: &str| Ok((it.into(), self.call("get_field", vec![row.clone(), lit(it)])?));
            return ["key", "value"].into_iter().map(field).try_collect().map(Some);
        }
        if !has_defined_columns(name) {
            return Ok(None);
        }
        let written = alias.map(|it| it.columns.as_slice()).unwrap_or_default();
        let typed = written.iter().map(|it| Some((defined(&it.name), it.data_type.as_ref()?)));
        let Some(typed) = typed.collect::<Option<Vec<_>>>().filter(|it| !it.is_empty()) else {
            let message = format!("{name} needs its columns and their types: AS t(a int, b text)");
            return Err(Error::syntax(message));
        };
        let field = |(key, written): (String, _)| {
            let to = self.data_type(written)?;
            let arguments = vec![row.clone(), lit(&key), lit(ScalarValue::try_from(&to)?)];
            let text = self.call("json_record_field", arguments)?;
            let cast =
                if names_unscaled(written) { Self::unscaled_cast } else { Self::written_cast };
            Ok((key, cast(self, text, &to)?))
        };
        typed.into_iter().map(field).try_collect().map(Some)
    }
}
