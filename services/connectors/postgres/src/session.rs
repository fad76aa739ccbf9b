//! One transaction on a pooled connection. It is read-only, unless it stages rows.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use bytes::BytesMut;
use postgres_protocol::message::frontend;
use tokio::runtime::Handle;
use tokio::time::timeout;
use tributary_connector_api::Fault;
use tributary_connector_common::pool::Close;
use tributary_connector_common::{ConnectorError, LockTimeout};

use crate::login::Connection;
use crate::prepared::Prepared;
use crate::server::Server;
use crate::settings::{self, USUAL_PLANS};
use crate::wire::{Message, Statement, Wire, not_postgres, server_error};

pub(crate) const BEGIN: &str = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY";
pub(crate) const ROLLBACK: &str = "ROLLBACK";
/// A statement that ends within this is not worth a cancel request, which takes a connection.
const CANCEL_AFTER: Duration = Duration::from_millis(20);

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
    /// The body of a RowDescription message.
    Description(&'a [u8]),
    /// Every statement sent has succeeded.
    Done,
    Nothing,
}

impl Session {
    pub(crate) fn new(server: &Arc<Server>, connection: Connection) -> Self {
        Self { server: server.clone(), connection: Some(connection), state: State::Idle }
    }

    /// Starts a transaction with our settings. `before_snapshot` runs before any query, and
    /// `preamble` once the settings hold. The next rows are those of `body`.
    pub(crate) async fn start(
        server: &Arc<Server>,
        lock_wait: fn(&LockTimeout) -> Duration,
        before_snapshot: &[&str],
        preamble: &[&str],
        body: &[Statement<'_>],
    ) -> Result<Self, ConnectorError> {
        let parts = [before_snapshot, preamble];
        if let Some(connection) = server.pool.take() {
            let mut session = Self::new(server, connection);
            match session.send_transaction(lock_wait, parts, body).await {
                // It was closed while idle, so nothing has run and a new one can take over.
                Err(ConnectorError { fault: Fault::Unavailable, .. }) => {
                    session.connection = None;
                    server.pool.clear();
                }
                sent => return session.skip_statements(sent?).await.map(|()| session),
            }
        }
        let mut session = server.connect().await?;
        let statements = session.send_transaction(lock_wait, parts, body).await?;
        session.skip_statements(statements).await.map(|()| session)
    }

    /// Goes on with an open transaction. The next rows are those of `body`.
    pub(crate) async fn resume(
        &mut self,
        preamble: &[&str],
        body: &[Statement<'_>],
    ) -> Result<(), ConnectorError> {
        self.send(preamble, body).await?;
        self.skip_statements(preamble.len()).await
    }

    /// Waits for the start of the answer. Returns how many statements come before `body`.
    async fn send_transaction(
        &mut self,
        lock_wait: fn(&LockTimeout) -> Duration,
        [before_snapshot, preamble]: [&[&str]; 2],
        body: &[Statement<'_>],
    ) -> Result<usize, ConnectorError> {
        let lock_timeout = settings::lock_timeout(lock_wait(&self.server.lock_timeout));
        let settings = match self.connection()?.is_direct {
            true => USUAL_PLANS.to_owned(),
            false => self.server.transaction_settings(),
        };
        let statements =
            [&[BEGIN, &lock_timeout], before_snapshot, &[&settings], preamble].concat();
        self.send(&statements, body).await?;
        loop {
            let Message { tag, body: fields } = self.wire()?.receive().await?;
            match tag {
                b'1' => return Ok(statements.len()),
                // BEGIN itself cannot fail, so the server has ended the session.
                b'E' => return Err(server_error(fields, Fault::Unavailable)),
                _ => {}
            }
        }
    }

    /// Reads past the answers to the next few statements.
    pub(crate) async fn skip_statements(
        &mut self,
        mut statements: usize,
    ) -> Result<(), ConnectorError> {
        while statements > 0 {
            statements -= usize::from(self.wait().await? == b'C');
            self.try_next()?;
        }
        Ok(())
    }

    async fn send(&mut self, first: &[&str], body: &[Statement<'_>]) -> Result<(), ConnectorError> {
        let first = Statement::all(first);
        self.send_with(|_, to| first.iter().chain(body).try_for_each(|it| it.write(to))).await
    }

    /// Sends the pipeline of statements that `write` makes.
    pub(crate) async fn send_with(
        &mut self,
        write: impl FnOnce(&mut Prepared, &mut BytesMut) -> io::Result<()>,
    ) -> Result<(), ConnectorError> {
        self.state = State::Busy;
        let Connection { wire, prepared, .. } = self.connection()?;
        wire.send(|to| write(prepared, to).map(|()| frontend::sync(to))).await
    }

    pub(crate) async fn execute(
        &mut self,
        statements: &[&str],
    ) -> Result<Vec<String>, ConnectorError> {
        self.send(statements, &[]).await?;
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

    pub(crate) fn connection(&mut self) -> Result<&mut Connection, ConnectorError> {
        self.connection.as_mut().ok_or_else(closed)
    }

    fn wire(&mut self) -> Result<&mut Wire, ConnectorError> {
        Ok(&mut self.connection()?.wire)
    }

    /// Waits until [`Self::try_next`] has something, and returns that message's tag.
    pub(crate) async fn wait(&mut self) -> Result<u8, ConnectorError> {
        self.wire()?.wait().await
    }

    /// The next event, if it has already arrived.
    #[inline]
    pub(crate) fn try_next(&mut self) -> Result<Option<Event<'_>>, ConnectorError> {
        let Connection { wire, prepared, .. } = self.connection.as_mut().ok_or_else(closed)?;
        let Some(Message { tag, body }) = wire.try_receive()? else { return Ok(None) };
        Ok(Some(match tag {
            b'd' | b'D' => Event::Row(body),
            b'T' => Event::Description(body),
            b'Z' => {
                self.state = if body == b"I" { State::Idle } else { State::InTransaction };
                Event::Done
            }
            b'E' => {
                self.state = State::Failed;
                prepared.forget();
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
                Some(Event::Nothing | Event::Description(_)) => {}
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

    pub(crate) async fn roll_back(&mut self) -> Result<(), ConnectorError> {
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
