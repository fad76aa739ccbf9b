//! The messages that a client sends once it has logged in.
//!
//! pgwire's own decoder accepts a string without its end, and replaces bytes that are not UTF-8,
//! which would run another statement than the one that was sent.

use bytes::{Buf, Bytes};

use crate::error::{Error, Result, code};
use crate::values::Format;

pub(crate) enum Request {
    Query(String),
    Parse {
        name: String,
        sql: String,
        types: Vec<u32>,
    },
    Bind(Bind),
    Describe(Target),
    /// `None` asks for all rows.
    Execute {
        portal: String,
        rows: Option<u64>,
    },
    Close(Target),
    Flush,
    Sync,
    Terminate,
    FunctionCall,
    /// A client may send these before it sees that `COPY FROM` was refused.
    CopyIn,
}

pub(crate) enum Target {
    Statement(String),
    Portal(String),
}

pub(crate) struct Bind {
    pub portal: String,
    pub statement: String,
    pub parameter_formats: Vec<Format>,
    pub parameters: Vec<Option<Bytes>>,
    pub result_formats: Vec<Format>,
}

/// What is left of a message's body.
pub(crate) struct Body(pub Bytes);

fn malformed<E>(_: E) -> Error {
    Error::protocol("a message is malformed")
}

pub(crate) fn utf8(bytes: &[u8]) -> Result<&str> {
    let text = str::from_utf8(bytes).ok().filter(|it| !it.contains('\0'));
    let message = "invalid byte sequence for encoding \"UTF8\"";
    text.ok_or_else(|| Error::new(code::CHARACTER_NOT_IN_REPERTOIRE, message))
}

impl Request {
    pub(crate) fn decode(kind: u8, body: Bytes) -> Result<Self> {
        let mut body = Body(body);
        let request = match kind {
            b'Q' => Self::Query(body.string()?),
            b'P' => Self::Parse {
                name: body.string()?,
                sql: body.string()?,
                types: body.list(|it| it.0.try_get_u32().map_err(malformed))?,
            },
            b'B' => Self::Bind(Bind {
                portal: body.string()?,
                statement: body.string()?,
                parameter_formats: body.list(Body::format)?,
                parameters: body.list(Body::value)?,
                result_formats: body.list(Body::format)?,
            }),
            b'D' => Self::Describe(body.target()?),
            b'E' => {
                let (portal, rows) = (body.string()?, body.0.try_get_i32().map_err(malformed)?);
                Self::Execute { portal, rows: u64::try_from(rows).ok().filter(|it| *it > 0) }
            }
            b'C' => Self::Close(body.target()?),
            b'H' => Self::Flush,
            b'S' => Self::Sync,
            b'X' => return Ok(Self::Terminate),
            b'F' => return Ok(Self::FunctionCall),
            b'c' | b'd' | b'f' => return Ok(Self::CopyIn),
            _ => {
                return Err(
                    Error::protocol(format!("a message has the unknown type {kind}")).fatal()
                );
            }
        };
        body.end().map(|()| request)
    }
}

impl Body {
    pub(crate) fn string(&mut self) -> Result<String> {
        let end = self.0.iter().position(|it| *it == 0).ok_or_else(|| malformed(()))?;
        Ok(utf8(&self.0.split_to(end + 1)[..end])?.to_owned())
    }

    /// Bytes after their length, or NULL.
    pub(crate) fn value(&mut self) -> Result<Option<Bytes>> {
        match self.0.try_get_i32().map_err(malformed)? {
            -1 => Ok(None),
            length => {
                let length = usize::try_from(length).ok().filter(|it| *it <= self.0.len());
                Ok(Some(self.0.split_to(length.ok_or_else(|| malformed(()))?)))
            }
        }
    }

    pub(crate) fn end(&self) -> Result<()> {
        if self.0.is_empty() { Ok(()) } else { Err(malformed(())) }
    }

    fn list<T>(&mut self, item: fn(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        (0..self.0.try_get_u16().map_err(malformed)?).map(|_| item(self)).collect()
    }

    fn format(&mut self) -> Result<Format> {
        match self.0.try_get_i16().map_err(malformed)? {
            0 => Ok(Format::Text),
            1 => Ok(Format::Binary),
            other => Err(Error::protocol(format!("there is no format {other}"))),
        }
    }

    fn target(&mut self) -> Result<Target> {
        match self.0.try_get_u8().map_err(malformed)? {
            b'S' => self.string().map(Target::Statement),
            b'P' => self.string().map(Target::Portal),
            _ => Err(malformed(())),
        }
    }
}
