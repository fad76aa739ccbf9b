//! One transaction on a pooled connection. It is read-only, unless it stages rows.
//!
//! Nothing outlives a transaction, so a pooler such as PgBouncer may give each to another server
//! connection.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use postgres_protocol::message::frontend;
use serde::de::DeserializeOwned;
use tokio::runtime::Handle;
use tokio::time::timeout;
use tributary_connector_api::Fault;
use tributary_connector_common::ConnectorError;
use tributary_connector_common::pool::{Close, Pool};

use crate::login::{Connection, Login};
use crate::wire::{Message, Wire, not_postgres, server_error, write_statement};

const BEGIN: &str = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY";
pub(crate) const ROLLBACK: &str = "ROLLBACK";
/// A statement that ends within this is not worth a cancel request, which takes a connection.
const CANCEL_AFTER: Duration = Duration::from_millis(20);

/// What our statements and decoders assume, whatever the role or the database has set.
const SETTINGS: [&str; 9] = [
    "SET LOCAL standard_conforming_strings = on",
    "SET LOCAL TimeZone = 'UTC'",
    "SET LOCAL DateStyle = ISO",
    "SET LOCAL IntervalStyle = postgres",
    "SET LOCAL extra_float_digits = 3",
    "SET LOCAL bytea_output = hex",
    "SET LOCAL array_nulls = on",
    "SET LOCAL transform_null_equals = off",
    "SET LOCAL jit = off",
];

/// pg_catalog is searched first unless the path puts it later. The rest of the path is kept for
/// the functions that views and row policies call.
const CATALOG_FIRST: &str = "SELECT pg_catalog.set_config('search_path', \
    pg_catalog.concat('pg_catalog,', path), true) \
    FROM pg_catalog.current_setting('search_path') path \
    WHERE pg_catalog.strpos(path, 'pg_catalog') OPERATOR(pg_catalog.>) 1";

/// Ends a statement whose client died before it could cancel. Not every server supports this.
const WATCH_CLIENT: &str = "SET LOCAL client_connection_check_interval = 1000";

pub(crate) struct Server {
    login: Login,
    pool: Pool<Connection>,
    can_watch_client: OnceLock<bool>,
}

impl Server {
    pub(crate) fn new(login: Login, connections: u32) -> Self {
        Self { login, pool: Pool::new(connections), can_watch_client: OnceLock::new() }
    }

    /// The first column of a statement's rows, as text.
    pub(crate) async fn values(
        self: &Arc<Self>,
        statement: &str,
    ) -> Result<Vec<String>, ConnectorError> {
        self.values_after(&[], statement).await
    }

    pub(crate) async fn values_after(
        self: &Arc<Self>,
        preamble: &[&str],
        statement: &str,
    ) -> Result<Vec<String>, ConnectorError> {
        let mut session = Session::start(self, preamble, &[], &[statement, ROLLBACK]).await?;
        let values = session.values().await;
        session.end().await;
        values
    }

    /// A query's rows, with its columns as fields.
    pub(crate) async fn records<T: DeserializeOwned>(
        self: &Arc<Self>,
        query: &str,
    ) -> Result<Vec<T>, ConnectorError> {
        parse_records(&self.values(&as_records(query)).await?)
    }

    async fn connect(self: &Arc<Self>) -> Result<Session, ConnectorError> {
        let mut session = Session::new(self, self.login.connect().await?);
        if self.can_watch_client.get().is_none() {
            let can = match session.execute(&[BEGIN, WATCH_CLIENT, ROLLBACK]).await {
                Err(ConnectorError { fault: Fault::Statement, .. }) => {
                    session.roll_back().await?;
                    false
                }
                outcome => outcome.map(|_| true)?,
            };
            self.can_watch_client.get_or_init(|| can);
        }
        Ok(session)
    }
}

/// The query with each row as one JSON object.
pub(crate) fn as_records(query: &str) -> String {
    format!("SELECT to_json(q) FROM ({query}) q")
}

pub(crate) fn parse_records<T: DeserializeOwned>(
    rows: &[String],
) -> Result<Vec<T>, ConnectorError> {
    let records = rows.iter().map(|row| serde_json::from_str(row));
    records.collect::<Result<_, _>>().map_err(|error| {
        ConnectorError::new(Fault::Statement, format!("its catalog is not understood: {error}"))
    })
}

