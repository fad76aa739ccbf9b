//! The statements that lock what a query reads, before it takes its snapshot.
//!
//! `TRUNCATE` and a rewriting `ALTER TABLE` do not keep old rows for old snapshots, and a name leads
//! to whichever table has it now. So a snapshot that is older than a table's lock may find the table
//! empty. `LOCK TABLE` takes no snapshot, which makes it safe, but it does not serve every table
//! (see [`tributary_catalog::Table::is_lockable`]). A statement over the others is planned without
//! being run, which locks just what it would read.

use std::sync::Arc;

use itertools::Itertools;
use postgres_protocol::escape::{escape_identifier, escape_literal};
use tributary_connector_api::{Footprint, TableRef};
use tributary_connector_common::{ConnectorError, LockTimeout};

use crate::copy::comment;
use crate::server::Server;
use crate::session::{Session, texts};
use crate::settings;
use crate::wire::{LOCK_NOT_AVAILABLE, Statement, has_sqlstate};

/// The class of errors about a table's name, kind or grants.
const ACCESS_RULE_VIOLATION: &str = "42";
/// After each table has been waited for this often, we wait for all of them together.
const MAX_ROUNDS: usize = 3;

pub(crate) struct Locks<'a> {
    query_id: &'a str,
    statements: &'a [Footprint<'a>],
    /// Quoted names for `LOCK TABLE`.
    pub tables: Vec<String>,
    /// The statements to plan.
    planned: Vec<&'a str>,
    /// If a table is locked by someone else, whether to wait by planning the statements instead of
    /// in `LOCK TABLE`.
    pub waits_by_planning: bool,
}

impl<'a> Locks<'a> {
    /// Locks by name wherever the catalog says that this is enough.
    pub(crate) fn new(query_id: &'a str, statements: &'a [Footprint<'a>]) -> Self {
        let by_name = |it: &&Footprint<'_>| {
            !it.tables.is_empty() && it.tables.iter().all(|table| table.is_lockable)
        };
        let planned = statements.iter().filter(|it| !by_name(it)).map(|it| it.text).collect();
        let tables = statements.iter().flat_map(|it| it.tables).filter(|table| table.is_lockable);
        let tables = tables.map(qualified_name).sorted().dedup().collect();
        Self { query_id, statements, tables, planned, waits_by_planning: false }
    }

    /// Takes every lock by planning the statements, and none by `LOCK TABLE`.
    fn plan_instead(&mut self) {
        self.tables.clear();
        self.planned = self.statements.iter().map(|it| it.text).collect();
    }

    /// Begins a transaction under `settings`, and takes the locks. If any lock was taken after a
    /// snapshot, it then runs `if_planned`. Last it runs `body`. The session's next rows come from
    /// those statements.
    ///
    /// It waits for one table at a time, and holds no other lock meanwhile. Otherwise it would
    /// deadlock with a load that empties several tables in turn, and the server would abort the
    /// load.
    pub(crate) async fn take(
        &mut self,
        server: &Arc<Server>,
        settings: &[&str],
        if_planned: &[&str],
        body: &[Statement<'_>],
    ) -> Result<Session, ConnectorError> {
        // A lock that a running statement meets is waited for in full, since it cannot start again.
        let later_locks = settings::lock_timeout(server.lock_timeout.whole());
        let mut turns = MAX_ROUNDS * self.tables.len();
        loop {
            let awaited = match turns {
                _ if self.waits_by_planning => 0,
                0 => self.tables.len(),
                _ => 1,
            };
            let (locks, plans) = (self.lock_statements(awaited), self.plan_statements());
            let first = [settings, &texts(&locks)].concat();
            let checks = Statement::all(if plans.is_empty() { &[] } else { if_planned });
            let body = [&checks, body].concat();
            let preamble = [&texts(&plans)[..], &[&later_locks]].concat();
            let failure =
                match Session::start(server, LockTimeout::step, &first, &preamble, &body).await {
                    Ok(session) => return Ok(session),
                    Err(failure) => failure,
                };
            let must_wait = awaited < self.tables.len() && is_taken(&failure);
            // A table may have changed since it was found lockable.
            let is_refused =
                !self.tables.is_empty() && has_sqlstate(&failure, ACCESS_RULE_VIOLATION);
            if is_refused || must_wait && self.waits_by_planning {
                self.plan_instead();
            } else if must_wait {
                self.tables.rotate_left(1);
                turns -= 1;
            } else {
                return Err(failure);
            }
        }
    }

    /// The `LOCK TABLE` statements, which must come before the transaction's first query. Only the
    /// first `awaited` tables are waited for.
    pub(crate) fn lock_statements(&self, awaited: usize) -> Vec<String> {
        let lock = |(tables, waiting): (&[String], &str)| {
            let (comment, tables) = (comment(self.query_id), tables.join(", "));
            format!("{comment} LOCK TABLE {tables} IN ACCESS SHARE MODE{waiting}")
        };
        let (first, rest) = self.tables.split_at(awaited.min(self.tables.len()));
        [(first, ""), (rest, " NOWAIT")]
            .into_iter()
            .filter(|it| !it.0.is_empty())
            .map(lock)
            .collect()
    }

    /// The statements that lock by planning. Each takes a snapshot first, and then its locks.
    fn plan_statements(&self) -> Vec<String> {
        let comment = comment(self.query_id);
        let plan = |text: &&str| {
            [format!("{comment} DECLARE locks NO SCROLL CURSOR FOR {text}"), "CLOSE locks".into()]
        };
        self.planned.iter().flat_map(plan).collect()
    }
}

/// Whether `NOWAIT` failed. `lock_timeout` has the same SQLSTATE.
fn is_taken(failure: &ConnectorError) -> bool {
    has_sqlstate(failure, LOCK_NOT_AVAILABLE) && !failure.message.contains("lock timeout")
}

fn qualified_name(table: &TableRef) -> String {
    table.namespace.iter().chain([&table.name]).map(|name| escape_identifier(name)).join(".")
}

/// The SQLSTATE that [`schema_guards`] fail with: a division by zero.
pub(crate) const SCHEMA_RENAMED: &str = "22012";

/// Statements that fail if a schema's name has passed to another schema since the snapshot was
/// taken. No lock on a table prevents that.
pub(crate) fn schema_guards(tables: &[TableRef]) -> Vec<String> {
    let guard = |schema: &str| {
        // The catalog table shows the snapshot's state, and the function shows the latest state.
        format!(
            "SELECT 1 / count(*) FROM pg_namespace \
             WHERE nspname = {} AND oid = to_regnamespace(quote_ident(nspname))",
            escape_literal(schema)
        )
    };
    tables.iter().filter_map(|table| table.namespace.as_deref()).unique().map(guard).collect()
}
