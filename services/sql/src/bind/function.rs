//! Dispatches function calls by kind, and binds calls of scalar functions.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::arguments::{ArgumentName, resolve_function_arguments};
use datafusion::logical_expr::{Expr, Signature, case, lit};
use datafusion::sql::sqlparser::ast::{
    self, DuplicateTreatment, FunctionArg, FunctionArgExpr, FunctionArgumentClause,
    FunctionArguments, NullTreatment, OrderByExpr,
};
use itertools::Itertools;
use tributary_functions::is_internal;
use tributary_functions::text_type::{is_typed_function, overloads, typed};
use tributary_ir::column;

use super::Binder;
use super::session_call::is_session_call;
use super::set_returning::returns_rows;
use super::types::type_name;
use crate::parse::extensions::BETWEEN_SYMMETRIC;
use crate::parse::quantified::EACH_OUTCOME;
use crate::spelling::{identifiers, near_miss};
use crate::sugar::function_name;
use crate::{Error, Result, SqlState};

/// What is written between a call's brackets, and the clauses that follow them.
#[derive(Default)]
pub(super) struct Call {
    pub(super) arguments: Vec<FunctionArg>,
    pub(super) is_distinct: bool,
    pub(super) order: Vec<OrderByExpr>,
    pub(super) within_group: Vec<OrderByExpr>,
    pub(super) filter: Option<ast::Expr>,
    pub(super) null_treatment: Option<NullTreatment>,
}

impl Call {
    fn of(function: ast::Function) -> Result<Self> {
        let ast::Function { args, filter, null_treatment, within_group, .. } = function;
        let mut call =
            Self { filter: filter.map(|it| *it), null_treatment, within_group, ..Self::default() };
        let list = match args {
            FunctionArguments::List(list) => list,
            FunctionArguments::None => return Ok(call),
            FunctionArguments::Subquery(_) => {
                return Err(Error::syntax("a subquery needs brackets of its own"));
            }
        };
        call.is_distinct = list.duplicate_treatment == Some(DuplicateTreatment::Distinct);
        call.arguments = list.args;
        for clause in list.clauses {
            match clause {
                FunctionArgumentClause::OrderBy(keys) => call.order = keys,
                FunctionArgumentClause::IgnoreOrRespectNulls(it) => call.null_treatment = Some(it),
                other => return Err(Error::unsupported(format_args!("{other} in a call"))),
            }
        }
        Ok(call)
    }

    fn plain(function: ast::Function) -> Result<Vec<FunctionArg>> {
        let name = function.name.to_string();
        match Self::of(function)? {
            Self { arguments, is_distinct: false, filter: None, order, within_group, .. }
                if order.is_empty() && within_group.is_empty() =>
            {
                Ok(arguments)
            }
            _ => {
                let message = format!(
                    "{name} is not an aggregate, so it takes no DISTINCT, ORDER BY or FILTER"
                );
                Err(Error::new(SqlState::UndefinedFunction, message))
            }
        }
    }
}

/// The arguments of a call that may have neither names nor clauses.
pub(super) fn plain_arguments(function: ast::Function) -> Result<Vec<ast::Expr>> {
    let plain = |argument| match argument {
        FunctionArg::Unnamed(FunctionArgExpr::Expr(it)) => Ok(it),
        other => Err(Error::unsupported(format_args!("the argument {other} here"))),
    };
    Call::plain(function)?.into_iter().map(plain).collect()
}

pub(super) fn no_such_function(name: &str, arguments: &[DataType]) -> Error {
    let types = arguments.iter().map(type_name).join(", ");
    let message =
        format!("function {name}({types}) does not exist; check its arguments, or add a cast");
    Error::new(SqlState::UndefinedFunction, message)
}

