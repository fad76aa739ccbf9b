//! Decodes a statement's rows into batches: the output of `COPY`, or plain rows.

use std::time::Duration;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::DataType;
use futures::StreamExt;
use futures::stream::{self, BoxStream};
use memchr::{memchr, memchr_iter};
use tokio::time::{Instant, timeout_at};
use tributary_connector_api::comment_id;
use tributary_connector_api::{Fault, Read};
use tributary_connector_common::ConnectorError;
use tributary_connector_common::decode::{Batcher, Value};

use crate::session::{Event, Session};
use crate::short_forms::{self, Form};
use crate::values;
use crate::wire::Statement;

/// How long rows wait for their batch to fill, while the server has no more to give.
const MAX_BATCH_DELAY: Duration = Duration::from_millis(200);

pub(crate) type Batches = BoxStream<'static, Result<RecordBatch, ConnectorError>>;

/// A session that is borrowed for one statement.
pub(crate) trait BorrowedSession: Send + 'static {
    fn session(&mut self) -> Result<&mut Session, ConnectorError>;

    /// Gives the session back, once the statement has ended or failed.
    fn end(self) -> impl Future<Output = ()> + Send;
}

impl BorrowedSession for Session {
    fn session(&mut self) -> Result<&mut Session, ConnectorError> {
        Ok(self)
    }

    async fn end(self) {
        Session::end(self).await;
    }
}

/// The statement that gives a read's rows in the fewest bytes.
pub(crate) struct Request {
    text: String,
    formats: Vec<i16>,
}

impl Request {
    pub(crate) fn new(read: &Read) -> Result<(Self, Rows), ConnectorError> {
        let (comment, query) = (comment(&read.query_id), read.request.text());
        let formats = short_forms::formats(read);
        let (text, format) = match formats.is_empty() {
            true => (format!("{comment} COPY ({query}) TO STDOUT"), Format::Copy),
            false => (format!("{comment} {query}"), Format::Short),
        };
        Ok((Self { text, formats }, Rows::new(read, format)?))
    }

    pub(crate) fn then<'a>(&'a self, last: &'a str) -> [Statement<'a>; 2] {
        [Statement { text: &self.text, formats: &self.formats }, Statement::plain(last)]
    }
}

/// Tells an administrator which query a statement belongs to.
pub(crate) fn comment(query_id: &str) -> String {
    format!("/* tributary {} */", comment_id(query_id))
}

#[derive(Clone, Copy)]
pub(crate) enum Format {
    Copy,
    DataRow,
    /// Plain rows in [`short_forms`].
    Short,
}

pub(crate) struct Rows {
    format: Format,
    batcher: Batcher,
    unescaped: Vec<u8>,
    types: Vec<DataType>,
    forms: Vec<Form>,
}

enum Filled {
    /// There are rows, and more may follow.
    Batch,
    /// The server has confirmed that there are no more.
    End,
}

impl Rows {
    pub(crate) fn new(read: &Read, format: Format) -> Result<Self, ConnectorError> {
        let types: Vec<_> = read.schema.fields().iter().map(|it| it.data_type().clone()).collect();
        let (batcher, forms) = match format {
            Format::Short => (Batcher::new(read, short_forms::decoder)?, Vec::new()),
            _ => (Batcher::new(read, values::decoder)?, vec![Form::Text; types.len()]),
        };
        Ok(Self { format, batcher, unescaped: Vec::new(), types, forms })
    }

    pub(crate) fn stream(self, lease: impl BorrowedSession) -> Batches {
        let batches = stream::try_unfold(Some((lease, self)), |state| async {
            let Some((mut lease, mut rows)) = state else { return Ok(None) };
            let filled = rows.fill(lease.session()?).await;
            if let Ok(Filled::Batch) = filled {
                return Ok(rows.batcher.finish()?.map(|batch| (batch, Some((lease, rows)))));
            }
            // End it before yielding the last batch, since a reader that has enough rows may not
            // poll again.
            lease.end().await;
            filled?;
            Ok(rows.batcher.finish()?.map(|batch| (batch, None)))
        });
        batches.boxed()
    }

