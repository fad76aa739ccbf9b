//! Calls a driver, which blocks, on threads of its own, and stops the calls that are not wanted.

use std::os::unix::fs::MetadataExt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::Duration;

use adbc_core::error::{Error, Status};
use adbc_core::{CancelHandle, Connection, Database, Driver, Statement};
use adbc_driver_manager::{ManagedConnection, ManagedDatabase};
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::error::ArrowError;
use futures::StreamExt;
use futures::stream::BoxStream;
use tokio::sync::{Semaphore, mpsc};
use tokio::task::spawn_blocking;
use tokio_stream::wrappers::ReceiverStream;
use tributary_connector_api::{Fault, SourceError};
use tributary_connector_common::pool::{Close, Pool};
use tributary_connector_common::{ConnectorError, EngineConfig};

use crate::drivers;
use crate::product::Product;
use crate::settings::Settings;

/// A cancel that comes just before its statement starts is lost, so it is repeated.
const CANCEL_INTERVAL: Duration = Duration::from_millis(250);

type Outcome<T = ()> = Result<T, ConnectorError>;
/// Tells the versions of a file apart.
type Stamp = Option<(u64, i64, i64)>;

pub(crate) struct Sessions {
    engine: String,
    pub settings: Settings,
    product: Arc<dyn Product>,
    /// A call that a driver cannot cancel outlives its query's permit, so the limit is kept here too.
    turns: Semaphore,
    /// Empty for an embedded database, whose open file would lock its writers out.
    idle: Pool<Session>,
    /// The database, for as long as a session has it open.
    database: Mutex<(Weak<ManagedDatabase>, Stamp)>,
}

/// One connection.
pub(crate) struct Session {
    pub connection: ManagedConnection,
    _database: Arc<ManagedDatabase>,
    is_embedded: bool,
    call: Arc<Mutex<Call>>,
}

/// What the one who cancels a call shares with its thread.
#[derive(Default)]
struct Call {
    running: Option<Box<dyn CancelHandle>>,
    is_cancelled: bool,
}

impl Sessions {
    pub(crate) fn new(
        engine: &EngineConfig,
        settings: Settings,
        product: Arc<dyn Product>,
    ) -> Self {
        Self {
            engine: engine.name.to_owned(),
            settings,
            product,
            turns: Semaphore::new(engine.connections as usize),
            idle: Pool::new(engine.connections),
            database: Mutex::default(),
        }
    }

    pub(crate) async fn ask<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&mut Session) -> Outcome<T> + Send + 'static,
    ) -> Result<T, SourceError> {
        let mut answers = self.run(|session, send| send(work(session)?));
        let answer = answers.next().await.unwrap_or_else(|| Err(stopped().of(&self.engine)));
        // The stream ends once the session is idle, and so free for the caller's next call.
        answers.next().await;
        answer
    }

    /// Streams what `work` sends. Dropping the stream cancels it.
    pub(crate) fn run<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&mut Session, &dyn Fn(T) -> Outcome) -> Outcome + Send + 'static,
    ) -> BoxStream<'static, Result<T, SourceError>> {
        let ((sender, receiver), this) = (mpsc::channel(2), self.clone());
        tokio::spawn(async move {
            let results = sender.clone();
            let send = move |item| results.blocking_send(Ok(item)).map_err(|_| stopped());
            let outcome = this.call(move |session| work(session, &send), sender.closed()).await;
            if let Err(ConnectorError { fault, message }) = outcome {
                let error = SourceError::new(&this.engine, fault, this.settings.redacted(message));
                sender.send(Err(error)).await.ok();
            }
        });
        ReceiverStream::new(receiver).fuse().boxed()
    }

    async fn call(
        self: &Arc<Self>,
        work: impl FnOnce(&mut Session) -> Outcome + Send + 'static,
        unwanted: impl Future<Output = ()>,
    ) -> Outcome {
        let mut unwanted = std::pin::pin!(unwanted);
        let _turn = tokio::select! {
            turn = self.turns.acquire() => turn,
            () = &mut unwanted => return Ok(()),
        };
        let (this, idle, call) = (self.clone(), self.idle.take(), Arc::<Mutex<Call>>::default());
        let shared = call.clone();
        let mut thread = spawn_blocking(move || {
            let mut session = idle.map_or_else(|| this.connect(), Ok)?;
            session.call = shared;
            work(&mut session)?;
            Ok((!session.is_embedded).then_some(session))
        });
        let finished = tokio::select! {
            finished = &mut thread => finished,
            () = unwanted => loop {
                let call = call.clone();
                spawn_blocking(move || lock(&call).cancel()).await.ok();
                if let Ok(finished) = tokio::time::timeout(CANCEL_INTERVAL, &mut thread).await {
                    break finished;
                }
            },
        };
        let outcome: Outcome<_> =
            finished.unwrap_or_else(|error| Err(ConnectorError::new(Fault::Statement, error)));
        let is_cancelled = lock(&call).is_cancelled;
        match outcome {
            // The cancel may yet reach the connection's next statement.
            Ok(Some(session)) if is_cancelled => session.close().await,
            Ok(Some(session)) => self.idle.put(session),
            Ok(None) => {}
            Err(failure) => {
                if failure.fault == Fault::Unavailable {
                    self.idle.clear();
                }
                return Err(failure);
            }
        }
        Ok(())
    }

    fn connect(&self) -> Outcome<Session> {
        let database = self.database()?;
        let connection = database.new_connection().map_err(refusal)?;
        let is_embedded = self.settings.file().is_some();
        let mut session =
            Session { connection, _database: database, is_embedded, call: Arc::default() };
        self.product.prepare(&mut session)?;
        Ok(session)
    }

    fn database(&self) -> Outcome<Arc<ManagedDatabase>> {
        let misconfigured = |why| ConnectorError::new(Fault::Misconfigured, why);
        let mut shared = lock(&self.database);
        let stamp = self.settings.file().map(|path| match path.metadata() {
            Ok(file) if file.is_file() => Ok((file.ino(), file.ctime(), file.ctime_nsec())),
            Ok(_) => Err(misconfigured(format!("{} is not a file", path.display()))),
            Err(why) => {
                Err(ConnectorError::new(Fault::Unavailable, format!("{}: {why}", path.display())))
            }
        });
        let stamp = stamp.transpose();
        if let Some(open) = shared.0.upgrade().filter(|_| stamp.as_ref().ok() == Some(&shared.1)) {
            return Ok(open);
        }
        let driver = drivers::load(&self.settings.driver, self.settings.entry_point());
        let (mut driver, stamp) = (driver.map_err(misconfigured)?, stamp?);
        // The driver does not say which option it refuses, but takes them one at a time.
        let (mut options, mut last) = (self.settings.options().into_iter(), None);
        let opened = driver.new_database_with_opts(std::iter::from_fn(|| {
            let option = options.next();
            last = option.as_ref().map(|(name, _)| name.clone());
            option.map(|(name, value)| (name.as_str().into(), value.into()))
        }));
        let opened = Arc::new(opened.map_err(|error| match last {
            Some(name) => misconfigured(format!("the option {name:?}: {}", error.message)),
            None => refusal(error),
        })?);
        *shared = (Arc::downgrade(&opened), stamp);
        Ok(opened)
    }
}

