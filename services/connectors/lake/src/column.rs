//! A table's column, and how to find it in a file that was written under another schema.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Fields};
use serde::{Deserialize, Serialize};

use crate::Value;

/// A column, or a field at any depth of one.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Column {
    pub name: String,
    /// Finds it in a file whose fields have ids.
    pub id: Option<i32>,
    /// Find it in any other file. `None` if such a file cannot be read.
    pub stored_names: Option<Vec<String>>,
    pub kind: Kind,
    /// Its value in a file that lacks it.
    pub default: Option<Value>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Kind {
    Primitive(#[serde(with = "type_name")] DataType),
    /// Stored as 16 bytes, and read as text.
    Uuid,
    Struct(Vec<Column>),
    List(Box<Kind>),
    Map(Box<[Kind; 2]>),
}

impl Column {
    pub fn field(&self) -> Field {
        Field::new(&self.name, self.kind.data_type(), true)
    }
}

impl Kind {
    pub fn data_type(&self) -> DataType {
        match self {
            Self::Primitive(data_type) => data_type.clone(),
            Self::Uuid => DataType::Utf8,
            Self::Struct(fields) => DataType::Struct(fields.iter().map(Column::field).collect()),
            Self::List(element) => DataType::new_list(element.data_type(), true),
            Self::Map(pair) => {
                let key = Field::new("key", pair[0].data_type(), false);
                let pair = Fields::from(vec![key, Field::new("value", pair[1].data_type(), true)]);
                DataType::Map(Arc::new(Field::new("entries", DataType::Struct(pair), false)), false)
            }
        }
    }

    /// Whether writers' bounds on such a column are in our order. Those on floats leave out NaN.
    pub fn has_bounds(&self) -> bool {
        matches!(self, Self::Primitive(it) if !it.is_floating() && *it != DataType::Binary)
    }
}

mod type_name {
    use datafusion::arrow::datatypes::DataType;
    use serde::{Deserialize, Deserializer, Serializer, de::Error};

    pub(super) fn serialize<S: Serializer>(value: &DataType, to: S) -> Result<S::Ok, S::Error> {
        to.collect_str(value)
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<DataType, D::Error> {
        String::deserialize(from)?.parse().map_err(D::Error::custom)
    }
}
