//! The leaf that reads the rows which a [`ReplayExec`](super::replay::ReplayExec) keeps.
//!
//! datafusion-distributed gives each stage one reader. This leaf calls the stage's tasks itself.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::metrics::ExecutionPlanMetricsSet;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use datafusion_distributed::{
    ExecuteTaskRequest, ProducerHead, TaskKey, Worker, get_distributed_channel_resolver,
};
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryFutureExt};
use http::HeaderMap;
use url::Url;
use uuid::Uuid;

use super::started::with_schema;
use super::{Plan, conformed, plan_basics, streaming};

/// A stage that keeps its rows.
#[derive(Debug)]
pub(crate) struct KeptStage {
    pub(crate) query_id: Uuid,
    pub(crate) number: usize,
    /// Where each task runs.
    pub(crate) workers: Vec<Url>,
    /// How many partitions of each task have rows.
    pub(crate) partitions: usize,
}

/// In a worker's sessions: the way to the tasks of the same process.
pub(crate) struct ThisWorker {
    pub(crate) address: String,
    pub(crate) worker: Worker,
}

#[derive(Debug)]
pub(crate) struct ReplayScanExec {
    pub(crate) stage: Arc<KeptStage>,
    /// The tasks of that stage which it reads.
    pub(crate) tasks: Vec<usize>,
    /// The positions of its columns among the stage's.
    pub(crate) columns: Vec<usize>,
    properties: Arc<PlanProperties>,
}

impl KeptStage {
    /// Has every task begin its work, and gives no rows.
    pub(crate) fn start(
        &self,
        context: &Arc<TaskContext>,
    ) -> BoxStream<'static, Result<RecordBatch>> {
        let tasks = 0..self.workers.len();
        stream::select_all(tasks.map(|task| self.read(task, self.partitions, context))).boxed()
    }

    fn read(
        &self,
        task: usize,
        partition: usize,
        context: &Arc<TaskContext>,
    ) -> BoxStream<'static, Result<RecordBatch>> {
        let request = ExecuteTaskRequest {
            task_key: TaskKey { query_id: self.query_id, stage_id: self.number, task_number: task },
            target_partition_start: partition,
            target_partition_end: partition + 1,
            producer_head: ProducerHead::None,
        };
        let (url, context) = (self.workers[task].clone(), Arc::clone(context));
        let streams = async move {
            let this = context.session_config().get_extension::<ThisWorker>();
            if let Some(this) = this.filter(|it| it.address == url.authority()) {
                let (streams, _) = this.worker.execute_task(request).await?;
                return Ok(streams.into_iter().map(StreamExt::boxed).collect());
            }
            let channels = get_distributed_channel_resolver(&context);
            let mut worker = channels.get_worker_client_for_url(&url).await?;
            worker
                .execute_task(HeaderMap::new(), request, ExecutionPlanMetricsSet::new(), &context)
                .await
        };
        streams.map_ok(|streams| stream::iter(streams).flatten()).try_flatten_stream().boxed()
    }
}

impl ReplayScanExec {
    /// Reads all of the stage's rows.
    pub(crate) fn plan(stage: &Arc<KeptStage>, columns: Vec<usize>, schema: SchemaRef) -> Plan {
        Self::of_tasks(Arc::clone(stage), (0..stage.workers.len()).collect(), columns, schema)
    }

    pub(super) fn of_tasks(
        stage: Arc<KeptStage>,
        tasks: Vec<usize>,
        columns: Vec<usize>,
        schema: SchemaRef,
    ) -> Plan {
        let properties = Arc::new(streaming(schema, stage.partitions));
        Arc::new(Self { stage, tasks, columns, properties })
    }

    /// What one of several tasks reads.
    pub(crate) fn for_task(&self, task: usize, tasks: usize) -> Plan {
        let own = self.tasks.iter().copied().filter(|it| it % tasks == task).collect();
        Self::of_tasks(Arc::clone(&self.stage), own, self.columns.clone(), self.schema())
    }
}

impl DisplayAs for ReplayScanExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl ExecutionPlan for ReplayScanExec {
    plan_basics!(leaf "ReplayScanExec");

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let (columns, schema) = (self.columns.clone(), self.schema());
        let tasks = self.tasks.iter().map(|task| self.stage.read(*task, partition, &context));
        let rows = stream::select_all(tasks);
        let rows = rows.map(move |batch| conformed(&batch?.project(&columns)?, &schema));
        Ok(with_schema(self.schema(), rows))
    }
}
