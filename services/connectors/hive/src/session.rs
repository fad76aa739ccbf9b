//! A HiveServer2 session, and the life of a statement in it. Everything here blocks.
//!
//! The numbers are those of the fields in Hive's `TCLIService.thrift`.

use std::time::Duration;

use tributary_connector_api::Fault;
use tributary_connector_common::ConnectorError;
use tributary_connector_common::decode::Value;
use tributary_connector_common::pool::Close;
use tributary_crds::HiveDialect;

use crate::thrift::Thrift;
use crate::transport::{Address, Transport, mismatch};

/// `HIVE_CLI_SERVICE_PROTOCOL_V6`, the first to send results by column.
const PROTOCOL: i32 = 5;
const FETCH_ROWS: i64 = 8192;
const MAX_POLL_INTERVAL: Duration = Duration::from_millis(200);

const STATUS_SUCCESS_WITH_INFO: i32 = 1;
const STATUS_STILL_EXECUTING: i32 = 2;
const STATUS_INVALID_HANDLE: i32 = 4;
const STATE_INITIALIZED: i32 = 0;
const STATE_RUNNING: i32 = 1;
const STATE_FINISHED: i32 = 2;
const STATE_PENDING: i32 = 7;

pub(crate) struct Session {
    transport: Transport,
    handle: Thrift,
    dialect: HiveDialect,
}

/// Some rows of a result, by column.
pub(crate) struct Page(Thrift);

impl Page {
    /// Each column's values, and the bits that mark its NULLs.
    fn columns(&self) -> impl Iterator<Item = (&[Thrift], &[u8])> {
        let columns = self.0.field(3).into_iter().flat_map(|rows| rows.list(3));
        let columns = columns.filter_map(|union| union.fields().first());
        columns.map(|(_, column)| (column.list(1), column.bytes(2).unwrap_or_default()))
    }

    pub(crate) fn rows(&self) -> impl Iterator<Item = Vec<Option<Value<'_>>>> {
        let columns: Vec<_> = self.columns().collect();
        (0..self.length()).map(move |row| {
            let is_null =
                |nulls: &[u8]| nulls.get(row / 8).is_some_and(|bits| bits >> (row % 8) & 1 == 1);
            let cells =
                columns.iter().map(|&(values, nulls)| values.get(row).filter(|_| !is_null(nulls)));
            cells.map(|cell| value(cell?)).collect()
        })
    }

    fn length(&self) -> usize {
        self.columns().next().map_or(0, |(values, _)| values.len())
    }
}

fn value(sent: &Thrift) -> Option<Value<'_>> {
    match sent {
        Thrift::Bool(truth) => Some(Value::Integer((*truth).into())),
        Thrift::I32(number) => Some(Value::Integer((*number).into())),
        Thrift::I64(number) => Some(Value::Integer(*number)),
        Thrift::Double(number) => Some(Value::Real(*number)),
        Thrift::Bytes(bytes) => Some(Value::Text(bytes)),
        _ => None,
    }
}

/// A server's message, without the Java stack trace after it.
fn failure(fault: Fault, words: Option<&[u8]>) -> ConnectorError {
    let words = String::from_utf8_lossy(words.unwrap_or(b"the statement was stopped there"));
    ConnectorError::new(fault, words.split("\n\tat ").next().unwrap_or_default().trim())
        .classify_by_message()
}

fn call(
    transport: &mut Transport,
    method: &str,
    request: Vec<(i16, Thrift)>,
) -> Result<Thrift, ConnectorError> {
    let reply = transport.call(method, request)?;
    let status = reply.field(1);
    let words = status.and_then(|status| status.bytes(5));
    let is_expired = words.is_some_and(|words| words.starts_with(b"Invalid SessionHandle"));
    match status.and_then(|status| status.integer(1)) {
        Some(0 | STATUS_SUCCESS_WITH_INFO | STATUS_STILL_EXECUTING) => Ok(reply),
        code if is_expired || code == Some(STATUS_INVALID_HANDLE) => {
            Err(failure(Fault::Unavailable, words))
        }
        _ => Err(failure(Fault::Statement, words)),
    }
}

fn handle(reply: &Thrift, number: i16) -> Result<Thrift, ConnectorError> {
    reply
        .field(number)
        .cloned()
        .ok_or_else(|| ConnectorError::new(Fault::Statement, "it sent no handle"))
}

/// Cancels a statement over a connection of its own.
pub(crate) fn cancel(address: &Address, operation: Thrift) -> Result<(), ConnectorError> {
    call(&mut address.connect()?, "CancelOperation", vec![(1, operation)]).map(drop)
}

