//! The transaction that holds a query's snapshot, and the locks that keep the snapshot true.
//!
//! Statements run in it in turn, so one connection is enough for a query. They run after a
//! savepoint, so that stopping one loses neither the snapshot nor the locks.

use std::sync::{Arc, Weak};
use std::time::Duration;

use async_trait::async_trait;
use serde::Deserialize;
use tokio::runtime::Handle;
use tokio::sync::{Mutex, OwnedMutexGuard};
use tokio::time::{sleep, timeout};
use tributary_connector_api::{BatchStream, Fault, Footprint, Read, Snapshot, SourceError};
use tributary_connector_common::ConnectorError;
use tributary_connector_common::pool::CONNECT_TIMEOUT;

use crate::copy::{Batches, BorrowedSession, Request};
use crate::locks::{Locks, schema_guards};
use crate::of_engine;
use crate::read::{hints, outside_snapshot, snapshot_lost};
use crate::server::{Server, as_records, parse_records};
use crate::session::{Session, texts};

const MAY_IDLE: &str = "SET LOCAL idle_in_transaction_session_timeout = 0";
const EXPORT: &str = "SELECT pg_export_snapshot()";
const SAVEPOINT: &str = "SAVEPOINT reading";
const TO_SAVEPOINT: &str = "ROLLBACK TO reading";
const BLOCKED_WRITERS: &str = "SELECT pid FROM pg_locks \
    WHERE NOT granted AND pg_backend_pid() = ANY (pg_blocking_pids(pid))";

/// Each retry follows a commit that replaced one of the query's tables.
const MAX_ATTEMPTS: usize = 10;
/// An unused snapshot is given up if it blocks a writer at two checks in a row, this far apart.
const BLOCKING_CHECK_INTERVAL: Duration = Duration::from_secs(5);

pub(crate) struct PostgresSnapshot {
    engine: String,
    token: Option<String>,
    transaction: Arc<Mutex<Transaction>>,
}

struct Transaction {
    /// The session, or the reason why it has ended.
    session: Result<Session, ConnectorError>,
    /// Whether the transaction blocked a writer at the last check, and has run nothing since.
    blocks_writer: bool,
}

/// A row of `catalog/locked.sql`.
#[derive(Deserialize)]
struct Locked {
    name: String,
    /// Whether it was made, altered, truncated or renamed between the snapshot and the lock.
    is_replaced: bool,
    is_lockable: bool,
}

impl PostgresSnapshot {
    pub(crate) async fn open(
        engine: &str,
        server: &Arc<Server>,
        query_id: &str,
        statements: &[Footprint<'_>],
    ) -> Result<Self, ConnectorError> {
        let (mut locks, mut exports) = (Locks::new(query_id, statements), true);
        let check = as_records(include_str!("catalog/locked.sql"));
        for _ in 0..MAX_ATTEMPTS {
            let mut session = locks.take(server, &[MAY_IDLE], &[&check], &[]).await?;
            let locked: Vec<Locked> = parse_records(&session.values().await?)?;
            if locked.iter().any(|it| it.is_replaced) {
                session.end().await;
                // A writer that keeps replacing the table would win this race again, but it cannot
                // win against LOCK.
                let lockable = locked.into_iter().filter(|it| it.is_lockable);
                locks.tables.splice(..0, lockable.map(|it| it.name));
                continue;
            }
            let last = if exports { &[EXPORT, SAVEPOINT][..] } else { &[SAVEPOINT] };
            match session.execute(last).await {
                Ok(mut token) => return Ok(Self::new(engine, token.pop(), session)),
                Err(ConnectorError { fault: Fault::Statement, message }) if exports => {
                    tracing::debug!(engine, reason = message, "cannot export a snapshot");
                    session.end().await;
                    exports = false;
                }
                Err(failure) => return Err(failure),
            }
        }
        Err(snapshot_lost("a table was replaced each time that a snapshot was taken"))
    }

    fn new(engine: &str, token: Option<String>, session: Session) -> Self {
        let transaction = Transaction { session: Ok(session), blocks_writer: false };
        let transaction = Arc::new(Mutex::new(transaction));
        tokio::spawn(end_if_blocking(Arc::downgrade(&transaction)));
        Self { engine: engine.to_owned(), token, transaction }
    }

    async fn start(&self, read: &Read) -> Result<Batches, ConnectorError> {
        let (request, rows) = Request::new(read)?;
        let guards = schema_guards(&read.tables);
        let preamble = [hints(read), &texts(&guards)].concat();
        let mut transaction = Arc::clone(&self.transaction).lock_owned().await;
        transaction.blocks_writer = false;
        let mut turn = Turn(Some(transaction));
        let body = request.then(TO_SAVEPOINT);
        turn.session()?.resume(&preamble, &body).await.map_err(outside_snapshot)?;
        Ok(rows.stream(turn))
    }
}

#[async_trait]
impl Snapshot for PostgresSnapshot {
    fn token(&self) -> Option<&str> {
        self.token.as_deref()
    }