impl Binder<'_, '_> {
    pub(super) fn function(&mut self, function: ast::Function) -> Result<Expr> {
        let function = super::json::rewritten(function)?;
        let name = function_name(&function).unwrap_or_else(|| function.name.to_string());
        let session = self.context.session;
        // A call that was generated from other syntax has no position in the text.
        let is_written = function
            .name
            .0
            .last()
            .and_then(|it| it.as_ident())
            .is_some_and(|it| it.span.start.line > 0);
        if is_written && is_internal(&name) {
            return Err(self.unknown_function(&name));
        }
        if let Some(window) = function.over.clone() {
            return self.window_call(&name, Call::of(function)?, window);
        }
        let count = match &function.args {
            FunctionArguments::List(list) => list.args.len(),
            FunctionArguments::Subquery(query) if name == "array" => {
                return self.array_subquery(*query.clone());
            }
            _ => 0,
        };
        match name.as_str() {
            _ if is_session_call(&name) && function.args != FunctionArguments::None => {
                self.session_call(&name, function)
            }
            _ if count == 0
                && let Some(value) = self.names.session_value(&name) =>
            {
                Ok(lit(value))
            }
            BETWEEN_SYMMETRIC => {
                let operands = self.exprs(plain_arguments(function)?)?;
                self.between_symmetric(operands)
            }
            EACH_OUTCOME => {
                let operands = self.exprs(plain_arguments(function)?)?;
                self.each_outcome(operands)
            }
            "gen_random_uuid" if count == 0 => {
                let uuid = self.data_type(&ast::DataType::Uuid)?;
                Ok(typed(self.call("uuid", Vec::new())?, &uuid)?)
            }
            "grouping" => self.grouping(plain_arguments(function)?),
            "pg_typeof" => self.pg_typeof(plain_arguments(function)?),
            "row" => {
                let fields = self.fields(ast::Expr::Function(function))?;
                self.call("struct", fields)
            }
            "map" | "make_map" => self.map(&name, plain_arguments(function)?),
            _ if returns_rows(&name, count) => self.set_returning(&name, function),
            _ if let Some(scalar) = session.scalar_functions().get(&name) => {
                let arguments =
                    self.arguments(&name, scalar.signature(), Call::plain(function)?)?;
                self.call(&name, arguments)
            }
            _ if let Some(aggregate) = session.aggregate_functions().get(&name) => {
                self.aggregate_call(aggregate, Call::of(function)?)
            }
            _ if let Some(own) = self.names.catalog_function(&name) => {
                let arguments = self.exprs(plain_arguments(function)?)?;
                self.catalog_call(&name, own, arguments)
            }
            _ if overloads(&name).next().is_some() => {
                let arguments = self.exprs(plain_arguments(function)?)?;
                let types: Vec<_> = arguments.iter().map(|it| self.type_of(it)).try_collect()?;
                self.overloaded(&name, &arguments)?.ok_or_else(|| no_such_function(&name, &types))
            }
            _ if !function.within_group.is_empty() => {
                Err(Error::unsupported(format_args!("WITHIN GROUP with {name}")))
            }
            _ if session.window_functions().contains_key(&name) => Err(Error::new(
                SqlState::WindowingError,
                format!("window function {name} needs an OVER clause"),
            )),
            _ if function.args == FunctionArguments::None => {
                self.column(&identifiers(&function.name))
            }
            _ => Err(self.unknown_function(&name)),
        }
    }

    pub(super) fn unknown_function(&self, name: &str) -> Error {
        let session = self.context.session;
        let known = session.scalar_functions().keys().chain(session.aggregate_functions().keys());
        // Short names all resemble one another, so they may differ by only one edit.
        let near = known
            .chain(session.window_functions().keys())
            .filter(|it| strsim::osa_distance(it, name) <= 1 + name.len() / 8 && !is_internal(it));
        let hint = near_miss(name, &near.map(|it| (it.as_str(), it.clone())).collect_vec());
        let hint = hint.map(|it| format!("; {it}")).unwrap_or_default();
        Error::new(SqlState::UndefinedFunction, format!("function {name} does not exist{hint}"))
    }

