//! Runs a portal, and sends the rows of a query or of a `FETCH`.

use std::sync::Arc;

use bytes::{BufMut, BytesMut};
use datafusion::arrow::array::{Array, BinaryArray};
use pgwire::messages::data::{FieldDescription, RowDescription};
use pgwire::messages::extendedquery::PortalSuspended;
use tributary_session::postgres::{Command, Direction, Fetch, ResultColumn};

use crate::connection::Connection;
use crate::cursor::Cursor;
use crate::error::{Error, Result, code};
use crate::limits::COLUMNS;
use crate::statement::{Portal, State};
use crate::values::{Codec, Format};
use crate::wire::Wire;

pub(crate) const ALL_ROWS: u64 = u64::MAX;

impl Wire {
    pub(crate) fn describe_rows(
        &mut self,
        columns: &[ResultColumn],
        formats: &[Format],
    ) -> Result<()> {
        check_columns(columns, formats)?;
        let field = |(at, ResultColumn { name, pg_type, .. }): (usize, &ResultColumn)| {
            let (oid, length, format) = (pg_type.oid(), pg_type.length(), Format::at(formats, at));
            FieldDescription::new(
                name.replace('\0', ""),
                0,
                0,
                oid,
                length,
                pg_type.modifier,
                format as i16,
            )
        };
        self.send(RowDescription::new(columns.iter().enumerate().map(field).collect()))
    }
}

pub(crate) fn check_columns(columns: &[ResultColumn], formats: &[Format]) -> Result<()> {
    if columns.len() > COLUMNS {
        return Err(tributary_session::Error::over_limit("columns in a result", COLUMNS).into());
    }
    Format::check(formats, columns.len(), "columns")
}

/// A row as `DataRow` and binary `COPY` have it: the number of values, and each after its length.
pub(crate) fn write_row(body: &mut BytesMut, columns: &[BinaryArray], row: usize) {
    body.put_i16(columns.len() as i16);
    for column in columns {
        body.put_i32(if column.is_null(row) { -1 } else { column.value_length(row) });
        if column.is_valid(row) {
            body.put_slice(column.value(row));
        }
    }
}

impl Connection {
    /// Sends at most `limit` rows. A simple query's rows are described first.
    pub(crate) async fn run(
        &mut self,
        portal: &mut Portal,
        limit: Option<u64>,
        is_simple: bool,
    ) -> Result<()> {
        let (statement, limit) = (Arc::clone(&portal.statement), limit.unwrap_or(ALL_ROWS));
        self.admit(&statement.command)?;
        if statement.command.query().is_none() {
            self.just_parsed = None;
        }
        match (&statement.command, &portal.state) {
            (Command::Fetch(fetch), _) => {
                let mut source = self
                    .portals
                    .remove(&fetch.cursor)
                    .ok_or_else(|| self.no_such_portal(&fetch.cursor))?;
                if is_simple {
                    portal.formats.clone_from(&source.formats);
                }
                Box::pin(self.fetch(fetch, &mut source, portal, limit, is_simple)).await?;
                self.portals.insert(fetch.cursor.clone(), source);
                return Ok(());
            }
            (_, State::New) => {
                portal.state = self.start(portal).await?.map_or(State::Done, State::Reading)
            }
            (Command::Empty, _) => drop(self.start(portal).await?),
            (_, State::Done) => {
                return Err(Error::new(code::NOT_IN_PREREQUISITE_STATE, "the portal has been run"));
            }
            _ => {}
        }
        let State::Reading(cursor) = &mut portal.state else { return Ok(()) };
        if is_simple {
            self.wire.describe_rows(&cursor.columns, &[])?;
        }
        let rows = self.send_rows(cursor, limit, &portal.formats).await?;
        match &statement.command {
            _ if rows == limit => self.wire.send(PortalSuspended::new()),
            Command::Show(_) => self.wire.complete("SHOW"),
            Command::Query(query) if query.verb() == "EXPLAIN" => self.wire.complete("EXPLAIN"),
            _ => self.wire.complete(format!("SELECT {rows}")),
        }
    }

