//! A planner's end of a result that leaves from the workers. `operators::deliver` is the other end.

use std::time::Duration;

use datafusion::arrow::array::{AsArray, RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::{Schema, UInt64Type};
use datafusion::common::{Result, internal_datafusion_err};
use datafusion_distributed::NetworkBoundaryExt;

use crate::operators::Plan;
use crate::operators::deliver::DeliverExec;

/// Asks for a result to leave from the workers, if its plan allows.
#[derive(Clone, Copy, Debug)]
pub struct Delivery {
    pub idle_timeout: Option<Duration>,
}

/// Where a client fetches one task's part of a result.
#[derive(Clone, Debug)]
pub struct Endpoint {
    pub url: String,
    pub run_id: String,
    pub task: usize,
}

/// How many tasks deliver the plan's rows. `None` unless its last stage on workers does that.
pub(crate) fn delivering_tasks(plan: &Plan) -> Option<usize> {
    match plan.as_network_boundary().map(|it| it.input_stage()) {
        Some(stage) => stage.local_plan()?.is::<DeliverExec>().then(|| stage.task_count()),
        None => delivering_tasks(plan.children().first()?),
    }
}

/// Reads the signals of the delivering tasks.
pub(crate) struct Signals {
    pub(crate) unready: usize,
}

impl Signals {
    /// A batch without columns: an empty one when the last task is ready, and then one for the rows
    /// that each has delivered.
    pub(crate) fn follow(&mut self, signals: &RecordBatch) -> Result<Option<RecordBatch>> {
        let counts = signals.columns().first().and_then(|it| it.as_primitive_opt::<UInt64Type>());
        let counts = counts.ok_or_else(|| internal_datafusion_err!("a malformed signal"))?;
        self.unready = self.unready.saturating_sub(counts.iter().filter(Option::is_none).count());
        if self.unready > 0 {
            return Ok(None);
        }
        let rows = counts.iter().flatten().sum::<u64>() as usize;
        let options = RecordBatchOptions::new().with_row_count(Some(rows));
        Ok(Some(RecordBatch::try_new_with_options(Schema::empty().into(), Vec::new(), &options)?))
    }
}
