//! Decides, before anything runs, that a plan cannot go to workers.
//!
//! Each reason completes the sentence "Runs without workers, since …", which EXPLAIN shows.

use std::collections::HashSet;
use std::mem::discriminant;
use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::execution::{SessionState, SessionStateBuilder, TaskContext};
use datafusion::physical_plan::ExecutionPlanProperties;
use datafusion::physical_plan::empty::EmptyExec;
use datafusion_distributed::{
    DistributedCodec, DistributedExt, DistributedLeafExec, MaybeEncoded, NetworkBoundaryExt,
};
use datafusion_proto::bytes::physical_plan_from_bytes_with_extension_codec;
use tributary_ir::Operator;
use tributary_optimizer::{Placement, Step};

use crate::operators::codec::{Codec, functions};
use crate::operators::{Plan, with_children};

/// Each is a task on every worker.
const MAX_SHARED_STAGES: usize = 32;

/// The obstacles that can be seen in the placed plan.
pub(super) fn in_placement(placement: &Placement) -> Option<&'static str> {
    let mut shared = HashSet::new();
    placement.root.nodes().into_iter().find_map(|node| {
        let Step::Operator(operator) = &node.step else { return None };
        match operator.as_ref() {
            Operator::Recursive(_) => Some("it is recursive"),
            Operator::PageCheck { .. } => Some("it reads only the first rows of a table"),
            Operator::Shared { id, .. } | Operator::With { id, .. } => {
                shared.insert((discriminant(operator.as_ref()), *id));
                (shared.len() > MAX_SHARED_STAGES).then_some("it has too many shared subqueries")
            }
            Operator::WithScan { .. } => None,
            other if other.stays_in_planner() => Some("some of its rows exist only in the planner"),
            // DataFusion would send only the low 32 bits.
            Operator::Limit(limit) if u32::try_from(limit.end().unwrap_or(limit.skip)).is_err() => {
                Some("its limit does not fit in 32 bits")
            }
            _ => None,
        }
    })
}

/// Finds the other obstacles by decoding each stage as a worker would. DataFusion cannot encode all
/// of its operators, and protobuf refuses a plan that is nested more than some fifty levels deep.
pub(crate) struct StageChecker(Arc<TaskContext>);

impl StageChecker {
    pub(crate) fn new(planner: &SessionState) -> Self {
        let mut worker = SessionStateBuilder::new_from_existing(planner.clone())
            .with_distributed_user_codec(Codec);
        worker.scalar_functions().get_or_insert_default().extend(functions());
        Self(worker.build().task_ctx())
    }

    pub(crate) fn obstacle(&self, distributed: &Plan) -> Result<Option<String>> {
        let mut obstacle = None;
        distributed.apply(|node| {
            if let Some(stage) =
                node.as_network_boundary().and_then(|it| it.input_stage().local_plan())
                && let Err(error) = self.round_trip(as_sent(stage)?)
            {
                let why = error.find_root().message();
                let why = why.lines().next().unwrap_or_default();
                obstacle = Some(format!("a stage cannot be sent to them: {why}"));
                return Ok(TreeNodeRecursion::Stop);
            }
            Ok(TreeNodeRecursion::Continue)
        })?;
        Ok(obstacle)
    }

    fn round_trip(&self, stage: Plan) -> Result<Plan> {
        let bytes = MaybeEncoded::Decoded(stage).encode(&self.0)?;
        let codec = DistributedCodec::new_combined_with_user(self.0.session_config());
        physical_plan_from_bytes_with_extension_codec(&bytes, &self.0, &codec)
    }
}

/// One task's share of a stage, without the stages below it.
fn as_sent(stage: &Plan) -> Result<Plan> {
    let sent = Arc::clone(stage).transform_down(|node| {
        if let Some(share) =
            node.downcast_ref::<DistributedLeafExec>().and_then(|it| it.variants().first())
        {
            return Ok(Transformed::yes(Arc::clone(share)));
        }
        if !node.is_network_boundary() {
            return Ok(Transformed::no(node));
        }
        let stand_in = |input: &Plan| {
            let partitions = input.output_partitioning().partition_count();
            Arc::new(EmptyExec::new(input.schema()).with_partitions(partitions)) as Plan
        };
        let inputs = node.children().into_iter().map(stand_in).collect();
        Ok(Transformed::new(with_children(node, inputs)?, true, TreeNodeRecursion::Jump))
    })?;
    Ok(sent.data)
}
