//! Lowers a join to the algorithm that placement chose.

use std::sync::Arc;

use datafusion::arrow::compute::SortOptions;
use datafusion::arrow::datatypes::Schema;
use datafusion::common::{
    JoinSide, JoinType, NullEquality, Result, internal_datafusion_err, internal_err,
};
use datafusion::logical_expr::{Expr, LogicalPlan, Operator};
use datafusion::physical_plan::PhysicalExpr;
use datafusion::physical_plan::empty::EmptyExec;
use datafusion::physical_plan::expressions::Column;
use datafusion::physical_plan::joins::utils::{ColumnIndex, JoinFilter};
use datafusion::physical_plan::joins::{
    HashJoinExec, JoinOn, JoinOnRef, NestedLoopJoinExec, PartitionMode, SortMergeJoinExec,
};
use datafusion::physical_plan::projection::ProjectionExec;
use itertools::Itertools;
use tributary_ir::{Attribute, JoinKind, can_fail, only_if};
use tributary_optimizer::{EquiKey, LocalJoin, Method, Placed, Side, Step};

use super::sharing::replayed;
use super::{Lowering, prebuilt, schema_of};
use crate::operators::Plan;
use crate::operators::checked::{self, checked, checked_conjunction};
use crate::operators::guarded::{pinned, stoppable};
use crate::operators::key_join::KeyJoinExec;
use crate::operators::measure::MeasureExec;
use crate::operators::opaque::OpaqueExec;
use crate::operators::template::Template;

type Key = Arc<dyn PhysicalExpr>;

/// A build side with more rows is partitioned, so that each thread and worker builds one part.
const MAX_SHARED_BUILD_ROWS: f64 = 500_000.0;
/// A hash table that is expected to exceed this fraction of the memory limit is partitioned.
const MAX_HASH_TABLE_FRACTION: f64 = 0.25;
const HASH_TABLE_BYTES_PER_ROW: f64 = 48.0;

/// A join in DataFusion's terms, where the left input is the build side.
struct PhysicalJoin {
    join_type: JoinType,
    keys: JoinOn,
    filter: Option<JoinFilter>,
    null_equality: NullEquality,
    null_aware: bool,
    columns: Vec<Attribute>,
    /// The column that a mark join adds.
    mark: Option<Attribute>,
}

