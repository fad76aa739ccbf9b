//! DataFusion's settings, which planners and workers must agree on.

use std::sync::Arc;

use datafusion::error::Result;
use datafusion::execution::disk_manager::DiskManager;
use datafusion::execution::memory_pool::{FairSpillPool, MemoryLimit};
use datafusion::execution::runtime_env::{RuntimeEnv, RuntimeEnvBuilder};
use datafusion::prelude::SessionConfig;
use tributary_optimizer::Placement;
use tributary_telemetry::metrics::process;

use crate::spill::Disk;

const TIME_ZONE: &str = "+00:00";
/// A batch may take this fraction (1/n) of the free memory. No operator accounts for the batches in
/// flight between operators, and each thread and queue holds some.
const BATCHES_IN_FREE_MEMORY: usize = 128;
/// A sort may reserve this fraction (1/n) of the memory limit for merging, so that all sorts
/// together leave most of the memory free.
const SORT_RESERVES_IN_MEMORY: usize = 32;
const MAX_BATCH_BYTES: usize = 8 << 20;
const MIN_BATCH_ROWS: usize = 16;
const MAX_BATCH_ROWS: usize = 8192;

/// What one process may use.
#[derive(Clone, Copy, Debug)]
pub struct Resources {
    /// Bytes for operators and buffers. `None` is no limit.
    pub memory_limit: Option<usize>,
    /// Bytes for temporary files.
    pub spill_limit: u64,
    pub threads: usize,
}

impl Resources {
    pub(crate) fn resolved(self) -> Self {
        Self { threads: self.threads.max(1), ..self }
    }

    pub(crate) fn runtime(self, disk: Disk) -> Result<Arc<RuntimeEnv>> {
        let files = DiskManager::builder().with_temp_file_factory(Arc::new(disk.clone()));
        let mut builder = RuntimeEnvBuilder::new().with_disk_manager_builder(files);
        if let Some(bytes) = self.memory_limit {
            builder = builder.with_memory_pool(Arc::new(FairSpillPool::new(bytes)));
        }
        let runtime = builder.build_arc()?;
        let pool = Arc::clone(&runtime.memory_pool);
        process::observe_memory(self.memory_limit, move || pool.reserved(), move || disk.used());
        Ok(runtime)
    }

    pub(crate) fn configure(self, config: &mut SessionConfig) {
        let options = config.options_mut();
        options.execution.time_zone = Some(TIME_ZONE.to_owned());
        options.execution.target_partitions = self.threads;
        if let Some(limit) = self.memory_limit {
            let reserve = &mut options.execution.sort_spill_reservation_bytes;
            *reserve = (*reserve).min(limit / SORT_RESERVES_IN_MEMORY);
        }
        options.execution.parquet.schema_force_view_types = false;
        // Whatever a source says, we take every column to be nullable.
        options.execution.skip_physical_aggregate_schema_check = true;
        // Placement has chosen each join's build side.
        options.optimizer.join_reordering = false;
        // That filter skips the rows that cannot change a `max(a)`, although a `max(a + b)` beside
        // it needs them.
        options.optimizer.enable_aggregate_dynamic_filter_pushdown = false;
    }
}

/// The estimated bytes of the widest row anywhere in a plan.
pub(crate) fn widest_row(placement: &Placement) -> f64 {
    placement.root.nodes().iter().map(|it| it.bytes / it.rows.max(1.0)).fold(0.0, f64::max)
}

/// How many rows of `width` bytes an operator should put out at a time.
pub(crate) fn batch_rows(runtime: &RuntimeEnv, width: f64) -> usize {
    let bytes = match runtime.memory_pool.memory_limit() {
        MemoryLimit::Finite(limit) => {
            let free = limit.saturating_sub(runtime.memory_pool.reserved());
            (free.max(limit / 4) / BATCHES_IN_FREE_MEMORY).min(MAX_BATCH_BYTES)
        }
        _ => MAX_BATCH_BYTES,
    };
    ((bytes as f64 / width) as usize).clamp(MIN_BATCH_ROWS, MAX_BATCH_ROWS)
}