    async fn fetch(
        &mut self,
        fetch: &Fetch,
        source: &mut Portal,
        portal: &mut Portal,
        limit: u64,
        is_simple: bool,
    ) -> Result<()> {
        let State::Reading(cursor) = &mut source.state else {
            let message = format!("the portal {:?} has no rows to fetch", fetch.cursor);
            return Err(Error::new(code::NOT_IN_PREREQUISITE_STATE, message));
        };
        let wanted = match portal.state {
            State::Fetching(rows) => rows,
            _ => {
                let (skipped, wanted) = rows_ahead(fetch.direction, cursor)?;
                self.skip_rows(cursor, skipped).await?;
                wanted
            }
        };
        if fetch.is_move {
            portal.state = State::Fetching(0);
            let rows = self.skip_rows(cursor, wanted).await?;
            return self.wire.complete(format!("MOVE {rows}"));
        }
        if is_simple {
            self.wire.describe_rows(&cursor.columns, &portal.formats)?;
        }
        let rows = self.send_rows(cursor, wanted.min(limit), &portal.formats).await?;
        portal.state = State::Fetching(wanted - rows);
        match rows == limit {
            true => self.wire.send(PortalSuspended::new()),
            false => self.wire.complete(format!("FETCH {rows}")),
        }
    }

    async fn send_rows(
        &mut self,
        cursor: &mut Cursor,
        limit: u64,
        formats: &[Format],
    ) -> Result<u64> {
        check_columns(&cursor.columns, formats)?;
        let send = |wire: &mut Wire, columns: &[BinaryArray], row| {
            wire.send_with(b'D', |body| write_row(body, columns, row))
        };
        self.each_row(cursor, limit, formats, send).await
    }

    /// Encodes up to `limit` rows for `send`, no faster than the client reads, and counts them.
    pub(crate) async fn each_row(
        &mut self,
        cursor: &mut Cursor,
        limit: u64,
        formats: &[Format],
        mut send: impl FnMut(&mut Wire, &[BinaryArray], usize) -> Result<()>,
    ) -> Result<u64> {
        let mut sent = 0;
        while sent < limit
            && let Some(batch) = self.wire.watch(cursor.next(limit - sent)).await??
        {
            self.assign(&std::mem::take(&mut cursor.assignments))?;
            let codec = Codec::new(&self.server.queries, self.transaction.session());
            let columns = codec.columns(&batch, &cursor.columns, formats)?;
            for row in 0..batch.num_rows() {
                send(&mut self.wire, &columns, row)?;
                if self.wire.is_full() {
                    self.wire.make_room().await?;
                }
            }
            sent += batch.num_rows() as u64;
            tokio::task::consume_budget().await;
        }
        Ok(sent)
    }

    async fn skip_rows(&mut self, cursor: &mut Cursor, limit: u64) -> Result<u64> {
        let mut skipped = 0;
        while skipped < limit
            && let Some(batch) = self.wire.watch(cursor.next(limit - skipped)).await??
        {
            skipped += batch.num_rows() as u64;
        }
        Ok(skipped)
    }
}

/// How many rows a `FETCH` skips, and how many it then takes.
fn rows_ahead(direction: Direction, cursor: &Cursor) -> Result<(u64, u64)> {
    let is_at_start = cursor.position == 0;
    Ok(match direction {
        Direction::Forward(None) => (0, ALL_ROWS),
        Direction::Forward(Some(rows @ 1..)) => (0, rows),
        Direction::Relative(rows @ 1..) => (rows - 1, 1),
        Direction::Absolute(row) if row > cursor.position => (row - cursor.position - 1, 1),
        Direction::Absolute(0) if is_at_start => (0, 0),
        // These ask for the current row again.
        Direction::Forward(_) | Direction::Relative(_) if is_at_start || cursor.has_ended() => {
            (0, 0)
        }
        _ => {
            return Err(Error::new(
                code::NOT_IN_PREREQUISITE_STATE,
                "cursor can only scan forward",
            ));
        }
    })
}
