//! Runs the steps that write intermediate rows to an engine's staging, and later removes the rows.
//!
//! Each step is a separate query, which ends before the statement that reads its rows starts. A
//! step releases its connections before its rows are loaded, so steps cannot deadlock.

use std::sync::Arc;
use std::time::{Duration, Instant};

use datafusion::arrow::array::RecordBatch;
use datafusion::common::internal_datafusion_err;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::physical_plan::spill::get_record_batch_memory_size;
use futures::FutureExt;
use futures::future::BoxFuture;
use tokio::runtime::Handle;
use tokio::task::JoinHandle;
use tributary_catalog::Table;
use tributary_connector_api::{Connector, StagedName, Staging};
use tributary_execution::{Job, Run};
use tributary_federation::{Claim, Federation};
use tributary_optimizer::{Handover, Placed, Placement, Remote, Step};

use crate::error::{Error, Result};
use crate::launcher::Launcher;
use crate::query::Query;

/// A step that returns more bytes than this was badly underestimated, so staging is abandoned.
const MAX_LOADED_BYTES: usize = 512 << 20;
/// How long a finishing query waits for its staged rows to be removed. After that, the removal
/// continues in the background.
const REMOVAL_TIMEOUT: Duration = Duration::from_secs(5);

/// The rows that one attempt has staged. Dropping this value removes them.
pub(crate) struct Staged {
    federation: Arc<Federation>,
    /// Pairs of engine and staged name. A name is recorded before anything is written under it.
    names: Vec<(String, StagedName)>,
    /// For EXPLAIN ANALYZE.
    notes: Vec<String>,
}

#[derive(Clone, Copy)]
struct Context<'a> {
    launcher: &'a Launcher,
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
        launcher: &Launcher,
        query: &Query,
        placement: &mut Placement,
    ) -> Result<()> {
        if placement.stages() {
            let whole = &placement.clone();
            self.below(&mut placement.root, Context { launcher, query, whole }).await?;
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
        Context { launcher, query, whole }: Context<'_>,
    ) -> Result<Table> {
        let (started, federation) = (Instant::now(), &query.federation);
        let receiver = federation.connector(engine)?;
        let terms = federation.catalog.engines.get(engine).and_then(|it| it.staging.as_ref());
        let name = StagedName::new(terms.map(|it| it.lifetime).unwrap_or_default());
        let (schema, claim) = (handover.table.arrow_schema(), Claim::long(&query.account.user));
        let what = match &handover.source.step {
            Step::Remote(source) if handover.is_shared => {
                let writer = federation.connector(&source.engine)?;
                let _connection = federation.queues.of(&source.engine).resume(&claim).await;
                self.names.push((engine.to_owned(), name));
                staging(&*writer)?
                    .store(&name, &source.statement.text, schema.fields().len())
                    .await?;
                format!("the rows of {}", source.engine)
            }
            _ => {
                let step = handover.step(whole);
                let job = Job { schema: Arc::clone(&schema), ..query.job(&step) };
                let pool = &launcher.executor.memory_pool(&query.account);
                let memory = MemoryConsumer::new("staging").register(pool);
                let rows = all_rows(launcher.launch(&job).await?, &memory).await?;
                let count: usize = rows.iter().map(RecordBatch::num_rows).sum();
                let _connection = federation.queues.of(engine).resume(&claim).await;
                self.names.push((engine.to_owned(), name));
                staging(&*receiver)?.load(&name, schema, rows).await?;
                format!("{count} rows")
            }
        };
        self.notes.push(format!("Staged {what} for {engine} in {:.1?}", started.elapsed()));
        Ok(staging(&*receiver)?.locate(&name, Table::clone(&handover.table)))
    }

    pub(crate) async fn remove(mut self) {
        if let Some(removal) = self.start_removal() {
            tokio::time::timeout(REMOVAL_TIMEOUT, removal).await.ok();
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

/// Reads a step to its end, and counts its rows against the memory limit.
async fn all_rows(mut run: Run, memory: &MemoryReservation) -> Result<Vec<RecordBatch>> {
    let mut batches = Vec::new();
    while let Some(batch) = run.next_batch().await? {
        memory.try_grow(get_record_batch_memory_size(&batch))?;
        if memory.size() > MAX_LOADED_BYTES {
            return Err(Error::TooManyRowsToStage);
        }
        batches.push(batch);
    }
    Ok(batches)
}

async fn remove(federation: &Federation, engine: &str, name: &StagedName) -> Result<()> {
    let connector = federation.connector(engine)?;
    let _connection = federation.queues.of(engine).wait_for_one().await;
    Ok(staging(&*connector)?.remove(name).await?)
}

fn staging(connector: &dyn Connector) -> Result<&dyn Staging> {
    Ok(connector.staging().ok_or_else(|| internal_datafusion_err!("the engine has no staging"))?)
}
