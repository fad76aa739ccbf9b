//! Functions that return rows, in `FROM` and in the select list. Each is a list that is unnested.

use datafusion::arrow::datatypes::DataType;
use datafusion::logical_expr::{Expr, lit};
use datafusion::sql::sqlparser::ast::{
    self, FunctionArg, FunctionArgumentList, FunctionArguments, ObjectName, TableAlias,
};
use tributary_functions::element_type;
use tributary_ir::{Attribute, Definition, Fragment, Operator, Unnest, column};

use super::array::is_written_array;
use super::frame::{Clause, Step};
use super::from::Earlier;
use super::function::{no_such_function, plain_arguments};
use super::scope::Item;
use super::series::is_series;
use super::{Binder, Column, Relation, json};
use crate::parse::extensions::ROWS_FROM;
use crate::spelling::defined;
use crate::sugar::{function_name, plain_call};
use crate::{Error, Result};

/// Each set-returning function, with the function that returns its rows as a list.
const SET_RETURNING: [(&str, &str); 9] = [
    ("generate_series", "generate_series"),
    ("generate_subscripts", "generate_series"),
    ("pg_get_keywords", "pg_get_keywords"),
    ("pg_partition_ancestors", "pg_partition_ancestors"),
    ("range", "range"),
    ("regexp_matches", "regexp_match_all"),
    ("regexp_split_to_table", "regexp_split_to_array"),
    ("string_to_table", "string_to_array"),
    ("unnest", ""),
];

/// Whether a call in a select list gives rows. The other forms of the series give a list there.
pub(super) fn returns_rows(name: &str, arguments: usize) -> bool {
    match name {
        "generate_series" => arguments > 1,
        "range" => false,
        _ => is_set_returning(name),
    }
}

fn is_set_returning(name: &str) -> bool {
    SET_RETURNING.iter().any(|it| it.0 == name) || json::is_set_returning(name)
}

pub(super) fn written_call(name: ObjectName, args: Vec<FunctionArg>) -> ast::Expr {
    let list = FunctionArgumentList { duplicate_treatment: None, args, clauses: Vec::new() };
    ast::Expr::Function(ast::Function {
        name,
        args: FunctionArguments::List(list),
        ..plain_call("", [])
    })
}

impl Binder<'_, '_> {
    pub(super) fn ordinality(&mut self) -> Attribute {
        self.context.attributes.fresh("ordinality", &DataType::Int64)
    }

    /// A call in an expression.
    pub(super) fn set_returning(&mut self, name: &str, call: ast::Function) -> Result<Expr> {
        let is_allowed = matches!(
            self.frame().clause,
            Clause::Select | Clause::Rows("GROUP BY" | "an aggregate")
        );
        let arguments = self.set_arguments(name, call)?;
        let list = self.list_of(name, arguments)?;
        if !is_allowed {
            let refusal =
                Error::unsupported(format_args!("{name}, which returns rows, in this clause"));
            return if is_series(name) { Ok(list) } else { Err(refusal) };
        }
        let is_same = |step: &Step| match step {
            Step::Unnest((element, known)) if *known == list && !list.is_volatile() => {
                Some(column(element))
            }
            _ => None,
        };
        if let Some(known) = self.frame().waiting.iter().find_map(is_same) {
            return Ok(known);
        }
        let definition = self.elements(name, list)?;
        let element = column(&definition.0);
        self.frame().waiting.push(Step::Unnest(definition));
        Ok(element)
    }

    fn set_arguments(&mut self, name: &str, call: ast::Function) -> Result<Vec<Expr>> {
        let clause = self.frame().clause;
        let arguments = plain_arguments(call)?.into_iter();
        let bind = |binder: &mut Self, written| match name == "unnest" && is_written_array(&written)
        {
            true => binder.expr(written).and_then(|it| binder.flattened(it)),
            false => binder.list_or_expr(written),
        };
        let mut arguments: Vec<_> =
            self.in_clause(clause, |binder| arguments.map(|it| bind(binder, it)).collect())?;
        self.type_parameters(name, &mut arguments)?;
        if is_series(name) { self.series_arguments(name, arguments) } else { Ok(arguments) }
    }

    /// Binds an expression where a list is expected, so `generate_series` returns a list, not rows.
    pub(super) fn list_or_expr(&mut self, written: ast::Expr) -> Result<Expr> {
        match written {
            ast::Expr::Function(call)
                if function_name(&call).is_some_and(|it| it == "generate_series") =>
            {
                let bounds = self.exprs(plain_arguments(call)?)?;
                self.call("generate_series", bounds)
            }
            other => self.expr(other),
        }
    }

