//! Starts a statement in a transaction of its own: alone, or in a snapshot that another holds.

use std::sync::Arc;

use futures::{StreamExt, TryStreamExt};
use postgres_protocol::escape::escape_literal;
use tributary_connector_api::{Fault, Footprint, Read};
use tributary_connector_common::DriverError;

use crate::copy::{self, Batches, Rows};
use crate::locks::{LOCK_NOT_AVAILABLE, Locks, SCHEMA_RENAMED, schema_guards};
use crate::session::{ROLLBACK, Server, Session, texts};
use crate::wire::has_sqlstate;

/// Each statement then takes a new snapshot, so the read's is later than its locks.
const READ_COMMITTED: &str = "SET TRANSACTION ISOLATION LEVEL READ COMMITTED";
/// `NOWAIT` for the locks that a statement takes by itself.
const NO_WAITING: &str = "SET LOCAL lock_timeout = 1";

/// Runs a query's only statement, under `settings`.
pub(crate) async fn alone(
    server: &Arc<Server>,
    read: &Read,
    settings: &[&str],
) -> Result<Batches, DriverError> {
    let (rows, statement) = (Rows::new(read)?, copy::statement(read));
    let text = read.request.text();
    let footprint = [Footprint { text: &text, tables: &read.tables }];
    let settings = [&[READ_COMMITTED], settings, hints(read)].concat();
    let mut locks = Locks::new(&read.query_id, &footprint);
    // Whoever looks at the waiting session then sees the statement itself.
    locks.waits_by_planning = read.tables.len() == 1;
    Ok(rows.stream(locks.take(server, &settings, &[], &[&statement, ROLLBACK]).await?))
}

/// Runs a statement in the snapshot that `token` names.
///
/// It waits for no lock. The snapshot's holder has them all, so whoever is in the way is a writer
/// that waits for the holder, which waits for this statement: a deadlock that the server cannot see.
pub(crate) async fn importing(
    server: &Arc<Server>,
    read: &Read,
    token: &str,
) -> Result<Batches, DriverError> {
    let (rows, statement) = (Rows::new(read)?, copy::statement(read));
    let text = read.request.text();
    let footprint = [Footprint { text: &text, tables: &read.tables }];
    let lock = Locks::new(&read.query_id, &footprint).lock_statements(0);
    let import = format!("SET TRANSACTION SNAPSHOT {}", escape_literal(token));
    let first = [&texts(&lock)[..], &[&import, NO_WAITING], hints(read)].concat();
    let guards = schema_guards(&read.tables);
    let session = Session::start(server, &first, &texts(&guards), &[&statement, ROLLBACK]).await;
    let batches = rows.stream(session.map_err(outside_snapshot)?).map_err(|failure| {
        if has_sqlstate(&failure, LOCK_NOT_AVAILABLE) { outside_snapshot(failure) } else { failure }
    });
    Ok(batches.boxed())
}

/// The settings that steer the server's plan.
pub(crate) fn hints(read: &Read) -> &'static [&'static str] {
    // The server often overrates the rows for each key, and the more so the larger the table.
    if read.by_index { &["SET LOCAL enable_seqscan = off"] } else { &[] }
}

/// For a failure of the statements that put a read into its snapshot.
pub(crate) fn outside_snapshot(failure: DriverError) -> DriverError {
    let cause = match failure.fault {
        _ if has_sqlstate(&failure, SCHEMA_RENAMED) => "a schema was renamed during the query",
        _ if has_sqlstate(&failure, LOCK_NOT_AVAILABLE) => "a writer is waiting to lock a table",
        Fault::Statement => &failure.message,
        _ => return failure,
    };
    snapshot_lost(cause)
}

pub(crate) fn snapshot_lost(cause: &str) -> DriverError {
    DriverError::new(Fault::Changed, format!("the snapshot was lost ({cause}); run the query again"))
}
