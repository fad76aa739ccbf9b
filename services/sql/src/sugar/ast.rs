//! Reads and builds pieces of sqlparser's tree.

use datafusion::sql::sqlparser::ast::{
    CastKind, DataType, Expr, Function, FunctionArg, FunctionArgExpr, FunctionArgumentList,
    FunctionArguments, Ident, ObjectName, ObjectNamePart, Value,
};

use crate::spelling::defined;

/// The name of a function of ours, which its schema in PostgreSQL may qualify.
pub(crate) fn name(function: &Function) -> Option<String> {
    let (name, schema) = function.name.0.split_last()?;
    let name = name.as_ident()?.value.to_ascii_lowercase();
    let home = if name.starts_with("_pg_") { "information_schema" } else { "pg_catalog" };
    let is_home = |it: &ObjectNamePart| it.as_ident().is_some_and(|it| defined(it) == home);
    schema.iter().all(is_home).then_some(name)
}

/// The arguments of a call that has exactly `N`, with no names and no clauses.
pub(crate) fn arguments<const N: usize>(function: &mut Function) -> Option<[&mut Expr; N]> {
    listed_arguments(function)?.try_into().ok()
}

pub(crate) fn listed_arguments(function: &mut Function) -> Option<Vec<&mut Expr>> {
    let FunctionArguments::List(list) = &mut function.args else { return None };
    if list.duplicate_treatment.is_some() || !list.clauses.is_empty() {
        return None;
    }
    let arguments = list.args.iter_mut().map(|it| match it {
        FunctionArg::Unnamed(FunctionArgExpr::Expr(it)) => Some(it),
        _ => None,
    });
    arguments.collect()
}

pub(crate) fn take(expr: &mut Expr) -> Expr {
    std::mem::replace(expr, Expr::value(Value::Null))
}

pub(crate) fn text(value: impl ToString) -> Expr {
    Expr::value(Value::SingleQuotedString(value.to_string()))
}

pub(crate) fn number(value: u64) -> Expr {
    Expr::value(Value::Number(value.to_string(), false))
}

pub(crate) fn cast(value: Expr, data_type: DataType) -> Expr {
    Expr::Cast { kind: CastKind::Cast, expr: value.into(), data_type, format: None, array: false }
}

pub(crate) fn object_name(name: &str) -> ObjectName {
    vec![Ident::new(name)].into()
}

pub(crate) fn call(name: &str, arguments: impl IntoIterator<Item = Expr>) -> Expr {
    Expr::Function(plain_call(name, arguments))
}

pub(crate) fn plain_call(name: &str, arguments: impl IntoIterator<Item = Expr>) -> Function {
    let args = arguments.into_iter().map(unnamed).collect();
    Function {
        name: object_name(name),
        uses_odbc_syntax: false,
        parameters: FunctionArguments::None,
        args: FunctionArguments::List(FunctionArgumentList {
            duplicate_treatment: None,
            args,
            clauses: Vec::new(),
        }),
        filter: None,
        null_treatment: None,
        over: None,
        within_group: Vec::new(),
    }
}

pub(crate) fn unnamed(argument: Expr) -> FunctionArg {
    FunctionArg::Unnamed(FunctionArgExpr::Expr(argument))
}
