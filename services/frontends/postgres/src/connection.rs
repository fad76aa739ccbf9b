//! One client's connection: its loop over messages, and simple queries.

use std::collections::HashMap;
use std::sync::Arc;

use bytes::Bytes;
use pgwire::messages::response::{EmptyQueryResponse, ReadyForQuery, TransactionStatus};
use pgwire::messages::startup::ParameterStatus;
use tributary_session::postgres::Command;
use tributary_session::{Login, Session};

use crate::Server;
use crate::error::{Error, Result, Severity, code};
use crate::limits::{MESSAGE_BYTES, Slot};
use crate::request::Request;
use crate::statement::{Portal, Statement, off_thread_if_long};
use crate::transaction::Transaction;
use crate::wire::Wire;

/// The variables whose values a client is told, at first and whenever they change.
const REPORTED: [&str; 14] = [
    "application_name",
    "client_encoding",
    "DateStyle",
    "default_transaction_read_only",
    "in_hot_standby",
    "integer_datetimes",
    "IntervalStyle",
    "is_superuser",
    "search_path",
    "server_encoding",
    "server_version",
    "session_authorization",
    "standard_conforming_strings",
    "TimeZone",
];

pub(crate) struct Connection {
    pub server: Arc<Server>,
    pub wire: Wire,
    pub transaction: Transaction,
    /// By name, as are the portals. The unnamed one has the empty name.
    pub statements: HashMap<String, Arc<Statement>>,
    pub portals: HashMap<String, Portal>,
    /// The query that the last `Parse` bound to describe it. An `Execute` that follows at once
    /// need not bind it again.
    pub just_parsed: Option<(Arc<Statement>, Box<tributary_session::Portal>)>,
    login: Login,
    reported: [Option<String>; REPORTED.len()],
    /// After an error in an extended query, messages are dropped up to the next `Sync`.
    is_skipping: bool,
    /// Whether the last answer was `ReadyForQuery`.
    is_ready: bool,
    _slot: Slot,
}

impl Connection {
    pub(crate) fn new(
        server: Arc<Server>,
        wire: Wire,
        login: Login,
        session: Session,
        slot: Slot,
    ) -> Self {
        Self {
            server,
            wire,
            transaction: Transaction::new(session),
            statements: HashMap::new(),
            portals: HashMap::new(),
            just_parsed: None,
            login,
            reported: Default::default(),
            is_skipping: false,
            is_ready: false,
            _slot: slot,
        }
    }

    pub(crate) async fn serve(mut self) {
        let Err(error) = self.messages().await;
        self.portals.clear();
        Box::pin(self.wire.close(error)).await;
    }

    async fn messages(&mut self) -> Result<std::convert::Infallible> {
        self.ready().await?;
        loop {
            let (kind, body) = self.next_message().await?;
            // Boxed, so that an idle connection does not keep the space of a running query.
            let outcome = Box::pin(self.handle(kind, body)).await;
            let ends_query = match kind {
                b'S' => true,
                b'Q' | b'F' => !self.is_skipping,
                _ => false,
            };
            match outcome {
                Err(error) if error.severity != Severity::Error => return Err(error),
                Err(error) => {
                    self.wire.report(error)?;
                    let first_undone = self.transaction.fail();
                    self.close_portals_since(first_undone);
                    self.is_skipping = true;
                    self.wire.flush().await?;
                }
                Ok(()) => {}
            }
            if ends_query {
                self.ready().await?;
            } else if self.wire.is_full() {
                self.wire.flush().await?;
            }
        }
    }

    /// At shutdown, a connection ends once it has no query in progress.
    async fn next_message(&mut self) -> Result<(u8, Bytes)> {
        let may_end = self.is_ready && !self.portals.values().any(Portal::has_rows_left);
        let was_waiting = self.is_ready && self.wire.is_drained();
        let message = tokio::select! {
            biased;
            () = self.server.shutdown.cancelled(), if may_end => {
                Err(Error::new(code::ADMIN_SHUTDOWN, "the planner is shutting down; connect again"))
            }
            message = self.wire.receive(MESSAGE_BYTES) => message,
        };
        if was_waiting {
            self.wire.cancel_key.clear();
        }
        message
    }