impl<'a> Lowering<'a> {
    pub(super) async fn join(self, node: &'a Placed, placed: &LocalJoin) -> Result<LogicalPlan> {
        let [left, right] = node.inputs.as_slice() else {
            return internal_err!("a join has two inputs");
        };
        let (build, probe) = placed.build.of((left, right), (right, left));
        let join = self.physical(node, placed, [left, right])?;
        let too_large = self.resources.memory_limit.is_some_and(|limit| {
            build.bytes + build.rows * HASH_TABLE_BYTES_PER_ROW
                > limit as f64 * MAX_HASH_TABLE_FRACTION
        });

        if let Method::Keys(shipping) = &placed.method {
            let lookups = self.lookups(probe).filter(|_| shipping.pipelined);
            let key_tasks =
                if join.null_aware { 1 } else { self.tasks_for_keys(join.join_type, probe) };
            let probe = Self { distributed: false, key_tasks, ..self }.node(probe).await?;
            let probe = self.pacing.physical(probe, self.state).await?;
            let vacant = Arc::new(EmptyExec::new(Arc::new(Schema::new(build.columns.clone()))));
            let join = join.hash(vacant, probe, PartitionMode::CollectLeft)?;
            let template = Template {
                node: node.id,
                join,
                keys: shipping.keys.clone(),
                max_keys: shipping.max_keys,
                lookups,
            };
            let inputs = vec![self.node(build).await?];
            return prebuilt::node(&node.columns, inputs, move |mut it| {
                Ok(KeyJoinExec::plan(template.clone(), it.remove(0)))
            });
        }

        let merges = matches!(placed.method, Method::Merge) && !join.null_aware;
        let partitioned = (too_large
            || build.rows > MAX_SHARED_BUILD_ROWS
            || self.is_too_large_to_broadcast(build, probe))
            && !join.null_aware
            && self.state.config().target_partitions() > 1;
        let is_filtered = !(merges || too_large || join.null_aware || join.keys.is_empty())
            && self.filters_before_shuffle(
                (&placed.join, join.join_type),
                partitioned,
                [build, probe],
            );
        let inputs = match self.stages.filter(|_| is_filtered) {
            Some(stages) => {
                let kept = self.kept(stages, build, &build.columns).await?;
                let rows = || replayed(&kept, &build.columns);
                let (keys, nulls) = (join.keys.clone(), join.null_equality);
                let filter = move |inputs| matching(inputs, &keys, nulls);
                let inputs = vec![rows()?, self.node(probe).await?];
                vec![rows()?, prebuilt::node(&probe.columns, inputs, filter)?]
            }
            None => vec![self.node(build).await?, self.node(probe).await?],
        };
        let joined = prebuilt::node(&node.columns, inputs, move |inputs| {
            match inputs.into_iter().collect_tuple() {
                Some((build, probe)) if join.keys.is_empty() => join.nested_loop(build, probe),
                Some((build, probe)) if merges => join.merge(build, probe),
                Some((build, probe)) if partitioned => {
                    join.hash(build, probe, PartitionMode::Partitioned)
                }
                Some((build, probe)) => join.hash(build, probe, PartitionMode::CollectLeft),
                None => internal_err!("a join has two inputs"),
            }
        })?;
        let infers_wrongly = match placed.join.kind {
            JoinKind::Left | JoinKind::Full => true,
            JoinKind::Inner => may_be_sorted(probe) && (merges || may_be_sorted(build)),
            _ => false,
        };
        match infers_wrongly {
            true => prebuilt::node(&node.columns, vec![joined], OpaqueExec::plan),
            false => Ok(joined),
        }
    }

    fn physical(
        self,
        node: &Placed,
        placed: &LocalJoin,
        [left, right]: [&Placed; 2],
    ) -> Result<PhysicalJoin> {
        let LocalJoin { join, build: side, .. } = placed;
        let (build, probe) =
            side.of((&left.columns, &right.columns), (&right.columns, &left.columns));
        let as_key = |condition, op| EquiKey::of(condition, op, [&left.columns, &right.columns]);
        // A hash table has one rule for NULL keys, so `=` is preferred to `IS NOT DISTINCT FROM`.
        let (op, null_equality) =
            match join.conditions.iter().any(|it| as_key(it, Operator::Eq).is_some()) {
                true => (Operator::Eq, NullEquality::NullEqualsNothing),
                false => (Operator::IsNotDistinctFrom, NullEquality::NullEqualsNull),
            };
        let (mut keys, mut rest) = (Vec::new(), Vec::new());
        for condition in &join.conditions {
            match (as_key(condition, op), condition) {
                (Some(key), _) => keys.push((
                    self.key(key.on(*side), build, &join.conditions)?,
                    self.key(key.on(side.other()), probe, &join.conditions)?,
                )),
                // `NOT IN` keeps its key even where one side has become a constant.
                (None, Expr::BinaryExpr(key)) if join.kind == JoinKind::NotIn => {
                    keys.push((
                        self.key(&key.left, build, &[])?,
                        self.key(&key.right, probe, &[])?,
                    ));
                }
                (None, _) => rest.push(condition.clone()),
            }
        }
        let null_aware = join.kind == JoinKind::NotIn;
        let both = schema_of(&[build.as_slice(), probe].concat())?;
        let filter = match checked_conjunction(&rest, &both)? {
            Some(filter) if keys.is_empty() => Some(pinned(filter, &both)?),
            other => other,
        };
        Ok(PhysicalJoin {
            join_type: join_type(&join.kind, *side),
            keys,
            filter: filter.map(|it| self.join_filter(stoppable(it), build, probe)).transpose()?,
            null_equality: if null_aware { NullEquality::NullEqualsNothing } else { null_equality },
            null_aware,
            columns: node.columns.clone(),
            mark: match &join.kind {
                JoinKind::Mark(mark) => Some(Arc::clone(mark)),
                _ => None,
            },
        })
    }

