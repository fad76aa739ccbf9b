//! One table of a Materialization that follows changes: waiting, being loaded, or following.

use std::collections::HashMap;
use std::time::Duration;

use tokio::time::Instant;
use tokio_util::task::AbortOnDropHandle;
use tributary_catalog::{Commits, SqlName, TableName};
use tributary_connector_api::change_log::{Change, ChangeDecoder, Identity};
use tributary_connector_api::{Fault, SourceError};
use tributary_copies::{Contents, TableEntry, TableState};

use super::load::Loader;
use super::spool::Spool;
use crate::error::{Error, Result};
use crate::table::TableWriter;

const MIN_RETRY_DELAY: Duration = Duration::from_millis(500);
const MAX_RETRY_DELAY: Duration = Duration::from_secs(300);

/// A table's rows, and the transactions that they include.
pub(super) type Loaded = (TableWriter, Commits);

pub(super) struct Followed {
    pub name: SqlName,
    pub stored_as: TableName,
    /// As of the last inspection. `None` if it cannot be followed.
    identity: Option<Identity>,
    state: State,
    /// What a manifest says of it while it is not following.
    shown: TableState,
    /// Since its identity last changed, or it last followed for a good while.
    failures: u32,
}

enum State {
    Waiting { until: Instant },
    Loading { load: AbortOnDropHandle<Result<Loaded>>, spool: Spool },
    Following(Box<Applier>),
}

struct Applier {
    table: TableWriter,
    decoder: Box<dyn ChangeDecoder>,
    /// Until the table is first published, the log may still bring transactions that it has.
    loaded: Option<Commits>,
    since: Instant,
}

impl Followed {
    pub(super) fn new(name: SqlName, stored_as: TableName) -> Self {
        let (state, shown) = (State::Waiting { until: Instant::now() }, TableState::Loading(None));
        Self { name, stored_as, identity: None, state, shown, failures: 0 }
    }

    /// `sizes` has the files that are really in the store.
    pub(super) async fn resume(
        name: SqlName,
        contents: Contents,
        sizes: &HashMap<String, u64>,
        loader: &Loader,
    ) -> Result<Self> {
        let table = TableWriter::open(&loader.writer, contents, sizes).await?;
        let described = &table.layout().table;
        let stored_as =
            TableName { namespace: described.namespace.clone(), name: described.name.clone() };
        let state = State::Following(Applier::new(table, None, loader)?);
        Ok(Self { state, ..Self::new(name, stored_as) })
    }

    pub(super) fn relations(&self) -> &[u32] {
        self.identity.as_ref().map_or(&[], |it| &it.relations)
    }

    pub(super) fn inspected(&mut self, found: Result<Identity, String>, loader: &Loader) {
        let known = match &self.state {
            State::Following(it) => it.table.identity(),
            _ => self.identity.as_ref().map(|it| it.fingerprint.as_str()),
        };
        let shown = match &found {
            Ok(it) if known == Some(&it.fingerprint) => None,
            Ok(_) => Some(TableState::Loading(None)),
            Err(why) => Some(TableState::Failed(why.clone()))
                .filter(|it| known.is_some() || *it != self.shown),
        };
        if let Some(shown) = shown {
            let (materialization, table) = (&loader.writer.name, &self.name);
            match &shown {
                TableState::Failed(why) => {
                    tracing::warn!(materialization, %table, why, "it cannot be followed")
                }
                _ if known.is_some() => {
                    tracing::info!(materialization, %table, "it has changed; loading it again")
                }
                _ => {}
            }
            (self.state, self.shown, self.failures) =
                (State::Waiting { until: Instant::now() }, shown, 0);
        }
        self.identity = found.ok();
    }

    pub(super) fn is_due(&self) -> bool {
        self.identity.is_some()
            && matches!(self.state, State::Waiting { until } if until <= Instant::now())
    }

    /// Call it between transactions. Those that follow are kept until the load ends.
    pub(super) fn start_load(&mut self, loader: &Loader) {
        if let Some(identity) = self.identity.clone() {
            let load = tokio::spawn(loader.clone().load(self.stored_as.clone(), identity));
            self.state =
                State::Loading { load: AbortOnDropHandle::new(load), spool: Spool::default() };
        }
    }

