//! Where the rows of a worker's tasks wait for a client that fetches them itself.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use datafusion::arrow::array::RecordBatch;
use datafusion::common::{DataFusionError, Result, internal_datafusion_err};
use datafusion::execution::TaskContext;
use futures::stream::BoxStream;
use futures::{StreamExt, stream};
use tokio::sync::mpsc;

use crate::failure::{Abandoned, Failure};

/// Why a client gets no more of a task's rows.
#[derive(Debug)]
pub enum Undelivered {
    Failed(Failure),
    /// Only the planner knows why: a cancel, a timeout, or a failure in another task.
    Stopped,
}

pub type Delivered = BoxStream<'static, Result<RecordBatch, Undelivered>>;

/// Those of one run, by task.
#[derive(Default)]
pub(crate) struct Outlets(Mutex<HashMap<usize, Delivered>>);

pub(crate) struct Inlet {
    /// `None` follows the last batch, so that a stream which breaks off is never taken for whole.
    batches: mpsc::Sender<Option<RecordBatch>>,
    failure: Arc<OnceLock<Arc<DataFusionError>>>,
}

impl Outlets {
    pub(crate) fn of(context: &TaskContext) -> Result<Arc<Self>> {
        let outlets = context.session_config().get_extension();
        outlets.ok_or_else(|| internal_datafusion_err!("only a worker delivers rows"))
    }

    pub(crate) fn open(&self, task: usize) -> Inlet {
        let (batches, receiver) = mpsc::channel(1);
        let inlet = Inlet { batches, failure: Arc::default() };
        let state = (receiver, Arc::clone(&inlet.failure));
        let outlet = stream::try_unfold(state, async |(mut receiver, failure)| {
            match (receiver.recv().await, failure.get().cloned()) {
                (Some(next), _) => Ok(next.map(|batch| (batch, (receiver, failure)))),
                (None, Some(why)) => Err(Undelivered::Failed(DataFusionError::Shared(why).into())),
                (None, None) => Err(Undelivered::Stopped),
            }
        });
        self.all().insert(task, outlet.boxed());
        inlet
    }

    /// A task's rows can be taken once.
    pub(super) fn take(&self, task: usize) -> Option<Delivered> {
        self.all().remove(&task)
    }

    fn all(&self) -> MutexGuard<'_, HashMap<usize, Delivered>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Inlet {
    pub(crate) async fn send(&self, batch: RecordBatch) -> Result<()> {
        self.batches.send(Some(batch)).await.map_err(hung_up)
    }

    /// Returns once the client has come to the end.
    pub(crate) async fn end(&self) -> Result<()> {
        self.batches.send(None).await.map_err(hung_up)?;
        self.batches.closed().await;
        Ok(())
    }

    /// Shows the error to the client, and gives it back for the planner.
    pub(crate) fn fail(&self, error: DataFusionError) -> DataFusionError {
        DataFusionError::Shared(Arc::clone(self.failure.get_or_init(|| Arc::new(error))))
    }
}

fn hung_up<T>(_: T) -> DataFusionError {
    Abandoned::HungUp.into()
}