    async fn handle(&mut self, kind: u8, body: Bytes) -> Result<()> {
        let request = match Request::decode(kind, body) {
            Ok(Request::Terminate) => return Err(Error::hung_up()),
            Err(error) if error.severity == Severity::Fatal => return Err(error),
            Ok(Request::CopyIn) => return Ok(()),
            _ if self.is_skipping => return Ok(()),
            request => request,
        };
        self.is_ready = false;
        match request? {
            Request::Query(script) => self.simple_query(&script).await,
            Request::Parse { name, sql, types } => self.parse(name, &sql, &types).await,
            Request::Bind(bind) => self.bind(bind),
            Request::Describe(target) => self.describe(&target),
            Request::Execute { portal, rows } => self.execute(portal, rows).await,
            Request::Close(target) => self.close(&target),
            Request::Flush => {
                self.just_parsed = None;
                self.wire.flush().await
            }
            Request::FunctionCall => Err(Error::unsupported("a fast-path function call")),
            Request::Sync | Request::Terminate | Request::CopyIn => Ok(()),
        }
    }

    async fn simple_query(&mut self, script: &str) -> Result<()> {
        self.statements.remove("");
        self.portals.remove("");
        let statements = off_thread_if_long(script.len(), || Command::split(script))?;
        if statements.is_empty() {
            return self.wire.send(EmptyQueryResponse::new());
        }
        for text in statements {
            // Statements that never wait must still let others run, and be cancellable.
            self.wire.watch(tokio::task::consume_budget()).await?;
            let start = text.as_ptr().addr() - script.as_ptr().addr();
            let outcome = self.simple_statement(text).await;
            outcome.map_err(|error| error.after(|| script[..start].chars().count()))?;
            if self.wire.is_full() {
                self.wire.make_room().await?;
            }
        }
        Ok(())
    }

    async fn simple_statement(&mut self, text: &str) -> Result<()> {
        let statement = Arc::new(Statement::parse(text)?);
        let mut portal = Portal::new(statement, self.transaction.next_serial());
        self.run(&mut portal, None, true).await
    }

    /// Refuses a statement that may not begin: the login has ended, or the transaction has failed.
    pub(crate) fn admit(&mut self, command: &Command) -> Result<()> {
        self.server.authenticator.renew(&mut self.login).map_err(|it| Error::from(it).fatal())?;
        self.transaction.set_user(&self.login.user);
        self.transaction.admit(command)
    }

    /// Ends an implicit transaction, and tells the client that it may send its next query.
    async fn ready(&mut self) -> Result<()> {
        (self.is_skipping, self.is_ready, self.just_parsed) = (false, true, None);
        if self.transaction.status() == TransactionStatus::Idle {
            self.commit();
        }
        if self.transaction.take_changed() {
            for (name, reported) in REPORTED.iter().zip(&mut self.reported) {
                let value =
                    self.server.queries.show_variable(name, self.transaction.session())?.value;
                if reported.as_ref() != Some(&value) {
                    self.wire.send(ParameterStatus::new((*name).to_owned(), value.clone()))?;
                    *reported = Some(value);
                }
            }
        }
        self.wire.send(ReadyForQuery::new(self.transaction.status()))?;
        self.wire.flush().await
    }

    pub(crate) fn commit(&mut self) {
        self.transaction.commit();
        self.portals.retain(|_, it| it.is_held);
    }

    /// Closes the portals that a rollback undoes.
    pub(crate) fn close_portals_since(&mut self, serial: u64) {
        self.portals.retain(|_, it| it.serial < serial);
    }
}
