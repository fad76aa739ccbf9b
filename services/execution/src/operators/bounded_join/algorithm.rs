//! The DataFusion joins that hold one whole side in memory.

use std::any::Any;
use std::sync::Arc;

use datafusion::common::{JoinType, Result};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::joins::{
    HashJoinExec, JoinOnRef, NestedLoopJoinExec, PartitionMode,
};

use crate::operators::Plan;

#[derive(Clone, Debug)]
pub(super) enum Algorithm {
    Hash(Arc<HashJoinExec>),
    /// DataFusion's own spilling would run the build side twice, and repeat unmatched rows.
    Loop(Arc<NestedLoopJoinExec>),
}

impl Algorithm {
    pub(super) fn of(plan: &Plan) -> Option<Self> {
        let any = || Arc::clone(plan) as Arc<dyn Any + Send + Sync>;
        any().downcast().map(Self::Hash).or_else(|_| any().downcast().map(Self::Loop)).ok()
    }

    pub(super) fn plan(&self) -> &dyn ExecutionPlan {
        match self {
            Self::Hash(join) => &**join,
            Self::Loop(join) => &**join,
        }
    }

    /// The build side and the probe side.
    pub(super) fn inputs(&self) -> (&Plan, &Plan) {
        match self {
            Self::Hash(join) => (join.left(), join.right()),
            Self::Loop(join) => (join.left(), join.right()),
        }
    }

    pub(super) fn join_type(&self) -> JoinType {
        match self {
            Self::Hash(join) => *join.join_type(),
            Self::Loop(join) => *join.join_type(),
        }
    }

    pub(super) fn keys(&self) -> JoinOnRef<'_> {
        match self {
            Self::Hash(join) => join.on(),
            Self::Loop(_) => &[],
        }
    }

    pub(super) fn is_not_in(&self) -> bool {
        matches!(self, Self::Hash(join) if join.null_aware)
    }

    pub(super) fn is_partitioned(&self) -> bool {
        matches!(self, Self::Hash(join) if join.mode == PartitionMode::Partitioned)
    }

    /// The same join with its state reset, so that it sends no dynamic filter to any scan.
    pub(super) fn reset(&self) -> Result<Self> {
        Ok(match self {
            Self::Hash(join) => Self::Hash(Arc::new(join.builder().reset_state().build()?)),
            Self::Loop(_) => self.clone(),
        })
    }

    pub(super) fn with_inputs(&self, build: Plan, probe: Plan) -> Result<Self> {
        Ok(match self {
            Self::Hash(join) => {
                Self::Hash(Arc::new(join.builder().with_new_children(vec![build, probe])?.build()?))
            }
            Self::Loop(join) => Self::Loop(Arc::new(looping(join, build, probe)?)),
        })
    }

    /// A copy of the join with a separate hash table, so that the plan does not keep the table
    /// alive. The copy still sends its dynamic filter to the same scans.
    pub(super) fn with_own_table(&self, build: Plan, probe: Plan) -> Result<Plan> {
        let join = match self {
            Self::Hash(join) => join,
            Self::Loop(join) => return Ok(Arc::new(looping(join, build, probe)?)),
        };
        let mut copy = join.builder().reset_state().build()?;
        let filter = join.dynamic_expressions_produced().pop();
        if let Some(filter) =
            filter.and_then(|it| (it as Arc<dyn Any + Send + Sync>).downcast().ok())
        {
            copy = copy.with_dynamic_filter_expr(filter)?;
        }
        let copy = copy.builder().with_partition_mode(PartitionMode::CollectLeft);
        copy.with_new_children(vec![build, probe])?.build_exec()
    }
}

pub(super) fn looping(
    join: &NestedLoopJoinExec,
    build: Plan,
    probe: Plan,
) -> Result<NestedLoopJoinExec> {
    let projection = join.projection().as_ref().map(|it| it.to_vec());
    NestedLoopJoinExec::try_new(build, probe, join.filter().cloned(), join.join_type(), projection)
}