/// Dropping a session cancels its statement, or ends its transaction.
pub(crate) struct Session {
    server: Arc<Server>,
    /// `None` once it has been given up.
    connection: Option<Connection>,
    state: State,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Idle,
    InTransaction,
    /// An answer is on its way.
    Busy,
    /// An error has been read, and the end of its answer has not.
    Failed,
}

/// What a message means to the reader of a statement's rows.
pub(crate) enum Event<'a> {
    /// The body of a CopyData or DataRow message.
    Row(&'a [u8]),
    /// Every statement sent has succeeded.
    Done,
    Nothing,
}

impl Session {
    fn new(server: &Arc<Server>, connection: Connection) -> Self {
        Self { server: server.clone(), connection: Some(connection), state: State::Idle }
    }

    /// Starts a transaction with our settings. `before_snapshot` runs before any query, and
    /// `preamble` once the settings hold. The next rows are those of `body`.
    pub(crate) async fn start(
        server: &Arc<Server>,
        before_snapshot: &[&str],
        preamble: &[&str],
        body: &[&str],
    ) -> Result<Self, ConnectorError> {
        let preamble = [before_snapshot, &SETTINGS, &[CATALOG_FIRST], preamble].concat();
        Self::begin(server, &preamble, body).await
    }

    /// Goes on with an open transaction. The next rows are those of `body`.
    pub(crate) async fn resume(
        &mut self,
        preamble: &[&str],
        body: &[&str],
    ) -> Result<(), ConnectorError> {
        self.send(&[preamble, body].concat()).await?;
        self.skip_preamble(preamble.len()).await
    }

    pub(crate) async fn begin(
        server: &Arc<Server>,
        preamble: &[&str],
        body: &[&str],
    ) -> Result<Self, ConnectorError> {
        if let Some(connection) = server.pool.take() {
            let mut session = Self::new(server, connection);
            match session.send_transaction(preamble, body).await {
                // It was closed while idle, so nothing has run and a new one can take over.
                Err(ConnectorError { fault: Fault::Unavailable, .. }) => {
                    session.connection = None;
                    server.pool.clear();
                }
                sent => return session.skip_preamble(sent?).await.map(|()| session),
            }
        }
        let mut session = server.connect().await?;
        let statements = session.send_transaction(preamble, body).await?;
        session.skip_preamble(statements).await.map(|()| session)
    }

    /// Waits for the start of the answer. Returns how many statements come before `body`.
    async fn send_transaction(
        &mut self,
        preamble: &[&str],
        body: &[&str],
    ) -> Result<usize, ConnectorError> {
        let watch: &[_] =
            if self.server.can_watch_client.get() == Some(&true) { &[WATCH_CLIENT] } else { &[] };
        let statements = [&[BEGIN], watch, preamble, body].concat();
        self.send(&statements).await?;
        loop {
            let Message { tag, body: fields } = self.wire()?.receive().await?;
            match tag {
                b'1' => return Ok(statements.len() - body.len()),
                // BEGIN itself cannot fail, so the server has ended the session.
                b'E' => return Err(server_error(fields, Fault::Unavailable)),
                _ => {}
            }
        }
    }

    async fn skip_preamble(&mut self, mut statements: usize) -> Result<(), ConnectorError> {
        while statements > 0 {
            statements -= usize::from(self.wait().await? == b'C');
            self.try_next()?;
        }
        Ok(())
    }

    async fn send(&mut self, statements: &[&str]) -> Result<(), ConnectorError> {
        self.state = State::Busy;
        let sending = self.wire()?.send(|to| {
            statements.iter().try_for_each(|text| write_statement(text, to))?;
            frontend::sync(to);
            Ok(())
        });
        sending.await
    }

    pub(crate) async fn execute(
        &mut self,
        statements: &[&str],
    ) -> Result<Vec<String>, ConnectorError> {
        self.send(statements).await?;
        self.values().await
    }

    /// Feeds the `COPY … FROM STDIN` that the session began with, and then runs `statements`.
    pub(crate) async fn copy_in(
        &mut self,
        chunks: impl Iterator<Item = Result<Vec<u8>, ConnectorError>>,
        statements: &[&str],
    ) -> Result<(), ConnectorError> {
        while self.wait().await? != b'G' {
            self.try_next()?;
        }
        for chunk in chunks {
            let message = frontend::CopyData::new(bytes::Bytes::from(chunk?));
            self.wire()?.send(|to| message.map(|message| message.write(to))).await?;
        }
        let done = self.wire()?.send(|to| {
            frontend::copy_done(to);
            Ok(())
        });
        done.await?;
        self.execute(statements).await.map(drop)
    }