    pub(super) fn running_load(&mut self) -> Option<&mut AbortOnDropHandle<Result<Loaded>>> {
        if let State::Loading { load, .. } = &mut self.state { Some(load) } else { None }
    }

    pub(super) async fn finish_load(&mut self, loaded: Result<Loaded>, loader: &Loader) {
        let waiting = State::Waiting { until: Instant::now() };
        let State::Loading { spool, .. } = std::mem::replace(&mut self.state, waiting) else {
            return;
        };
        let caught_up = async {
            let (table, commits) = loaded?;
            let mut applier = Applier::new(table, Some(commits), loader)?;
            for kept in spool.replay()? {
                let (transaction, change) = kept?;
                applier.apply(transaction, &change).await?;
            }
            Ok(applier)
        };
        match caught_up.await {
            Ok(applier) => self.state = State::Following(applier),
            Err(
                error @ Error::Engine(SourceError { fault: Fault::Locked | Fault::Changed, .. }),
            ) => {
                self.fail(TableState::Loading(Some(error.to_string())), &error, loader);
            }
            Err(error) => self.fail(TableState::Failed(error.to_string()), &error, loader),
        }
    }

    pub(super) async fn apply(
        &mut self,
        transaction: u32,
        change: &Change,
        loader: &Loader,
    ) -> Result<()> {
        let outcome = match &mut self.state {
            State::Waiting { .. } => Ok(()),
            State::Loading { spool, .. } => spool.push(transaction, change),
            State::Following(applier) => applier.apply(transaction, change).await,
        };
        self.unless_only_its_own(outcome, loader).map(drop)
    }

    /// Writes what has been applied. Call it between transactions, after an inspection.
    pub(super) async fn entry(&mut self, loader: &Loader) -> Result<TableEntry> {
        let contents = match &mut self.state {
            State::Following(applier) => {
                let outcome = applier.contents().await;
                self.unless_only_its_own(outcome, loader)?
            }
            _ => None,
        };
        Ok(TableEntry {
            name: self.name.clone(),
            state: contents.map_or_else(|| self.shown.clone(), TableState::Ready),
        })
    }

    /// Rows that do not fit are the first sign of a changed definition, so the table is loaded again.
    /// Any other failure ends the term, and the next goes on from the store.
    fn unless_only_its_own<T>(&mut self, outcome: Result<T>, loader: &Loader) -> Result<Option<T>> {
        match outcome {
            Err(error) if error.is_about_content() => {
                self.fail(TableState::Loading(Some(error.to_string())), &error, loader);
                Ok(None)
            }
            other => other.map(Some),
        }
    }

    fn fail(&mut self, shown: TableState, error: &Error, loader: &Loader) {
        tracing::warn!(materialization = loader.writer.name, table = %self.name, %error, "it must be loaded again");
        if matches!(&self.state, State::Following(it) if it.since.elapsed() > MAX_RETRY_DELAY) {
            self.failures = 0;
        }
        let delay = MIN_RETRY_DELAY.saturating_mul(2_u32.saturating_pow(self.failures) - 1);
        (self.state, self.shown) =
            (State::Waiting { until: Instant::now() + delay.min(MAX_RETRY_DELAY) }, shown);
        self.failures += 1;
    }
}

impl Applier {
    fn new(table: TableWriter, loaded: Option<Commits>, loader: &Loader) -> Result<Box<Self>> {
        let decoder = loader.source.log()?.decoder(&table.layout().table, &table.layout().key)?;
        Ok(Box::new(Self { table, decoder, loaded, since: Instant::now() }))
    }

    async fn apply(&mut self, transaction: u32, change: &Change) -> Result<()> {
        if self.loaded.as_ref().is_some_and(|it| it.has(transaction)) {
            return Ok(());
        }
        self.decoder.push(change)?;
        if self.decoder.is_full() { self.table.apply(self.decoder.finish()?).await } else { Ok(()) }
    }

    async fn contents(&mut self) -> Result<Contents> {
        self.loaded = None;
        self.table.apply(self.decoder.finish()?).await?;
        self.table.compact().await?;
        self.table.contents().await
    }
}
