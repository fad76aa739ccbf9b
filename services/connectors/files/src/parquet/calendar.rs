//! Spark's legacy calendar, which is Julian before 15 October 1582. Ours is Gregorian throughout,
//! so an older day must be renumbered to keep its date. Spark calls that rebasing.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Int64Type, Schema, TimeUnit};
use datafusion::common::Result;
use datafusion::parquet::basic::{ConvertedType, LogicalType, TimeUnit as StoredUnit, Type};
use datafusion::parquet::errors::ParquetError;
use datafusion::parquet::file::metadata::{ColumnChunkMetaData, KeyValue, ParquetMetaData};
use datafusion::parquet::file::statistics::Statistics;
use datafusion::parquet::schema::types::ColumnDescriptor;
use serde::{Deserialize, Serialize};
use tributary_connector_api::{Fault, SourceError};

use super::correct::version;

/// 15 October 1582, in days from 1970.
const FIRST_GREGORIAN_DAY: i64 = -141_427;
/// Old Spark also used different zone offsets for times before 1900.
const FIRST_DAY_OF_1900: i64 = -25_567;
const SECONDS_IN_A_DAY: i64 = 86_400;
const UTC: [&str; 7] = ["UTC", "Etc/UTC", "GMT", "Etc/GMT", "Z", "Zulu", "+00:00"];

/// A scan's adapter sees only a file's schema, so the [`Rebase`] is stored in the schema's metadata
/// under this key.
const KEY: &str = "tributary.rebase";

/// How one file's dates must be rebased.
#[derive(Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) struct Rebase {
    engine: String,
    file: String,
    zone: String,
    /// For each leaf of the schema, the table's column that it belongs to and its rule.
    leaves: Vec<(String, Rule)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) enum Rule {
    Keep,
    Renumber,
    /// Timestamps from a zone whose old offsets only Java knows.
    RefuseOld,
}

impl Rebase {
    pub(super) fn plan(metadata: &ParquetMetaData, engine: &str, shown: &str) -> Self {
        let file = metadata.file_metadata();
        let get = |key: &str| {
            let mut pairs = file.key_value_metadata().into_iter().flatten();
            let pair = pairs.find(|it| it.key.strip_prefix("org.apache.spark.") == Some(key))?;
            Some(pair.value.as_deref().unwrap_or_default())
        };
        // Spark before 2.4.6 leaves its schema in a file, but not its version.
        let unversioned = || get("sql.parquet.row.metadata").map(|_| (2, 0));
        let spark = get("version").map_or_else(unversioned, version);
        let is_before = |fixed| spark.is_some_and(|spark| spark < fixed);
        let is_legacy = is_before((3, 0)) || get("legacyDateTime").is_some();
        let is_legacy_int96 = is_before((3, 1)) || get("legacyINT96").is_some();
        let zone = get("timeZone").unwrap_or("UTC");
        let for_instants = if UTC.contains(&zone) { Rule::Renumber } else { Rule::RefuseOld };

        let rule = |leaf: usize, column: &ColumnDescriptor| {
            let (rule, in_a_day) = match ticks_in_a_day(column) {
                _ if column.physical_type() == Type::INT96 && is_legacy_int96 => {
                    return for_instants;
                }
                // Spark 3.4 added timestamps without a zone, and never rebases them.
                _ if is_zoneless(column) && spark >= Some((3, 4)) => return Rule::Keep,
                Some(1) if is_legacy => (Rule::Renumber, 1),
                Some(ticks) if is_legacy => (for_instants, ticks),
                _ => return Rule::Keep,
            };
            let is_recent = |least: i64| least.div_euclid(in_a_day) >= rule.first_safe_day();
            let mut chunks = metadata.row_groups().iter().map(|group| group.column(leaf));
            if chunks.all(|chunk| least(chunk).is_some_and(is_recent)) { Rule::Keep } else { rule }
        };
        let columns = file.schema_descr().columns().iter().enumerate();
        let leaves = columns.map(|(leaf, column)| {
            (file.schema_descr().get_column_root(leaf).name().to_owned(), rule(leaf, column))
        });
        let (engine, file, zone) = (engine.to_owned(), shown.to_owned(), zone.to_owned());
        Self { engine, file, zone, leaves: leaves.collect() }
    }

    /// `None` if there is nothing to do.
    pub(super) fn to_key_value(&self) -> Result<Option<KeyValue>, ParquetError> {
        if self.leaves.iter().all(|(_, rule)| *rule == Rule::Keep) {
            return Ok(None);
        }
        let text = serde_json::to_string(self).map_err(|it| ParquetError::External(it.into()))?;
        Ok(Some(KeyValue::new(KEY.to_owned(), text)))
    }

    /// The reverse of [`Self::to_key_value`], from a file's schema.
    pub(super) fn of(schema: &Schema) -> Self {
        let text = schema.metadata().get(KEY);
        text.and_then(|text| serde_json::from_str(text).ok()).unwrap_or_default()
    }

    pub(super) fn changes(&self, leaf: usize) -> bool {
        self.leaves.get(leaf).is_some_and(|(_, rule)| *rule != Rule::Keep)
    }

