//! Turns the rows that a database sends into Arrow batches, with no allocation per value.
//!
//! A reader picks a [`Decoder`] for each field and feeds [`Batcher`] one value at a time.

mod column;
pub mod text;

use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::{DataType, SchemaRef, TimeUnit};
use tributary_connector_api::{Fault, Read};
use tributary_crds::ColumnType;

use crate::ConnectorError;
pub use column::{Decoder, boolean, bytes, from_text, primitive, strings};

const MAX_BATCH_ROWS: usize = 8192;
const MAX_BATCH_BYTES: usize = 4 << 20;

pub fn decimal_type(precision: u8, scale: i8) -> DataType {
    match precision {
        ..=38 => DataType::Decimal128(precision, scale),
        _ => DataType::Decimal256(precision, scale),
    }
}

pub fn timestamp_type(is_instant: bool) -> DataType {
    DataType::Timestamp(TimeUnit::Microsecond, is_instant.then(|| "+00:00".into()))
}

/// The type that `columnTypes` chose for a column of the type `natural`, or the reason why the
/// column cannot have that type.
pub fn chosen_type(
    chosen: ColumnType,
    column: &str,
    natural: &DataType,
) -> Result<DataType, String> {
    match chosen {
        ColumnType::Text => Ok(DataType::Utf8),
        ColumnType::Numeric { precision, scale } if natural.is_decimal() => {
            Ok(decimal_type(precision, scale))
        }
        ColumnType::Numeric { .. } => Err(format!(
            "columnTypes sets the precision of column \"{column}\", which is not a numeric"
        )),
    }
}

/// A value other than NULL, as an engine hands it over.
#[derive(Clone, Copy, Debug)]
pub enum Value<'a> {
    Text(&'a [u8]),
    Blob(&'a [u8]),
    Integer(i64),
    Real(f64),
}

impl<'a> Value<'a> {
    #[inline]
    pub fn text(self) -> Option<&'a [u8]> {
        match self {
            Self::Text(text) => Some(text),
            _ => None,
        }
    }

    #[inline]
    pub fn size(self) -> usize {
        match self {
            Self::Text(bytes) | Self::Blob(bytes) => bytes.len(),
            Self::Integer(_) | Self::Real(_) => 8,
        }
    }

    /// The start of the value: enough for a user to find its row.
    fn excerpt(self) -> String {
        match self {
            Self::Text(text) if text.len() > 80 => {
                format!("{:?}...", String::from_utf8_lossy(&text[..80]))
            }
            Self::Text(text) => format!("{:?}", String::from_utf8_lossy(text)),
            Self::Blob(blob) => format!("a blob of {} bytes", blob.len()),
            Self::Integer(number) => number.to_string(),
            Self::Real(number) => format!("{number:?}"),
        }
    }
}

/// The batch being filled. After an error it must not be used again.
pub struct Batcher {
    schema: SchemaRef,
    origins: Vec<String>,
    columns: Vec<Box<dyn Decoder>>,
    rows: usize,
    bytes: usize,
}

impl Batcher {
    pub fn new(
        read: &Read,
        decoder: fn(&DataType) -> Option<Box<dyn Decoder>>,
    ) -> Result<Self, ConnectorError> {
        let mut origins = read.origins.clone();
        let fields = read.schema.fields();
        origins.extend(fields.iter().skip(origins.len()).map(|field| field.name().clone()));
        let columns = fields.iter().zip(&origins).map(|(field, origin)| {
            decoder(field.data_type()).ok_or_else(|| {
                let message = format!("{origin} cannot be read as {}", field.data_type());
                ConnectorError::new(Fault::Statement, message)
            })
        });
        let columns = columns.collect::<Result<_, _>>()?;
        Ok(Self { schema: read.schema.clone(), origins, columns, rows: 0, bytes: 0 })
    }

    #[inline]
    pub fn width(&self) -> usize {
        self.columns.len()
    }

    /// Adds the current row's value for `column`, which is less than [`Self::width`].
    #[inline]
    pub fn push(&mut self, column: usize, value: Option<Value>) -> Result<(), ConnectorError> {
        match value {
            Some(value) => {
                self.columns[column].push(value).ok_or_else(|| self.unreadable(column, value))
            }
            None => {
                self.columns[column].push_null();
                Ok(())
            }
        }
    }

    #[inline]
    pub fn end_row(&mut self, bytes: usize) {
        self.rows += 1;
        self.bytes += bytes;
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.rows == 0
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.rows >= MAX_BATCH_ROWS || self.bytes >= MAX_BATCH_BYTES
    }

    /// Takes the rows so far, if there are any.
    pub fn finish(&mut self) -> Result<Option<RecordBatch>, ConnectorError> {
        if self.is_empty() {
            return Ok(None);
        }
        let arrays = (0..self.width()).map(|column| {
            let array = self.columns[column].finish();
            array.map_err(|error| self.failure(column, &format!("cannot be read: {error}")))
        });
        let arrays = arrays.collect::<Result<_, _>>()?;
        let options = RecordBatchOptions::new().with_row_count(Some(self.rows));
        (self.rows, self.bytes) = (0, 0);
        RecordBatch::try_new_with_options(self.schema.clone(), arrays, &options)
            .map(Some)
            .map_err(|error| ConnectorError::new(Fault::Value, error))
    }

    #[cold]
    fn unreadable(&self, column: usize, value: Value) -> ConnectorError {
        let data_type = self.schema.field(column).data_type();
        let remedy = if data_type.is_decimal() { "another numeric(p,s) or text" } else { "text" };
        let problem = format!(
            "holds {}, which {data_type} cannot hold; \
             the QueryEngine's columnTypes can have a column read as {remedy}",
            value.excerpt()
        );
        self.failure(column, &problem)
    }

    fn failure(&self, column: usize, problem: &str) -> ConnectorError {
        ConnectorError::new(Fault::Value, format!("{} {problem}", self.origins[column]))
    }
}
