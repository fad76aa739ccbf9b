//! A table's columns, with the names or ids that column mapping gives them in its files.

use datafusion::arrow::datatypes::{DataType as Arrow, TimeUnit};
use delta_kernel::schema::{DataType, PrimitiveType, StructField, StructType};
use delta_kernel::table_features::ColumnMappingMode;
use tributary_connector_common::arrow_types::UTC;
use tributary_lake::{Column, Kind};

use crate::Failure;

pub(crate) fn columns(
    schema: &StructType,
    mode: ColumnMappingMode,
) -> Result<Vec<Column>, Failure> {
    let column = |field: &StructField| {
        let id = field.column_mapping_id().filter(|_| mode == ColumnMappingMode::Id);
        Ok(Column {
            name: field.name().clone(),
            id: id.and_then(|id| id.try_into().ok()),
            stored_names: Some(vec![field.physical_name(mode).to_owned()]),
            kind: kind(field.name(), field.data_type(), mode)?,
            default: None,
        })
    };
    schema.fields().map(column).collect()
}

fn kind(column: &str, data_type: &DataType, mode: ColumnMappingMode) -> Result<Kind, Failure> {
    let unsupported = |name: &str| {
        Failure::Refused(format!("has the type {name} in {column:?}, which is not supported"))
    };
    let inner = |data_type| kind(column, data_type, mode);
    Ok(match data_type {
        DataType::Primitive(it) => {
            Kind::Primitive(primitive(it).ok_or_else(|| unsupported(&it.to_string()))?)
        }
        DataType::Struct(fields) => Kind::Struct(columns(fields, mode)?),
        DataType::Array(it) => Kind::List(Box::new(inner(it.element_type())?)),
        DataType::Map(it) => Kind::Map(Box::new([inner(it.key_type())?, inner(it.value_type())?])),
        DataType::Variant(_) => return Err(unsupported("variant")),
    })
}

fn primitive(data_type: &PrimitiveType) -> Option<Arrow> {
    Some(match data_type {
        PrimitiveType::String | PrimitiveType::Void => Arrow::Utf8,
        PrimitiveType::Long => Arrow::Int64,
        PrimitiveType::Integer => Arrow::Int32,
        PrimitiveType::Short => Arrow::Int16,
        PrimitiveType::Byte => Arrow::Int8,
        PrimitiveType::Float => Arrow::Float32,
        PrimitiveType::Double => Arrow::Float64,
        PrimitiveType::Boolean => Arrow::Boolean,
        PrimitiveType::Binary => Arrow::Binary,
        PrimitiveType::Date => Arrow::Date32,
        PrimitiveType::Timestamp => Arrow::Timestamp(TimeUnit::Microsecond, Some(UTC.into())),
        PrimitiveType::TimestampNtz => Arrow::Timestamp(TimeUnit::Microsecond, None),
        PrimitiveType::Decimal(it) => {
            Arrow::Decimal128(it.precision(), it.scale().try_into().ok()?)
        }
        _ => return None,
    })
}