impl Call {
    fn cancel(&mut self) {
        self.is_cancelled = true;
        if let Some(Err(error)) = self.running.as_ref().map(|it| it.try_cancel()) {
            tracing::debug!(status = ?error.status, "the driver did not cancel a statement");
        }
    }
}

impl Session {
    /// Fails once the call is no longer wanted.
    pub(crate) fn check(&self) -> Outcome {
        if lock(&self.call).is_cancelled { Err(stopped()) } else { Ok(()) }
    }

    pub(crate) fn query(
        &mut self,
        sql: &str,
        mut take: impl FnMut(RecordBatch) -> Outcome,
    ) -> Outcome {
        self.check()?;
        let mut statement = self.connection.new_statement().map_err(failure)?;
        statement.set_sql_query(sql).map_err(failure)?;
        lock(&self.call).running = Some(statement.get_cancel_handle());
        let outcome = statement.execute().map_err(failure).and_then(|mut batches| {
            batches.try_for_each(|batch| take(batch.map_err(stream_failure)?))
        });
        lock(&self.call).running = None;
        outcome.map_err(|failure| match failure.fault {
            // There is no connection to lose, and SQLite's driver gives no SQLSTATE.
            Fault::Unavailable if self.is_embedded => {
                ConnectorError { fault: Fault::Statement, ..failure }
            }
            _ => failure,
        })
    }

    /// For a small result.
    pub(crate) fn fetch(&mut self, sql: &str) -> Outcome<Vec<RecordBatch>> {
        let mut batches = Vec::new();
        self.query(sql, |batch| {
            batches.push(batch);
            Ok(())
        })?;
        Ok(batches)
    }
}

impl Close for Session {
    async fn close(self) {
        spawn_blocking(move || drop(self)).await.ok();
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn stopped() -> ConnectorError {
    ConnectorError::new(Fault::Statement, "the statement was stopped")
}

/// ADBC has no status for a lock or for a lack of memory.
fn classified(fault: Fault, message: String) -> ConnectorError {
    let says = |words: &[&str]| words.iter().any(|it| message.contains(it));
    let fault = match fault {
        _ if says(&["database is locked", "Could not set lock on file"]) => Fault::Locked,
        _ if says(&["Out of Memory Error"]) => Fault::Exhausted,
        fault => fault,
    };
    ConnectorError::new(fault, message.trim()).classify_by_message()
}

/// A failure to connect.
fn refusal(error: Error) -> ConnectorError {
    let is_lost = matches!(error.status, Status::IO | Status::Timeout | Status::Unknown);
    classified(if is_lost { Fault::Unavailable } else { Fault::Misconfigured }, error.message)
}

pub(crate) fn failure(error: Error) -> ConnectorError {
    // Drivers also say IO for a statement that their database refuses. Its SQLSTATE tells.
    let class = [error.sqlstate[0] as u8, error.sqlstate[1] as u8];
    let is_lost = matches!(&class, b"\0\0" | b"00" | b"08" | b"57" | b"HY");
    let fault = match error.status {
        Status::IO if is_lost => Fault::Unavailable,
        Status::Unauthenticated => Fault::Misconfigured,
        _ => Fault::Statement,
    };
    classified(fault, error.message)
}

pub(crate) fn stream_failure(error: ArrowError) -> ConnectorError {
    let message = match error {
        ArrowError::CDataInterface(message) => message,
        other => other.to_string(),
    };
    classified(Fault::Statement, message)
}
