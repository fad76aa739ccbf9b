//! Types for the Flight SQL JDBC driver, which cannot use ours as they are.
//!
//! The driver writes each parameter into a vector of the type that we advertise, and converts
//! nothing. It writes milliseconds whatever the unit, truncates a number to the integer type, and
//! rejects a decimal of another scale. So we advertise types that it fills correctly, and convert
//! the values back.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch, StringArray};
use datafusion::arrow::datatypes::TimeUnit::{Microsecond, Millisecond, Nanosecond};
use datafusion::arrow::datatypes::{
    DECIMAL128_MAX_PRECISION, DataType, FieldRef, Float64Type, Schema,
};
use tributary_session::convert;

use crate::error::{Error, Result};

/// A decimal of up to this many digits comes back unchanged from a double.
const DOUBLE_DIGITS: u8 = 15;

/// The parameters to advertise in place of the `inferred` ones.
pub(crate) fn parameter_schema(inferred: &Schema) -> Schema {
    retyped(inferred, advertised)
}

/// The schema for a `FlightInfo`. The stream of rows keeps the original schema.
///
/// The driver's `getObject` fails on a column that this schema gives a time zone. Its getters take
/// the zone from the stream.
pub(crate) fn info_schema(result: &Schema) -> Schema {
    retyped(result, |data_type| match data_type {
        DataType::Timestamp(unit, _) => DataType::Timestamp(*unit, None),
        other => other.clone(),
    })
}

/// Converts values from the advertised types to the `inferred` types, wherever that is exact.
pub(crate) fn restore(values: RecordBatch, inferred: &Schema) -> Result<RecordBatch> {
    if values.num_columns() != inferred.fields().len() {
        return Ok(values);
    }
    let mut columns = Vec::new();
    for (column, field) in values.columns().iter().zip(inferred.fields()) {
        let restored = restored(column, field.data_type())
            .map_err(|error| Error::invalid(format!("parameter {}: {error}", field.name())))?;
        columns.push((field.name(), restored));
    }
    Ok(RecordBatch::try_from_iter(columns)?)
}

fn retyped(schema: &Schema, new_type: impl Fn(&DataType) -> DataType) -> Schema {
    let field = |it: &FieldRef| it.as_ref().clone().with_data_type(new_type(it.data_type()));
    Schema::new(schema.fields().iter().map(field).collect::<Vec<_>>())
}

fn advertised(inferred: &DataType) -> DataType {
    use DataType::*;
    match inferred {
        Timestamp(_, zone) => Timestamp(Millisecond, zone.clone()),
        Time32(_) | Time64(_) => Time32(Millisecond),
        Date64 => Date32,
        // Every numeric setter can fill a double. A wider Decimal128 keeps its type, since the
        // driver sends it exactly or not at all. The driver cannot send a Decimal256.
        Int8 | Int16 | Int32 | UInt8 | UInt16 | UInt32 | Float16 => Float64,
        Decimal128(..=DOUBLE_DIGITS, _) | Decimal256(..) => Float64,
        // No setter fills an interval.
        Interval(_) => Utf8,
        List(item) if item.data_type().is_temporal() => {
            List(Arc::new(item.as_ref().clone().with_data_type(advertised(item.data_type()))))
        }
        other => other.clone(),
    }
}

fn restored(column: &ArrayRef, inferred: &DataType) -> Result<ArrayRef> {
    use DataType::*;
    match inferred {
        _ if *column.data_type() != advertised(inferred) => Ok(column.clone()),
        Timestamp(Microsecond | Nanosecond, _) | Time64(_) | Date64 => {
            Ok(convert(column, inferred)?)
        }
        _ if *column.data_type() == Float64 && !inferred.is_floating() => numbers(column, inferred),
        _ => Ok(column.clone()),
    }
}

/// Reads each double as the shortest decimal that rounds to it, which is the value the client set.
fn numbers(doubles: &ArrayRef, inferred: &DataType) -> Result<ArrayRef> {
    let values = doubles.as_primitive::<Float64Type>();
    let texts: StringArray = values.iter().map(|it| it.map(|value| value.to_string())).collect();
    let (mut whole, mut scale, mut is_exact) = (1, 0, true);
    for text in texts.iter().flatten() {
        let digits = text.trim_start_matches('-');
        let (before, after) = digits.split_once('.').unwrap_or((digits, ""));
        let significant = [before, after].concat().trim_start_matches('0').len();
        (whole, scale) = (whole.max(before.len()), scale.max(after.len()));
        is_exact &= significant <= DOUBLE_DIGITS.into();
    }
    is_exact &= values.iter().flatten().all(f64::is_finite);
    if !is_exact && matches!(inferred, DataType::Decimal256(..)) {
        return Err(Error::invalid(format!(
            "JDBC sends this number as a double, which keeps only {DOUBLE_DIGITS} digits; write \
             ?::text::numeric(38, SCALE) and use setString"
        )));
    }
    // The double still compares rightly with every value of a type that has fewer digits.
    if !is_exact || whole + scale > DECIMAL128_MAX_PRECISION.into() {
        return Ok(doubles.clone());
    }
    let own = DataType::Decimal128((whole + scale) as u8, scale as i8);
    let exact = convert(&(Arc::new(texts) as ArrayRef), &own)?;
    let is_unchanged = |it: &ArrayRef| convert(it, &own).is_ok_and(|back| *back == *exact);
    Ok(convert(&exact, inferred).ok().filter(is_unchanged).unwrap_or(exact))
}

#[cfg(test)]
mod tests {
    use datafusion::arrow::array::Float64Array;
    use datafusion::arrow::util::display::array_value_to_string;

    use super::*;

    fn sent(value: f64, inferred: &DataType) -> Result<(String, DataType)> {
        let column = restored(&(Arc::new(Float64Array::from(vec![value])) as ArrayRef), inferred)?;
        Ok((array_value_to_string(&column, 0)?, column.data_type().clone()))
    }

    #[test]
    fn a_number_gets_the_inferred_type_only_if_that_holds_it() {
        use DataType::*;
        for (value, inferred, text, data_type) in [
            (64.5, Decimal128(8, 2), "64.50", Decimal128(8, 2)),
            (-64.499, Decimal128(8, 2), "-64.499", Decimal128(5, 3)),
            (1e7, Decimal128(8, 2), "10000000", Decimal128(8, 0)),
            (0.1 + 0.2, Decimal128(8, 2), "0.30000000000000004", Float64),
            (1e-300, Decimal128(8, 2), "1e-300", Float64),
            (7.0, Int32, "7", Int32),
            (1.5, Int32, "1.5", Decimal128(2, 1)),
            (4294967297.0, Int32, "4294967297", Decimal128(10, 0)),
            (f64::NAN, Int32, "NaN", Float64),
            (0.1, Decimal256(76, 3), "0.100", Decimal256(76, 3)),
        ] {
            assert_eq!(sent(value, &inferred).unwrap(), (text.to_owned(), data_type));
        }
    }

    #[test]
    fn a_number_that_may_have_lost_digits_is_refused_where_they_could_matter() {
        for value in [1e20, 1.0 / 3.0] {
            assert!(sent(value, &DataType::Decimal256(76, 20)).is_err());
        }
    }
}
