//! Heads the last stage of a query whose client fetches the rows from the workers.
//!
//! Each task puts its rows into an [`Outlet`](crate::cluster::outlets). The planner is sent only two
//! signals, each a row of one column: NULL when the first rows are ready, and their number once the
//! client has taken them all. So the planner still sees the query fail or end, and can stop it.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use datafusion::arrow::array::{RecordBatch, UInt64Array};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties, execute_stream,
};
use datafusion_distributed::DistributedTaskContext;
use futures::{FutureExt, StreamExt, TryFutureExt, TryStreamExt, stream};

use super::started::with_schema;
use super::{Plan, conformed, plan_basics, streaming};
use crate::cluster::outlets::{Inlet, Outlets};
use crate::failure::Abandoned;

#[derive(Debug)]
pub(crate) struct DeliverExec {
    pub(crate) result: SchemaRef,
    /// How long the client may leave a batch unread.
    pub(crate) idle_timeout: Option<Duration>,
    input: Plan,
    properties: Arc<PlanProperties>,
}

pub(crate) fn signal_schema() -> SchemaRef {
    Arc::new(Schema::new(vec![Field::new("delivered", DataType::UInt64, true)]))
}

fn signal(rows: Option<u64>) -> Result<RecordBatch> {
    Ok(RecordBatch::try_new(signal_schema(), vec![Arc::new(UInt64Array::from(vec![rows]))])?)
}

impl DeliverExec {
    pub(crate) fn plan(
        result: SchemaRef,
        idle_timeout: Option<Duration>,
        mut inputs: Vec<Plan>,
    ) -> Result<Plan> {
        let input = inputs.pop().ok_or_else(|| internal_datafusion_err!("nothing to deliver"))?;
        // The second partition is empty. With only one, the stage would stay in the planner.
        let properties = Arc::new(streaming(signal_schema(), 2));
        Ok(Arc::new(Self { result, idle_timeout, input, properties }))
    }
}

/// Gives the client `next` and the `rest`. Returns how many rows that was.
async fn deliver(
    mut next: Option<RecordBatch>,
    mut rest: SendableRecordBatchStream,
    inlet: Inlet,
    idle_timeout: Option<Duration>,
) -> Result<u64> {
    let mut rows = 0;
    let sending = async {
        while let Some(batch) = next {
            rows += batch.num_rows() as u64;
            unless_idle(idle_timeout, inlet.send(batch)).await?;
            next = rest.try_next().await?;
        }
        unless_idle(idle_timeout, inlet.end()).await
    };
    let outcome = sending.await;
    outcome.map(|()| rows).map_err(|error| inlet.fail(error))
}

async fn unless_idle(
    timeout: Option<Duration>,
    sending: impl Future<Output = Result<()>>,
) -> Result<()> {
    let Some(timeout) = timeout else { return sending.await };
    tokio::time::timeout(timeout, sending).await.map_err(|_| Abandoned::Unread(timeout))?
}

impl DisplayAs for DeliverExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl ExecutionPlan for DeliverExec {
    plan_basics!("DeliverExec");

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Plan> {
        vec![&self.input]
    }

    fn with_new_children(self: Arc<Self>, children: Vec<Plan>) -> Result<Plan> {
        Self::plan(Arc::clone(&self.result), self.idle_timeout, children)
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        if partition > 0 {
            return Ok(with_schema(self.schema(), stream::empty()));
        }
        let task = DistributedTaskContext::from_ctx(&context).task_index;
        let (inlet, idle_timeout) = (Outlets::of(&context)?.open(task), self.idle_timeout);
        let result = Arc::clone(&self.result);
        let rows = execute_stream(Arc::clone(&self.input), context)?;
        let rows = rows.map(move |batch| conformed(&batch?, &result));
        let mut rows = with_schema(Arc::clone(&self.result), rows);
        let signals = async move {
            let first = rows.try_next().await?;
            let delivered = deliver(first, rows, inlet, idle_timeout);
            let delivered = delivered.map(|rows| signal(Some(rows?)));
            Ok(stream::iter([signal(None)]).chain(stream::once(delivered)))
        };
        Ok(with_schema(self.schema(), signals.try_flatten_stream()))
    }
}