    fn list_of(&mut self, name: &str, mut arguments: Vec<Expr>) -> Result<Expr> {
        match (name, arguments.len()) {
            ("unnest", 1) => Ok(arguments.remove(0)),
            ("unnest", _) => Err(Error::syntax("unnest takes one array, except in FROM")),
            ("generate_series", _) => self.series_list(arguments),
            ("generate_subscripts", _) => {
                let first = arguments.first().map_or(1, |it| self.first_subscript(it));
                let length = self.call("array_length", arguments)?;
                let length = self.cast(length, &DataType::Int64)?;
                let last = if first == 1 { length } else { length - lit(1_i64) };
                self.call("generate_series", vec![lit(first), last])
            }
            _ => self.call(
                SET_RETURNING.iter().find(|it| it.0 == name).map_or(name, |it| it.1),
                arguments,
            ),
        }
    }

    pub(super) fn elements(&mut self, name: &str, list: Expr) -> Result<Definition> {
        let list_type = self.type_of(&list)?;
        let element = element_type(&list_type)
            .ok_or_else(|| no_such_function(name, std::slice::from_ref(&list_type)))?;
        let element = self.context.attributes.fresh(name, element);
        self.context.lineage.aliases.note_element(&element, &list);
        Ok((element, list))
    }

    /// A call in `FROM`, which can always read the items before it.
    pub(super) fn table_function(
        &mut self,
        written: ast::Expr,
        has_ordinality: bool,
        alias: Option<&TableAlias>,
        earlier: &Earlier,
    ) -> Result<(Fragment, Item)> {
        self.context.count_relations(1)?;
        let position = super::expr::start(&written);
        let calls = match written {
            ast::Expr::Function(call) if function_name(&call).is_some_and(|it| it == ROWS_FROM) => {
                plain_arguments(call)?
            }
            other => vec![other],
        };
        let name = calls.first().and_then(called).unwrap_or_default();
        let Relation { tree, mut columns } = self
            .laterally(earlier, |it| it.rows_from(calls, has_ordinality, alias))
            .map_err(|it| it.at(position))?;
        let has_one_value = columns.len() == 1 + usize::from(has_ordinality);
        if let Some(alias) = alias.filter(|_| has_one_value && !json::has_value_column(&name)) {
            columns[0].other_name = Some(defined(&alias.name));
        }
        let is_scalar = columns.len() == 1 && !json::has_defined_columns(&name);
        Ok((tree, Item { name, is_scalar, ..columns.into() }))
    }

    fn rows_from(
        &mut self,
        calls: Vec<ast::Expr>,
        has_ordinality: bool,
        alias: Option<&TableAlias>,
    ) -> Result<Relation> {
        let is_plain = calls.len() == 1 && !has_ordinality;
        let (mut lists, mut columns, mut fields) = (Vec::new(), Vec::new(), Vec::new());
        for call in calls {
            let name = called(&call).unwrap_or_default();
            let declared = self.declared(&call);
            let own = match call {
                ast::Expr::Function(call) if json::has_defined_columns(&name) => {
                    let arguments = self.set_arguments(&name, call)?;
                    vec![self.json_records(&name, arguments)?]
                }
                ast::Expr::Function(call) if is_set_returning(&name) => {
                    let arguments = self.set_arguments(&name, json::rewritten(call)?)?;
                    if is_plain
                        && is_series(&name)
                        && let Some(mut series) = self.constant_series(&name, &arguments)?
                    {
                        series.columns.iter_mut().for_each(|it| it.declared = declared.clone());
                        return Ok(series);
                    }
                    if name == "unnest" { arguments } else { vec![self.list_of(&name, arguments)?] }
                }
                scalar => {
                    let value = self.expr(scalar)?;
                    vec![self.call("make_array", vec![value])?]
                }
            };
            for list in own {
                let definition = self.elements(&name, list)?;
                match self.json_columns(&name, &column(&definition.0), alias)? {
                    None => columns.push(Column {
                        declared: declared.clone(),
                        ..only_column(&name, &definition)
                    }),
                    Some(record) => {
                        for (shown, value) in record {
                            let field = self.attribute_for(&shown, &value)?;
                            columns.push(Column::new(shown, &field));
                            fields.push((field, value));
                        }
                    }
                }
                lists.push(definition);
            }
        }
        let ordinality = self.ordinality();
        columns.extend(has_ordinality.then(|| Column::new("ordinality", &ordinality)));
        let input = self.supplied(Fragment::unit(), lists.iter().map(|it| &it.1));
        let unnest = Unnest { lists, ordinality: Some(ordinality), is_outer: false };
        Ok(Relation { tree: input.then(Operator::Unnest(unnest)).compute(fields), columns })
    }
}

/// The column of a function whose rows are not records.
fn only_column(function: &str, (element, list): &Definition) -> Column {
    let shown = match function {
        "pg_get_keywords" => return Column::new("word", element),
        "pg_partition_ancestors" => return Column::new("relid", element),
        "unnest" => format!("UNNEST({})", list.schema_name()),
        _ if json::has_value_column(function) => return Column::new("value", element),
        _ if is_series(function) => "value".to_owned(),
        _ => function.to_owned(),
    };
    Column { other_name: Some(function.to_owned()), ..Column::new(shown, element) }
}

fn called(written: &ast::Expr) -> Option<String> {
    let ast::Expr::Function(call) = written else { return None };
    function_name(call)
}
