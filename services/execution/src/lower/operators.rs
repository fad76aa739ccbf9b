//! Lowers the operators that have a logical node in DataFusion.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{
    Column, DFSchema, NullHandling, Result, UnnestOptions, internal_datafusion_err, internal_err,
};
use datafusion::datasource::{MemTable, provider_as_source};
use datafusion::functions::expr_fn::greatest;
use datafusion::functions_nested::expr_fn::{array_length, gen_series};
use datafusion::logical_expr::{self as logical, Expr, LogicalPlan, LogicalPlanBuilder, cast, lit};
use itertools::Itertools;
use tributary_functions::limits::counted_for_each_row;
use tributary_ir::{
    Aggregate, Attribute, Limit, Operator, Provided, ProvidedRows, SortKey, Unnest, Values, column,
};

use super::{aggregates, prebuilt, project, renamed, schema_of, windows};
use crate::operators::checked::{checked, checked_conjunction, key};
use crate::operators::opaque::OpaqueExec;

/// `wanted` lists the output attributes that later operators read.
pub(super) fn lower(
    operator: &Operator,
    mut inputs: Vec<LogicalPlan>,
    wanted: &[Attribute],
) -> Result<LogicalPlan> {
    let mut input = || inputs.pop().ok_or_else(|| internal_datafusion_err!("an input is missing"));
    match operator {
        Operator::Values(rows) => values(rows),
        Operator::Provided(Provided { name, rows, columns }) => {
            let name = datafusion::common::TableReference::bare(name.as_str());
            let rows = match rows {
                ProvidedRows::Table(rows) => Arc::clone(rows),
                ProvidedRows::Built(rows) => {
                    Arc::new(MemTable::try_new(rows.schema(), vec![vec![(**rows).clone()]])?)
                }
                ProvidedRows::Listed(_) => {
                    return Err(internal_datafusion_err!("{name} has not been built"));
                }
            };
            renamed(
                LogicalPlanBuilder::scan(name, provider_as_source(rows), None)?.build()?,
                columns,
            )
        }
        Operator::Union(outputs) => {
            let columns = outputs.iter().map(|(output, _)| Arc::clone(output)).collect_vec();
            let inputs = branches(outputs, inputs, false)?.into_iter().map(Arc::new).collect();
            let union = LogicalPlan::Union(logical::Union { inputs, schema: schema_of(&columns)? });
            prebuilt::node(&columns, vec![union], OpaqueExec::plan)
        }
        Operator::Filter(predicates) => {
            let input = input()?;
            let predicate = checked_conjunction(predicates, input.schema())?.unwrap_or(lit(true));
            Ok(LogicalPlan::Filter(logical::Filter::try_new(predicate, Arc::new(input))?))
        }
        Operator::Compute(definitions) => {
            let input = input()?;
            let passed = input.schema().columns().into_iter().map(|it| Ok(Expr::Column(it)));
            let computed = definitions
                .iter()
                .map(|(it, expr)| Ok(column_value(expr, input.schema())?.alias(it.name())));
            let all: Vec<Expr> = passed.chain(computed).collect::<Result<_>>()?;
            project(input, all)
        }
        Operator::Aggregate(Aggregate { groups, functions }) => {
            let input = input()?;
            let group = |it: &Attribute| match key(column(it), input.schema())? {
                plain @ Expr::Column(_) => Ok(plain),
                other => Ok(other.alias(it.name())),
            };
            let groups = groups.iter().map(group).collect::<Result<_>>()?;
            aggregates::lower(input, groups, functions)
        }
        Operator::Window(functions) => windows::lower(input()?, functions),
        Operator::Unnest(lists) => unnest(input()?, lists, wanted),
        Operator::Sort(keys) => sort(input()?, keys, None),
        Operator::Limit(limit @ Limit { order, skip, fetch }) => {
            let sorted = LogicalPlanBuilder::from(sort(input()?, order, limit.end())?);
            let kept = sorted.limit(*skip, *fetch)?.build()?;
            // DataFusion would move a later sort below an offset, in place of this one.
            let columns = kept.schema().fields().to_vec();
            if *skip > 0 {
                prebuilt::node(&columns, vec![kept], OpaqueExec::plan)
            } else {
                Ok(kept)
            }
        }
        _ => internal_err!("this operator has no node in DataFusion"),
    }
}

