//! The rows of `COPY … TO STDOUT`, as text, CSV or binary.

use bytes::{BufMut, BytesMut};
use datafusion::arrow::array::{Array, BinaryArray};
use pgwire::messages::copy::CopyDone;
use tributary_session::postgres::{CopyFormat, CopyOptions};

use crate::connection::Connection;
use crate::cursor::Cursor;
use crate::error::{Error, Result, code};
use crate::rows::{ALL_ROWS, check_columns, write_row};
use crate::values::Format;
use crate::wire::Wire;

const COPY_OUT_RESPONSE: u8 = b'H';
const COPY_DATA: u8 = b'd';
/// The signature, no flags, and no extension.
const BINARY_HEADER: &[u8] = b"PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0";

impl Connection {
    pub(crate) async fn copy(&mut self, mut cursor: Cursor, options: &CopyOptions) -> Result<()> {
        let columns = cursor.columns.clone();
        check_columns(&columns, &[])?;
        let mut named = options.force_quote.iter().flatten();
        if let Some(name) = named.find(|name| columns.iter().all(|it| it.name != **name)) {
            return Err(Error::new(
                code::UNDEFINED_COLUMN,
                format!("column {name:?} does not exist"),
            ));
        }
        let is_forced = |name| options.force_quote.as_ref().is_none_or(|it| it.contains(name));
        let forced: Vec<_> = columns.iter().map(|it| is_forced(&it.name)).collect();
        let is_binary = options.format == CopyFormat::Binary;
        let format = if is_binary { Format::Binary } else { Format::Text };
        self.wire.send_with(COPY_OUT_RESPONSE, |body| {
            body.put_i8(format as i8);
            body.put_i16(columns.len() as i16);
            columns.iter().for_each(|_| body.put_i16(format as i16));
        })?;
        if options.has_header {
            let names = columns.iter().map(|it| (Some(it.name.as_bytes()), false));
            self.wire.send_with(COPY_DATA, |body| write_line(body, names, options))?;
        }

        // Clients expect the header in the same message as the first row.
        let mut header = BINARY_HEADER;
        let send = |wire: &mut Wire, values: &[BinaryArray], row| {
            wire.send_with(COPY_DATA, |body| {
                if is_binary {
                    body.put_slice(std::mem::take(&mut header));
                    return write_row(body, values, row);
                }
                let values = values.iter().map(|it| it.is_valid(row).then(|| it.value(row)));
                write_line(body, values.zip(forced.iter().copied()), options);
            })
        };
        let rows = self.each_row(&mut cursor, ALL_ROWS, &[format], send).await?;
        if is_binary {
            self.wire.send_with(COPY_DATA, |body| {
                body.put_slice(header);
                body.put_i16(-1);
            })?;
        }
        self.wire.send(CopyDone::new())?;
        self.wire.complete(format!("COPY {rows}"))
    }
}

/// Each value comes with whether CSV must quote it.
fn write_line<'a>(
    line: &mut BytesMut,
    values: impl ExactSizeIterator<Item = (Option<&'a [u8]>, bool)>,
    options: &CopyOptions,
) {
    let is_alone = values.len() == 1;
    for (at, (value, is_forced)) in values.enumerate() {
        if at > 0 {
            line.put_u8(options.delimiter);
        }
        match value {
            None => line.put_slice(options.null.as_bytes()),
            Some(value) if options.format == CopyFormat::Text => {
                write_escaped(line, value, options)
            }
            // A line of `\.` marks the end of the data.
            Some(value) => {
                write_csv(line, value, is_forced || (is_alone && value == b"\\."), options)
            }
        }
    }
    line.put_u8(b'\n');
}

fn write_escaped(line: &mut BytesMut, value: &[u8], options: &CopyOptions) {
    for &byte in value {
        match byte {
            0x08..=0x0d => line.put_slice(&[b'\\', b"btnvfr"[usize::from(byte - 0x08)]]),
            _ if byte == b'\\' || byte == options.delimiter => line.put_slice(&[b'\\', byte]),
            _ => line.put_u8(byte),
        }
    }
}

fn write_csv(line: &mut BytesMut, value: &[u8], is_forced: bool, options: &CopyOptions) {
    let CopyOptions { delimiter, quote, escape, .. } = *options;
    let is_special = |it: &u8| [delimiter, quote, b'\n', b'\r'].contains(it);
    if !is_forced && value != options.null.as_bytes() && !value.iter().any(is_special) {
        return line.put_slice(value);
    }
    line.put_u8(quote);
    for &byte in value {
        if byte == quote || byte == escape {
            line.put_u8(escape);
        }
        line.put_u8(byte);
    }
    line.put_u8(quote);
}
