//! Reads fractions of rows off one column's common values and histogram.

use datafusion::arrow::array::StringArray;
use datafusion::arrow::compute::kernels::comparison::ilike;
use tributary_catalog::{ColumnStatistics, Datum};

use super::constants::{MIN_PATTERN_HITS, MIN_PATTERN_SAMPLE};

/// The fraction of rows that are neither NULL nor a common value.
pub(super) fn uncommon_fraction(statistics: &ColumnStatistics) -> f64 {
    let common: f64 = statistics.common.iter().map(|(_, selectivity)| selectivity).sum();
    (1.0 - statistics.null_share - common).max(0.0)
}

pub(super) fn equality_selectivity(
    statistics: &ColumnStatistics,
    distinct: f64,
    value: &Datum,
) -> f64 {
    match statistics.common.iter().find(|(common, _)| common == value) {
        Some((_, selectivity)) => *selectivity,
        None => {
            uncommon_fraction(statistics) / (distinct - statistics.common.len() as f64).max(1.0)
        }
    }
}

/// The fraction of rows below `value`, or `None` if nothing is known of the column's spread.
pub(super) fn fraction_below(
    statistics: &ColumnStatistics,
    value: &Datum,
    inclusive: bool,
) -> Option<f64> {
    let below = |other: &Datum| other < value || (inclusive && other == value);
    let common: f64 = statistics
        .common
        .iter()
        .filter(|(it, _)| below(it))
        .map(|(_, selectivity)| selectivity)
        .sum();
    let bounds = &statistics.histogram;
    if bounds.len() < 2 {
        let listed: f64 = statistics.common.iter().map(|(_, selectivity)| selectivity).sum();
        return (listed > 0.0).then(|| common + uncommon_fraction(statistics) * common / listed);
    }
    let passed = bounds.partition_point(below);
    let buckets = match (bounds.get(passed.wrapping_sub(1)), bounds.get(passed), value) {
        (None, ..) => 0.0,
        (_, None, _) => (passed - 1) as f64,
        (Some(Datum::Number(low)), Some(Datum::Number(high)), Datum::Number(at)) if high > low => {
            (passed - 1) as f64 + (at - low) / (high - low)
        }
        _ => passed as f64 - 0.5,
    };
    Some(common + uncommon_fraction(statistics) * buckets / (bounds.len() - 1) as f64)
}

/// Tries the pattern on the common values, and on the histogram's bounds as a sample of the rest.
pub(super) fn like_selectivity(statistics: &ColumnStatistics, pattern: &str) -> Option<f64> {
    let values = statistics.common.iter().map(|(value, _)| value).chain(&statistics.histogram);
    let texts = values.map(|value| match value {
        Datum::Text(text) => Some(text.as_str()),
        Datum::Number(_) => None,
    });
    let matches = ilike(&texts.collect::<StringArray>(), &StringArray::new_scalar(pattern)).ok()?;
    let mut matches = matches.iter().map(|matched| matched == Some(true));
    let common: f64 =
        statistics.common.iter().zip(&mut matches).filter(|it| it.1).map(|it| it.0.1).sum();
    let sampled = statistics.histogram.len() as f64;
    if sampled < MIN_PATTERN_SAMPLE && uncommon_fraction(statistics) > 0.5 {
        return None;
    }
    let hits = matches.filter(|matched| *matched).count() as f64;
    Some(
        common
            + uncommon_fraction(statistics) * hits.max(MIN_PATTERN_HITS)
                / sampled.max(MIN_PATTERN_SAMPLE),
    )
}
