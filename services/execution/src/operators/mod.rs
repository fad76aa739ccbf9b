//! The physical operators that DataFusion lacks, and their encoding for workers.

pub(crate) mod checked;
pub(crate) mod codec;
pub(crate) mod key_join;
mod keys;
pub(crate) mod measure;
mod pump;
pub(crate) mod remote;

/// The parts of `ExecutionPlan` that are the same for all of ours: a name, and no expressions that
/// DataFusion may look into.
macro_rules! plan_basics {
    ($name:literal) => {
        fn name(&self) -> &str {
            $name
        }

        fn apply_expressions(
            &self,
            _visit: &mut dyn FnMut(
                &std::sync::Arc<dyn datafusion::physical_plan::PhysicalExpr>,
            ) -> datafusion::error::Result<
                datafusion::common::tree_node::TreeNodeRecursion,
            >,
        ) -> datafusion::error::Result<datafusion::common::tree_node::TreeNodeRecursion> {
            Ok(datafusion::common::tree_node::TreeNodeRecursion::Continue)
        }
    };
}
use plan_basics;
