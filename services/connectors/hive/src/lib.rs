//! Hive, Impala and Spark, through HiveServer2's Thrift protocol.
//!
//! Thrift without frames can only be parsed as it arrives, so each statement has a blocking
//! connection and a thread of its own.
//!
//! [`connect`] is the entry point. This crate knows no other engine, and nothing of placement.

mod costs;
mod dialect;
mod discover;
mod session;
mod staging;
mod thrift;
mod transport;
mod types;

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use tokio::sync::mpsc::{self, Sender};
use tokio::sync::oneshot;
use tokio::time::timeout;
use tokio_stream::wrappers::ReceiverStream;
use tributary_catalog::Costs;
use tributary_connector_api::{
    BatchStream, Connector, Discovered, Fault, Namespaces, Ping, Read, SourceError, Staging,
    TableSelection,
};
use tributary_connector_common::ConnectorError;
use tributary_connector_common::EngineConfig;
use tributary_connector_common::decode::{Batcher, Value};
use tributary_connector_common::pool::Pool;
use tributary_crds::{HiveDialect, HiveSpec};
use tributary_ir::Dialect;

use session::Session;
use thrift::Thrift;
use transport::Address;

/// How long a statement's own thread has to notice that its rows are not wanted.
const CANCEL_GRACE: Duration = Duration::from_millis(250);

struct Hive {
    name: String,
    spec: HiveSpec,
    server: Arc<Server>,
    staging: Option<staging::Folder>,
}

struct Server {
    address: Address,
    dialect: HiveDialect,
    idle: Pool<Session>,
}

impl Server {
    /// Starts a statement, in an idle session if one is still alive.
    fn start(
        &self,
        sql: &str,
    ) -> Result<(Session, Result<Thrift, ConnectorError>), ConnectorError> {
        if let Some(mut session) = self.idle.take() {
            match session.start(sql) {
                Err(failure) if failure.fault == Fault::Unavailable => self.idle.clear(),
                started => return Ok((session, started)),
            }
        }
        let opened = Session::open(&self.address, self.dialect);
        let mut session = opened.map_err(|failure| self.address.blame(failure))?;
        let started = session.start(sql);
        Ok((session, started))
    }

    /// Runs a statement on a thread of its own. The stream has whatever `finish` sends.
    fn run<T: Send + 'static>(
        self: &Arc<Self>,
        sql: String,
        finish: impl FnOnce(&mut Session, &Thrift, &Sender<T>) -> Result<(), ConnectorError>
        + Send
        + 'static,
    ) -> BoxStream<'static, Result<T, ConnectorError>> {
        let (server, (sender, receiver)) = (self.clone(), mpsc::channel(1));
        let running = tokio::task::spawn_blocking(move || {
            let (mut session, started) = server.start(&sql)?;
            let outcome = started.and_then(|operation| {
                let (_running, ended) = oneshot::channel();
                tokio::spawn(server.clone().watch(operation.clone(), sender.clone(), ended));
                finish(&mut session, &operation, &sender)
            });
            if !outcome.as_ref().is_err_and(|failure| failure.fault == Fault::Unavailable) {
                server.idle.put(session);
            }
            outcome
        });
        let failure = stream::once(running).filter_map(|outcome| {
            let outcome =
                outcome.unwrap_or_else(|error| Err(ConnectorError::new(Fault::Statement, error)));
            std::future::ready(outcome.err().map(Err))
        });
        ReceiverStream::new(receiver).map(Ok).chain(failure).boxed()
    }

    /// Cancels a statement whose rows are not wanted. Its own connection may be unable to, since
    /// the server holds a poll for up to 5 seconds.
    async fn watch<T>(
        self: Arc<Self>,
        operation: Thrift,
        rows: Sender<T>,
        mut ended: oneshot::Receiver<()>,
    ) {
        tokio::select! {
            biased;
            _ = &mut ended => return,
            () = rows.closed() => {}
        }
        if timeout(CANCEL_GRACE, ended).await.is_ok() {
            return;
        }
        let cancel = move || session::cancel(&self.address, operation);
        if let Ok(Err(failure)) = tokio::task::spawn_blocking(cancel).await {
            tracing::debug!(reason = failure.message, "a statement was not cancelled early");
        }
    }

    async fn texts(self: &Arc<Self>, sql: String) -> Result<Vec<Vec<String>>, ConnectorError> {
        let rows = self.run(sql, |session, operation, to| {
            send(to, session.finish_as_texts(operation, &|| !to.is_closed())?)
        });
        rows.try_concat().await
    }
}

