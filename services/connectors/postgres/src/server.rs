//! A server's pool of connections, and the small questions that we ask of it.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use postgres_protocol::message::frontend;
use serde::de::DeserializeOwned;
use tributary_connector_api::{Fault, Ping};
use tributary_connector_common::pool::{Close, Pool};
use tributary_connector_common::{ConnectorError, EngineConfig, LockTimeout};

use crate::login::{Connection, Login};
use crate::lookup::QuickShapes;
use crate::session::{BEGIN, ROLLBACK, Session};
use crate::settings::{self, OWN_LOCK_TIMEOUT, TRY_WATCHING};
use crate::wire::{Message, Statement, Wire, has_sqlstate, server_error, write_statement};

const TOO_MANY_CONNECTIONS: &str = "53300";

pub(crate) struct Server {
    pub login: Login,
    pub pool: Pool<Connection>,
    pub lock_timeout: LockTimeout,
    pub quick_shapes: QuickShapes,
    can_watch_client: OnceLock<bool>,
}

impl Server {
    pub(crate) fn new(login: Login, engine: &EngineConfig) -> Self {
        Self {
            login,
            pool: Pool::new(engine.connections),
            lock_timeout: LockTimeout::new(engine.lock_timeout),
            quick_shapes: QuickShapes::default(),
            can_watch_client: OnceLock::new(),
        }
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
        let body = Statement::all(&[statement, ROLLBACK]);
        let mut session = Session::start(self, LockTimeout::whole, preamble, &[], &body).await?;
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

    /// The statement that gives a transaction its settings, where the session cannot keep them.
    pub(crate) fn transaction_settings(&self) -> String {
        settings::for_transaction(self.can_watch_client.get() == Some(&true))
    }

    pub(crate) async fn connect(self: &Arc<Self>) -> Result<Session, ConnectorError> {
        let connection = self.login.connect().await?;
        let process = connection.process();
        let mut session = Session::new(self, connection);
        if self.can_watch_client.get().is_none() {
            let can = match session.execute(&[BEGIN, TRY_WATCHING, ROLLBACK]).await {
                Err(ConnectorError { fault: Fault::Statement, .. }) => {
                    session.roll_back().await?;
                    false
                }
                outcome => outcome.map(|_| true)?,
            };
            self.can_watch_client.get_or_init(|| can);
        }
        let keep = settings::for_session(self.can_watch_client.get() == Some(&true), process);
        let rows = session.execute(&[BEGIN, OWN_LOCK_TIMEOUT, &keep, "COMMIT"]).await?;
        let own = rows.first().and_then(|it| Duration::try_from_secs_f64(it.parse().ok()?).ok());
        self.lock_timeout.learn(own.filter(|it| !it.is_zero()));
        session.connection()?.is_direct = rows.len() > 1;
        Ok(session)
    }

    /// A pooler answers a login by itself, so only a statement shows that its server is alive.
    pub(crate) async fn ping(&self, depth: Ping) -> Result<(), ConnectorError> {
        if let Some(mut idle) = self.pool.borrow()
            && let Some(connection) = idle.connection()
        {
            // At our limit a pooler may have no server connection for the statement.
            if depth == Ping::Handshake && !connection.is_direct {
                idle.give_back();
            } else if round_trip(&mut connection.wire).await.is_ok() {
                idle.give_back();
                return Ok(());
            }
        }
        if depth == Ping::Handshake {
            return self.login.knock().await;
        }
        match self.login.connect().await {
            Ok(mut connection) => {
                round_trip(&mut connection.wire).await?;
                connection.close().await;
                Ok(())
            }
            Err(failure) if is_full(&failure) => Ok(()),
            Err(failure) => Err(failure),
        }
    }
}

/// PgBouncer has no SQLSTATE of its own for that.
fn is_full(failure: &ConnectorError) -> bool {
    has_sqlstate(failure, TOO_MANY_CONNECTIONS) || failure.message.contains("no more connections")
}

async fn round_trip(wire: &mut Wire) -> Result<(), ConnectorError> {
    wire.send(|to| write_statement("SELECT 1", to).map(|()| frontend::sync(to))).await?;
    loop {
        match wire.receive().await? {
            Message { tag: b'E', body } => return Err(server_error(body, Fault::Statement)),
            Message { tag: b'Z', .. } => return Ok(()),
            _ => {}
        }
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
