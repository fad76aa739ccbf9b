//! A connection's socket, with its buffers. It frames messages, and notices when the client gives up.

use std::time::Duration;

use bytes::{Buf, BufMut, Bytes, BytesMut};
use pgwire::messages::Message;
use pgwire::messages::response::{CommandComplete, ErrorResponse, NoticeResponse};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_rustls::server::TlsStream;
use tokio_util::either::Either;
use tributary_session::CancelKey;

use crate::error::{Error, Result, Severity, code};

pub(crate) type Stream = Either<TcpStream, Box<TlsStream<TcpStream>>>;

/// A message begins with its type and its length.
const HEADER_BYTES: usize = 5;
const READ_BYTES: usize = 2 << 10;
/// An idle connection keeps no larger buffer.
const IDLE_BUFFER_BYTES: usize = 8 << 10;
/// Output is sent once there is this much, and input is read this far ahead while a query runs.
const BUSY_BUFFER_BYTES: usize = 64 << 10;
/// How long a client has to take its last error.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(2);

pub(crate) struct Wire {
    stream: Stream,
    input: BytesMut,
    /// Holds whole messages, but for the first if it is partly sent.
    output: BytesMut,
    has_grown: bool,
    pub cancel_key: CancelKey,
}

fn cancelled() -> Error {
    Error::new(code::QUERY_CANCELED, "canceling statement due to user request")
}

impl Wire {
    pub(crate) fn new(stream: Stream, cancel_key: CancelKey) -> Self {
        Self {
            stream,
            input: BytesMut::new(),
            output: BytesMut::new(),
            has_grown: false,
            cancel_key,
        }
    }

    /// Whether the client has sent nothing that is still to be handled.
    pub(crate) fn is_drained(&self) -> bool {
        self.input.is_empty()
    }

    /// The next message's type and body. Memory is taken only as its bytes arrive.
    pub(crate) async fn receive(&mut self, max_bytes: usize) -> Result<(u8, Bytes)> {
        while self.input.len() < HEADER_BYTES {
            self.read().await?;
        }
        let length = match usize::try_from((&self.input[1..]).get_i32()) {
            Ok(length) if length > max_bytes => {
                let message =
                    format!("a message of {length} bytes is past the limit of {max_bytes}");
                return Err(Error::protocol(message).fatal());
            }
            Ok(length @ 4..) => length,
            _ => return Err(Error::protocol("a message has an invalid length").fatal()),
        };
        while self.input.len() <= length {
            self.read().await?;
        }
        let mut message = self.input.split_to(1 + length).freeze();
        if length > IDLE_BUFFER_BYTES && self.input.len() < length {
            self.input = BytesMut::from(&self.input[..]);
        }
        Ok((message[0], message.split_off(HEADER_BYTES)))
    }

    async fn read(&mut self) -> Result<()> {
        read(&mut self.stream, &mut self.input).await
    }

    /// Waits for `work`, unless the client cancels it or hangs up first.
    pub(crate) async fn watch<T>(&mut self, work: impl Future<Output = T>) -> Result<T> {
        let Self { stream, input, cancel_key, .. } = self;
        let hang_up = async {
            while input.len() < BUSY_BUFFER_BYTES {
                if let Err(error) = read(stream, input).await {
                    return error;
                }
            }
            std::future::pending().await
        };
        tokio::select! {
            biased;
            () = cancel_key.cancelled() => Err(cancelled()),
            outcome = work => Ok(outcome),
            error = hang_up => Err(error),
        }
    }

    pub(crate) fn send(&mut self, message: impl Message) -> Result<()> {
        let start = self.output.len();
        message.encode(&mut self.output).map_err(|error| {
            self.output.truncate(start);
            Error::new(code::PROGRAM_LIMIT_EXCEEDED, error)
        })
    }

    /// Sends a message whose body `write` appends.
    pub(crate) fn send_with(&mut self, kind: u8, write: impl FnOnce(&mut BytesMut)) -> Result<()> {
        let start = self.output.len();
        self.output.put_slice(&[kind, 0, 0, 0, 0]);
        write(&mut self.output);
        let Ok(length) = i32::try_from(self.output.len() - start - 1) else {
            self.output.truncate(start);
            return Err(Error::new(code::PROGRAM_LIMIT_EXCEEDED, "a row is larger than 2 GiB"));
        };
        self.output[start + 1..start + HEADER_BYTES].copy_from_slice(&length.to_be_bytes());
        Ok(())
    }

    pub(crate) fn complete(&mut self, tag: impl Into<String>) -> Result<()> {
        self.send(CommandComplete::new(tag.into()))
    }

    pub(crate) fn report(&mut self, error: Error) -> Result<()> {
        match error.severity {
            Severity::Warning => self.send(NoticeResponse::new(error.fields())),
            _ => self.send(ErrorResponse::new(error.fields())),
        }
    }

    pub(crate) async fn flush(&mut self) -> Result<()> {
        self.has_grown |= self.output.len() > IDLE_BUFFER_BYTES;
        flush(&mut self.stream, &mut self.output).await?;
        if std::mem::take(&mut self.has_grown) {
            self.output = BytesMut::new();
        }
        Ok(())
    }

    pub(crate) fn is_full(&self) -> bool {
        self.output.len() >= BUSY_BUFFER_BYTES
    }

    /// Waits for the client to take the output. A cancel request ends the wait, so that it frees a
    /// query whose client reads nothing.
    pub(crate) async fn make_room(&mut self) -> Result<()> {
        self.has_grown = true;
        tokio::select! {
            biased;
            () = self.cancel_key.cancelled() => Err(cancelled()),
            outcome = flush(&mut self.stream, &mut self.output) => outcome,
        }
    }

    /// Ends the connection, and tells the client why if it is still there.
    pub(crate) async fn close(mut self, error: Error) {
        let close = async {
            if error.severity != Severity::HungUp {
                self.report(error.fatal())?;
                self.flush().await?;
            }
            self.stream.shutdown().await?;
            // Closing a socket that has unread input would reset it, and could lose the error.
            tokio::io::copy(&mut self.stream, &mut tokio::io::sink()).await?;
            Ok::<_, Error>(())
        };
        // The connection ends either way.
        _ = tokio::time::timeout(CLOSE_TIMEOUT, close).await;
    }
}

async fn read(stream: &mut Stream, input: &mut BytesMut) -> Result<()> {
    input.reserve(READ_BYTES);
    match stream.read_buf(input).await? {
        0 => Err(Error::hung_up()),
        _ => Ok(()),
    }
}

async fn flush(stream: &mut Stream, output: &mut BytesMut) -> Result<()> {
    stream.write_all_buf(output).await?;
    Ok(stream.flush().await?)
}
