//! A join that builds its hash table eagerly, and stays within the memory limit.
//!
//! DataFusion's join builds only when its first row is requested, so a chain of joins builds one
//! table after another. It also fails when a table does not fit. This operator replaces it in the
//! finished plan, and [`gather`]s the build side at once. If the rows fit, the original join runs
//! over a [`table`] that all threads share. Otherwise the join continues in buckets on disk.

mod algorithm;
mod buckets;
mod fan_out;
pub(super) mod gather;
mod join;
mod table;

use std::fmt;
use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, internal_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, PhysicalExpr, PlanProperties,
};
use datafusion_distributed::NetworkBoundaryExt;
use futures::{FutureExt, TryFutureExt};

use super::Plan;
use super::common::{Common, at_once};
use super::started::{StartedExec, with_schema};
use algorithm::Algorithm;
use join::{Built, Join};

/// Replaces each hash join and nested loop join that this process runs with a bounded join. The
/// shape of the plan does not change.
pub(super) fn with_bounded_joins(plan: Plan) -> Result<Plan> {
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
pub(super) struct BoundedJoinExec {
    join: Join,
    built: Common<Built>,
}

impl BoundedJoinExec {
    fn plan(algorithm: Algorithm) -> Plan {
        Arc::new(Self { join: Join::new(algorithm), built: Common::new() })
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
