//! Turns a column's cells into an array of its type, and refuses a cell that the type cannot hold.

use std::sync::Arc;

use datafusion::arrow::array::{
    ArrayRef, BooleanBuilder, Date32Builder, Decimal128Builder, Float64Builder, Int64Builder,
    ListArray, NullBufferBuilder, StringBuilder, StructArray,
};
use datafusion::arrow::buffer::OffsetBuffer;
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Date32Type, FieldRef, Fields, TimeUnit};
use datafusion::arrow::error::ArrowError;

use super::missing::{is_nan, is_placeholder};
use super::moment::{self, Moment};
use super::number::{self, Number};
use super::{Cell, Notation, Reading, amount, boolean, codes, excerpt, json};
use crate::options::Options;

pub(crate) struct Builder {
    data_type: DataType,
    values: Values,
    parser: Parser,
    length: usize,
}

enum Values {
    Text(StringBuilder),
    Boolean(BooleanBuilder),
    Integer(Int64Builder),
    Float(Float64Builder),
    Decimal { values: Decimal128Builder, precision: u32, scale: u32 },
    Date(Date32Builder),
    Time(Int64Builder),
    Timestamp { values: Int64Builder, in_nanoseconds: bool, has_zone: bool },
    List { field: FieldRef, items: Box<Builder>, lengths: Vec<usize>, nulls: NullBufferBuilder },
    Struct { fields: Fields, members: Vec<Builder>, nulls: NullBufferBuilder },
}

/// Reads numbers and dates in one notation for the length of a file.
#[derive(Default)]
struct Parser {
    /// Whether the spec gives the type. `007` is then a number if the spec says so.
    is_declared: bool,
    /// The notation that the sample showed.
    expected: Option<Notation>,
    /// The notation that this file's values have been read in.
    used: Option<Notation>,
    /// The currency of the sample, or else of this file's first amount.
    currency: Option<String>,
    /// Whether the column is one of integers, in which `12E3` is likelier to be a code.
    is_whole: bool,
}

enum CellError {
    NotOfType,
    /// The value needs a notation and none is known, or it needs a different one than the values
    /// before it.
    Unsettled(Notation),
    Repeated,
    OtherCurrency,
}

impl Parser {
    fn pick<T: PartialEq>(
        &mut self,
        rivals: [Notation; 2],
        given: Option<Notation>,
        parse: impl Fn(Notation) -> Option<T>,
    ) -> Result<T, CellError> {
        if let Some(value) = self.used.and_then(&parse) {
            return Ok(value);
        }
        let (notation, value) = match Reading::of(rivals, given, parse) {
            Reading::Neither => return Err(CellError::NotOfType),
            Reading::Same(value) => return Ok(value),
            Reading::Only(notation, value) if self.used.is_none() => (notation, value),
            Reading::Only(notation, _) => return Err(CellError::Unsettled(notation)),
            Reading::Either(readings) => {
                let mut readings = readings.into_iter();
                let expected = readings.find(|(notation, _)| Some(*notation) == self.expected);
                expected.ok_or(CellError::Unsettled(rivals[0]))?
            }
        };
        self.used = Some(notation);
        Ok(value)
    }

    fn number(
        &mut self,
        cell: Cell<'_>,
        text: &str,
        options: &Options,
    ) -> Result<Number, CellError> {
        match cell {
            Cell::Number(_) => number::parse_stored(text).ok_or(CellError::NotOfType),
            // NaN is unequal to itself, so its two readings would seem to differ.
            _ if is_nan(text) => Ok(Number::Approximate(f64::NAN)),
            Cell::Text(_) if !self.is_declared => {
                number::parse_not_finite(text).map_or_else(|| self.amount(text, true, options), Ok)
            }
            _ => match self.plain_number(text, options) {
                Err(CellError::NotOfType) => self.amount(text, false, options),
                Ok(_) if self.is_stray_address(text, options) => Err(CellError::NotOfType),
                outcome => outcome,
            },
        }
    }

    fn plain_number(&mut self, text: &str, options: &Options) -> Result<Number, CellError> {
        let is_declared = self.is_declared;
        let parse =
            |notation| number::parse(text, notation).filter(|n| is_declared || !n.is_code());
        // Digits alone read the same in any notation.
        if text.bytes().all(|byte| byte.is_ascii_digit()) {
            return parse(Notation::Point).ok_or(CellError::NotOfType);
        }
        self.pick(Notation::NUMBERS, options.numbers, parse)
    }

    /// Whether it is an IP address, in a column not known to have points between its thousands.
    fn is_stray_address(&self, text: &str, options: &Options) -> bool {
        self.used == Some(Notation::Comma)
            && options.numbers.or(self.expected) != Some(Notation::Comma)
            && !self.is_declared
            && codes::is_address(text)
    }

