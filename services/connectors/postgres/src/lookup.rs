//! The short way for a statement whose shape has proved quick and small.
//!
//! It is prepared on its connection, and takes one round trip. Over plain tables it is a single
//! statement, outside any transaction block. That is safe from a reload, because at `READ COMMITTED`
//! the server takes a statement's snapshot after its locks.
//!
//! A lookup never waits for a lock. It falls back on [`read::alone`], which waits without
//! deadlocking and shows the query's id meanwhile. It does the same if its table has changed.

use std::collections::HashSet;
use std::hash::{BuildHasher, RandomState};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::Poll;
use std::time::{Duration, Instant};

use futures::{StreamExt, TryStreamExt, stream};
use postgres_protocol::message::frontend;
use tributary_connector_api::{Fault, Read};
use tributary_connector_common::ConnectorError;

use crate::copy::{Batches, Format, Rows};
use crate::read::{self, NO_WAITING, hints};
use crate::server::Server;
use crate::session::{ROLLBACK, Session};
use crate::shape::Shape;
use crate::wire::{has_sqlstate, write_execution};

const MAX_STATEMENT_BYTES: usize = 8 << 10;
const MAX_ROWS: usize = 1000;
const MAX_TIME: Duration = Duration::from_millis(250);
const MAX_SHAPES: usize = 4096;

const BEGIN: &str = "BEGIN ISOLATION LEVEL READ COMMITTED READ ONLY";
/// A result whose types have changed, a statement that is gone, and a name or a grant that is.
const STALE: [&str; 3] = ["0A000", "26000", "42"];

/// Hashes of the shapes whose last statement was quick and small.
#[derive(Default)]
pub(crate) struct QuickShapes {
    hasher: RandomState,
    hashes: Mutex<HashSet<u64>>,
}

impl QuickShapes {
    fn hashes(&self) -> MutexGuard<'_, HashSet<u64>> {
        self.hashes.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Runs a query's only statement, as a lookup if it looks like one.
pub(crate) async fn read(server: &Arc<Server>, read: &Read) -> Result<Batches, ConnectorError> {
    let text = read.request.text();
    if text.len() > MAX_STATEMENT_BYTES {
        return read::alone(server, read, &[]).await;
    }
    let shape = Shape::of(&text);
    let trial = Trial::start(server, &shape);
    let was_quick = server.quick_shapes.hashes().contains(&trial.hash);
    if was_quick && let Some(connection) = server.pool.take() {
        match look_up(server, Session::new(server, connection), read, &shape).await {
            Ok(batches) => return Ok(trial.follow(batches)),
            // The connection may have been closed while it was idle.
            Err(ConnectorError { fault: Fault::Unavailable, .. }) => server.pool.clear(),
            Err(ConnectorError { fault: Fault::Locked, .. }) => {}
            Err(failure) if STALE.iter().any(|code| has_sqlstate(&failure, code)) => {}
            Err(failure) => return Err(failure),
        }
    }
    Ok(trial.follow(read::alone(server, read, &[]).await?))
}

/// Returns once the first rows have come, so that nothing has been passed on if it fails.
async fn look_up(
    server: &Server,
    mut session: Session,
    read: &Read,
    shape: &Shape,
) -> Result<Batches, ConnectorError> {
    let (rows, is_direct) = (Rows::new(read, Format::DataRow)?, session.connection()?.is_direct);
    // A view or a policy may call a function that changes a setting, which only a rollback undoes.
    let is_plain = !read.tables.is_empty() && read.tables.iter().all(|it| it.is_lockable);
    let settings = (!is_direct).then(|| server.transaction_settings());
    let before = match &settings {
        None if is_plain && hints(read).is_empty() => Vec::new(),
        None => [&[BEGIN], hints(read)].concat(),
        Some(settings) => [&[BEGIN, NO_WAITING, settings], hints(read)].concat(),
    };
    // The server's log shows the portal's name.
    let portal = read.comment_id();
    let sending = session.send_with(|prepared, to| {
        let mut write = |text: &str, values: &[String], portal: &str| match is_direct {
            true => prepared.write(text, values, portal, to),
            false => {
                frontend::parse("", text, [], to)?;
                write_execution("", values, portal, to)
            }
        };
        before.iter().try_for_each(|text| write(text, &[], ""))?;
        write(&shape.text, &shape.values, &portal)?;
        if before.is_empty() { Ok(()) } else { write(ROLLBACK, &[], "") }
    });
    sending.await?;
    session.skip_statements(before.len()).await?;
    let mut batches = rows.stream(session).fuse();
    let first = batches.try_next().await?;
    Ok(stream::iter(first.map(Ok)).chain(batches).boxed())
}

/// Times one statement, and records on being dropped whether its shape is quick.
struct Trial {
    server: Arc<Server>,
    hash: u64,
    started: Instant,
    rows: usize,
    is_quick: bool,
}

impl Trial {
    fn start(server: &Arc<Server>, shape: &Shape) -> Self {
        let hash = server.quick_shapes.hasher.hash_one(&shape.text);
        Self { server: Arc::clone(server), hash, started: Instant::now(), rows: 0, is_quick: false }
    }

    fn follow(mut self, mut batches: Batches) -> Batches {
        let next = move |context: &mut std::task::Context<'_>| {
            let next = std::task::ready!(batches.poll_next_unpin(context));
            self.count(next.as_ref().map(|it| it.as_ref().map_or(usize::MAX, |it| it.num_rows())));
            Poll::Ready(next)
        };
        stream::poll_fn(next).boxed()
    }

    /// `None` is the end of the rows.
    fn count(&mut self, rows: Option<usize>) {
        match rows {
            Some(rows) => self.rows = self.rows.saturating_add(rows),
            None => self.is_quick = self.rows <= MAX_ROWS && self.started.elapsed() <= MAX_TIME,
        }
    }
}

impl Drop for Trial {
    fn drop(&mut self) {
        let mut hashes = self.server.quick_shapes.hashes();
        if !self.is_quick {
            hashes.remove(&self.hash);
        } else if hashes.insert(self.hash) && hashes.len() > MAX_SHAPES {
            hashes.clear();
        }
    }
}
