//! The values whose text is PostgreSQL's own: booleans, byte strings, intervals and arrays.

use std::mem::replace;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, ListArray, NullBufferBuilder};
use datafusion::arrow::buffer::OffsetBuffer;
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{
    DataType, DurationMicrosecondType, FieldRef, IntervalMonthDayNano, IntervalMonthDayNanoType,
    IntervalUnit, TimeUnit, TimestampNanosecondType,
};
use datafusion::arrow::error::ArrowError;
use tributary_connector_common::decode::{self, Decoder, Value, text};

pub(crate) fn decoder(data_type: &DataType) -> Option<Box<dyn Decoder>> {
    Some(match data_type {
        DataType::Boolean => decode::boolean(|value| boolean(value.text()?)),
        DataType::Binary => decode::bytes(|value, to| bytea(value.text()?, to)),
        DataType::LargeBinary => {
            Box::new(Converted { values: decoder(&DataType::Binary)?, to: data_type.clone() })
        }
        DataType::LargeUtf8 | DataType::Utf8View => {
            Box::new(Converted { values: decoder(&DataType::Utf8)?, to: data_type.clone() })
        }
        DataType::Timestamp(TimeUnit::Nanosecond, _) => {
            decode::primitive::<TimestampNanosecondType>(data_type, |value| {
                text::timestamp(value.text()?)?.checked_mul(1000)
            })
        }
        DataType::Duration(TimeUnit::Second | TimeUnit::Microsecond) => Box::new(Converted {
            values: decode::primitive::<DurationMicrosecondType>(
                &DataType::Duration(TimeUnit::Microsecond),
                |value| duration(value.text()?),
            ),
            to: data_type.clone(),
        }),
        DataType::Interval(IntervalUnit::MonthDayNano) => {
            decode::primitive::<IntervalMonthDayNanoType>(data_type, |value| {
                interval(value.text()?)
            })
        }
        DataType::List(field) => Box::new(List {
            field: field.clone(),
            items: decoder(field.data_type())?,
            offsets: vec![0],
            nulls: NullBufferBuilder::new(0),
            unquoted: Vec::new(),
        }),
        _ => return decode::from_text(data_type),
    })
}

pub(crate) fn boolean(text: &[u8]) -> Option<bool> {
    match text {
        b"t" => Some(true),
        b"f" => Some(false),
        _ => None,
    }
}

fn bytea(text: &[u8], to: &mut Vec<u8>) -> Option<()> {
    let (pairs, []) = text.strip_prefix(b"\\x")?.as_chunks() else { return None };
    let nibble = |digit: u8| char::from(digit).to_digit(16);
    to.reserve(pairs.len());
    for &[high, low] in pairs {
        to.push((nibble(high)? << 4 | nibble(low)?) as u8);
    }
    Some(())
}

/// Reads `1 year 2 mons -3 days +04:05:06.7`, of which any part may be missing.
fn interval(text: &[u8]) -> Option<IntervalMonthDayNano> {
    let mut interval = IntervalMonthDayNano::ZERO;
    let mut words = text.split(|&byte| byte == b' ');
    while let Some(amount) = words.next() {
        let Some(unit) = words.next() else {
            interval.nanoseconds = text::duration(amount)?.checked_mul(1000)?;
            break;
        };
        let amount: i32 = text::integer(amount)?;
        match unit.strip_suffix(b"s").unwrap_or(unit) {
            b"year" => interval.months = amount.checked_mul(12)?,
            b"mon" => interval.months = interval.months.checked_add(amount)?,
            b"day" => interval.days = amount,
            _ => return None,
        }
    }
    Some(interval)
}

/// The microseconds of an interval that has no months.
fn duration(text: &[u8]) -> Option<i64> {
    let span = interval(text).filter(|it| it.months == 0)?;
    i64::from(span.days).checked_mul(86_400_000_000)?.checked_add(span.nanoseconds / 1000)
}

/// Decodes values of one type, and casts them to another that holds them all.
struct Converted {
    values: Box<dyn Decoder>,
    to: DataType,
}

impl Decoder for Converted {
    fn push(&mut self, value: Value) -> Option<()> {
        self.values.push(value)
    }

    fn push_null(&mut self) {
        self.values.push_null();
    }

    fn finish(&mut self) -> Result<ArrayRef, ArrowError> {
        cast(&self.values.finish()?, &self.to)
    }
}

struct List {
    field: FieldRef,
    items: Box<dyn Decoder>,
    /// A 0, followed by the end offset of each array.
    offsets: Vec<i32>,
    nulls: NullBufferBuilder,
    unquoted: Vec<u8>,
}

impl List {
    fn end(&self) -> i32 {
        self.offsets.last().copied().unwrap_or_default()
    }

    /// Adds the first item of `text`, and returns what follows it.
    fn push_item<'a>(&mut self, text: &'a [u8]) -> Option<&'a [u8]> {
        let Some(quoted) = text.strip_prefix(b"\"") else {
            let end = text.iter().position(|&byte| byte == b',').unwrap_or(text.len());
            match &text[..end] {
                b"NULL" => self.items.push_null(),
                // A second dimension.
                [b'{', ..] => return None,
                item => self.items.push(Value::Text(item))?,
            }
            return Some(&text[end..]);
        };
        self.unquoted.clear();
        let mut bytes = quoted.iter();
        loop {
            match *bytes.next()? {
                b'"' => break,
                b'\\' => self.unquoted.push(*bytes.next()?),
                byte => self.unquoted.push(byte),
            }
        }
        self.items.push(Value::Text(&self.unquoted))?;
        Some(bytes.as_slice())
    }
}

impl Decoder for List {
    fn push(&mut self, value: Value) -> Option<()> {
        let mut text = value.text()?;
        // Subscripts that do not start at 1 come first: `[0:1]={5,6}`.
        if text.starts_with(b"[") {
            text = text.splitn(2, |&byte| byte == b'=').nth(1)?;
        }
        let mut rest = text.strip_prefix(b"{")?.strip_suffix(b"}")?;
        let mut end = self.end();
        while !rest.is_empty() {
            rest = self.push_item(rest)?;
            rest = rest.strip_prefix(b",").unwrap_or(rest);
            end = end.checked_add(1)?;
        }
        self.offsets.push(end);
        self.nulls.append_non_null();
        Some(())
    }

    fn push_null(&mut self) {
        self.offsets.push(self.end());
        self.nulls.append_null();
    }

    fn finish(&mut self) -> Result<ArrayRef, ArrowError> {
        let offsets = OffsetBuffer::new(replace(&mut self.offsets, vec![0]).into());
        let (items, nulls) = (self.items.finish()?, self.nulls.finish());
        Ok(Arc::new(ListArray::try_new(self.field.clone(), offsets, items, nulls)?))
    }
}