    fn amount(
        &mut self,
        text: &str,
        needs_currency: bool,
        options: &Options,
    ) -> Result<Number, CellError> {
        let amount = amount::parse(text).ok_or(CellError::NotOfType)?;
        match amount.currency {
            Some(sign) if self.currency.get_or_insert_with(|| sign.to_owned()) != sign => {
                Err(CellError::OtherCurrency)
            }
            None if needs_currency || amount.is_bare_exponent && self.is_whole => {
                Err(CellError::NotOfType)
            }
            _ => self.plain_number(&amount.plain, options),
        }
    }

    fn moment(&mut self, text: &str, options: &Options) -> Result<Moment, CellError> {
        // With the year first, the order makes no difference.
        let is_year_first = text.bytes().take(4).all(|byte| byte.is_ascii_digit());
        let given = options.dates.or(is_year_first.then_some(Notation::DayFirst));
        let moment = self.pick(Notation::DATES, given, |order| moment::parse(text, order))?;
        match moment.is_century_assumed && options.dates.is_none() {
            true => Err(CellError::Unsettled(Notation::DayFirst)),
            false => Ok(moment),
        }
    }
}

impl Values {
    fn new(data_type: &DataType) -> Result<Self, String> {
        let nested = |field: &FieldRef| Builder::new(field.data_type(), false, None, None);
        let nulls = NullBufferBuilder::new(0);
        Ok(match data_type {
            DataType::Utf8 => Self::Text(StringBuilder::new()),
            DataType::Boolean => Self::Boolean(BooleanBuilder::new()),
            DataType::Int64 => Self::Integer(Int64Builder::new()),
            DataType::Float64 => Self::Float(Float64Builder::new()),
            &DataType::Decimal128(precision, scale @ 0..) => Self::Decimal {
                values: Decimal128Builder::new().with_data_type(data_type.clone()),
                precision: precision.into(),
                scale: scale as u32,
            },
            DataType::Date32 => Self::Date(Date32Builder::new()),
            DataType::Time64(TimeUnit::Microsecond) => Self::Time(Int64Builder::new()),
            DataType::Timestamp(unit @ (TimeUnit::Microsecond | TimeUnit::Nanosecond), zone) => {
                let in_nanoseconds = *unit == TimeUnit::Nanosecond;
                Self::Timestamp {
                    values: Int64Builder::new(),
                    in_nanoseconds,
                    has_zone: zone.is_some(),
                }
            }
            DataType::List(field) => {
                let items = Box::new(nested(field)?);
                Self::List { field: field.clone(), items, lengths: Vec::new(), nulls }
            }
            DataType::Struct(fields) => {
                let members = fields.iter().map(nested).collect::<Result<_, _>>()?;
                Self::Struct { fields: fields.clone(), members, nulls }
            }
            other => return Err(format!("a text file cannot be read as {other}")),
        })
    }
}

impl Builder {
    pub(crate) fn new(
        data_type: &DataType,
        is_declared: bool,
        expected: Option<Notation>,
        currency: Option<String>,
    ) -> Result<Self, String> {
        let is_whole = data_type.is_integer();
        let parser = Parser { is_declared, expected, used: None, currency, is_whole };
        Ok(Self {
            data_type: data_type.clone(),
            values: Values::new(data_type)?,
            parser,
            length: 0,
        })
    }

    /// Sets the value of `row`, which counts from the last [`Self::finish`].
    pub(crate) fn set(
        &mut self,
        row: usize,
        cell: Cell<'_>,
        name: &str,
        options: &Options,
    ) -> Result<(), String> {
        self.set_at(row, cell, options).map_err(|refusal| {
            let value = excerpt(cell.text(&[]).unwrap_or_default());
            let column = options.field(&format!("columns.{name}"));
            match refusal {
                CellError::NotOfType => format!(
                    "{value} does not fit column {name:?}, which is {}; set {column} to text or a \
                     wider type, or list the word in {} if it stands for NULL",
                    self.data_type,
                    options.field("nulls"),
                ),
                CellError::Unsettled(notation) => {
                    let (option, values) = notation.option();
                    format!(
                        "{value} in column {name:?} is ambiguous, or is written unlike the values \
                         before it; set {} to {values}, or {column} to text",
                        options.field(option),
                    )
                }
                CellError::Repeated => format!(
                    "a key appears twice, in or as column {name:?}; if the two differ in letter \
                     case, list both in {}",
                    options.field("columns"),
                ),
                CellError::OtherCurrency => format!(
                    "{value} is in another currency than the rest of column {name:?}; set \
                     {column} to text"
                ),
            }
        })
    }

    fn set_at(&mut self, row: usize, cell: Cell<'_>, options: &Options) -> Result<(), CellError> {
        if self.length > row {
            return Err(CellError::Repeated);
        }
        self.pad(row);
        let is_text = matches!(self.values, Values::Text(_));
        let text = cell.text(&options.nulls).map(|text| if is_text { text } else { text.trim() });
        match text.filter(|text| is_text || !text.is_empty()) {
            Some(text) => match self.append(cell, text, options) {
                Ok(()) => self.length += 1,
                Err(_) if is_placeholder(text) || is_nan(text) && !self.data_type.is_numeric() => {
                    self.pad(row + 1);
                }
                Err(refusal) => return Err(refusal),
            },
            None => self.pad(row + 1),
        }
        Ok(())
    }

