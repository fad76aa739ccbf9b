//! A table's columns and values, in our terms.

use std::collections::HashMap;

use datafusion::arrow::datatypes::{DataType, TimeUnit};
use iceberg::spec::{
    Literal, MappedField, NameMapping, NestedField, PrimitiveLiteral, PrimitiveType, StructType,
    TableMetadata, Type,
};
use serde_json::Value as Json;
use tributary_connector_common::arrow_types::UTC;
use tributary_lake::{Column, Kind, Value};

/// The property that gives ids to the columns of files that were written without them.
const NAME_MAPPING: &str = "schema.name-mapping.default";

/// Errors complete "the Iceberg table PATH …".
pub(crate) struct Converter {
    /// By field id. `None` if the table has no name mapping.
    names: Option<HashMap<i32, Vec<String>>>,
}

impl Converter {
    pub(crate) fn new(table: &TableMetadata) -> Result<Self, String> {
        fn gather(field: &MappedField, names: &mut HashMap<i32, Vec<String>>) {
            names.extend(field.field_id().map(|id| (id, field.names().to_vec())));
            field.fields().iter().for_each(|field| gather(field, names));
        }
        let Some(text) = table.properties().get(NAME_MAPPING) else {
            return Ok(Self { names: None });
        };
        let mapping: NameMapping = serde_json::from_str(text)
            .map_err(|why| format!("has corrupt metadata: {NAME_MAPPING}: {why}"))?;
        let mut names = HashMap::new();
        mapping.fields().iter().for_each(|field| gather(field, &mut names));
        Ok(Self { names: Some(names) })
    }

    pub(crate) fn columns(&self, fields: &StructType) -> Result<Vec<Column>, String> {
        fields.fields().iter().map(|field| self.column(field)).collect()
    }

    fn column(&self, field: &NestedField) -> Result<Column, String> {
        let name = field.name.clone();
        let default = match &field.initial_default {
            None => None,
            Some(Literal::Primitive(literal)) => value(literal),
            Some(_) => {
                return Err(format!("has a nested default in {name:?}, which is not supported"));
            }
        };
        Ok(Column {
            id: Some(field.id),
            stored_names: self
                .names
                .as_ref()
                .map(|it| it.get(&field.id).cloned().unwrap_or_default()),
            kind: self.kind(field)?,
            default,
            name,
        })
    }

    fn kind(&self, field: &NestedField) -> Result<Kind, String> {
        Ok(match &*field.field_type {
            Type::Primitive(it) => primitive(it),
            Type::Struct(fields) => Kind::Struct(self.columns(fields)?),
            Type::List(it) => Kind::List(Box::new(self.kind(&it.element_field)?)),
            Type::Map(it) => {
                Kind::Map(Box::new([self.kind(&it.key_field)?, self.kind(&it.value_field)?]))
            }
            other => {
                let name = &field.name;
                return Err(format!("has the type {other} in {name:?}, which is not supported"));
            }
        })
    }

    /// The column that holds a field, with only the structs that lead to that field.
    pub(crate) fn only(&self, fields: &StructType, id: i32) -> Option<Column> {
        fields.fields().iter().find_map(|field| match &*field.field_type {
            Type::Primitive(_) if field.id == id => self.column(field).ok(),
            Type::Struct(inner) => {
                let kind = Kind::Struct(vec![self.only(inner, id)?]);
                Some(Column { kind, ..self.column(field).ok()? })
            }
            _ => None,
        })
    }
}

fn primitive(data_type: &PrimitiveType) -> Kind {
    use TimeUnit::{Microsecond, Nanosecond};
    Kind::Primitive(match *data_type {
        PrimitiveType::Uuid => return Kind::Uuid,
        PrimitiveType::Boolean => DataType::Boolean,
        PrimitiveType::Int => DataType::Int32,
        PrimitiveType::Long => DataType::Int64,
        PrimitiveType::Float => DataType::Float32,
        PrimitiveType::Double => DataType::Float64,
        PrimitiveType::Decimal { precision, scale } => {
            DataType::Decimal128(precision.min(38) as u8, scale.min(38) as i8)
        }
        PrimitiveType::Date => DataType::Date32,
        PrimitiveType::Time => DataType::Time64(Microsecond),
        PrimitiveType::Timestamp => DataType::Timestamp(Microsecond, None),
        PrimitiveType::Timestamptz => DataType::Timestamp(Microsecond, Some(UTC.into())),
        PrimitiveType::TimestampNs => DataType::Timestamp(Nanosecond, None),
        PrimitiveType::TimestamptzNs => DataType::Timestamp(Nanosecond, Some(UTC.into())),
        PrimitiveType::String => DataType::Utf8,
        PrimitiveType::Fixed(_) | PrimitiveType::Binary => DataType::Binary,
    })
}

pub(crate) fn value(literal: &PrimitiveLiteral) -> Option<Value> {
    Some(match literal {
        PrimitiveLiteral::Int(it) => Value::Units((*it).into()),
        PrimitiveLiteral::Long(it) => Value::Units((*it).into()),
        PrimitiveLiteral::Int128(it) => Value::Units(*it),
        PrimitiveLiteral::Boolean(it) => Value::Text(it.to_string()),
        // Its column may since have become a double.
        PrimitiveLiteral::Float(it) => Value::Text(f64::from(it.0).to_string()),
        PrimitiveLiteral::Double(it) => Value::Text(it.0.to_string()),
        PrimitiveLiteral::String(it) => Value::Text(it.clone()),
        PrimitiveLiteral::UInt128(it) => Value::Text(uuid::Uuid::from_u128(*it).to_string()),
        PrimitiveLiteral::Binary(it) => Value::Bytes(it.clone()),
        PrimitiveLiteral::AboveMax | PrimitiveLiteral::BelowMin => return None,
    })
}

/// The first type in the JSON of some schemas that the parser does not know.
pub(crate) fn unknown_type(json: &Json) -> Option<&str> {
    match json {
        Json::Array(items) => items.iter().find_map(unknown_type),
        Json::Object(it) => ["type", "fields", "element", "key", "value"]
            .iter()
            .find_map(|key| unknown_type(it.get(*key)?)),
        Json::String(name) if !matches!(name.as_str(), "struct" | "list" | "map") => {
            serde_json::from_value::<Type>(json.clone()).is_err().then_some(name)
        }
        _ => None,
    }
}
