//! A join that builds its hash table eagerly, and stays within the memory limit.
//!
//! DataFusion's join builds only when its first row is requested, so a chain of joins builds one
//! table after another. It also fails when a table does not fit. This operator replaces it in the
//! finished plan, and [`gather`]s the build side at once. If the rows fit, the original join runs
//! over a [`table`] that all threads share. Otherwise the join continues in [`spilled`].

mod algorithm;
mod buckets;
pub(super) mod gather;
mod spilled;
mod table;

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, internal_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, PhysicalExpr, PlanProperties,
};
use datafusion_distributed::NetworkBoundaryExt;
use futures::future::BoxFuture;
use futures::{FutureExt, TryFutureExt};

use super::Plan;
use super::common::{Common, at_once};
use super::started::{StartedExec, with_schema};
use algorithm::{Algorithm, looping};
use gather::{Gathered, gather, gather_all};
use spilled::Spilled;
use table::Table;

/// A bucket that is still too large after this many divisions is mostly one key, so dividing it
/// again would not help.
const MAX_SPILL_DEPTH: u64 = 3;

/// Replaces each hash join and nested loop join that this process runs with a bounded join. The
/// shape of the plan does not change.
pub(crate) fn with_bounded_joins(plan: Plan) -> Result<Plan> {
    let bounded = plan.transform_down(|node| {
        Ok(match Algorithm::of(&node) {
            Some(join) => Transformed::yes(BoundedJoinExec::plan(join)),
            None if node.is_network_boundary() => {
                Transformed::new(node, false, TreeNodeRecursion::Jump)
            }
            None => Transformed::no(node),
        })
    })?;
    Ok(bounded.data)
}

#[derive(Debug)]
struct BoundedJoinExec {
    join: Join,
    built: Common<Built>,
}

#[derive(Clone, Debug)]
struct Join {
    algorithm: Algorithm,
    /// How many times the join's rows have been divided into buckets.
    depth: u64,
}

#[derive(Clone)]
enum Built {
    Table(Arc<Table>),
    Spilled(Arc<Spilled>),
}

impl BoundedJoinExec {
    fn plan(algorithm: Algorithm) -> Plan {
        Arc::new(Self { join: Join { algorithm, depth: 0 }, built: Common::new() })
    }
}

impl Join {
    fn schema(&self) -> SchemaRef {
        self.algorithm.plan().schema()
    }

    /// `probe` stands for the plan whose partitions will probe the result.
    async fn build(
        self,
        rows: SendableRecordBatchStream,
        probe: Arc<StartedExec>,
        context: Arc<TaskContext>,
    ) -> Result<Built> {
        Ok(match gather(rows, &context, self.may_spill()).await? {
            Gathered::Whole(side) => {
                Built::Table(Table::new(&self.algorithm, side, probe, &context)?)
            }
            Gathered::TooLarge(rows) => {
                let partitions = probe.properties().partitioning.partition_count();
                Built::Spilled(Spilled::write(self, rows, partitions, &context).await?)
            }
        })
    }

    /// Joins two streams, and shares nothing with any other partition.
    fn alone(
        self,
        build: SendableRecordBatchStream,
        probe: SendableRecordBatchStream,
        context: Arc<TaskContext>,
    ) -> BoxFuture<'static, Result<SendableRecordBatchStream>> {
        async move {
            let (build_plan, probe_plan) = self.algorithm.inputs();
            if let Algorithm::Loop(join) = &self.algorithm {
                // There is no key to divide the rows by, so swap the sides: the probe side may fit.
                let (schema, stand_in) =
                    (probe.schema(), StartedExec::one_partition_of(build_plan));
                let side = gather_all(probe, &context).await?;
                let swapped = |held, streamed| looping(join, streamed, held)?.swap_inputs();
                return Table::of(side, schema, stand_in, &context, swapped)?
                    .probed(0, build)
                    .await;
            }
            let stand_in = StartedExec::one_partition_of(probe_plan);
            let own = Self { algorithm: self.algorithm.reset()?, ..self };
            let built = own.build(build, stand_in, Arc::clone(&context)).await?;
            built.probed(0, probe, context).await
        }
        .boxed()
    }

    /// Buckets lose the order of the rows, on which the rest of the plan may rely.
    fn may_spill(&self) -> bool {
        self.depth < MAX_SPILL_DEPTH
            && self.algorithm.plan().properties().output_ordering().is_none()
    }
}

impl Built {
    async fn probed(
        self,
        partition: usize,
        probe: SendableRecordBatchStream,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        match self {
            Self::Table(table) => table.probed(partition, probe).await,
            Self::Spilled(spilled) => Ok(spilled.probed(probe, context)),
        }
    }
}

impl DisplayAs for BoundedJoinExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.join.algorithm.plan().fmt_as(format, f)
    }
}

impl ExecutionPlan for BoundedJoinExec {
    fn name(&self) -> &str {
        "BoundedJoinExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.join.algorithm.plan().properties()
    }

    fn children(&self) -> Vec<&Plan> {
        self.join.algorithm.plan().children()
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        self.join.algorithm.plan().apply_expressions(visit)
    }

    fn with_new_children(self: Arc<Self>, children: Vec<Plan>) -> Result<Plan> {
        let Ok([build, probe]) = <[Plan; 2]>::try_from(children) else {
            return internal_err!("a join has two inputs");
        };
        Ok(Self::plan(self.join.algorithm.with_inputs(build, probe)?))
    }

    fn reset_state(self: Arc<Self>) -> Result<Plan> {
        Ok(Self::plan(self.join.algorithm.reset()?))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let (join, (left, right)) = (self.join.clone(), self.join.algorithm.inputs());
        let start = |side: &Plan, partition| side.execute(partition, Arc::clone(&context));
        let rows = if join.algorithm.is_partitioned() {
            join.alone(start(left, partition)?, start(right, partition)?, context)
        } else {
            let built =
                self.built.share(right.properties().partitioning.partition_count(), || {
                    let probe = StartedExec::in_place_of(right);
                    Ok(join.build(start(left, 0)?, probe, Arc::clone(&context)))
                })?;
            let probe = start(right, partition)?;
            built.and_then(move |built| built.probed(partition, probe, context)).boxed()
        };
        Ok(with_schema(self.schema(), at_once(rows).try_flatten_stream()))
    }
}
