//! Turns DataFusion's logical plan into a tree over uniquely named attributes.
//!
//! Projections and aliases vanish: their expressions are written into whatever uses them, and are
//! computed only where an attribute is needed. So no projection stands between two joins that could
//! be reordered, and one that an engine cannot compute does not keep a limit from reaching it.

mod joins;
mod relation;
mod repeats;
mod scalar_subquery;

use std::sync::Arc;

use datafusion::common::{DFSchemaRef, Result};
use datafusion::datasource::source_as_provider;
use datafusion::logical_expr::utils::split_conjunction_owned;
use datafusion::logical_expr::{self as logical, Expr, FetchType, LogicalPlan, SkipType};
use itertools::Itertools;
use tributary_fragment::{
    Aggregate, Attribute, Definition, Fragment, Limit, Operator, Scan, SortKey, column,
};

use crate::SourceTable;
use crate::attributes::Attributes;
use relation::Relation;
pub(crate) use repeats::{Repeats, repeats};

/// The tree, and the attribute for each of the plan's columns. `shared` aggregates are computed once.
pub(crate) fn import(
    plan: &LogicalPlan,
    shared: &Repeats,
    attributes: &mut Attributes,
) -> Result<(Fragment, Vec<Attribute>)> {
    let mut importer = Importer { attributes, shared };
    let mut relation = importer.relation(plan, Order::Matters)?;
    let outputs = importer.materialize_all(&mut relation)?;
    Ok((relation.tree, outputs))
}

/// Whether what consumes a relation can observe the order of its rows.
#[derive(Clone, Copy, PartialEq)]
enum Order {
    Matters,
    Any,
}

struct Importer<'a> {
    attributes: &'a mut Attributes,
    shared: &'a Repeats,
}

