//! Turns a column's cells into an array of its type, and refuses a cell that the type cannot hold.

use std::sync::Arc;

use chrono::Datelike;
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
use super::parser::{CellError, Parser};
use super::plain::{self, Plain};
use super::{Cell, Notation, boolean, excerpt, json};
use crate::options::Options;

/// From the day before 1 January of the year 1.
const DAYS_TO_EPOCH: i32 = 719_163;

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

impl Values {
    fn nested(&self) -> &[Builder] {
        match self {
            Self::List { items, .. } => std::slice::from_ref(items),
            Self::Struct { members, .. } => members,
            _ => &[],
        }
    }

    fn nested_mut(&mut self) -> &mut [Builder] {
        match self {
            Self::List { items, .. } => std::slice::from_mut(items),
            Self::Struct { members, .. } => members,
            _ => &mut [],
        }
    }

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
        let parser = Parser::new(is_declared, expected, currency, data_type.is_integer());
        Ok(Self {
            data_type: data_type.clone(),
            values: Values::new(data_type)?,
            parser,
            length: 0,
        })
    }

    /// An empty builder that reads cells as this one does at present.
    pub(crate) fn fork(&self) -> Option<Self> {
        let mut values = Values::new(&self.data_type).ok()?;
        for (new, old) in values.nested_mut().iter_mut().zip(self.values.nested()) {
            *new = old.fork()?;
        }
        Some(Self {
            data_type: self.data_type.clone(),
            values,
            parser: self.parser.clone(),
            length: 0,
        })
    }

    /// Whether it has settled nothing since it was forked from `other`.
    pub(crate) fn reads_like(&self, other: &Self) -> bool {
        let mut nested = self.values.nested().iter().zip(other.values.nested());
        self.parser == other.parser && nested.all(|(one, other)| one.reads_like(other))
    }

    /// Appends the cell if it is text or a plain number, as most are. False if it needs more.
    #[inline]
    fn append_plain(&mut self, cell: Cell<'_>, options: &Options) -> bool {
        let Some(text) = cell.text(&options.nulls) else { return false };
        let number = || self.parser.settled(cell, options);
        let appended = match &mut self.values {
            Values::Text(values) => {
                values.append_value(text);
                return true;
            }
            Values::Integer(values) => {
                number().and_then(Plain::to_integer).map(|it| values.append_value(it))
            }
            Values::Float(values) => {
                number().and_then(|it| it.to_float(text)).map(|it| values.append_value(it))
            }
            Values::Decimal { values, precision, scale } => number()
                .and_then(|it| it.to_decimal(*precision, *scale))
                .map(|it| values.append_value(it)),
            Values::Date(values) if text.len() == "2026-04-03".len() => plain::moment(text)
                .map(|it| values.append_value(it.date.num_days_from_ce() - DAYS_TO_EPOCH)),
            _ => None,
        };
        appended.is_some()
    }

    /// Sets the value of `row`, which counts from the last [`Self::finish`].
    #[inline]
    pub(crate) fn set(
        &mut self,
        row: usize,
        cell: Cell<'_>,
        name: &str,
        options: &Options,
    ) -> Result<(), String> {
        if self.length == row && self.append_plain(cell, options) {
            self.length += 1;
            return Ok(());
        }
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
