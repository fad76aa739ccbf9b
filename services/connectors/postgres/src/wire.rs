//! Sends and receives the messages of PostgreSQL's protocol.

use std::io;

use bytes::BytesMut;
use postgres_protocol::message::frontend;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tributary_connector_api::Fault;
use tributary_connector_common::ConnectorError;

/// A message's tag, and its length, which counts itself but not the tag.
const HEADER_BYTES: usize = 5;
const BUFFER_BYTES: usize = 128 << 10;
/// PostgreSQL cannot build a longer message.
const MAX_MESSAGE_BYTES: usize = 1 << 30;

pub(crate) const LOCK_NOT_AVAILABLE: &str = "55P03";

pub(crate) trait Transport: AsyncRead + AsyncWrite + Unpin + Send + Sync {}

impl<T: AsyncRead + AsyncWrite + Unpin + Send + Sync> Transport for T {}

pub(crate) struct Wire {
    transport: Box<dyn Transport>,
    input: Vec<u8>,
    /// Where in `input` the next message starts.
    start: usize,
    /// Bytes left unsent by a send that was dropped. The next send starts with them.
    output: BytesMut,
}

#[derive(Clone, Copy)]
pub(crate) struct Message<'a> {
    pub tag: u8,
    pub body: &'a [u8],
}

impl Wire {
    pub(crate) fn new(transport: Box<dyn Transport>) -> Self {
        let input = Vec::with_capacity(BUFFER_BYTES);
        Self { transport, input, start: 0, output: BytesMut::new() }
    }

    /// Sends the messages that `write` makes.
    pub(crate) async fn send(
        &mut self,
        write: impl FnOnce(&mut BytesMut) -> io::Result<()>,
    ) -> Result<(), ConnectorError> {
        let mut messages = BytesMut::new();
        write(&mut messages).map_err(|error| {
            ConnectorError::new(Fault::Statement, format!("the request cannot be sent: {error}"))
        })?;
        self.output.unsplit(messages);
        self.flush().await
    }

    /// Sends what is left to send. Dropping the future loses nothing.
    pub(crate) async fn flush(&mut self) -> Result<(), ConnectorError> {
        self.transport.write_all_buf(&mut self.output).await?;
        self.output = BytesMut::new();
        Ok(self.transport.flush().await?)
    }

    /// The next message's length with its header, if all of it has arrived.
    #[inline]
    fn arrived(&self) -> Result<Option<usize>, ConnectorError> {
        let unread = &self.input[self.start..];
        let Some(&[_, length @ ..]) = unread.first_chunk::<HEADER_BYTES>() else { return Ok(None) };
        let length = u32::from_be_bytes(length) as usize + 1;
        if !(HEADER_BYTES..=MAX_MESSAGE_BYTES).contains(&length) {
            return Err(not_postgres());
        }
        Ok((length <= unread.len()).then_some(length))
    }

    /// The next message, if it has already arrived.
    #[inline]
    pub(crate) fn try_receive(&mut self) -> Result<Option<Message<'_>>, ConnectorError> {
        Ok(self.arrived()?.map(|length| {
            let message = &self.input[self.start..][..length];
            self.start += length;
            Message { tag: message[0], body: &message[HEADER_BYTES..] }
        }))
    }

    pub(crate) async fn receive(&mut self) -> Result<Message<'_>, ConnectorError> {
        self.wait().await?;
        self.try_receive()?.ok_or_else(not_postgres)
    }

    /// Waits for a whole message, and returns its tag. Dropping the future loses nothing.
    pub(crate) async fn wait(&mut self) -> Result<u8, ConnectorError> {
        while self.arrived()?.is_none() {
            self.input.drain(..std::mem::take(&mut self.start));
            self.input.reserve(BUFFER_BYTES / 2);
            if self.transport.read_buf(&mut self.input).await? == 0 {
                return Err(io::Error::other("the server closed it").into());
            }
        }
        Ok(self.input[self.start])
    }

    /// Frees the memory that a huge row took.
    pub(crate) fn shrink(&mut self) {
        self.input.drain(..std::mem::take(&mut self.start));
        self.input.shrink_to(BUFFER_BYTES);
    }
}