fn send<T>(to: &Sender<T>, item: T) -> Result<(), ConnectorError> {
    to.blocking_send(item).map_err(|_| ConnectorError::new(Fault::Statement, "cancelled"))
}

/// Makes the connector, without any I/O.
pub fn connect(spec: &HiveSpec, engine: &EngineConfig) -> Result<Arc<dyn Connector>, SourceError> {
    let name = engine.name;
    let address = Address::new(spec, engine.secrets).map_err(|failure| failure.of(name))?;
    let idle = Pool::new(engine.connections);
    let server = Arc::new(Server { address, dialect: spec.dialect, idle });
    let staging = engine.staging.and_then(|it| it.folder.clone()).map(|path| staging::Folder {
        engine: name.to_owned(),
        server: Arc::clone(&server),
        path: path.into(),
    });
    Ok(Arc::new(Hive { name: name.to_owned(), spec: spec.clone(), server, staging }))
}

#[async_trait]
impl Connector for Hive {
    async fn version(&self) -> Result<String, SourceError> {
        let rows = self.server.texts("SELECT version()".to_owned()).await;
        let words = rows.map_err(|failure| failure.of(&self.name))?.concat().concat();
        Ok(words.lines().next().unwrap_or_default().to_owned())
    }

    /// Only logs in, since even a trivial statement may queue behind others.
    async fn ping(&self, _depth: Ping) -> Result<(), SourceError> {
        let server = Arc::clone(&self.server);
        let log_in = move || {
            server.address.connect().map(drop).map_err(|failure| server.address.blame(failure))
        };
        let outcome = tokio::task::spawn_blocking(log_in).await;
        outcome.unwrap_or(Ok(())).map_err(|failure| failure.of(&self.name))
    }

    async fn namespaces(&self) -> Result<Namespaces, SourceError> {
        let rows = self.server.texts("SHOW DATABASES".to_owned()).await;
        let rows = rows.map_err(|failure| failure.of(&self.name))?;
        let names = rows.into_iter().filter_map(|row| row.into_iter().next());
        let default = self.spec.database.clone().unwrap_or_else(|| "default".to_owned());
        Ok(Namespaces::new([default], names.map(|name| (name, None))))
    }

    async fn discover(&self, selection: TableSelection<'_>) -> Result<Discovered, SourceError> {
        let found = discover::tables(&self.server, &self.spec, selection).await;
        found.map_err(|failure| failure.of(&self.name))
    }

    fn costs(&self) -> Costs {
        costs::typical(&self.spec.dialect)
    }

    fn dialect(&self) -> Arc<dyn Dialect> {
        dialect::choose(self.spec.dialect)
    }

    fn staging(&self) -> Option<&dyn Staging> {
        Some(self.staging.as_ref()?)
    }

    async fn read(&self, read: Read) -> Result<BatchStream, SourceError> {
        let name = self.name.clone();
        let mut batcher =
            Batcher::new(&read, types::decoder).map_err(|failure| failure.of(&name))?;
        let batches = self.server.run(read.request.into_text(), move |session, operation, to| {
            let flush = |batcher: &mut Batcher| batcher.finish()?.map_or(Ok(()), |it| send(to, it));
            session.finish(operation, &|| !to.is_closed(), &mut |page| {
                for row in page.rows() {
                    for (column, value) in row.iter().enumerate().take(batcher.width()) {
                        batcher.push(column, *value)?;
                    }
                    batcher.end_row(row.into_iter().flatten().map(Value::size).sum());
                    if batcher.is_full() {
                        flush(&mut batcher)?;
                    }
                }
                flush(&mut batcher)
            })
        });
        Ok(batches.map_err(move |failure| failure.of(&name)).boxed())
    }
}