    fn append(&mut self, cell: Cell<'_>, text: &str, options: &Options) -> Result<(), CellError> {
        fn held<T>(value: Option<T>) -> Result<T, CellError> {
            value.ok_or(CellError::NotOfType)
        }
        let set = |builder: &mut Self, row, value| {
            let set =
                |cell: Cell<'_>| builder.set_at(row, cell, options).map_err(|_| String::new());
            held(json::with_cell(value, set).ok())
        };
        let parser = &mut self.parser;
        match &mut self.values {
            Values::Text(values) => values.append_value(text),
            Values::Boolean(values) => values.append_value(held(boolean(text))?),
            Values::Integer(values) => {
                values.append_value(held(parser.number(cell, text, options)?.to_integer())?);
            }
            Values::Float(values) => {
                let number = parser.number(cell, text, options)?;
                let float = number.to_float().filter(|_| parser.is_declared || number.fits_float());
                values.append_value(held(float)?);
            }
            Values::Decimal { values, precision, scale } => {
                let number = parser.number(cell, text, options)?;
                values.append_value(held(number.to_decimal(*precision, *scale))?);
            }
            Values::Date(values) => {
                let Moment { date, time, zone, .. } = parser.moment(text, options)?;
                let is_day = zone.is_none() && time.is_none_or(|time| time == Default::default());
                values.append_value(held(is_day.then(|| Date32Type::from_naive_date(date)))?);
            }
            Values::Time(values) => {
                values.append_value(held(moment::time(text).and_then(moment::microseconds))?);
            }
            Values::Timestamp { values, in_nanoseconds, has_zone } => {
                let moment = parser.moment(text, options)?;
                let agrees = moment.zone.is_some() == *has_zone || *has_zone && parser.is_declared;
                values.append_value(held(moment.ticks(*in_nanoseconds).filter(|_| agrees))?);
            }
            Values::List { items, lengths, nulls, .. } => {
                let values = held(json::items(text).ok())?;
                lengths.push(values.len());
                nulls.append_non_null();
                for value in values {
                    let row = items.length;
                    set(items, row, value)?;
                }
            }
            Values::Struct { fields, members, nulls } => {
                nulls.append_non_null();
                for (key, value) in held(json::members(text.as_bytes()).ok())? {
                    set(&mut members[held(fields.find(&key))?.0], self.length, value)?;
                }
            }
        }
        Ok(())
    }

    /// Appends NULLs until there are `length` values.
    fn pad(&mut self, length: usize) {
        let count = length.saturating_sub(self.length);
        if count == 0 {
            return;
        }
        self.length = length;
        match &mut self.values {
            Values::Text(values) => values.append_nulls(count),
            Values::Boolean(values) => values.append_nulls(count),
            Values::Integer(values) | Values::Time(values) | Values::Timestamp { values, .. } => {
                values.append_nulls(count);
            }
            Values::Float(values) => values.append_nulls(count),
            Values::Decimal { values, .. } => values.append_nulls(count),
            Values::Date(values) => values.append_nulls(count),
            Values::List { lengths, nulls, .. } => {
                lengths.resize(length, 0);
                nulls.append_n_nulls(count);
            }
            Values::Struct { nulls, .. } => nulls.append_n_nulls(count),
        }
    }

    /// Takes out `rows` values, of which those never set are NULL.
    pub(crate) fn finish(&mut self, rows: usize) -> Result<ArrayRef, ArrowError> {
        self.pad(rows);
        self.length = 0;
        Ok(match &mut self.values {
            Values::Text(values) => Arc::new(values.finish()),
            Values::Boolean(values) => Arc::new(values.finish()),
            Values::Integer(values) | Values::Time(values) | Values::Timestamp { values, .. } => {
                cast(&values.finish(), &self.data_type)?
            }
            Values::Float(values) => Arc::new(values.finish()),
            Values::Decimal { values, .. } => Arc::new(values.finish()),
            Values::Date(values) => Arc::new(values.finish()),
            Values::List { field, items, lengths, nulls } => {
                let (offsets, count) =
                    (OffsetBuffer::from_lengths(lengths.drain(..)), items.length);
                Arc::new(ListArray::try_new(
                    field.clone(),
                    offsets,
                    items.finish(count)?,
                    nulls.finish(),
                )?)
            }
            Values::Struct { fields, members, nulls } => {
                let members = members.iter_mut().map(|member| member.finish(rows));
                let members = members.collect::<Result<_, _>>()?;
                Arc::new(StructArray::try_new(fields.clone(), members, nulls.finish())?)
            }
        })
    }
}
