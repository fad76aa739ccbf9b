//! DataFusion's settings, which planners and workers must agree on.

use std::sync::Arc;

use datafusion::config::Dialect;
use datafusion::error::Result;
use datafusion::execution::memory_pool::FairSpillPool;
use datafusion::execution::runtime_env::{RuntimeEnv, RuntimeEnvBuilder};
use datafusion::prelude::SessionConfig;

pub(crate) const TIME_ZONE: &str = "+00:00";
/// The rest of a container's memory is for what no operator accounts for.
const SHARE_OF_CGROUP: f64 = 0.45;

/// What one process may use.
#[derive(Clone, Copy, Debug)]
pub struct Resources {
    /// Bytes for operators and buffers. By default a share of the cgroup's limit, if there is one.
    pub memory_limit: Option<usize>,
    pub threads: usize,
}

impl Resources {
    pub(crate) fn resolved(self) -> Self {
        Self {
            memory_limit: self.memory_limit.or_else(share_of_cgroup),
            threads: self.threads.max(1),
        }
    }

    pub(crate) fn runtime(self) -> Result<Arc<RuntimeEnv>> {
        let builder = RuntimeEnvBuilder::new();
        match self.memory_limit {
            Some(bytes) => builder.with_memory_pool(Arc::new(FairSpillPool::new(bytes))),
            None => builder,
        }
        .build_arc()
    }

    pub(crate) fn configure(self, config: &mut SessionConfig) {
        let options = config.options_mut();
        options.sql_parser.dialect = Dialect::PostgreSQL;
        options.sql_parser.parse_float_as_decimal = true;
        options.sql_parser.map_string_types_to_utf8view = false;
        options.execution.time_zone = Some(TIME_ZONE.to_owned());
        options.execution.target_partitions = self.threads;
        options.execution.parquet.schema_force_view_types = false;
        // Whatever a source says, we take every column to be nullable.
        options.execution.skip_physical_aggregate_schema_check = true;
        // Placement has chosen each join's build side.
        options.optimizer.join_reordering = false;
    }
}

fn share_of_cgroup() -> Option<usize> {
    let files = ["/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"];
    let limit: u64 =
        files.iter().find_map(|file| std::fs::read_to_string(file).ok()?.trim().parse().ok())?;
    // Version 1 spells "no limit" as a number near the largest there is.
    (limit < 1 << 60).then_some((limit as f64 * SHARE_OF_CGROUP) as usize)
}
