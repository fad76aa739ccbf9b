//! Durations and amounts, as people write them.

use std::borrow::Cow;
use std::str::FromStr;
use std::time::Duration;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};
use serde_json::Value;

/// A duration with its units, such as `10m` or `1h30m`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Serialize, Deserialize)]
#[serde(try_from = "Value", into = "String")]
pub struct Interval(pub Duration);

impl TryFrom<Value> for Interval {
    type Error = String;

    fn try_from(value: Value) -> Result<Self, String> {
        let duration = value.as_str().and_then(|text| humantime::parse_duration(text).ok());
        duration.map(Self).ok_or_else(|| format!("{value} is not a duration such as 30s or 10m"))
    }
}

impl From<Interval> for String {
    fn from(interval: Interval) -> Self {
        humantime::format_duration(interval.0).to_string().replace(' ', "")
    }
}

impl JsonSchema for Interval {
    fn schema_name() -> Cow<'static, str> {
        "Interval".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({"type": "string", "maxLength": 32, "pattern": "^([0-9]+(ns|us|ms|s|m|h|d))+$"})
    }
}

/// A positive amount in Kubernetes' notation, such as `1000`, `125M` or `64Gi`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Serialize, Deserialize)]
#[serde(try_from = "Value")]
pub struct Quantity(pub u64);

impl FromStr for Quantity {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let number = text.trim_end_matches(char::is_alphabetic);
        let suffix = &text[number.len()..];
        let scale = |base: f64, suffixes: [&str; 6]| {
            suffixes.into_iter().zip(0..).find(|(s, _)| *s == suffix).map(|(_, n)| base.powi(n))
        };
        scale(1000.0, ["", "k", "M", "G", "T", "P"])
            .or_else(|| scale(1024.0, ["", "Ki", "Mi", "Gi", "Ti", "Pi"]))
            .and_then(|scale| Some(number.parse::<f64>().ok()? * scale))
            .filter(|amount| *amount >= 1.0)
            .map(|amount| Self(amount as u64))
            .ok_or_else(|| format!("{text:?} is not a positive amount such as 1000, 125M or 64Gi"))
    }
}

impl TryFrom<Value> for Quantity {
    type Error = String;

    fn try_from(value: Value) -> Result<Self, String> {
        match value {
            Value::String(text) => text.parse(),
            other => other.to_string().parse(),
        }
    }
}

impl JsonSchema for Quantity {
    fn schema_name() -> Cow<'static, str> {
        "Quantity".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({
            "x-kubernetes-int-or-string": true,
            "minimum": 1,
            "pattern": r"^[0-9]+(\.[0-9]+)?([kMGTP]|[KMGTP]i)?$",
        })
    }
}