/// The expression for a column, in which a constant is repeated for each row.
fn column_value(expr: &Expr, schema: &DFSchema) -> Result<Expr> {
    checked(&counted_for_each_row(expr.clone(), schema)?, schema)
}

fn values(Values { columns, rows }: &Values) -> Result<LogicalPlan> {
    let schema = schema_of(columns)?;
    if rows.is_empty() || columns.is_empty() {
        return Ok(LogicalPlan::EmptyRelation(logical::EmptyRelation {
            produce_one_row: !rows.is_empty(),
            schema,
        }));
    }
    let values =
        rows.iter().map(|row| row.iter().map(|it| checked(it, &schema)).collect()).try_collect()?;
    Ok(LogicalPlan::Values(logical::Values { schema, values }))
}

fn sort(input: LogicalPlan, keys: &[SortKey], fetch: Option<usize>) -> Result<LogicalPlan> {
    if keys.is_empty() {
        return Ok(input);
    }
    let sort_key = |it: &SortKey| {
        Ok(key(column(&it.attribute), input.schema())?.sort(it.ascending, it.nulls_first))
    };
    let expr = keys.iter().map(sort_key).collect::<Result<_>>()?;
    Ok(LogicalPlan::Sort(logical::Sort { expr, input: Arc::new(input), fetch }))
}

/// Each input of a union, under the names of the outputs.
pub(super) fn branches(
    outputs: &[(Attribute, Vec<Attribute>)],
    inputs: Vec<LogicalPlan>,
    are_keys: bool,
) -> Result<Vec<LogicalPlan>> {
    let branch = |(at, input): (usize, LogicalPlan)| {
        let value = |(output, own): &(Attribute, Vec<Attribute>)| {
            let value = column(&own[at]);
            Ok(if are_keys { key(value, input.schema())? } else { value }.alias(output.name()))
        };
        let values = outputs.iter().map(value).collect::<Result<Vec<_>>>()?;
        project(input, values)
    };
    inputs.into_iter().enumerate().map(branch).collect()
}

fn unnest(input: LogicalPlan, unnest: &Unnest, wanted: &[Attribute]) -> Result<LogicalPlan> {
    // Drops unwanted columns first, or a list would be copied once for each of its elements.
    let passed = wanted
        .iter()
        .filter(|it| input.schema().has_column_with_unqualified_name(it.name()))
        .map(column);
    let lists = unnest
        .lists
        .iter()
        .map(|(it, list)| Ok(column_value(list, input.schema())?.alias(it.name())));
    let all: Vec<Expr> = passed.map(Ok).chain(lists).collect::<Result<_>>()?;
    let (mut plan, mut elements) =
        (project(input, all)?, unnest.lists.iter().map(|it| &it.0).collect_vec());
    if let Some(ordinality) = &unnest.ordinality {
        let longest = greatest(elements.iter().map(|it| array_length(column(it))).collect());
        let numbers = gen_series(lit(1_i64), cast(longest, DataType::Int64), lit(1_i64));
        let columns = plan.schema().columns().into_iter().map(Expr::Column);
        plan = project(plan, columns.chain([numbers.alias(ordinality.name())]))?;
        elements.push(ordinality);
    }
    let of_empty =
        if unnest.is_outer { NullHandling::PreserveAndExpandEmpty } else { NullHandling::Drop };
    let columns = elements.iter().map(|it| Column::new_unqualified(it.name())).collect();
    let options = UnnestOptions::new().with_null_handling(of_empty);
    LogicalPlanBuilder::from(plan).unnest_columns_with_options(columns, options)?.build()
}