    /// The rules for a column's leaves, in the schema's order.
    pub(super) fn rules(&self, column: &str) -> impl Iterator<Item = Rule> {
        self.leaves.iter().filter(move |(root, _)| root == column).map(|(_, rule)| *rule)
    }

    pub(super) fn may_refuse(&self, column: &str) -> bool {
        self.rules(column).any(|rule| rule == Rule::RefuseOld)
    }

    pub(super) fn apply(&self, rule: Rule, column: &str, values: ArrayRef) -> Result<ArrayRef> {
        let in_a_day = match values.data_type() {
            _ if rule == Rule::Keep => return Ok(values),
            DataType::Date32 => 1,
            DataType::Timestamp(TimeUnit::Second, _) => SECONDS_IN_A_DAY,
            DataType::Timestamp(TimeUnit::Millisecond, _) | DataType::Date64 => {
                SECONDS_IN_A_DAY * 1_000
            }
            DataType::Timestamp(TimeUnit::Microsecond, _) => SECONDS_IN_A_DAY * 1_000_000,
            DataType::Timestamp(TimeUnit::Nanosecond, _) => SECONDS_IN_A_DAY * 1_000_000_000,
            _ => return Ok(values),
        };
        let Self { engine, file, zone, .. } = self;
        let refusal = || {
            let why = format!(
                "{file}: column {column:?} has a timestamp before 1900 in Spark's legacy calendar \
                 and the zone {zone:?}; rewrite the file with Spark's rebase modes set to CORRECTED"
            );
            SourceError::new(engine, Fault::Value, why)
        };
        let rebased = |ticks: i64| match ticks.div_euclid(in_a_day) {
            day if day >= rule.first_safe_day() => Ok(ticks),
            _ if rule == Rule::RefuseOld => Err(refusal()),
            day => ticks.checked_add((renumbered(day) - day) * in_a_day).ok_or_else(refusal),
        };
        let ticks = cast(&values, &DataType::Int64)?;
        let ticks = ticks.as_primitive::<Int64Type>().try_unary::<_, Int64Type, _>(rebased)?;
        Ok(cast(&(Arc::new(ticks) as ArrayRef), values.data_type())?)
    }
}

impl Rule {
    fn first_safe_day(self) -> i64 {
        if self == Self::RefuseOld { FIRST_DAY_OF_1900 } else { FIRST_GREGORIAN_DAY }
    }
}

/// `None` unless the column holds dates or timestamps as integers.
fn ticks_in_a_day(column: &ColumnDescriptor) -> Option<i64> {
    let unit = match (column.logical_type_ref(), column.converted_type()) {
        (Some(LogicalType::Date), _) | (_, ConvertedType::DATE) => return Some(1),
        (Some(LogicalType::Timestamp(timestamp)), _) => &timestamp.unit,
        (_, ConvertedType::TIMESTAMP_MILLIS) => &StoredUnit::MILLIS,
        (_, ConvertedType::TIMESTAMP_MICROS) => &StoredUnit::MICROS,
        _ => return None,
    };
    Some(match unit {
        StoredUnit::MILLIS => SECONDS_IN_A_DAY * 1_000,
        StoredUnit::MICROS => SECONDS_IN_A_DAY * 1_000_000,
        StoredUnit::NANOS => SECONDS_IN_A_DAY * 1_000_000_000,
    })
}

fn is_zoneless(column: &ColumnDescriptor) -> bool {
    matches!(column.logical_type_ref(), Some(LogicalType::Timestamp(it)) if !it.is_adjusted_to_u_t_c)
}

fn least(chunk: &ColumnChunkMetaData) -> Option<i64> {
    match chunk.statistics()? {
        Statistics::Int32(statistics) => statistics.min_opt().map(|day| i64::from(*day)),
        Statistics::Int64(statistics) => statistics.min_opt().copied(),
        _ => None,
    }
}

/// The day whose Gregorian date is this day's Julian date. As in Spark, a 29 February that only the
/// Julian calendar has becomes 1 March.
fn renumbered(day: i64) -> i64 {
    const JULIAN_MARCH_OF_YEAR_0: i64 = -719_470;
    // Years start in March here, so that a leap day is the last of its year.
    let year = (4 * (day - JULIAN_MARCH_OF_YEAR_0) + 3).div_euclid(1461);
    day + 2 - year.div_euclid(100) + year.div_euclid(400)
}

#[cfg(test)]
mod tests {
    use chrono::NaiveDate;

    use super::*;

    #[test]
    fn every_julian_day_keeps_its_date() {
        // The Julian calendar's last day, from which this counts back.
        let (mut year, mut month, mut date) = (1582, 10, 4);
        for day in (-1_000_000..FIRST_GREGORIAN_DAY).rev() {
            let first = NaiveDate::from_ymd_opt(year, month, 1).unwrap();
            let first = (first - NaiveDate::default()).num_days();
            assert_eq!(renumbered(day), first + date - 1, "{year}-{month}-{date}");
            date -= 1;
            if date == 0 {
                (year, month) = if month == 1 { (year - 1, 12) } else { (year, month - 1) };
                date = match month {
                    2 => 28 + i64::from(year % 4 == 0),
                    4 | 6 | 9 | 11 => 30,
                    _ => 31,
                };
            }
        }
    }
}
