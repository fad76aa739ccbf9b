//! One type for a column that different writers store differently.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Fields, TimeUnit};

pub const UTC: &str = "+00:00";

fn field(name: &str, data_type: DataType) -> FieldRef {
    Arc::new(Field::new(name, data_type, true))
}

/// The type without the writer's choice of memory layout.
pub fn plain(stored: &DataType) -> DataType {
    use DataType::*;
    match stored {
        LargeUtf8 | Utf8View => Utf8,
        LargeBinary | BinaryView | FixedSizeBinary(_) => Binary,
        Float16 => Float32,
        Date64 => Date32,
        Decimal32(precision, scale) | Decimal64(precision, scale) => Decimal128(*precision, *scale),
        Timestamp(unit, Some(_)) => Timestamp(*unit, Some(UTC.into())),
        Dictionary(_, values) => plain(values),
        List(item)
        | LargeList(item)
        | FixedSizeList(item, _)
        | ListView(item)
        | LargeListView(item) => DataType::new_list(plain(item.data_type()), true),
        Struct(fields) => {
            Struct(fields.iter().map(|old| field(old.name(), plain(old.data_type()))).collect())
        }
        Map(entries, _) => match entries.data_type() {
            Struct(pair) if pair.len() == 2 => {
                let key = Field::new("key", plain(pair[0].data_type()), false);
                let pair = vec![Arc::new(key), field("value", plain(pair[1].data_type()))];
                Map(Arc::new(Field::new("entries", Struct(pair.into()), false)), false)
            }
            _ => stored.clone(),
        },
        other => other.clone(),
    }
}

/// The digits before and after the point that any value of an exact numeric type fits in.
pub fn digits(data_type: &DataType) -> Option<(i16, i16)> {
    use DataType::*;
    Some(match data_type {
        Int8 | UInt8 => (3, 0),
        Int16 | UInt16 => (5, 0),
        Int32 | UInt32 => (10, 0),
        Int64 => (19, 0),
        UInt64 => (20, 0),
        Decimal128(precision, scale) => {
            (i16::from(*precision) - i16::from(*scale), (*scale).into())
        }
        _ => return None,
    })
}

/// The narrowest type that holds every value of two [`plain`] types exactly.
pub fn widen(one: &DataType, other: &DataType) -> Option<DataType> {
    use DataType::*;
    let width = DataType::primitive_width;
    let (narrow, wide) = if width(one) <= width(other) { (one, other) } else { (other, one) };
    Some(match (narrow, wide) {
        _ if one == other => one.clone(),
        (Null, only) | (only, Null) => only.clone(),
        (Float32, Float64) => Float64,
        (whole, Float32 | Float64) | (Float32, whole)
            if whole.is_integer() && width(whole) <= Some(4) =>
        {
            Float64
        }
        _ if narrow.is_unsigned_integer() && wide.is_unsigned_integer() => wide.clone(),
        _ if narrow.is_integer() && wide.is_signed_integer() && width(narrow) < width(wide) => {
            wide.clone()
        }
        (_, UInt8 | UInt16 | UInt32 | Int8 | Int16 | Int32) if narrow.is_integer() => Int64,
        (Timestamp(one, zone), Timestamp(other, same)) if zone == same => {
            Timestamp(TimeUnit::max(*one, *other), zone.clone())
        }
        (List(one), List(other)) => {
            DataType::new_list(widen(one.data_type(), other.data_type())?, true)
        }
        (Struct(one), Struct(other)) => Struct(merge(one, other).ok()?),
        _ => {
            let (one, other) = (digits(one)?, digits(other)?);
            let (whole, scale) = (one.0.max(other.0), one.1.max(other.1));
            let precision = u8::try_from(whole + scale).ok().filter(|digits| *digits <= 38)?;
            Decimal128(precision, scale.try_into().ok()?)
        }
    })
}

/// Merges stored fields into known ones by name. Fails with the two that cannot share a type.
pub fn merge(known: &Fields, stored: &Fields) -> Result<Fields, (FieldRef, FieldRef)> {
    let mut merged = known.to_vec();
    for new in stored {
        let new = field(new.name(), plain(new.data_type()));
        match merged.iter_mut().find(|old| old.name() == new.name()) {
            Some(old) => match widen(old.data_type(), new.data_type()) {
                Some(wide) => *old = field(new.name(), wide),
                None => return Err((old.clone(), new)),
            },
            None => merged.push(new),
        }
    }
    Ok(merged.into())
}

#[cfg(test)]
mod tests {
    use super::DataType::*;
    use super::*;

    #[test]
    fn widening_loses_no_value() {
        let cases = [
            (Int32, Int64, Some(Int64)),
            (UInt8, Int16, Some(Int16)),
            (UInt32, Int32, Some(Int64)),
            (UInt64, Int8, Some(Decimal128(20, 0))),
            (Int32, Float32, Some(Float64)),
            (Int64, Float64, None),
            (Int64, Float32, None),
            (Decimal128(5, 2), Decimal128(5, 4), Some(Decimal128(7, 4))),
            (Decimal128(38, 0), Decimal128(5, 4), None),
            (Null, Utf8, Some(Utf8)),
            (Utf8, Int64, None),
            (Date32, Int32, None),
        ];
        for (one, other, expected) in cases {
            assert_eq!(widen(&one, &other), expected, "{one} and {other}");
            assert_eq!(widen(&other, &one), expected, "{other} and {one}");
        }
    }
}
