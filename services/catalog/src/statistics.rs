//! What is known of a column's values. Statistics steer plans and never decide an answer.

use datafusion::arrow::datatypes::DataType;
use datafusion::scalar::ScalarValue;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ColumnStatistics {
    /// Distinct values other than NULL.
    pub distinct: Option<f64>,
    /// The fraction of rows that are NULL.
    pub null_share: f64,
    /// Mean bytes of a value.
    pub width: Option<f64>,
    /// The most common values, each with the fraction of all rows that have it. For an
    /// array, the most common elements.
    pub common: Vec<(Datum, f64)>,
    /// Ascending bounds that cut the other values into equally full buckets. Two bounds are a
    /// minimum and a maximum.
    pub histogram: Vec<Datum>,
    /// From -1 to 1: how closely the stored order of rows follows this column.
    pub correlation: Option<f64>,
    /// The fraction of a table's files that its metadata leaves to be read for one value of this
    /// column. `None` if it leaves all of them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub file_share: Option<f64>,
}

/// A value, as precisely as an estimate needs it.
#[derive(Clone, Debug, PartialEq, PartialOrd, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Datum {
    /// A finite number. Booleans are 0 and 1; dates and times count their Arrow type's units.
    Number(f64),
    Text(String),
}

impl Datum {
    /// `None` for NULL, and for a value that is neither text nor convertible to a finite number.
    pub fn from_scalar(value: &ScalarValue) -> Option<Self> {
        if let Some(text) = value.try_as_str() {
            return text.map(|text| Self::Text(text.to_owned()));
        }
        // A fast path for the usual key types, which avoids Arrow's cast.
        match *value {
            ScalarValue::Int32(number) => return number.map(|it| Self::Number(it.into())),
            ScalarValue::Int64(number) => return number.map(|it| Self::Number(it as f64)),
            _ => {}
        }
        let number = match value.data_type() {
            DataType::Date32 => value.cast_to(&DataType::Int32).ok()?,
            data_type if data_type.is_temporal() => value.cast_to(&DataType::Int64).ok()?,
            _ => value.clone(),
        };
        match number.cast_to(&DataType::Float64).ok()? {
            ScalarValue::Float64(Some(number)) if number.is_finite() => Some(Self::Number(number)),
            _ => None,
        }
    }
}
