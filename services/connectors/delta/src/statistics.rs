//! The statistics that a writer records for a file, as far as they can be trusted.

use std::collections::HashMap;

use datafusion::arrow::datatypes::DataType;
use datafusion::scalar::ScalarValue;
use serde::Deserialize;
use serde_json::Value as Json;
use tributary_lake::{Kind, Value};

/// Some writers pass a decimal's bounds through a float, which keeps this many digits.
const FLOAT_DIGITS: u8 = 15;

/// The maps are by each column's name in the files.
#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub(crate) struct Statistics {
    pub num_records: Option<u64>,
    min_values: Option<HashMap<String, Json>>,
    max_values: Option<HashMap<String, Json>>,
    null_count: Option<HashMap<String, Json>>,
}

impl Statistics {
    /// Statistics are optional, so a file whose statistics are malformed has none.
    pub(crate) fn parse(text: Option<&str>) -> Self {
        text.and_then(|text| serde_json::from_str(text).ok()).unwrap_or_default()
    }

    pub(crate) fn nulls(&self, column: &str) -> Option<u64> {
        self.null_count.as_ref()?.get(column)?.as_u64()
    }

    pub(crate) fn range(&self, column: &str, kind: &Kind) -> [Option<ScalarValue>; 2] {
        let data_type = match kind {
            Kind::Primitive(DataType::Decimal128(digits, _)) if *digits > FLOAT_DIGITS => None,
            Kind::Primitive(data_type) if kind.has_bounds() => Some(data_type),
            _ => None,
        };
        let bound = |values: &Option<HashMap<String, Json>>| {
            let data_type = data_type?;
            let text = match values.as_ref()?.get(column)? {
                Json::String(text) => text.clone(),
                other @ (Json::Number(_) | Json::Bool(_)) => other.to_string(),
                _ => return None,
            };
            Value::Text(text).to_scalar(data_type)
        };
        let (lower, upper) = (bound(&self.min_values), bound(&self.max_values));
        [lower.and_then(lowered), upper.and_then(raised)]
    }
}

/// Writers cut timestamps to milliseconds, which before 1970 may move them either way.
fn lowered(bound: ScalarValue) -> Option<ScalarValue> {
    Some(match bound {
        ScalarValue::TimestampMicrosecond(Some(time @ ..=0), zone) => {
            ScalarValue::TimestampMicrosecond(Some(time.checked_sub(999)?), zone)
        }
        exact => exact,
    })
}

fn raised(bound: ScalarValue) -> Option<ScalarValue> {
    /// Writers cut a text to this many characters or more.
    const MIN_PREFIX: usize = 32;
    Some(match bound {
        ScalarValue::TimestampMicrosecond(Some(time), zone) => {
            ScalarValue::TimestampMicrosecond(Some(time.checked_add(999)?), zone)
        }
        // Spark ends a cut text with U+FFFD, although some characters sort above that.
        ScalarValue::Utf8(Some(text)) if text.len() >= MIN_PREFIX || text.ends_with('\u{fffd}') => {
            format!("{}{}", text.trim_end_matches('\u{fffd}'), char::MAX).into()
        }
        exact => exact,
    })
}

#[cfg(test)]
mod tests {
    use datafusion::arrow::datatypes::TimeUnit;

    use super::*;

    fn upper(json: &str, data_type: DataType) -> Option<ScalarValue> {
        let statistics = Statistics::parse(Some(&format!(r#"{{"maxValues":{{"c":{json}}}}}"#)));
        let [_, upper] = statistics.range("c", &Kind::Primitive(data_type));
        upper
    }

    #[test]
    fn a_bound_that_was_cut_still_covers_its_value() {
        let time = DataType::Timestamp(TimeUnit::Microsecond, None);
        let last = ScalarValue::TimestampMicrosecond(Some(1_001_999), None);
        assert_eq!(upper(r#""1970-01-01T00:00:01.001Z""#, time), Some(last));
        assert!(upper(r#""ab\ufffd""#, DataType::Utf8) > Some("ab😀".into()));
        assert_eq!(upper(r#""ab""#, DataType::Utf8), Some("ab".into()));
    }

    #[test]
    fn bounds_that_may_be_wrong_are_left_out() {
        assert_eq!(upper("1.5", DataType::Float64), None);
        assert_eq!(upper("1.2345678901234567e19", DataType::Decimal128(22, 2)), None);
        assert_eq!(upper(r#""soon""#, DataType::Date32), None);
        assert_eq!(upper("9007199254740993", DataType::Int64), Some(9007199254740993_i64.into()));
    }
}