    fn join_filter(
        self,
        predicate: Expr,
        build: &[Attribute],
        probe: &[Attribute],
    ) -> Result<JoinFilter> {
        let read = predicate.column_refs();
        let sides = [(JoinSide::Left, build), (JoinSide::Right, probe)].into_iter();
        let (columns, indices): (Vec<Attribute>, Vec<ColumnIndex>) = sides
            .flat_map(|(side, all)| {
                all.iter()
                    .enumerate()
                    .map(move |(index, it)| (Arc::clone(it), ColumnIndex { index, side }))
            })
            .filter(|(attribute, _)| read.iter().any(|column| &column.name == attribute.name()))
            .unzip();
        Ok(JoinFilter::new(
            self.state.create_physical_expr(predicate, &*schema_of(&columns)?)?,
            indices,
            Arc::new(Schema::new(columns)),
        ))
    }

    /// A key that can fail is computed only for rows that pass the join's conditions on its input.
    fn key(self, key: &Expr, input: &[Attribute], conditions: &[Expr]) -> Result<Key> {
        let schema = schema_of(input)?;
        let fails = can_fail(key, &schema);
        let key = &checked::key(key.clone(), &schema)?;
        if !fails {
            return self.expr(key, input);
        }
        let is_guard = |condition: &&Expr| {
            condition.column_refs().iter().all(|it| schema.has_column(it))
                && !condition.is_volatile()
                && !can_fail(condition, &schema)
        };
        self.expr(&only_if(&conditions.iter().filter(is_guard).collect_vec(), key), input)
    }

    fn expr(self, expr: &Expr, columns: &[Attribute]) -> Result<Arc<dyn PhysicalExpr>> {
        let schema = schema_of(columns)?;
        self.state.create_physical_expr(checked(expr, &schema)?, &schema)
    }
}

/// Whether DataFusion may know an order for the node's rows.
fn may_be_sorted(node: &Placed) -> bool {
    use tributary_ir::Operator::{Limit, Provided, Sort, Window};
    let sorts = match &node.step {
        Step::Operator(operator) => match operator.as_ref() {
            Limit(limit) => !limit.order.is_empty(),
            other => matches!(other, Sort(_) | Window(_) | Provided(_)),
        },
        Step::Join(join) => matches!(join.method, Method::Merge),
        Step::Remote(_) | Step::Scan { .. } => return false,
    };
    sorts || node.inputs.iter().any(may_be_sorted)
}

fn join_type(kind: &JoinKind, build: Side) -> JoinType {
    let building_left = match kind {
        JoinKind::Inner => JoinType::Inner,
        JoinKind::Left => JoinType::Left,
        JoinKind::Full => JoinType::Full,
        JoinKind::Semi => JoinType::LeftSemi,
        JoinKind::Anti | JoinKind::NotIn => JoinType::LeftAnti,
        JoinKind::Mark(_) => JoinType::LeftMark,
    };
    build.of(building_left, building_left.swap())
}

impl PhysicalJoin {
    fn hash(&self, build: Plan, probe: Plan, mode: PartitionMode) -> Result<Plan> {
        let Self { join_type, keys, filter, null_equality, null_aware, .. } = self;
        let (keys, filter) = (keys.clone(), filter.clone());
        self.projected(Arc::new(HashJoinExec::try_new(
            build,
            probe,
            keys,
            filter,
            join_type,
            None,
            mode,
            *null_equality,
            *null_aware,
        )?))
    }

