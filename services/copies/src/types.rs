//! How each type is stored in Parquet.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, BinaryArray, IntervalMonthDayNanoArray, ListArray, StructArray,
};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{
    DataType, Field, IntervalMonthDayNano, IntervalMonthDayNanoType, IntervalUnit, TimeUnit,
};
use datafusion::arrow::error::ArrowError;
use tributary_lake::{Column, Kind};

/// `None` for a type that would not be read back as it is.
pub fn column(name: &str, data_type: &DataType) -> Option<Column> {
    let kind = kind(data_type).filter(|it| it.data_type() == *data_type)?;
    let (name, stored_names) = (name.to_owned(), Some(vec![name.to_owned()]));
    Some(Column { name, id: None, stored_names, kind, default: None })
}

fn kind(data_type: &DataType) -> Option<Kind> {
    use DataType::*;
    Some(match data_type {
        List(item) => Kind::List(kind(item.data_type())?.into()),
        Struct(fields) if !fields.is_empty() => Kind::Struct(
            fields.iter().map(|it| column(it.name(), it.data_type())).collect::<Option<_>>()?,
        ),
        Decimal128(_, 0..)
        | Decimal256(_, 0..)
        | Float32
        | Float64
        | Boolean
        | Binary
        | Date32
        | Time64(_)
        | Timestamp(..)
        | Duration(_)
        | Interval(IntervalUnit::MonthDayNano) => Kind::Primitive(data_type.clone()),
        _ if data_type.is_integer() || data_type.is_string() => Kind::Primitive(data_type.clone()),
        _ => return None,
    })
}

/// Whether a manifest can hold the bounds of such a column.
pub fn has_range(data_type: &DataType) -> bool {
    use DataType::*;
    matches!(data_type, Int32 | Int64 | Date32 | Timestamp(TimeUnit::Microsecond, _))
}

/// Parquet's own intervals count only milliseconds, so ours are 16 bytes.
pub fn stored(values: &ArrayRef) -> Result<ArrayRef, ArrowError> {
    let field =
        |name: &str, of: &ArrayRef| Arc::new(Field::new(name, of.data_type().clone(), true));
    Ok(match values.data_type() {
        DataType::Interval(IntervalUnit::MonthDayNano) => {
            let bytes = |IntervalMonthDayNano { months, days, nanoseconds }| {
                [&months.to_le_bytes()[..], &days.to_le_bytes(), &nanoseconds.to_le_bytes()]
                    .concat()
            };
            let intervals = values.as_primitive::<IntervalMonthDayNanoType>().iter();
            Arc::new(intervals.map(|it| it.map(bytes)).collect::<BinaryArray>())
        }
        DataType::Utf8View | DataType::LargeUtf8 => cast(values, &DataType::Utf8)?,
        DataType::List(_) => {
            let (item, offsets, items, nulls) = values.as_list::<i32>().clone().into_parts();
            let items = stored(&items)?;
            Arc::new(ListArray::try_new(field(item.name(), &items), offsets, items, nulls)?)
        }
        DataType::Struct(_) => {
            let (fields, children, nulls) = values.as_struct().clone().into_parts();
            let children = children.iter().map(stored).collect::<Result<Vec<_>, _>>()?;
            let fields = fields.iter().zip(&children).map(|(it, of)| field(it.name(), of));
            Arc::new(StructArray::try_new(fields.collect(), children, nulls)?)
        }
        _ => Arc::clone(values),
    })
}

/// The reverse of [`stored`]. `None` if a value has another length.
pub fn intervals(stored: &BinaryArray) -> Option<IntervalMonthDayNanoArray> {
    let interval = |bytes: &[u8]| {
        let (months, rest) = bytes.split_first_chunk()?;
        let (days, nanoseconds) = rest.split_first_chunk()?;
        let [months, days] = [months, days].map(|it| i32::from_le_bytes(*it));
        Some(IntervalMonthDayNano::new(
            months,
            days,
            i64::from_le_bytes(nanoseconds.try_into().ok()?),
        ))
    };
    stored.iter().map(|it| it.map_or(Some(None), |it| interval(it).map(Some))).collect()
}