impl Session {
    pub(crate) fn open(address: &Address, dialect: HiveDialect) -> Result<Self, ConnectorError> {
        let mut transport = address.connect()?;
        // The request carries no settings, since a server may refuse the session for any of them.
        let request = vec![(1, Thrift::I32(PROTOCOL)), (2, address.user.as_str().into())];
        if address.uses_sasl() {
            transport.use_call_timeout()?;
        }
        let reply =
            call(&mut transport, "OpenSession", request).map_err(|failure| {
                match failure.fault {
                    Fault::Unavailable => mismatch(failure.message),
                    _ => failure,
                }
            })?;
        transport.use_call_timeout()?;
        if reply.integer(2).is_none_or(|spoken| spoken < PROTOCOL) {
            return Err(ConnectorError::new(
                Fault::Misconfigured,
                "its protocol is older than Hive 0.13's",
            ));
        }
        let mut session = Self { transport, handle: handle(&reply, 3)?, dialect };
        for statement in super::dialect::session_settings(dialect) {
            let operation = session.start(statement)?;
            session.finish_as_texts(&operation, &|| true)?;
        }
        Ok(session)
    }

    /// Returns the operation's handle, for [`Self::finish`].
    pub(crate) fn start(&mut self, sql: &str) -> Result<Thrift, ConnectorError> {
        let request = vec![(1, self.handle.clone()), (2, sql.into()), (4, Thrift::Bool(true))];
        handle(&call(&mut self.transport, "ExecuteStatement", request)?, 2)
    }

    /// Passes on a statement's rows, and cancels it once they are not wanted.
    pub(crate) fn finish(
        &mut self,
        operation: &Thrift,
        is_wanted: &dyn Fn() -> bool,
        take: &mut dyn FnMut(Page) -> Result<(), ConnectorError>,
    ) -> Result<(), ConnectorError> {
        let outcome = self.drain(operation, is_wanted, take);
        let is_lost = |failure: &ConnectorError| failure.fault == Fault::Unavailable;
        if outcome.as_ref().is_err_and(is_lost) {
            return outcome;
        }
        let cancel = outcome.is_err().then_some("CancelOperation");
        for method in cancel.into_iter().chain(["CloseOperation"]) {
            // An operation that has ended may refuse both calls.
            if let Some(failure) = self.about(operation, method, []).err().filter(is_lost) {
                return outcome.and(Err(failure));
            }
        }
        outcome
    }

    /// Collects a small result as text.
    pub(crate) fn finish_as_texts(
        &mut self,
        operation: &Thrift,
        is_wanted: &dyn Fn() -> bool,
    ) -> Result<Vec<Vec<String>>, ConnectorError> {
        let text = |value: Option<Value>| {
            String::from_utf8_lossy(value.and_then(Value::text).unwrap_or_default())
                .trim()
                .to_owned()
        };
        let mut rows = Vec::new();
        self.finish(operation, is_wanted, &mut |page| {
            rows.extend(page.rows().map(|row| row.into_iter().map(text).collect()));
            Ok(())
        })?;
        Ok(rows)
    }

    fn about<const N: usize>(
        &mut self,
        operation: &Thrift,
        method: &str,
        more: [(i16, Thrift); N],
    ) -> Result<Thrift, ConnectorError> {
        let request = [(1, operation.clone())].into_iter().chain(more).collect();
        call(&mut self.transport, method, request)
    }

    fn drain(
        &mut self,
        operation: &Thrift,
        is_wanted: &dyn Fn() -> bool,
        take: &mut dyn FnMut(Page) -> Result<(), ConnectorError>,
    ) -> Result<(), ConnectorError> {
        let go_on = || {
            is_wanted()
                .then_some(())
                .ok_or_else(|| ConnectorError::new(Fault::Statement, "cancelled"))
        };
        let mut pause = Duration::from_millis(1);
        loop {
            go_on()?;
            let status = self.about(operation, "GetOperationStatus", [])?;
            match status.integer(2) {
                Some(STATE_FINISHED) => break,
                Some(STATE_INITIALIZED | STATE_RUNNING | STATE_PENDING) => {
                    std::thread::sleep(pause)
                }
                _ => return Err(failure(Fault::Statement, status.bytes(5))),
            }
            pause = (pause * 2).min(MAX_POLL_INTERVAL);
        }
        loop {
            go_on()?;
            let next = [(2, Thrift::I32(0)), (3, Thrift::I64(FETCH_ROWS))];
            let page = Page(self.about(operation, "FetchResults", next)?);
            // Only Impala sets `hasMoreRows` truthfully, and only it sends empty pages on the way.
            let has_more =
                self.dialect == HiveDialect::Impala && page.0.field(2) == Some(&Thrift::Bool(true));
            if page.length() == 0 && !has_more {
                return Ok(());
            }
            take(page)?;
        }
    }
}

impl Close for Session {
    async fn close(mut self) {
        let goodbye = move || call(&mut self.transport, "CloseSession", vec![(1, self.handle)]);
        tokio::task::spawn_blocking(goodbye).await.ok();
    }
}
