//! What a file's partition says of the values in the column that it is computed from.

use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::arrow::datatypes::{Date32Type, IntervalYearMonthType};
use datafusion::scalar::ScalarValue;
use iceberg::spec::{Datum, PrimitiveLiteral, Transform};
use iceberg::transform::create_transform_function;
use tributary_lake::Value;

const HOURS_IN_A_DAY: i128 = 24;
const MICROSECONDS_IN_AN_HOUR: i128 = 3_600_000_000;
/// A later month is past the dates that can be computed.
const MAX_MONTHS: i128 = 12 * 100_000;

/// Which of `count` buckets a value is in. `None` for a type that we do not hash.
pub fn bucket(value: &ScalarValue, count: u32) -> Option<i32> {
    let datum = match value {
        ScalarValue::Int32(it) | ScalarValue::Date32(it) => Datum::int((*it)?),
        ScalarValue::Int64(it) | ScalarValue::TimestampMicrosecond(it, _) => Datum::long((*it)?),
        ScalarValue::Utf8(it) => Datum::string(it.as_ref()?),
        _ => return None,
    };
    i32::try_from(count).ok().filter(|count| *count > 0)?;
    let transform = create_transform_function(&Transform::Bucket(count)).ok()?;
    match transform.transform_literal(&datum).ok()??.literal() {
        PrimitiveLiteral::Int(number) => Some(*number),
        _ => None,
    }
}

/// The least and the greatest value that a transform turns into `partition`.
pub(crate) fn range(transform: Transform, partition: &Value, of: &DataType) -> Option<[Value; 2]> {
    let number = match (transform, partition) {
        (Transform::Truncate(_), Value::Text(prefix)) if *of == DataType::Utf8 => {
            return Some([partition.clone(), Value::Text(above(prefix)?)]);
        }
        (Transform::Truncate(width), Value::Units(least)) if of.is_integer() => {
            // The least values of a type wrap around to the greatest.
            let greatest = Value::Units(least + i128::from(width) - 1);
            return greatest.to_scalar(of).map(|_| [partition.clone(), greatest]);
        }
        // Old writers put times before 1970 into the partition after their own.
        (_, Value::Units(number @ 1..)) => *number,
        _ => return None,
    };
    let first_hour = |number: i128| match transform {
        Transform::Year => first_hour_of_month(number * 12),
        Transform::Month => first_hour_of_month(number),
        Transform::Day => Some(number * HOURS_IN_A_DAY),
        Transform::Hour => Some(number),
        _ => None,
    };
    let in_units = |hours: i128| match of {
        DataType::Date32 => Some(hours / HOURS_IN_A_DAY),
        DataType::Timestamp(TimeUnit::Microsecond, _) => Some(hours * MICROSECONDS_IN_AN_HOUR),
        _ => None,
    };
    let (start, end) = (in_units(first_hour(number)?)?, in_units(first_hour(number + 1)?)?);
    Some([Value::Units(start), Value::Units(end - 1)])
}

fn first_hour_of_month(month: i128) -> Option<i128> {
    let months =
        IntervalYearMonthType::make_value(0, (month < MAX_MONTHS).then_some(month as i32)?);
    Some(i128::from(Date32Type::add_year_months_opt(0, months)?) * HOURS_IN_A_DAY)
}

/// A text above all that start with `prefix`.
fn above(prefix: &str) -> Option<String> {
    let mut text = prefix.to_owned();
    let next = char::from_u32(u32::from(text.pop()?) + 1)?;
    text.push(next);
    Some(text)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_partition_covers_exactly_its_values() {
        let units = |transform, number, of| match range(transform, &Value::Units(number), of)? {
            [Value::Units(least), Value::Units(greatest)] => Some((least, greatest)),
            _ => None,
        };
        let time = DataType::Timestamp(TimeUnit::Microsecond, None);
        assert_eq!(units(Transform::Month, 1, &DataType::Date32), Some((31, 58)));
        assert_eq!(units(Transform::Year, 2, &DataType::Date32), Some((730, 1095)));
        assert_eq!(units(Transform::Hour, 1, &time), Some((3_600_000_000, 7_199_999_999)));
        assert_eq!(units(Transform::Truncate(10), -20, &DataType::Int32), Some((-20, -11)));
        assert_eq!(units(Transform::Truncate(10), 2147483646, &DataType::Int32), None);
        assert_eq!(units(Transform::Day, 0, &time), None);
        assert_eq!(units(Transform::Bucket(4), 3, &DataType::Int64), None);
    }
}
