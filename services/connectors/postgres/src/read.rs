//! Starts a statement in a transaction of its own: alone, or in a snapshot that another holds.

use std::sync::Arc;

use futures::{StreamExt, TryStreamExt};
use postgres_protocol::escape::escape_literal;
use tributary_connector_api::{Fault, Footprint, Read};
use tributary_connector_common::{ConnectorError, LockTimeout};

use crate::copy::{Batches, Request};
use crate::locks::{Locks, SCHEMA_RENAMED, schema_guards};
use crate::server::Server;
use crate::session::{ROLLBACK, Session, texts};
use crate::wire::{LOCK_NOT_AVAILABLE, has_sqlstate};

/// At this level each statement takes a new snapshot, so the read's snapshot is later than its
/// locks.
const READ_COMMITTED: &str = "SET TRANSACTION ISOLATION LEVEL READ COMMITTED";
/// `NOWAIT` for the locks that a statement takes by itself.
pub(crate) const NO_WAITING: &str = "SET LOCAL lock_timeout = 1";

/// Runs a query's only statement, under `settings`.
pub(crate) async fn alone(
    server: &Arc<Server>,
    read: &Read,
    settings: &[&str],
) -> Result<Batches, ConnectorError> {
    let (request, rows) = Request::new(read)?;
    let text = read.request.text();
    let footprint = [Footprint { text: &text, tables: &read.tables }];
    let settings = [&[READ_COMMITTED], settings, hints(read)].concat();
    let mut locks = Locks::new(&read.query_id, &footprint);
    // An administrator who looks at the waiting session then sees the statement itself.
    locks.waits_by_planning = read.tables.len() == 1;
    Ok(rows.stream(locks.take(server, &settings, &[], &request.then(ROLLBACK)).await?))
}

/// Runs a statement in the snapshot that `token` names.
///
/// It never waits for a lock. The snapshot's holder already has every lock, so only a writer that
/// waits for the holder can block this statement. The holder in turn waits for this statement,
/// which is a deadlock that the server cannot see.
pub(crate) async fn importing(
    server: &Arc<Server>,
    read: &Read,
    token: &str,
) -> Result<Batches, ConnectorError> {
    let (request, rows) = Request::new(read)?;
    let text = read.request.text();
    let footprint = [Footprint { text: &text, tables: &read.tables }];
    let lock = Locks::new(&read.query_id, &footprint).lock_statements(0);
    let import = format!("SET TRANSACTION SNAPSHOT {}", escape_literal(token));
    let first = [&texts(&lock)[..], &[&import, NO_WAITING], hints(read)].concat();
    let guards = schema_guards(&read.tables);
    let session =
        Session::start(server, LockTimeout::step, &first, &texts(&guards), &request.then(ROLLBACK))
            .await;
    let batches = rows.stream(session.map_err(outside_snapshot)?).map_err(|failure| {
        if has_sqlstate(&failure, LOCK_NOT_AVAILABLE) { outside_snapshot(failure) } else { failure }
    });
    Ok(batches.boxed())
}

/// The settings that steer the server's plan.
pub(crate) fn hints(read: &Read) -> &'static [&'static str] {
    // The server often overestimates the rows for each key, especially in a large table.
    if read.by_index { &["SET LOCAL enable_seqscan = off"] } else { &[] }
}

/// Reports a failure to enter the snapshot as a lost snapshot.
pub(crate) fn outside_snapshot(failure: ConnectorError) -> ConnectorError {
    let cause = match failure.fault {
        _ if has_sqlstate(&failure, SCHEMA_RENAMED) => "a schema was renamed during the query",
        _ if has_sqlstate(&failure, LOCK_NOT_AVAILABLE) => "a writer is waiting to lock a table",
        Fault::Statement => &failure.message,
        _ => return failure,
    };
    snapshot_lost(cause)
}

pub(crate) fn snapshot_lost(cause: &str) -> ConnectorError {
    ConnectorError::new(
        Fault::Changed,
        format!("the snapshot was lost ({cause}); run the query again"),
    )
}
