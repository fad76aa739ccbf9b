//! Gives the file scans of a stage their engines' readers, which a plan's encoding leaves out.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::datasource::physical_plan::FileScanConfig;
use datafusion::datasource::source::DataSourceExec;
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion_distributed::NetworkBoundaryExt;
use tributary_federation::Federation;

use crate::operators::Plan;
use crate::operators::key_join::KeyJoinExec;

pub(super) fn with_restored_scans(
    plan: Plan,
    federation: &Federation,
    runtime: &RuntimeEnv,
) -> Result<Plan> {
    let restored = plan.transform_down(|node| {
        if let Some(source) = node.downcast_ref::<DataSourceExec>()
            && let Some(scan) = source.data_source().downcast_ref::<FileScanConfig>()
        {
            let engines = federation.connectors.values().flatten();
            let mut readers = engines.filter_map(|it| it.file_reader());
            let scan = readers.try_fold(scan.clone(), |scan, it| it.restore_scan(scan, runtime))?;
            return Ok(Transformed::yes(DataSourceExec::from_data_source(scan) as Plan));
        }
        if let Some(join) = node.downcast_ref::<KeyJoinExec>()
            && let [build] = node.children()[..]
        {
            let mut template = join.template.clone();
            template.join = with_restored_scans(template.join, federation, runtime)?;
            return Ok(Transformed::yes(KeyJoinExec::plan(template, Arc::clone(build))));
        }
        Ok(match node.is_network_boundary() {
            true => Transformed::new(node, false, TreeNodeRecursion::Jump),
            false => Transformed::no(node),
        })
    })?;
    Ok(restored.data)
}
