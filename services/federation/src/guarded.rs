//! A connector whose calls fail when its engine is sick, and wait for locks up to the lock timeout.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use futures::{StreamExt, TryStreamExt, stream};
use tokio::time::{Instant, sleep_until};
use tributary_catalog::{Costs, Table};
use tributary_connector_api::change_log::ChangeLog;
use tributary_connector_api::{
    BatchStream, Connector, Discovered, Fault, FileReader, Footprint, LOCK_WAIT_STEP, Namespaces,
    Ping, Read, Snapshot, SourceError, StagedName, Staging, StorageWait, TableRef, TableSelection,
};
use tributary_ir::Dialect;

use crate::health::Health;
use crate::lock_waits::LockWait;

/// Discovery is tried again soon, so it waits for a lock for less time than a query does.
const MAX_DISCOVERY_LOCK_WAIT: Duration = Duration::from_secs(5);

struct Guarded {
    engine: String,
    inner: Arc<dyn Connector>,
    health: Arc<Health>,
}

/// `connector`, with every call that reaches the engine watched by `health`.
pub fn guarded(
    engine: &str,
    connector: Arc<dyn Connector>,
    health: Arc<Health>,
) -> Arc<dyn Connector> {
    Arc::new(Guarded { engine: engine.to_owned(), inner: connector, health })
}

/// Who waits for a lock.
#[derive(Clone, Copy)]
enum Waiter<'a> {
    Query { id: &'a str, tables: &'a [TableRef] },
    Discovery,
}

impl Guarded {
    async fn call<T>(
        &self,
        call: impl Future<Output = Result<T, SourceError>>,
    ) -> Result<T, SourceError> {
        self.health.admit().await?;
        self.health.watch(call).await
    }

    /// Repeats a call for as long as it gives up on a lock, until the lock timeout.
    async fn call_until_unlocked<T, F: Future<Output = Result<T, SourceError>>>(
        &self,
        waiter: Waiter<'_>,
        call: impl Fn() -> F,
    ) -> Result<T, SourceError> {
        let (since, mut listed) = (Instant::now(), None);
        loop {
            let started = Instant::now();
            let error = match self.call(call()).await {
                Err(error @ SourceError { fault: Fault::Locked, .. }) => error,
                outcome => return outcome,
            };
            let limit = match waiter {
                Waiter::Query { .. } => self.lock_timeout(),
                Waiter::Discovery => self.lock_timeout().min(MAX_DISCOVERY_LOCK_WAIT),
            };
            let message = format!("{}; the limit is {limit:?} (limits.lockTimeout)", error.message);
            let error = SourceError { message, ..error };
            if since.elapsed() >= limit {
                return Err(error);
            }
            if let (Waiter::Query { id, tables }, None) = (waiter, &listed) {
                let (query_id, tables) = (id.to_owned(), tables.to_vec());
                listed =
                    Some(self.health.lock_waits.add(LockWait { query_id, since, error, tables }));
            }
            // An engine that gives up at once must not be asked in a tight loop.
            sleep_until(started + LOCK_WAIT_STEP / 4).await;
        }
    }

    fn inner_staging(&self) -> Result<&dyn Staging, SourceError> {
        let missing = || SourceError::new(&self.engine, Fault::Misconfigured, "it has no staging");
        self.inner.staging().ok_or_else(missing)
    }
}

fn watched(batches: BatchStream, health: &Arc<Health>) -> BatchStream {
    let next = |(mut batches, health): (BatchStream, Arc<Health>)| async move {
        let batch = health.watch(batches.try_next()).await?;
        Ok(batch.map(|batch| (batch, (batches, health))))
    };
    stream::try_unfold((batches, Arc::clone(health)), next).boxed()
}

#[async_trait]
impl Connector for Guarded {
    async fn version(&self) -> Result<String, SourceError> {
        self.call_until_unlocked(Waiter::Discovery, || self.inner.version()).await
    }

    async fn ping(&self, depth: Ping) -> Result<(), SourceError> {
        self.inner.ping(depth).await
    }