    async fn fill(&mut self, session: &mut Session) -> Result<Filled, ConnectorError> {
        let due = Instant::now() + MAX_BATCH_DELAY;
        while !self.batcher.is_full() {
            match session.try_next()? {
                Some(Event::Row(row)) => match self.format {
                    Format::Copy => self.push_line(row)?,
                    Format::DataRow | Format::Short => self.push_fields(row)?,
                },
                Some(Event::Description(columns)) => {
                    self.forms = short_forms::forms(columns, &self.types)?;
                }
                Some(Event::Done) => return Ok(Filled::End),
                Some(Event::Nothing) => {}
                None if self.batcher.is_empty() => drop(session.wait().await?),
                None => match timeout_at(due, session.wait()).await {
                    Ok(arrived) => drop(arrived?),
                    Err(_) => break,
                },
            }
        }
        Ok(Filled::Batch)
    }

    /// Takes a count of values, and then each after its length, which is -1 for NULL.
    fn push_fields(&mut self, row: &[u8]) -> Result<(), ConnectorError> {
        let (count, mut rest) = row.split_first_chunk().ok_or_else(misshapen)?;
        if usize::from(u16::from_be_bytes(*count)) != self.batcher.width().max(1) {
            return Err(misshapen());
        }
        let mut uuid = [0; 36];
        for column in 0..self.batcher.width() {
            let form = self.forms.get(column).ok_or_else(misshapen)?;
            let (length, after) = rest.split_first_chunk().ok_or_else(misshapen)?;
            let length = usize::try_from(i32::from_be_bytes(*length)).ok();
            let (bytes, after) =
                after.split_at_checked(length.unwrap_or(0)).ok_or_else(misshapen)?;
            let value = match length {
                Some(_) => Some(form.value(bytes, &mut uuid).ok_or_else(misshapen)?),
                None => None,
            };
            self.batcher.push(column, value)?;
            rest = after;
        }
        self.batcher.end_row(row.len());
        Ok(())
    }

    /// Takes one line of tab-separated values.
    fn push_line(&mut self, line: &[u8]) -> Result<(), ConnectorError> {
        let fields = line.strip_suffix(b"\n").ok_or_else(misshapen)?;
        let has_escapes = memchr(b'\\', fields).is_some();
        let mut tabs = memchr_iter(b'\t', fields);
        let (mut start, width) = (0, self.batcher.width());
        for column in 0..width {
            let end = match (tabs.next(), column + 1 == width) {
                (Some(tab), false) => tab,
                (None, true) => fields.len(),
                _ => return Err(misshapen()),
            };
            let text = match &fields[start..end] {
                field if !has_escapes => Some(field),
                b"\\N" => None,
                field => Some(unescape(field, &mut self.unescaped)),
            };
            self.batcher.push(column, text.map(Value::Text))?;
            start = end + 1;
        }
        self.batcher.end_row(line.len());
        Ok(())
    }
}

/// Undoes the escapes that `COPY TO` writes.
fn unescape<'a>(mut field: &'a [u8], buffer: &'a mut Vec<u8>) -> &'a [u8] {
    if !field.contains(&b'\\') {
        return field;
    }
    buffer.clear();
    while let Some(at) = memchr(b'\\', field).filter(|at| at + 1 < field.len()) {
        buffer.extend_from_slice(&field[..at]);
        buffer.push(match field[at + 1] {
            b'b' => 0x08,
            b'f' => 0x0c,
            b'n' => b'\n',
            b'r' => b'\r',
            b't' => b'\t',
            b'v' => 0x0b,
            other => other,
        });
        field = &field[at + 2..];
    }
    buffer.extend_from_slice(field);
    buffer
}

fn misshapen() -> ConnectorError {
    ConnectorError::new(Fault::Statement, "a row does not have the columns that were asked for")
}
