//! A transaction, which here covers only the session's variables and its cursors.
//!
//! Outside a `BEGIN`, the statements up to the next `ReadyForQuery` are an implicit transaction.

use std::sync::Arc;

use pgwire::messages::response::TransactionStatus;
use tributary_session::postgres::Command;
use tributary_session::{Session, User};

use crate::error::{Error, Result, code};
use crate::limits::check_held;

pub(crate) struct Transaction {
    status: TransactionStatus,
    state: State,
    /// The session from before the transaction first changed it.
    original: Option<Box<Session>>,
    /// Portals are numbered as they open, so that a rollback can close those since some point.
    first_serial: u64,
    next_serial: u64,
    savepoints: Vec<Savepoint>,
    has_changed: bool,
}

#[derive(Clone)]
struct State {
    session: Session,
    /// After a `SET LOCAL`, the session that a commit leaves.
    lasting: Option<Box<Session>>,
}

struct Savepoint {
    name: String,
    state: State,
    first_serial: u64,
    bytes: usize,
}

impl Transaction {
    pub(crate) fn new(session: Session) -> Self {
        Self {
            status: TransactionStatus::Idle,
            state: State { session, lasting: None },
            original: None,
            first_serial: 0,
            next_serial: 0,
            savepoints: Vec::new(),
            has_changed: true,
        }
    }

    pub(crate) fn status(&self) -> TransactionStatus {
        self.status
    }

    pub(crate) fn session(&self) -> &Session {
        &self.state.session
    }

    pub(crate) fn set_user(&mut self, user: &Arc<User>) {
        self.state.session.user = Arc::clone(user);
    }

    pub(crate) fn next_serial(&mut self) -> u64 {
        self.next_serial += 1;
        self.next_serial - 1
    }

    /// Whether the session may have changed since the last call.
    pub(crate) fn take_changed(&mut self) -> bool {
        std::mem::take(&mut self.has_changed)
    }

    /// A failed transaction takes only the statements that end it.
    pub(crate) fn admit(&self, command: &Command) -> Result<()> {
        use Command::{Commit, Empty, Rollback, RollbackTo};
        match (self.status, command) {
            (_, Commit { .. } | Rollback { .. } | RollbackTo(_) | Empty) => Ok(()),
            (TransactionStatus::Error, _) => Err(has_failed()),
            _ => Ok(()),
        }
    }

    pub(crate) fn require_block(&self, statement: &str) -> Result<()> {
        if self.status == TransactionStatus::Idle {
            let message = format!("{statement} can only be used in transaction blocks");
            return Err(Error::new(code::NO_ACTIVE_TRANSACTION, message));
        }
        Ok(())
    }

    pub(crate) fn change(
        &mut self,
        is_local: bool,
        change: impl Fn(&mut Session) -> tributary_session::Result<()>,
    ) -> Result<()> {
        let State { session, lasting } = &mut self.state;
        self.original.get_or_insert_with(|| session.clone().into());
        self.has_changed = true;
        if is_local {
            lasting.get_or_insert_with(|| session.clone().into());
        }
        change(session)?;
        Ok(lasting.as_deref_mut().filter(|_| !is_local).map_or(Ok(()), change)?)
    }

    pub(crate) fn begin(&mut self) {
        self.status = TransactionStatus::Transaction;
    }

    pub(crate) fn commit(&mut self) {
        let lasting = self.state.lasting.take();
        self.end(lasting);
    }

    /// Returns the serial of the first portal that is undone, as the next two methods do.
    pub(crate) fn roll_back(&mut self) -> u64 {
        let (first_serial, original) = (self.first_serial, self.original.take());
        self.end(original);
        first_serial
    }

    /// After an error, an implicit transaction is rolled back, and any other waits for that.
    pub(crate) fn fail(&mut self) -> u64 {
        if self.status == TransactionStatus::Idle {
            return self.roll_back();
        }
        self.status = TransactionStatus::Error;
        self.savepoints.last().map_or(self.first_serial, |it| it.first_serial)
    }

    pub(crate) fn roll_back_to(&mut self, name: &str) -> Result<u64> {
        let at = self.savepoint_named(name, "ROLLBACK TO SAVEPOINT")?;
        self.savepoints.truncate(at + 1);
        (self.status, self.has_changed) = (TransactionStatus::Transaction, true);
        self.state = self.savepoints[at].state.clone();
        Ok(self.savepoints[at].first_serial)
    }

    pub(crate) fn save(&mut self, name: &str) -> Result<()> {
        self.require_block("SAVEPOINT")?;
        let bytes = name.len() + self.state.session.variable_bytes();
        check_held("savepoints", self.savepoints.iter().map(|it| it.bytes).chain([bytes]))?;
        let (name, state) = (name.to_owned(), self.state.clone());
        self.savepoints.push(Savepoint { name, state, first_serial: self.next_serial, bytes });
        Ok(())
    }

    pub(crate) fn release(&mut self, name: &str) -> Result<()> {
        self.savepoints.truncate(self.savepoint_named(name, "RELEASE SAVEPOINT")?);
        Ok(())
    }

    fn savepoint_named(&self, name: &str, statement: &str) -> Result<usize> {
        self.require_block(statement)?;
        self.savepoints.iter().rposition(|it| it.name == name).ok_or_else(|| {
            Error::new(code::INVALID_SAVEPOINT, format!("savepoint {name:?} does not exist"))
        })
    }

    fn end(&mut self, session: Option<Box<Session>>) {
        if let Some(session) = session {
            (self.state.session, self.has_changed) = (*session, true);
        }
        (self.state.lasting, self.original, self.savepoints) = (None, None, Vec::new());
        (self.status, self.first_serial) = (TransactionStatus::Idle, self.next_serial);
    }
}

pub(crate) fn has_failed() -> Error {
    let message = "current transaction is aborted, commands ignored until end of transaction block";
    Error::new(code::IN_FAILED_TRANSACTION, message)
}
