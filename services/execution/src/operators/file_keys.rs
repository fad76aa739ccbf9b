//! Hands a key join's keys to the file scans of its probe side, which then skip files.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, BooleanArray, RecordBatch};
use datafusion::arrow::compute::{cast, concat, filter, is_not_null, partition, sort};
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{JoinType, Result};
use datafusion::config::ConfigOptions;
use datafusion::datasource::physical_plan::FileScanConfig;
use datafusion::datasource::source::DataSourceExec;
use datafusion::physical_plan::PhysicalExpr;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::coop::CooperativeExec;
use datafusion::physical_plan::expressions::{CastExpr, Column, InListExpr, lit};
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::joins::HashJoinExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::union::UnionExec;
use itertools::Itertools;

use super::measure::MeasureExec;
use super::{Plan, with_children};

type Expr = Arc<dyn PhysicalExpr>;

/// A scan holds each key as an expression, and no operator accounts for those.
const MAX_KEYS: usize = 100_000;

/// The first hash join in `plan`, with its probe side restricted by the join's `shipped` keys.
/// Also returns the number of distinct keys, or 0 if the probe side scans no files.
pub(super) fn with_file_keys(
    plan: &Plan,
    shipped: &[usize],
    build: &[RecordBatch],
    max_keys: usize,
) -> Result<(Plan, usize)> {
    let mut count = 0;
    let restricted = Arc::clone(plan).transform_down(|node| {
        let Some(join) = node.downcast_ref::<HashJoinExec>() else {
            return Ok(Transformed::no(node));
        };
        let mut probe = Arc::clone(join.right());
        if !probe.exists(|it| Ok(file_scan(it).is_some()))? {
            return Ok(Transformed::new(node, false, TreeNodeRecursion::Stop));
        }
        for (ours, theirs) in shipped.iter().filter_map(|at| join.on().get(*at)) {
            let keys = distinct(build, ours)?;
            let distinct = keys.as_ref().map_or(0, |it| it.len());
            count = count.max(distinct);
            if distinct <= max_keys.min(MAX_KEYS) {
                probe = restricted(&probe, theirs, keys.as_ref())?;
            }
        }
        let inputs = vec![Arc::clone(join.left()), probe];
        Ok(Transformed::new(with_children(node, inputs)?, true, TreeNodeRecursion::Stop))
    })?;
    Ok((restricted.data, count))
}

fn file_scan(plan: &Plan) -> Option<&DataSourceExec> {
    plan.downcast_ref::<DataSourceExec>()
        .filter(|it| it.data_source().downcast_ref::<FileScanConfig>().is_some())
}

/// `None` if there are no rows.
fn distinct(batches: &[RecordBatch], key: &Expr) -> Result<Option<ArrayRef>> {
    let values = |batch: &RecordBatch| key.evaluate(batch)?.into_array(batch.num_rows());
    let parts: Vec<ArrayRef> = batches.iter().map(values).try_collect()?;
    if parts.is_empty() {
        return Ok(None);
    }
    let sorted = sort(&concat(&parts.iter().map(AsRef::as_ref).collect_vec())?, None)?;
    let mut is_first = vec![false; sorted.len()];
    partition(std::slice::from_ref(&sorted))?
        .ranges()
        .iter()
        .for_each(|run| is_first[run.start] = true);
    Ok(Some(filter(&sorted, &BooleanArray::from(is_first))?))
}

/// Lets the scans below skip the rows for which `term` is none of `keys`. It passes only the
/// operators whose other rows stay the same without those.
fn restricted(plan: &Plan, term: &Expr, keys: Option<&ArrayRef>) -> Result<Plan> {
    let schema = plan.schema();
    if let Some(it) = term.downcast_ref::<CastExpr>()
        && it.cast_type().is_integer()
        && it.expr().data_type(&schema)?.is_integer()
    {
        return restricted(plan, it.expr(), keys);
    }
    let Some(at) =
        term.downcast_ref::<Column>().map(Column::index).filter(|_| plan.fetch().is_none())
    else {
        return Ok(Arc::clone(plan));
    };
    if let Some(scan) = file_scan(plan) {
        // A key that a narrower column cannot hold becomes NULL.
        let keys = keys.map(|it| cast(it, schema.field(at).data_type())).transpose()?;
        let keys = keys.map(|it| filter(&it, &is_not_null(&it)?)).transpose()?;
        let column = Arc::new(Column::new(schema.field(at).name(), at));
        let condition: Expr = match keys.filter(|it| !it.is_empty()) {
            Some(keys) => Arc::new(InListExpr::try_new_from_array(column, keys, false, &schema)?),
            None => lit(false),
        };
        let pushed =
            scan.data_source().try_pushdown_filters(vec![condition], &ConfigOptions::default())?;
        return Ok(pushed
            .updated_node
            .map_or(Arc::clone(plan), |it| Arc::new(DataSourceExec::new(it))));
    }
    let column = |at| Arc::new(Column::new("", at)) as Expr;
    if let Some(join) =
        plan.downcast_ref::<HashJoinExec>().filter(|it| *it.join_type() == JoinType::Inner)
    {
        let at = join.projection.as_ref().map_or(at, |kept| kept[at]);
        let (mut inputs, left) = (
            vec![Arc::clone(join.left()), Arc::clone(join.right())],
            join.left().schema().fields().len(),
        );
        let (side, at) = if at < left { (0, at) } else { (1, at - left) };
        inputs[side] = restricted(&inputs[side], &column(at), keys)?;
        return with_children(Arc::clone(plan), inputs);
    }
    let below = if let Some(projection) = plan.downcast_ref::<ProjectionExec>() {
        projection.expr().get(at).map(|it| Arc::clone(&it.expr))
    } else if let Some(filter) = plan.downcast_ref::<FilterExec>() {
        Some(column(filter.projection().as_ref().map_or(at, |kept| kept[at])))
    } else if let Some(groups) = plan.downcast_ref::<AggregateExec>().map(AggregateExec::group_expr)
    {
        groups.expr().get(at).filter(|_| groups.is_single()).map(|(it, _)| Arc::clone(it))
    } else {
        let passes = plan.is::<MeasureExec>()
            || plan.is::<RepartitionExec>()
            || plan.is::<CoalescePartitionsExec>()
            || plan.is::<CooperativeExec>()
            || plan.is::<UnionExec>();
        passes.then(|| column(at))
    };
    let Some(below) = below else { return Ok(Arc::clone(plan)) };
    let inputs = plan.children().into_iter().map(|input| restricted(input, &below, keys));
    with_children(Arc::clone(plan), inputs.try_collect()?)
}