    async fn namespaces(&self) -> Result<Namespaces, SourceError> {
        self.call_until_unlocked(Waiter::Discovery, || self.inner.namespaces()).await
    }

    async fn discover(&self, selection: TableSelection<'_>) -> Result<Discovered, SourceError> {
        self.call_until_unlocked(Waiter::Discovery, || self.inner.discover(selection)).await
    }

    fn costs(&self) -> Costs {
        self.inner.costs()
    }

    fn dialect(&self) -> Arc<dyn Dialect> {
        self.inner.dialect()
    }

    fn lock_timeout(&self) -> Duration {
        self.inner.lock_timeout()
    }

    async fn read(&self, read: Read) -> Result<BatchStream, SourceError> {
        let waiter = Waiter::Query { id: &read.query_id, tables: &read.tables };
        let batches = self.call_until_unlocked(waiter, || self.inner.read(read.clone())).await?;
        Ok(watched(batches, &self.health))
    }

    async fn max_statement_bytes(&self) -> Result<usize, SourceError> {
        // Most connectors answer without asking, which says nothing of the engine's health.
        let mut answer = self.inner.max_statement_bytes();
        match futures::poll!(&mut answer) {
            std::task::Poll::Ready(bytes) => bytes,
            std::task::Poll::Pending => self.call(answer).await,
        }
    }

    async fn snapshot(
        &self,
        query_id: &str,
        statements: &[Footprint<'_>],
    ) -> Result<Option<Arc<dyn Snapshot>>, SourceError> {
        let tables: Vec<_> = statements.iter().flat_map(|it| it.tables).cloned().collect();
        let waiter = Waiter::Query { id: query_id, tables: &tables };
        let open = || self.inner.snapshot(query_id, statements);
        let snapshot = self.call_until_unlocked(waiter, open).await?;
        let health = Arc::clone(&self.health);
        Ok(snapshot.map(|inner| Arc::new(GuardedSnapshot { inner, health }) as _))
    }

    async fn storage_wait(
        &self,
        query_id: &str,
        table: &Table,
    ) -> Result<Option<StorageWait>, SourceError> {
        self.call(self.inner.storage_wait(query_id, table)).await
    }

    fn staging(&self) -> Option<&dyn Staging> {
        self.inner.staging().and(Some(self))
    }

    fn file_reader(&self) -> Option<&dyn FileReader> {
        self.inner.file_reader()
    }

    fn change_log(&self) -> Option<Arc<dyn ChangeLog>> {
        self.inner.change_log()
    }

    fn db_system_name(&self) -> Option<&'static str> {
        self.inner.db_system_name()
    }
}

#[async_trait]
impl Staging for Guarded {
    fn locate(&self, name: &StagedName, table: Table) -> Table {
        match self.inner.staging() {
            Some(staging) => staging.locate(name, table),
            None => table,
        }
    }

    async fn load(
        &self,
        name: &StagedName,
        schema: SchemaRef,
        rows: Vec<RecordBatch>,
    ) -> Result<(), SourceError> {
        self.call(self.inner_staging()?.load(name, schema, rows)).await
    }

    async fn store(&self, name: &StagedName, sql: &str, width: usize) -> Result<(), SourceError> {
        self.call(self.inner_staging()?.store(name, sql, width)).await
    }

    async fn remove(&self, name: &StagedName) -> Result<(), SourceError> {
        self.call(self.inner_staging()?.remove(name)).await
    }

    async fn list(&self) -> Result<Vec<String>, SourceError> {
        self.call(self.inner_staging()?.list()).await
    }
}

struct GuardedSnapshot {
    inner: Arc<dyn Snapshot>,
    health: Arc<Health>,
}

#[async_trait]
impl Snapshot for GuardedSnapshot {
    fn token(&self) -> Option<&str> {
        self.inner.token()
    }

    async fn read(&self, read: Read) -> Result<BatchStream, SourceError> {
        Ok(watched(self.health.watch(self.inner.read(read)).await?, &self.health))
    }

    async fn close(&self) {
        tokio::select! {
            biased;
            () = self.inner.close() => {}
            _ = self.health.until_hung() => {}
        }
    }
}
