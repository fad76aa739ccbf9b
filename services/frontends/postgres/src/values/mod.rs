//! Values in PostgreSQL's text and binary forms.
//!
//! The client was told a column's type before the query ran, so that type decides the form, and
//! `conform` first converts the Arrow values to it. A binary parameter is turned into text, so that
//! there is one reader for each type.

mod array;
mod binary;
mod conform;
mod input;
mod numeric;
mod range;
mod textual;

use datafusion::arrow::array::{BinaryArray, RecordBatch};
use pgwire::api::Type;
use tributary_functions::decimal::UNSCALED_KEY;
use tributary_functions::print;
use tributary_functions::time::SessionZone;
use tributary_session::postgres::ResultColumn;
use tributary_session::{QueryService, Session};

use crate::error::{Error, Result, code};
use numeric::Places;

/// From 1970 to 2000, which is where PostgreSQL counts from.
const EPOCH_DAYS: i32 = 10_957;
const EPOCH_MICROS: i64 = EPOCH_DAYS as i64 * 86_400_000_000;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Format {
    Text = 0,
    Binary = 1,
}

impl Format {
    /// A client gives no format for text, one for all values, or one for each.
    pub(crate) fn at(formats: &[Self], position: usize) -> Self {
        formats.get(position).or(formats.first()).copied().unwrap_or(Self::Text)
    }

    pub(crate) fn check(formats: &[Self], count: usize, what: &str) -> Result<()> {
        match formats.len() {
            0 | 1 => Ok(()),
            given if given == count => Ok(()),
            given => Err(Error::protocol(format!("{given} formats were given for {count} {what}"))),
        }
    }
}

/// Reads and writes values for one session, in its time zone.
pub(crate) struct Codec<'a> {
    queries: &'a QueryService,
    session: &'a Session,
    zone: SessionZone,
}

impl<'a> Codec<'a> {
    pub(crate) fn new(queries: &'a QueryService, session: &'a Session) -> Self {
        Self { queries, session, zone: queries.time_zone(session) }
    }

    /// The bytes of each value, by column.
    pub(crate) fn columns(
        &self,
        batch: &RecordBatch,
        columns: &[ResultColumn],
        formats: &[Format],
    ) -> Result<Vec<BinaryArray>> {
        if batch.num_columns() != columns.len() {
            return Err(Error::result_changed());
        }
        let encoded = |(at, column): (usize, &ResultColumn)| {
            let places = match column.places {
                Some(places) => Places::Fixed(places.into()),
                None if batch.schema_ref().field(at).metadata().contains_key(UNSCALED_KEY) => {
                    Places::Needed
                }
                None => Places::OfType,
            };
            let of = &column.pg_type.base;
            let values = self.conform(batch.column(at), of, places)?;
            match Format::at(formats, at) {
                Format::Text if array::is_vector(of) => array::vector_texts(&values),
                Format::Text => Ok(print(&values)?.into()),
                Format::Binary => self.binary(&values, of),
            }
        };
        columns.iter().enumerate().map(encoded).collect()
    }
}

fn invalid_binary(of: &Type) -> Error {
    let message = format!("incorrect binary data format for type {}", of.name());
    Error::new(code::INVALID_BINARY_REPRESENTATION, message)
}

fn invalid_text(text: &str, of: &Type) -> Error {
    let message = format!("invalid input syntax for type {}: \"{text:.100}\"", of.name());
    Error::new(code::INVALID_TEXT_REPRESENTATION, message)
}

fn out_of_range(of: &Type) -> Error {
    let name = match *of {
        Type::INT2 => "smallint",
        Type::INT4 => "integer",
        Type::INT8 => "bigint",
        _ => of.name(),
    };
    Error::new(code::NUMERIC_VALUE_OUT_OF_RANGE, format!("{name} out of range"))
}