    fn merge(&self, left: Plan, right: Plan) -> Result<Plan> {
        let Self { join_type, keys, filter, null_equality, .. } = self;
        let order = vec![SortOptions::default(); keys.len()];
        let (left, left_keys) = with_key_columns(left, keys.iter().map(|key| &key.0), "left")?;
        let (right, right_keys) = with_key_columns(right, keys.iter().map(|key| &key.1), "right")?;
        let keys = left_keys.into_iter().zip(right_keys).collect();
        let join = SortMergeJoinExec::try_new(
            left,
            right,
            keys,
            filter.clone(),
            *join_type,
            order,
            *null_equality,
        )?;
        // DataFusion would push the projection below the join, and leave the join's filter reading
        // the old positions.
        self.projected(MeasureExec::barrier(vec![Arc::new(join)])?)
    }

    fn nested_loop(&self, build: Plan, probe: Plan) -> Result<Plan> {
        self.projected(Arc::new(NestedLoopJoinExec::try_new(
            build,
            probe,
            self.filter.clone(),
            &self.join_type,
            None,
        )?))
    }

    /// Picks the wanted columns. DataFusion puts a mark last, under a name of its own.
    fn projected(&self, join: Plan) -> Result<Plan> {
        let schema = join.schema();
        let column = |wanted: &Attribute| -> Result<(Key, String)> {
            let index = match self.mark.as_ref().is_some_and(|mark| mark.name() == wanted.name()) {
                true => schema.fields().len() - 1,
                false => {
                    schema.index_of(wanted.name()).map_err(|it| internal_datafusion_err!("{it}"))?
                }
            };
            Ok((Arc::new(Column::new(schema.field(index).name(), index)), wanted.name().clone()))
        };
        let columns: Vec<_> = self.columns.iter().map(column).try_collect()?;
        Ok(Arc::new(ProjectionExec::try_new(columns, join)?))
    }
}

/// The rows of the second input that have a key of the first. Only the keys are broadcast.
fn matching(inputs: Vec<Plan>, keys: JoinOnRef<'_>, nulls: NullEquality) -> Result<Plan> {
    let Some((build, probe)) = inputs.into_iter().collect_tuple() else {
        return internal_err!("a join has two inputs");
    };
    let name = |at: usize| format!("filter key {at}");
    let values = keys.iter().enumerate().map(|(at, (key, _))| (Arc::clone(key), name(at)));
    let build = Arc::new(ProjectionExec::try_new(values, build)?);
    let on = keys.iter().enumerate();
    let on =
        on.map(|(at, (_, key))| (Arc::new(Column::new(&name(at), at)) as Key, Arc::clone(key)));
    let (kind, mode) = (JoinType::RightSemi, PartitionMode::CollectLeft);
    let join =
        HashJoinExec::try_new(build, probe, on.collect(), None, &kind, None, mode, nulls, false)?;
    Ok(Arc::new(join))
}

/// Appends each computed key as a column. DataFusion does not always recognize that an input is
/// sorted by an expression, and then rejects the merge join.
fn with_key_columns<'k>(
    input: Plan,
    keys: impl Iterator<Item = &'k Key>,
    side: &str,
) -> Result<(Plan, Vec<Key>)> {
    let column = |name: &str, at: usize| -> Key { Arc::new(Column::new(name, at)) };
    let schema = input.schema();
    let names = schema.fields().iter().map(|field| field.name()).enumerate();
    let mut outputs = names.map(|(at, name)| (column(name, at), name.clone())).collect_vec();
    let as_column = |key: &Key| {
        if key.is::<Column>() {
            return Arc::clone(key);
        }
        let (name, at) = (format!("{side} key {}", outputs.len()), outputs.len());
        outputs.push((Arc::clone(key), name.clone()));
        column(&name, at)
    };
    let keys = keys.map(as_column).collect();
    if outputs.len() == schema.fields().len() {
        return Ok((input, keys));
    }
    Ok((Arc::new(ProjectionExec::try_new(outputs, input)?), keys))
}
