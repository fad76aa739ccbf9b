//! Runs the steps that hand rows to an engine through its staging, and removes those rows again.
//!
//! A step is a query of its own, which ends before the statement that reads its rows starts. It has
//! given its connections back by the time its rows are loaded, so steps cannot wait for each other.

use std::sync::Arc;
use std::time::{Duration, Instant};

use datafusion::arrow::array::RecordBatch;
use datafusion::common::{Result, internal_datafusion_err, resources_err};
use datafusion::physical_plan::spill::get_record_batch_memory_size;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use futures::future::BoxFuture;
use futures::{FutureExt, StreamExt, stream};
use tokio::runtime::Handle;
use tokio::task::JoinHandle;
use tributary_catalog::Table;
use tributary_connectors::{Connector, Federation, StagedName, Staging};
use tributary_optimizer::{Handover, Placed, Placement, Remote, Step};

use crate::attempt::Running;
use crate::operators::collected;
use crate::{Executor, Query};

/// Past this, far beyond any estimate that would have been staged, the query goes on without.
const MOST_LOADED_BYTES: usize = 512 << 20;
/// How long a query's end waits for its rows to be removed. The removal itself goes on.
const PATIENCE: Duration = Duration::from_secs(5);

/// What one attempt has staged. Dropping it removes that.
pub(crate) struct Staged {
    federation: Arc<Federation>,
    /// Each with its engine. A name is listed before anything is written under it.
    names: Vec<(String, StagedName)>,
    /// For EXPLAIN ANALYZE.
    notes: Vec<String>,
}

#[derive(Clone, Copy)]
struct Context<'a> {
    executor: &'a Executor,
    query: &'a Query,
    whole: &'a Placement,
}

impl Staged {
    pub(crate) fn new(query: &Query) -> Self {
        Self { federation: Arc::clone(&query.federation), names: Vec::new(), notes: Vec::new() }
    }

    /// Carries out every hand-over, and rewrites the statements to read what was staged.
    pub(crate) async fn fill(
        &mut self,
        executor: &Executor,
        query: &Query,
        placement: &mut Placement,
    ) -> Result<()> {
        if placement.stages() {
            let whole = &placement.clone();
            self.below(&mut placement.root, Context { executor, query, whole }).await?;
            placement.notes.append(&mut self.notes);
        }
        Ok(())
    }

    fn below<'a>(
        &'a mut self,
        node: &'a mut Placed,
        context: Context<'a>,
    ) -> BoxFuture<'a, Result<()>> {
        async move {
            for input in &mut node.inputs {
                self.below(input, context).await?;
            }
            let Step::Remote(Remote { engine, fragment, statement, handovers, .. }) =
                &mut node.step
            else {
                return Ok(());
            };
            for handover in handovers.iter_mut() {
                self.below(&mut handover.source, context).await?;
                let staged = self.hand_over(handover, engine, context).await?;
                handover.redirect(fragment, engine, &Arc::new(staged));
                let written = self.federation.connector(engine)?.dialect().write(fragment);
                *statement = written.map_err(|it| internal_datafusion_err!("{engine}: {it}"))?;
            }
            Ok(())
        }
        .boxed()
    }

    async fn hand_over(
        &mut self,
        handover: &Handover,
        engine: &str,
        Context { executor, query, whole }: Context<'_>,
    ) -> Result<Table> {
        let (started, federation) = (Instant::now(), &query.federation);
        let taker = federation.connector(engine)?;
        let terms = federation.catalog.engines.get(engine).and_then(|it| it.staging.as_ref());
        let name = StagedName::new(terms.map(|it| it.lifetime).unwrap_or_default());
        let schema = handover.table.arrow_schema();
        let what = match &handover.source.step {
            Step::Remote(source) if handover.is_shared => {
                let writer = federation.connector(&source.engine)?;
                let _connection = federation.gates.of(&source.engine).wait_for_one().await;
                self.names.push((engine.to_owned(), name));
                staging(&*writer)?
                    .store(&name, &source.statement.text, schema.fields().len())
                    .await?;
                format!("the rows of {}", source.engine)
            }
            _ => {
                let step = handover.step(whole);
                let (connections, workers) = executor.admit(query, &step).await?;
                let running =
                    executor.attempt(query, &step).start(connections, workers, &schema).await?;
                let mut bytes = 0;
                let bounded = running.rows.map(move |batch| {
                    bytes += batch.as_ref().map_or(0, get_record_batch_memory_size);
                    if bytes > MOST_LOADED_BYTES {
                        resources_err!("too many rows to stage")
                    } else {
                        batch
                    }
                });
                let task = executor.session_state().task_ctx();
                let (rows, _memory) = collected("staging", bounded, &task).await?;
                let count: usize = rows.iter().map(RecordBatch::num_rows).sum();
                let _connection = federation.gates.of(engine).wait_for_one().await;
                self.names.push((engine.to_owned(), name));
                staging(&*taker)?.load(&name, schema, rows).await?;
                format!("{count} rows")
            }
        };
        self.notes.push(format!("Staged {what} for {engine} in {:.1?}", started.elapsed()));
        Ok(staging(&*taker)?.locate(&name, Table::clone(&handover.table)))
    }

    /// Keeps the rows until the query ends, and removes them before its client learns of that.
    pub(crate) fn until_end_of(self, running: Running) -> Running {
        if self.names.is_empty() {
            return running;
        }
        let schema = running.rows.schema();
        let rows = stream::unfold(Some((running.rows, self)), |state| async {
            let (mut rows, staged) = state?;
            match rows.next().await {
                Some(Ok(batch)) => Some((Ok(batch), Some((rows, staged)))),
                end => {
                    // The removal needs one of the connections that the stream holds.
                    drop(rows);
                    staged.remove().await;
                    end.map(|error| (error, None))
                }
            }
        });
        Running { rows: Box::pin(RecordBatchStreamAdapter::new(schema, rows.fuse())), ..running }
    }

    pub(crate) async fn remove(mut self) {
        if let Some(removal) = self.start_removal() {
            tokio::time::timeout(PATIENCE, removal).await.ok();
        }
    }

    fn start_removal(&mut self) -> Option<JoinHandle<()>> {
        let names = Some(std::mem::take(&mut self.names)).filter(|names| !names.is_empty())?;
        let federation = Arc::clone(&self.federation);
        Some(Handle::try_current().ok()?.spawn(async move {
            for (engine, name) in names {
                if let Err(error) = remove(&federation, &engine, &name).await {
                    tracing::warn!(engine, %name, %error, "staged rows are left for the sweep");
                }
            }
        }))
    }
}

impl Drop for Staged {
    fn drop(&mut self) {
        self.start_removal();
    }
}

async fn remove(federation: &Federation, engine: &str, name: &StagedName) -> Result<()> {
    let connector = federation.connector(engine)?;
    let _connection = federation.gates.of(engine).wait_for_one().await;
    Ok(staging(&*connector)?.remove(name).await?)
}

fn staging(connector: &dyn Connector) -> Result<&dyn Staging> {
    connector.staging().ok_or_else(|| internal_datafusion_err!("the engine has no staging"))
}