    fn wire(&mut self) -> Result<&mut Wire, ConnectorError> {
        Ok(&mut self.connection.as_mut().ok_or_else(closed)?.wire)
    }

    /// Waits until [`Self::try_next`] has something, and returns that message's tag.
    pub(crate) async fn wait(&mut self) -> Result<u8, ConnectorError> {
        self.wire()?.wait().await
    }

    /// The next event, if it has already arrived.
    #[inline]
    pub(crate) fn try_next(&mut self) -> Result<Option<Event<'_>>, ConnectorError> {
        let wire = &mut self.connection.as_mut().ok_or_else(closed)?.wire;
        let Some(Message { tag, body }) = wire.try_receive()? else { return Ok(None) };
        Ok(Some(match tag {
            b'd' | b'D' => Event::Row(body),
            b'Z' => {
                self.state = if body == b"I" { State::Idle } else { State::InTransaction };
                Event::Done
            }
            b'E' => {
                self.state = State::Failed;
                return Err(server_error(body, Fault::Statement));
            }
            _ => Event::Nothing,
        }))
    }

    /// Reads the rest of the answer, keeping the first column of each row.
    pub(crate) async fn values(&mut self) -> Result<Vec<String>, ConnectorError> {
        let mut values = Vec::new();
        loop {
            match self.try_next()? {
                Some(Event::Row(row)) => {
                    // The number of columns takes two bytes, and the first one's length four.
                    let text = row.get(6..).ok_or_else(not_postgres)?;
                    values.push(String::from_utf8_lossy(text).into_owned());
                }
                Some(Event::Done) => return Ok(values),
                Some(Event::Nothing) => {}
                None => drop(self.wait().await?),
            }
        }
    }

    /// Whether the transaction is open, and nothing is running in it.
    pub(crate) fn is_idle_in_transaction(&self) -> bool {
        self.state == State::InTransaction
    }

    /// Stops what is running, and discards its answer. The transaction stays open, perhaps aborted.
    pub(crate) async fn interrupt(&mut self) -> Result<(), ConnectorError> {
        self.wire()?.flush().await?;
        let mut pause = CANCEL_AFTER;
        loop {
            if let Ok(skipped) = timeout(pause, self.skip_answer()).await {
                return skipped;
            }
            // The server ignores a request that comes before the statement starts, so ask again.
            self.server.login.cancel(self.connection.as_mut().ok_or_else(closed)?).await;
            pause *= 2;
        }
    }

    async fn skip_answer(&mut self) -> Result<(), ConnectorError> {
        while matches!(self.state, State::Busy | State::Failed) {
            self.wait().await?;
            // The statement's own error is part of what is skipped.
            self.try_next().ok();
        }
        Ok(())
    }

    async fn roll_back(&mut self) -> Result<(), ConnectorError> {
        if self.state == State::Failed {
            self.values().await?;
        }
        if self.state == State::InTransaction {
            self.execute(&[ROLLBACK]).await?;
        }
        Ok(())
    }

    /// Leaves the server idle, and the connection in the pool if it is known to be sound.
    pub(crate) async fn end(mut self) {
        let is_running = self.state == State::Busy;
        if !is_running {
            self.roll_back().await.ok();
        }
        let Some(mut connection) = self.connection.take() else { return };
        if is_running {
            self.server.login.cancel(&mut connection).await;
        } else if connection.was_cancelled {
            connection.close().await;
        } else if self.state == State::Idle {
            connection.wire.shrink();
            self.server.pool.put(connection);
        }
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        if let (Some(connection), Ok(runtime)) = (self.connection.take(), Handle::try_current()) {
            let (server, state) = (self.server.clone(), self.state);
            // Built inside the task, so that a runtime that is shutting down only closes the socket.
            runtime.spawn(async move {
                Self { server, connection: Some(connection), state }.end().await;
            });
        }
    }
}

fn closed() -> ConnectorError {
    ConnectorError::new(Fault::Unavailable, "the connection was closed")
}

/// Borrows statements as the `&str`s that a session takes.
pub(crate) fn texts<'a>(statements: impl IntoIterator<Item = &'a String>) -> Vec<&'a str> {
    statements.into_iter().map(String::as_str).collect()
}
