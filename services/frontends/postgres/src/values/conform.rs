//! Converts a column to the one Arrow type that stands for its PostgreSQL type. A `numeric` becomes
//! its text.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, StringArray, StructArray};
use datafusion::arrow::datatypes::{
    DataType, Field, IntervalUnit, TimeUnit, TimestampMicrosecondType,
};
use datafusion::arrow::json::writer::{EncoderOptions, make_encoder};
use itertools::Itertools;
use pgwire::api::Type;
use tributary_functions::{element_type, lists, print, with_elements};
use tributary_session::{PgType, convert};

use super::numeric::{self, Places};
use super::{Codec, array, out_of_range};
use crate::error::{Error, Result};

impl Codec<'_> {
    pub(super) fn conform(&self, values: &ArrayRef, of: &Type, places: Places) -> Result<ArrayRef> {
        let from = values.data_type();
        if element_type(from).is_some()
            && let Some(element) = array::element(of)
        {
            let lists = lists(values)?;
            let of_values = if element_type(&lists.value_type()).is_some() { of } else { &element };
            return Ok(with_elements(&lists, self.conform(lists.values(), of_values, places)?)?);
        }
        let to = match *of {
            Type::BOOL => DataType::Boolean,
            Type::INT2 => DataType::Int16,
            Type::INT4 => DataType::Int32,
            Type::INT8 => DataType::Int64,
            Type::OID | Type::XID => DataType::UInt32,
            Type::FLOAT4 => DataType::Float32,
            Type::FLOAT8 => DataType::Float64,
            Type::BYTEA => DataType::Binary,
            Type::DATE => DataType::Date32,
            Type::TIME => DataType::Time64(TimeUnit::Microsecond),
            Type::INTERVAL if matches!(from, DataType::Duration(_)) => from.clone(),
            Type::INTERVAL => DataType::Interval(IntervalUnit::MonthDayNano),
            Type::TIMESTAMP => DataType::Timestamp(TimeUnit::Microsecond, None),
            Type::TIMESTAMPTZ => return self.in_zone(values),
            Type::NUMERIC => return Ok(Arc::new(numeric::texts(values, places)?)),
            Type::TSTZ_RANGE if !self.zone.is_utc() => return self.ranges_in_zone(&print(values)?),
            Type::RECORD if let Some(rows) = values.as_struct_opt() => {
                return self.conform_fields(rows);
            }
            Type::JSON if matches!(from, DataType::Map(..)) => return as_json(values),
            _ if *from == DataType::Utf8 => return Ok(Arc::clone(values)),
            _ => return Ok(Arc::new(print(values)?)),
        };
        convert(values, &to)
            .map_err(|error| if to.is_integer() { out_of_range(of) } else { error.into() })
    }

    /// The same instants, with the session's zone to be printed in.
    pub(super) fn in_zone(&self, values: &ArrayRef) -> Result<ArrayRef> {
        let own_zone = match values.data_type() {
            DataType::Timestamp(_, zone) => zone.clone(),
            _ => None,
        };
        let micros = convert(values, &DataType::Timestamp(TimeUnit::Microsecond, own_zone))?;
        let micros = micros.as_primitive::<TimestampMicrosecondType>().clone();
        Ok(Arc::new(micros.with_data_type(self.zone.own_type(TimeUnit::Microsecond))))
    }

    /// Each field is named by the id of its type, which the binary form needs.
    fn conform_fields(&self, rows: &StructArray) -> Result<ArrayRef> {
        let field = |values: &ArrayRef| {
            let of = PgType::of(values.data_type()).base;
            let values = self.conform(values, &of, Places::OfType)?;
            Ok::<_, Error>((
                Field::new(of.oid().to_string(), values.data_type().clone(), true),
                values,
            ))
        };
        let (fields, columns): (Vec<_>, _) =
            rows.columns().iter().map(field).process_results(|it| it.unzip())?;
        let nulls = rows.nulls().cloned();
        Ok(Arc::new(StructArray::try_new_with_length(fields.into(), columns, nulls, rows.len())?))
    }
}

/// PostgreSQL has no maps. A key that is not text becomes its text.
fn as_json(values: &ArrayRef) -> Result<ArrayRef> {
    let mut values = Arc::clone(values);
    if let DataType::Map(entries, is_sorted) = values.data_type()
        && let DataType::Struct(fields) = entries.data_type()
        && let [key, value] = &fields[..]
    {
        let key = Field::new(key.name(), DataType::Utf8, false);
        let entries = Field::new_struct(entries.name(), vec![key.into(), Arc::clone(value)], false);
        values = convert(&values, &DataType::Map(entries.into(), *is_sorted))?;
    }
    let field = Arc::new(Field::new("", values.data_type().clone(), true));
    let options = EncoderOptions::default().with_explicit_nulls(true);
    let mut encoder = make_encoder(&field, &values, &options)?;
    let text = |row| {
        let mut json = Vec::new();
        values.is_valid(row).then(|| {
            encoder.encode(row, &mut json);
            String::from_utf8_lossy(&json).into_owned()
        })
    };
    Ok(Arc::new((0..values.len()).map(text).collect::<StringArray>()))
}
