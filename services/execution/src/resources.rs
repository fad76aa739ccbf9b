//! DataFusion's settings, which planners and workers must agree on.

use std::sync::Arc;

use datafusion::error::Result;
use datafusion::execution::disk_manager::DiskManager;
use datafusion::execution::memory_pool::{MemoryLimit, MemoryPool};
use datafusion::execution::runtime_env::{RuntimeEnv, RuntimeEnvBuilder};
use datafusion::prelude::SessionConfig;
use datafusion_distributed::DistributedConfig;
use tributary_optimizer::Placement;
use tributary_telemetry::metrics::process;

use crate::job::Account;
use crate::memory::Memory;
use crate::scheduler::Scheduler;
use crate::spill::Disk;
use crate::task_context::follow_spawned_tasks;

const TIME_ZONE: &str = "+00:00";
/// A batch may take this fraction (1/n) of the free memory. No operator accounts for the batches in
/// flight between operators, and each thread and queue holds some.
const BATCHES_IN_FREE_MEMORY: usize = 128;
/// A sort may reserve this fraction (1/n) of the memory limit for merging, so that all sorts
/// together leave most of the memory free.
const SORT_RESERVES_IN_MEMORY: usize = 32;
/// Likewise for the buffers of all the streams from one stage, which fill while their reader is busy.
const STAGE_BUFFERS_IN_MEMORY: usize = 16;
pub(crate) const MAX_BATCH_BYTES: usize = 8 << 20;
const MAX_BATCH_ROWS: usize = 8192;
/// Rows of this width call for batches that are far smaller than those which sources make.
pub(crate) const MIN_WIDE_ROW_BYTES: usize = 16 << 10;

/// What one process may use.
#[derive(Clone, Copy, Debug)]
pub struct Resources {
    /// Bytes for operators and buffers. `None` is no limit.
    pub memory_limit: Option<usize>,
    /// Bytes for temporary files.
    pub spill_limit: u64,
    pub threads: usize,
}

/// What the runs in one process share.
pub(crate) struct Process {
    /// Each run replaces its memory pool with a share of `memory`.
    pub(crate) runtime: Arc<RuntimeEnv>,
    pub(crate) memory: Arc<Memory>,
    pub(crate) disk: Disk,
    pub(crate) scheduler: Arc<Scheduler>,
}

impl Resources {
    pub(crate) fn resolved(self) -> Self {
        Self { threads: self.threads.max(1), ..self }
    }

    /// What the queries of one user may use.
    pub(crate) fn for_account(self, account: &Account) -> Self {
        let memory_limit = self.memory_limit.into_iter().chain(account.memory_limit).min();
        Self { memory_limit, ..self }
    }

    pub(crate) fn process(self) -> Result<Process> {
        follow_spawned_tasks();
        let (disk, memory) = (Disk::new(self.spill_limit), Memory::new(self.memory_limit));
        let files = DiskManager::builder().with_temp_file_factory(Arc::new(disk.clone()));
        let runtime = RuntimeEnvBuilder::new().with_disk_manager_builder(files).build_arc()?;
        let (pool, files) = (Arc::clone(&memory), disk.clone());
        process::observe_memory(self.memory_limit, move || pool.reserved(), move || files.used());
        Ok(Process { runtime, memory, disk, scheduler: Scheduler::new(self.threads) })
    }

    pub(crate) fn configure(self, config: &mut SessionConfig) {
        let options = config.options_mut();
        options.execution.time_zone = Some(TIME_ZONE.to_owned());
        options.execution.target_partitions = self.threads;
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

/// Sizes a run's batches, sorts and buffers for the memory that its user has at the moment.
pub(crate) fn fit_to_memory(
    mut config: SessionConfig,
    pool: &dyn MemoryPool,
    widest_row: f64,
) -> SessionConfig {
    if let MemoryLimit::Finite(limit) = pool.memory_limit() {
        let reserve = &mut config.options_mut().execution.sort_spill_reservation_bytes;
        *reserve = (*reserve).min(limit / SORT_RESERVES_IN_MEMORY);
        if let Some(stages) = config.options_mut().extensions.get_mut::<DistributedConfig>() {
            let share = limit / STAGE_BUFFERS_IN_MEMORY / stages.max_tasks_per_stage.max(1);
            let buffer = &mut stages.worker_connection_buffer_budget_bytes;
            *buffer = (*buffer).min(share).max(1);
        }
    }
    config.with_batch_size(batch_rows(pool, widest_row))
}

/// How many bytes an operator should put out at a time.
pub(crate) fn batch_bytes(pool: &dyn MemoryPool) -> usize {
    let MemoryLimit::Finite(limit) = pool.memory_limit() else { return MAX_BATCH_BYTES };
    let free = limit.saturating_sub(pool.reserved());
    (free.max(limit / 4) / BATCHES_IN_FREE_MEMORY).clamp(1, MAX_BATCH_BYTES)
}

/// How many rows of `width` bytes an operator should put out at a time.
pub(crate) fn batch_rows(pool: &dyn MemoryPool, width: f64) -> usize {
    ((batch_bytes(pool) as f64 / width) as usize).clamp(1, MAX_BATCH_ROWS)
}