    async fn read(&self, read: Read) -> Result<BatchStream, SourceError> {
        of_engine(self.start(&read).await, &self.engine)
    }

    async fn close(&self) {
        let ended = Err(snapshot_lost("the query has ended"));
        if let Ok(session) = std::mem::replace(&mut self.transaction.lock().await.session, ended) {
            timeout(CONNECT_TIMEOUT, session.end()).await.ok();
        }
    }
}

/// Ends an unused transaction that a writer is waiting for. Every other reader of that table queues
/// behind the writer, perhaps including this query, through another engine.
async fn end_if_blocking(transaction: Weak<Mutex<Transaction>>) {
    loop {
        sleep(BLOCKING_CHECK_INTERVAL).await;
        let Some(shared) = transaction.upgrade() else { return };
        let Ok(mut transaction) = shared.try_lock() else { continue };
        let Ok(session) = &mut transaction.session else { return };
        match session.execute(&[BLOCKED_WRITERS]).await.map(|writers| !writers.is_empty()) {
            Ok(true) if transaction.blocks_writer => {
                transaction.session = Err(snapshot_lost("it gave way to a waiting writer"));
            }
            Ok(is_blocking) => transaction.blocks_writer = is_blocking,
            Err(_) => transaction.recover().await,
        }
    }
}

impl Transaction {
    /// Makes the transaction ready for the next statement, after one that failed or was dropped.
    async fn recover(&mut self) {
        let Ok(session) = &mut self.session else { return };
        let recovered = timeout(CONNECT_TIMEOUT, async {
            session.interrupt().await?;
            session.execute(&[TO_SAVEPOINT]).await
        });
        match recovered.await {
            Ok(Ok(_)) => {}
            Ok(Err(failure)) => self.session = Err(snapshot_lost(&failure.message)),
            Err(_) => self.session = Err(snapshot_lost("a statement could not be stopped")),
        }
    }
}

/// One statement's use of the transaction. The guard is `None` only during the drop.
struct Turn(Option<OwnedMutexGuard<Transaction>>);

impl BorrowedSession for Turn {
    fn session(&mut self) -> Result<&mut Session, ConnectorError> {
        let transaction = self.0.as_mut().ok_or_else(|| snapshot_lost("the turn has ended"))?;
        transaction.session.as_mut().map_err(|failure| failure.clone())
    }

    async fn end(self) {}
}

impl Drop for Turn {
    fn drop(&mut self) {
        let is_unfinished = self.session().is_ok_and(|session| !session.is_idle_in_transaction());
        if let (true, Some(mut transaction), Ok(runtime)) =
            (is_unfinished, self.0.take(), Handle::try_current())
        {
            runtime.spawn(async move { transaction.recover().await });
        }
    }
}