impl Importer<'_> {
    fn relation(&mut self, plan: &LogicalPlan, order: Order) -> Result<Relation> {
        let relation = match plan {
            LogicalPlan::TableScan(scan) => self.scan(plan, scan)?,
            LogicalPlan::SubqueryAlias(alias) => self.relation(&alias.input, order)?,
            LogicalPlan::Projection(projection) => self.projection(projection, order)?,
            LogicalPlan::Filter(filter) => {
                let mut input = self.relation(&filter.input, order)?;
                let predicate = self.expr(&filter.predicate, &mut input)?;
                input.push(Operator::Filter(split_conjunction_owned(predicate)));
                input
            }
            LogicalPlan::Join(join) => self.join(plan, join)?,
            LogicalPlan::Aggregate(aggregate) => self.aggregate(plan, aggregate)?,
            LogicalPlan::Window(window) => {
                let mut input = self.relation(&window.input, order)?;
                let functions = self.functions(&window.window_expr, &mut input)?;
                input.values.extend(functions.iter().map(|(attribute, _)| column(attribute)));
                input.push(Operator::Window(functions));
                input
            }
            LogicalPlan::Sort(sort) => self.sort(sort, 0, sort.fetch, order)?,
            LogicalPlan::Limit(limit) => self.limit(plan, limit, order)?,
            LogicalPlan::Union(union) => self.union(union)?,
            _ => self.native(plan)?,
        };
        Ok(Relation { schema: Arc::clone(plan.schema()), ..relation })
    }

    fn scan(&mut self, plan: &LogicalPlan, scan: &logical::TableScan) -> Result<Relation> {
        let provider = source_as_provider(&scan.source).ok();
        let Some(SourceTable { table, .. }) = provider.as_ref().and_then(|it| it.downcast_ref())
        else {
            return self.native(plan);
        };
        let positions =
            scan.projection.clone().unwrap_or_else(|| (0..table.columns().len()).collect());
        let columns =
            positions.into_iter().map(|at| (self.attributes.stored(table, at), at)).collect();
        let scan =
            Scan { table: Arc::clone(table), copy: Arc::clone(&table.authority.table), columns };
        Ok(Relation::new(Fragment::new(Operator::Scan(scan), Vec::new()), plan.schema()))
    }

    fn projection(&mut self, projection: &logical::Projection, order: Order) -> Result<Relation> {
        let mut input = self.relation(&projection.input, order)?;
        let values =
            projection.expr.iter().map(|expr| self.expr(expr, &mut input)).try_collect()?;
        let mut output = Relation { values, schema: Arc::clone(&projection.schema), ..input };
        self.materialize_where(&mut output, relation::is_costly_to_repeat)?;
        Ok(output)
    }

    fn aggregate(
        &mut self,
        plan: &LogicalPlan,
        aggregate: &logical::Aggregate,
    ) -> Result<Relation> {
        if aggregate.group_expr.iter().any(|group| matches!(group, Expr::GroupingSet(_))) {
            return self.native(plan);
        }
        let mut input = self.relation(&aggregate.input, order_for(&aggregate.aggr_expr))?;
        let groups = self.attributes_for(&aggregate.group_expr, &mut input)?;
        let functions = self.functions(&aggregate.aggr_expr, &mut input)?;
        let outputs = groups.iter().chain(functions.iter().map(|(attribute, _)| attribute));
        input.values = outputs.map(column).collect();
        let groups = groups.into_iter().unique().collect();
        input.push(Operator::Aggregate(Aggregate { groups, functions }));
        if let Some((id, (_, uses))) = self.shared.iter().find_position(|(it, _)| it == plan) {
            input.push(Operator::Shared { id, uses: *uses, columns: input.tree.columns.clone() });
        }
        Ok(input)
    }

    fn functions(&mut self, functions: &[Expr], input: &mut Relation) -> Result<Vec<Definition>> {
        let define = |function: &Expr| {
            let function = self.expr(function, input)?;
            let hint = function.schema_name().to_string();
            self.attributes.define(&hint, function)
        };
        functions.iter().map(define).collect()
    }

    fn limit(
        &mut self,
        plan: &LogicalPlan,
        limit: &logical::Limit,
        order: Order,
    ) -> Result<Relation> {
        let (SkipType::Literal(skip), FetchType::Literal(fetch)) =
            (limit.get_skip_type()?, limit.get_fetch_type()?)
        else {
            return self.native(plan);
        };
        if let LogicalPlan::Sort(sort) = limit.input.as_ref() {
            let left = sort.fetch.map(|sorted| sorted.saturating_sub(skip));
            return self.sort(sort, skip, fetch.into_iter().chain(left).min(), order);
        }
        let mut input = self.relation(&limit.input, Order::Matters)?;
        input.push(Operator::Limit(Limit { order: Vec::new(), skip, fetch }));
        Ok(input)
    }

    fn sort(
        &mut self,
        sort: &logical::Sort,
        skip: usize,
        fetch: Option<usize>,
        order: Order,
    ) -> Result<Relation> {
        let mut input = self.relation(&sort.input, Order::Any)?;
        let exprs = sort.expr.iter().map(|key| key.expr.clone()).collect_vec();
        let keys = self.attributes_for(&exprs, &mut input)?.into_iter().zip(&sort.expr);
        let keys = keys
            .map(|(attribute, key)| SortKey {
                attribute,
                ascending: key.asc,
                nulls_first: key.nulls_first,
            })
            .collect_vec();
        if skip > 0 || fetch.is_some() {
            input.push(Operator::Limit(Limit { order: keys.clone(), skip, fetch }));
        }
        if order == Order::Matters {
            input.push(Operator::Sort(keys));
        }
        Ok(input)
    }

    fn union(&mut self, union: &logical::Union) -> Result<Relation> {
        let (trees, branches) = self.inputs(union.inputs.iter().map(AsRef::as_ref), Order::Any)?;
        let outputs = self.fresh_for(&union.schema).into_iter().enumerate();
        let outputs = outputs
            .map(|(at, output)| (output, branches.iter().map(|it| Arc::clone(&it[at])).collect()))
            .collect();
        Ok(Relation::new(Fragment::new(Operator::Union(outputs), trees), &union.schema))
    }

    fn native(&mut self, plan: &LogicalPlan) -> Result<Relation> {
        let (trees, inputs) = self.inputs(plan.inputs(), Order::Matters)?;
        let outputs = self.fresh_for(plan.schema());
        let native = Operator::Native { node: plan.clone(), inputs, outputs };
        Ok(Relation::new(Fragment::new(native, trees), plan.schema()))
    }

    /// Each plan's tree, and the attributes for its columns.
    fn inputs<'p>(
        &mut self,
        plans: impl IntoIterator<Item = &'p LogicalPlan>,
        order: Order,
    ) -> Result<(Vec<Fragment>, Vec<Vec<Attribute>>)> {
        let input = |plan| {
            let mut relation = self.relation(plan, order)?;
            let attributes = self.materialize_all(&mut relation)?;
            Ok((relation.tree, attributes))
        };
        plans.into_iter().map(input).collect()
    }

    fn fresh_for(&mut self, schema: &DFSchemaRef) -> Vec<Attribute> {
        schema.fields().iter().map(|it| self.attributes.fresh(it.name(), it.data_type())).collect()
    }
}

fn order_for(aggregates: &[Expr]) -> Order {
    let observes = |function: &Expr| match function.clone().unalias() {
        Expr::AggregateFunction(call) => {
            !matches!(call.func.name(), "count" | "sum" | "avg" | "min" | "max")
        }
        _ => true,
    };
    if aggregates.iter().any(observes) { Order::Matters } else { Order::Any }
}
