//! One statement on a pooled connection.

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::time::Duration;

use mysql_async::prelude::{FromRow, Queryable};
use mysql_async::{Error, QueryResult, Row, TextProtocol};
use tokio::runtime::Handle;
use tokio::time::timeout;
use tributary_connector_api::Fault;
use tributary_connector_common::pool::{CONNECT_TIMEOUT, Close, Pool};
use tributary_connector_common::{ConnectorError, EngineConfig, LockTimeout};

use crate::connection::Connection;
use crate::login::{Login, failure, is_full};

/// Room in a packet for the comment that starts a statement.
const COMMENT_BYTES: usize = 128;

pub(crate) struct Server {
    login: Login,
    pool: Pool<Connection>,
    pub lock_timeout: LockTimeout,
}

impl Server {
    pub(crate) fn new(login: Login, engine: &EngineConfig) -> Self {
        let lock_timeout = LockTimeout::new(engine.lock_timeout);
        Self { login, pool: Pool::new(engine.connections), lock_timeout }
    }

    /// It always logs in, since the server blocks a host that keeps breaking off handshakes.
    pub(crate) async fn ping(&self) -> Result<(), ConnectorError> {
        if let Some(mut idle) = self.pool.borrow()
            && let Some(connection) = idle.connection()
            && connection.driver.ping().await.is_ok()
        {
            idle.give_back();
            return Ok(());
        }
        match self.login.connect().await {
            Ok(connection) => connection.close().await,
            Err(failure) if is_full(&failure) => {}
            Err(failure) => return Err(failure),
        }
        Ok(())
    }

    async fn connect(&self) -> Result<Connection, ConnectorError> {
        let connection = self.login.connect().await?;
        // Unless it has been set, the server's own timeout is a day or a year.
        let of_server = Duration::from_secs(connection.lock_wait_seconds);
        self.lock_timeout.learn((of_server < Duration::from_secs(86_400)).then_some(of_server));
        Ok(connection)
    }

    pub(crate) async fn select<T: FromRow>(
        self: &Arc<Self>,
        query: &str,
    ) -> Result<Vec<T>, ConnectorError> {
        let mut session = Session::run(self, "catalog", query, LockTimeout::whole).await?;
        let mut records = Vec::new();
        while let Some(row) = session.next().await? {
            let misread =
                |_| ConnectorError::new(Fault::Statement, "its catalog is not understood");
            records.push(T::from_row_opt(row).map_err(misread)?);
        }
        Ok(records)
    }

    pub(crate) async fn max_statement_bytes(self: &Arc<Self>) -> Result<usize, ConnectorError> {
        // The global value is the one that new connections get.
        let packet = self.select::<usize>("SELECT @@global.max_allowed_packet").await?.pop();
        Ok(packet.unwrap_or_default().saturating_sub(COMMENT_BYTES))
    }

    async fn connection(&self) -> Result<Connection, ConnectorError> {
        if let Some(mut connection) = self.pool.take() {
            if let Ok(Ok(())) = timeout(CONNECT_TIMEOUT, connection.driver.ping()).await {
                return Ok(connection);
            }
            tokio::spawn(connection.close());
            self.pool.clear();
        }
        self.connect().await
    }

    async fn connection_for(&self, statement: &str) -> Result<Connection, ConnectorError> {
        let mut connection = self.connection().await?;
        if connection.check_fits(statement).is_err() {
            // The limit may have been raised since this connection was made.
            connection.close().await;
            connection = self.connect().await?;
        }
        connection.check_fits(statement).map(|()| connection)
    }

    /// Kills a statement, which it finds by its comment. A connection id will not do: after a
    /// restart, or through a load balancer, it may belong to another client.
    async fn kill(&self, comment: &str) -> Result<(), ConnectorError> {
        let mut connection = self.connection().await?;
        let find =
            format!("SELECT id FROM information_schema.processlist WHERE info LIKE '{comment}%'");
        for id in connection.driver.query::<Row, _>(find).await.map_err(failure)? {
            if let Some(Ok(id)) = id.get_opt::<u64, _>(0) {
                connection.driver.query_drop(format!("KILL {id}")).await.map_err(failure)?;
            }
        }
        self.pool.put(connection);
        Ok(())
    }
}

/// Dropping a session stops its statement.
pub(crate) struct Session {
    server: Arc<Server>,
    /// `None` once the statement has ended.
    connection: Option<Connection>,
    /// The comment that the statement starts with. It is unique to the statement.
    comment: String,
}

impl Session {
    pub(crate) async fn run(
        server: &Arc<Server>,
        id: &str,
        query: &str,
        lock_wait: fn(&LockTimeout) -> Duration,
    ) -> Result<Self, ConnectorError> {
        let nonce = RandomState::new().hash_one(id);
        let comment = format!("/* tributary {id} {nonce:x} */");
        let statement = format!("{comment} {query}");
        let mut session = Self { server: server.clone(), connection: None, comment };
        let mut connection = server.connection_for(&statement).await?;
        connection.limit_lock_waits(lock_wait(&server.lock_timeout)).await?;
        let connection = session.connection.insert(connection);
        match connection.driver.query_iter(statement).await.map(drop) {
            Ok(()) => Ok(session),
            Err(error) => Err(session.fail(error)),
        }
    }

    /// The connection is back in the pool by the time this returns `None`.
    pub(crate) async fn next(&mut self) -> Result<Option<Row>, ConnectorError> {
        let Some(connection) = &mut self.connection else { return Ok(None) };
        let row = QueryResult::<TextProtocol>::new(&mut connection.driver).next().await;
        let row = row.map_err(|error| self.fail(error))?;
        if let Some(mut connection) = self.connection.take_if(|_| row.is_none()) {
            connection.check_warnings().await?;
            self.server.pool.put(connection);
        }
        Ok(row)
    }

    fn fail(&mut self, error: Error) -> ConnectorError {
        if let Some(connection) = self.connection.take_if(|_| !error.is_fatal()) {
            self.server.pool.put(connection);
        }
        failure(error)
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        if let (Some(connection), Ok(runtime)) = (self.connection.take(), Handle::try_current()) {
            let (server, comment) = (self.server.clone(), std::mem::take(&mut self.comment));
            runtime.spawn(async move {
                if let Ok(Err(failure)) = timeout(CONNECT_TIMEOUT, server.kill(&comment)).await {
                    tracing::debug!(reason = failure.message, "a statement was not killed");
                }
                connection.close().await;
            });
        }
    }
}
