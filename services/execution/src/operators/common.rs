//! Work that all the partitions of an operator wait for, and that is done once.

use std::fmt;
use std::sync::{Arc, Mutex, PoisonError};

use datafusion::common::runtime::SpawnedTask;
use datafusion::common::{DataFusionError, Result};
use futures::future::{BoxFuture, Shared};
use futures::{FutureExt, TryFutureExt};

type Outcome<T> = Shared<BoxFuture<'static, Result<T, Arc<DataFusionError>>>>;

/// Releases its handle to the work once every partition has asked for it. From then on, dropping
/// the partitions' streams stops the work and frees its result.
pub(super) struct Common<T>(Mutex<Option<(Outcome<T>, usize)>>);

impl<T: Clone + Send + Sync + 'static> Common<T> {
    pub(super) fn new() -> Self {
        Self(Mutex::new(None))
    }

    /// The first of `partitions` callers starts the work.
    pub(super) fn share<F: Future<Output = Result<T>> + Send + 'static>(
        &self,
        partitions: usize,
        start: impl FnOnce() -> Result<F>,
    ) -> Result<BoxFuture<'static, Result<T>>> {
        let mut kept = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let (outcome, awaited) = match kept.take() {
            Some(under_way) => under_way,
            None => (at_once(start()?).map_err(Arc::new).boxed().shared(), partitions),
        };
        *kept = (awaited > 1).then(|| (outcome.clone(), awaited - 1));
        Ok(outcome.map_err(DataFusionError::Shared).boxed())
    }
}

impl<T> fmt::Debug for Common<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Common")
    }
}

/// Starts `work` without waiting to be polled. Dropping the future stops it.
pub(super) fn at_once<T: Send + 'static>(
    work: impl Future<Output = Result<T>> + Send + 'static,
) -> impl Future<Output = Result<T>> + Send {
    let joined = SpawnedTask::spawn(work).join_unwind();
    joined.map(|it| it.map_err(|error| DataFusionError::ExecutionJoin(Box::new(error)))?)
}
