//! Heads a stage whose rows several operators read, in any process.
//!
//! Each task computes its share once, and keeps it until the run ends: in memory while there is room,
//! and else on disk. Unlike any other operator's, its partitions can be executed many times.

use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{DataFusionError, Result, internal_datafusion_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties, execute_stream,
};
use futures::future::{BoxFuture, Shared};
use futures::{FutureExt, StreamExt, TryFutureExt, TryStreamExt, stream};
use tributary_functions::window::{Page, Store};

use super::bounded::PageStore;
use super::common::at_once;
use super::started::with_schema;
use super::{Plan, plan_basics, streaming};
use crate::failure::RunEnded;
use crate::task_context::QueryContext;

type Computing = Shared<BoxFuture<'static, Result<Arc<[Kept]>, Arc<DataFusionError>>>>;

pub(crate) struct ReplayExec {
    /// The placed node whose rows these are.
    pub(crate) node: usize,
    /// How many partitions have rows. There is one more, which only starts the work.
    pub(crate) partitions: usize,
    input: Plan,
    properties: Arc<PlanProperties>,
    state: Arc<Mutex<State>>,
}

enum State {
    Unstarted,
    Started(Computing),
    Ended,
}

/// One batch.
struct Kept {
    rows: usize,
    /// `None` if there are no columns.
    page: Option<Mutex<Box<dyn Page>>>,
}

impl ReplayExec {
    pub(crate) fn plan(node: usize, partitions: usize, mut inputs: Vec<Plan>) -> Result<Plan> {
        let input = inputs.pop().ok_or_else(|| internal_datafusion_err!("nothing to replay"))?;
        let properties = Arc::new(streaming(input.schema(), partitions + 1));
        let state = Arc::new(Mutex::new(State::Unstarted));
        Ok(Arc::new(Self { node, partitions, input, properties, state }))
    }

    fn started(&self, context: Arc<TaskContext>) -> Result<Computing> {
        let mut state = lock(&self.state);
        match &*state {
            State::Started(computing) => return Ok(computing.clone()),
            State::Ended => return Err(RunEnded.into()),
            State::Unstarted => {}
        }
        let (query, store) = (QueryContext::of(&context)?, PageStore::new("Shared", &context)?);
        let rows = execute_stream(Arc::clone(&self.input), context)?;
        let computing = at_once(keep(rows, store)).map_err(Arc::new).boxed().shared();
        *state = State::Started(computing.clone());
        // A worker keeps a plan for a while after its run.
        let state = Arc::clone(&self.state);
        tokio::spawn(async move {
            query.stopped().await;
            *lock(&state) = State::Ended;
        });
        Ok(computing)
    }
}

async fn keep(mut rows: SendableRecordBatchStream, mut store: PageStore) -> Result<Arc<[Kept]>> {
    let mut kept = Vec::new();
    while let Some(batch) = rows.try_next().await? {
        let (_, columns, rows) = batch.into_parts();
        let page = (!columns.is_empty()).then(|| store.keep(columns)).transpose()?;
        kept.push(Kept { rows, page: page.map(Mutex::new) });
    }
    Ok(kept.into())
}

impl Kept {
    fn read(&self, schema: &SchemaRef) -> Result<RecordBatch> {
        let columns = self.page.as_ref().map(|it| lock(it).read()).transpose()?.unwrap_or_default();
        let options = RecordBatchOptions::new().with_row_count(Some(self.rows));
        Ok(RecordBatch::try_new_with_options(Arc::clone(schema), columns, &options)?)
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl fmt::Debug for ReplayExec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl DisplayAs for ReplayExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl ExecutionPlan for ReplayExec {
    plan_basics!("ReplayExec");

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Plan> {
        vec![&self.input]
    }

    fn with_new_children(self: Arc<Self>, children: Vec<Plan>) -> Result<Plan> {
        Self::plan(self.node, self.partitions, children)
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let (computing, schema, step) = (self.started(context)?, self.schema(), self.partitions);
        if partition == self.partitions {
            return Ok(with_schema(schema, stream::empty()));
        }
        let rows = computing.map_err(DataFusionError::Shared).map_ok(move |kept| {
            stream::iter((partition..kept.len()).step_by(step))
                .map(move |at| kept[at].read(&schema))
        });
        Ok(with_schema(self.schema(), rows.try_flatten_stream()))
    }
}