    /// The arguments, in the order of the function's parameters.
    pub(super) fn arguments(
        &mut self,
        name: &str,
        signature: &Signature,
        written: Vec<FunctionArg>,
    ) -> Result<Vec<Expr>> {
        let takes_lists =
            ["array", "list_", "cardinality", "flatten", "any_element", "all_elements"]
                .iter()
                .any(|it| name.starts_with(it))
                && name != "array_agg";
        let (mut values, mut names) = (Vec::new(), Vec::new());
        for argument in written {
            let (given, value) = match argument {
                FunctionArg::Unnamed(value) => (None, value),
                FunctionArg::Named { name, arg, .. } => (Some(name), arg),
                other => return Err(Error::unsupported(format_args!("the argument {other}"))),
            };
            names.push(
                given.map(|it| ArgumentName {
                    is_quoted: it.quote_style.is_some(),
                    value: it.value,
                }),
            );
            // A whole row is counted unless an outer join has filled it with NULLs.
            let counted = |item: super::scope::Item| match &item.columns[..] {
                [only] if item.is_scalar => column(&only.attribute),
                _ => item.presence.as_ref().map_or(lit(1_i64), column),
            };
            values.push(match value {
                FunctionArgExpr::Wildcard if name == "count" => lit(1_i64),
                FunctionArgExpr::QualifiedWildcard(table) if name == "count" => {
                    counted(self.item(&identifiers(&table))?)
                }
                FunctionArgExpr::Expr(it)
                    if name == "count"
                        && let Some(item) = self.item_named_by(&it) =>
                {
                    counted(item)
                }
                FunctionArgExpr::QualifiedWildcard(table) => {
                    self.whole_row(&identifiers(&table))?
                }
                FunctionArgExpr::Expr(it) if takes_lists => self.list_or_expr(it)?,
                FunctionArgExpr::Expr(it) => self.expr(it)?,
                _ => return Err(Error::syntax(format!("{name} does not take *"))),
            });
        }
        self.type_parameters(name, &mut values)?;
        match &signature.parameter_names {
            _ if names.iter().all(Option::is_none) => Ok(values),
            Some(parameters) => Ok(resolve_function_arguments(parameters, values, names)?),
            None => Err(Error::new(
                SqlState::UndefinedFunction,
                format!("{name} takes no named arguments"),
            )),
        }
    }

    /// A call of a scalar function with bound arguments.
    pub(super) fn call(&mut self, name: &str, mut arguments: Vec<Expr>) -> Result<Expr> {
        if let Some(own) = self.names.catalog_function(name) {
            return self.catalog_call(name, own, arguments);
        }
        if let Some(call) = self.alias_call(name, &mut arguments)? {
            return Ok(call);
        }
        self.type_parameters(name, &mut arguments)?;
        if let Some(call) = self.overloaded(name, &arguments)? {
            return Ok(call);
        }
        let function = self.context.session.scalar_functions().get(name);
        let function = function.ok_or_else(|| self.unknown_function(name))?;
        if is_typed_function(function.name()) {
            return self.typed_call(function, arguments);
        }
        if let Some(other) = self.time_call(function.name(), &mut arguments)? {
            return Ok(other);
        }
        if let Some(call) = self.bytes_call(function.name(), &mut arguments)? {
            return Ok(call);
        }
        self.read_beside_array(function.name(), &mut arguments)?;
        match (function.name(), arguments.as_mut_slice()) {
            // These print a boolean, rather than cast it.
            ("concat" | "concat_ws", arguments) => {
                for argument in arguments {
                    *argument = self.printable(std::mem::take(argument))?;
                    if self.type_of(argument)? == DataType::Boolean {
                        let mut printed = case(std::mem::take(argument));
                        *argument =
                            printed.when(lit(true), lit("t")).when(lit(false), lit("f")).end()?;
                    }
                }
            }
            ("generate_series" | "range", [first, last, _])
                if [self.type_of(first)?, self.type_of(last)?]
                    .iter()
                    .any(|it| matches!(it, DataType::Timestamp(..))) =>
            {
                arguments = self.series_bounds(arguments)?;
            }
            // The result's scale is known only from a literal of the parameter's own type.
            ("round", [_, Expr::Literal(places @ ScalarValue::Int64(_), _)]) => {
                *places = places.cast_to(&DataType::Int32)?;
            }
            _ => {}
        }
        let call = self.typed(function.call(arguments))?;
        let call = self.with_nulls_last(call)?;
        self.number_call(call)
    }

    /// `map(keys, values)`, or with each key before its value.
    fn map(&mut self, name: &str, written: Vec<ast::Expr>) -> Result<Expr> {
        let arguments = self.exprs(written)?;
        let types: Vec<_> = arguments.iter().map(|it| self.type_of(it)).try_collect()?;
        if name == "map" && types.len() == 2 && types.iter().all(DataType::is_list) {
            return self.call("map", arguments);
        }
        if types.len() % 2 == 1 {
            return Err(no_such_function(name, &types));
        }
        let (keys, values) = arguments.into_iter().tuples().unzip();
        let lists = vec![self.call("make_array", keys)?, self.call("make_array", values)?];
        self.call("map", lists)
    }
}
