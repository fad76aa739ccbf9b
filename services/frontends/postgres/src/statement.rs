//! Statements, and the portals in which they run.

use std::sync::Arc;

use datafusion::scalar::ScalarValue;
use tributary_session::postgres::{Command, Parameter, Prepared, ResultColumn};

use crate::cursor::Cursor;
use crate::error::{Error, Result};
use crate::values::Format;

/// More input than this is read in `block_in_place`, so that other connections are not delayed.
const MAX_INLINE_BYTES: usize = 8 << 10;

pub(crate) type Columns = Arc<[ResultColumn]>;

pub(crate) struct Statement {
    pub command: Command,
    /// The command's query, once it has been described. A simple query never is.
    pub prepared: Option<Prepared>,
    pub bytes: usize,
}

pub(crate) struct Portal {
    pub statement: Arc<Statement>,
    pub values: Vec<ScalarValue>,
    /// Of the result's columns: none for text, one for all, or one for each.
    pub formats: Vec<Format>,
    pub state: State,
    /// Whether it outlasts a commit.
    pub is_held: bool,
    pub serial: u64,
}

pub(crate) enum State {
    New,
    Reading(Cursor),
    /// A `FETCH` with this many rows of its cursor still to send.
    Fetching(u64),
    Done,
}

pub(crate) fn off_thread_if_long<T>(bytes: usize, work: impl FnOnce() -> T) -> T {
    if bytes <= MAX_INLINE_BYTES { work() } else { tokio::task::block_in_place(work) }
}

impl Statement {
    pub(crate) fn new(command: Command, bytes: usize) -> Self {
        Self { command, prepared: None, bytes }
    }

    pub(crate) fn parse(text: &str) -> Result<Self> {
        let command = off_thread_if_long(text.len(), || Command::parse(text));
        Ok(Self::new(command.map_err(|error| Error::in_text(error, text))?, text.len()))
    }

    pub(crate) fn parameters(&self) -> &[Parameter] {
        self.prepared.as_ref().map_or(&[], |it| &it.parameters)
    }

    /// About how much memory it takes.
    pub(crate) fn size(&self) -> usize {
        let columns = self.prepared.as_ref().and_then(|it| it.columns.as_deref());
        self.bytes + size_of_val(self.parameters()) + columns.map_or(0, size_of_val)
    }
}

impl Portal {
    pub(crate) fn new(statement: Arc<Statement>, serial: u64) -> Self {
        let (values, formats) = Default::default();
        Self { statement, values, formats, state: State::New, is_held: false, serial }
    }

    pub(crate) fn has_rows_left(&self) -> bool {
        matches!(&self.state, State::Reading(cursor) if !cursor.has_ended())
    }

    pub(crate) fn size(&self) -> usize {
        self.statement.size() + self.formats.len() + ScalarValue::size_of_vec(&self.values)
    }
}