/// A statement whose rows are wanted.
#[derive(Clone, Copy)]
pub(crate) struct Statement<'a> {
    pub text: &'a str,
    /// For each column, 1 if it is wanted in binary. If there are any, the rows are described first.
    pub formats: &'a [i16],
}

impl<'a> Statement<'a> {
    pub(crate) fn plain(text: &'a str) -> Self {
        Self { text, formats: &[] }
    }

    pub(crate) fn all(texts: &[&'a str]) -> Vec<Self> {
        texts.iter().copied().map(Self::plain).collect()
    }

    pub(crate) fn write(&self, to: &mut BytesMut) -> io::Result<()> {
        if self.formats.is_empty() {
            return write_statement(self.text, to);
        }
        frontend::parse("", self.text, [], to)?;
        let no_value = |(): (), _: &mut BytesMut| Ok(postgres_protocol::IsNull::Yes);
        frontend::bind("", "", [], [], no_value, self.formats.iter().copied(), to)
            .map_err(|_| io::ErrorKind::InvalidInput)?;
        frontend::describe(b'P', "", to)?;
        frontend::execute("", 0, to)
    }
}

/// Adds a statement to a pipeline. The extended protocol refuses a second one in the same text.
pub(crate) fn write_statement(text: &str, to: &mut BytesMut) -> io::Result<()> {
    frontend::parse("", text, [], to)?;
    write_execution("", &[], "", to)
}

/// Adds an execution of the statement called `name`. Values and rows both travel as text.
pub(crate) fn write_execution(
    name: &str,
    values: &[String],
    portal: &str,
    to: &mut BytesMut,
) -> io::Result<()> {
    let write = |value: &String, to: &mut BytesMut| {
        to.extend_from_slice(value.as_bytes());
        Ok(postgres_protocol::IsNull::No)
    };
    frontend::bind(portal, name, [], values, write, [], to)
        .map_err(|_| io::ErrorKind::InvalidInput)?;
    frontend::execute(portal, 0, to)
}

pub(crate) fn not_postgres() -> ConnectorError {
    ConnectorError::new(Fault::Misconfigured, "the server does not speak PostgreSQL's protocol")
}

/// Reads an ErrorResponse. An error that is not about the server's health gets `fault`.
pub(crate) fn server_error(body: &[u8], fault: Fault) -> ConnectorError {
    let field = |name: u8| {
        let mut fields = body.split(|&byte| byte == 0);
        fields.find_map(|field| field.strip_prefix(&[name])).map(String::from_utf8_lossy)
    };
    let code = field(b'C').unwrap_or_default();
    let mut message = field(b'M').unwrap_or_default().into_owned();
    for remark in [b'D', b'H'].into_iter().filter_map(field) {
        message = format!("{}. {remark}", message.trim_end_matches('.'));
    }
    // A broken connection, a server that is starting or stopping, or one that is full. Also a
    // statement that had to give way: to recovery on a standby, or in a deadlock.
    let is_unavailable =
        ["08", "57P", "53300", "40001", "40P01"].iter().any(|class| code.starts_with(class));
    let fault = match code.as_ref() {
        _ if is_unavailable => Fault::Unavailable,
        LOCK_NOT_AVAILABLE => Fault::Locked,
        // A full disk, no memory, or `temp_file_limit`.
        "53100" | "53200" | "53400" if fault == Fault::Statement => Fault::Exhausted,
        _ => fault,
    };
    ConnectorError::new(fault, format!("{message} (SQLSTATE {code})"))
}

/// Whether [`server_error`] made this failure from an error of that SQLSTATE, or of that class.
pub(crate) fn has_sqlstate(failure: &ConnectorError, code: &str) -> bool {
    failure.message.rsplit_once("(SQLSTATE ").is_some_and(|(_, end)| end.starts_with(code))
}
