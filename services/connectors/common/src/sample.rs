//! Statistics from a sample of a table's rows, for engines that keep none.

use std::ops::Range;

use datafusion::arrow::array::{Array, ArrayRef, RecordBatch, UInt32Array};
use datafusion::arrow::compute::{concat, filter, is_not_null, partition, sort_to_indices, take};
use datafusion::arrow::datatypes::DataType;
use datafusion::error::Result;
use datafusion::scalar::ScalarValue;
use tributary_catalog::{Column, ColumnStatistics, Datum};
use tributary_functions::decimal::{ROUNDED, UNSCALED};

const MAX_COMMON_VALUES: usize = 100;
const MAX_BUCKETS: usize = 100;
/// Longer strings would swell the catalog, and are seldom compared with.
const MAX_TEXT_BYTES: usize = 256;
/// With fewer runs of equal values than this, a sample may have seen one in each part it read.
const MIN_CLUSTERS: usize = 200;
/// A number this large needs more whole digits than [`UNSCALED`] has to spare. It is far enough
/// below that type's limit to leave room for sums, and for values not yet seen.
const HUGE_NUMBER: f64 = 1e30;

/// Fills in the statistics of those `columns` that `sample` has, by name. The sample is in stored
/// order, and `rows` estimates the whole table.
pub fn describe(columns: &mut [Column], sample: &[RecordBatch], rows: f64) {
    for column in columns {
        let parts = sample.iter().filter_map(|batch| batch.column_by_name(&column.name));
        if let Ok(values) = concat(&parts.map(AsRef::as_ref).collect::<Vec<_>>()) {
            column.statistics = statistics(&values, rows);
        }
    }
}

/// The type to sample a column in. It is wide enough for the values that [`make_room`] looks for.
pub fn sampled_type(data_type: &DataType) -> DataType {
    if *data_type == UNSCALED { ROUNDED } else { data_type.clone() }
}

/// Gives a `numeric` without a scale fewer decimal places, if its statistics show that it needs
/// more whole digits.
pub fn make_room(column: &mut Column) {
    let ColumnStatistics { common, histogram, .. } = &column.statistics;
    let mut known = common.iter().map(|it| &it.0).chain(histogram);
    if column.data_type == UNSCALED
        && known.any(|it| matches!(it, Datum::Number(it) if it.abs() >= HUGE_NUMBER))
    {
        column.data_type = ROUNDED;
    }
}

/// The statistics of one column, from its sampled values.
pub fn statistics(sample: &ArrayRef, rows: f64) -> ColumnStatistics {
    if sample.is_empty() {
        return ColumnStatistics::default();
    }
    let present = sample.len() - sample.logical_null_count();
    let bytes = || sample.to_data().get_slice_memory_size().unwrap_or_default();
    let width = sample.data_type().primitive_width().unwrap_or_else(|| bytes() / present.max(1));
    ColumnStatistics {
        null_share: 1.0 - present as f64 / sample.len() as f64,
        width: Some(width as f64),
        ..distribution(sample, rows.max(sample.len() as f64)).unwrap_or_default()
    }
}

/// Fails for a type that cannot be sorted.
fn distribution(sample: &ArrayRef, rows: f64) -> Result<ColumnStatistics> {
    let stored = filter(sample, &is_not_null(sample)?)?;
    let order = sort_to_indices(&stored, None, None)?;
    let sorted = take(&stored, &order, None)?;
    let groups = partition(std::slice::from_ref(&sorted))?.ranges();
    let runs = partition(&[stored])?.len();
    let distinct = distinct(&groups, runs, rows / sample.len() as f64);
    let datum = |position| {
        let value = ScalarValue::try_from_array(&sorted, position).ok()?;
        Datum::from_scalar(&value).filter(is_short)
    };

    let is_complete = groups.len() <= MAX_COMMON_VALUES && distinct < groups.len() as f64 + 0.5;
    let mean = sorted.len() as f64 / groups.len() as f64;
    let threshold = if is_complete { 0.0 } else { mean + 3.0 * mean.sqrt() };
    let mut others = groups;
    others.sort_by_key(|group| std::cmp::Reverse(group.len()));
    let frequent = others.iter().take_while(|group| group.len() as f64 > threshold).count();
    let common = others
        .drain(..frequent.min(MAX_COMMON_VALUES))
        .filter_map(|group| Some((datum(group.start)?, group.len() as f64 / sample.len() as f64)))
        .collect();
    others.sort_by_key(|group| group.start);
    let others: Vec<usize> = others.into_iter().flatten().collect();

    Ok(ColumnStatistics {
        distinct: Some(distinct),
        common,
        histogram: bounds(&others).filter_map(|&position| datum(position)).collect(),
        correlation: correlation(&order),
        ..Default::default()
    })
}

/// Evenly spaced items of `sorted`, with its first and last.
pub fn bounds<T>(sorted: &[T]) -> impl Iterator<Item = &T> {
    let last = sorted.len().saturating_sub(1);
    let buckets = last.min(MAX_BUCKETS);
    (0..=buckets).filter_map(move |bound| sorted.get((bound * last).checked_div(buckets)?))
}

pub fn is_short(datum: &Datum) -> bool {
    !matches!(datum, Datum::Text(text) if text.len() > MAX_TEXT_BYTES)
}

/// Estimates the distinct values of a table that is `scale` times as large as the sample.
fn distinct(groups: &[Range<usize>], runs: usize, scale: f64) -> f64 {
    let seen = groups.len() as f64;
    // Equal values are stored together, so the rows not read hold other values.
    if groups.len() >= MIN_CLUSTERS && runs as f64 <= seen * 1.05 {
        return seen * scale;
    }
    // Haas and Stokes's estimator: the values seen only once predict how many were never seen.
    let sampled = groups.last().map_or(1, |group| group.end) as f64;
    let once = groups.iter().filter(|group| group.len() == 1).count() as f64;
    sampled * seen / (sampled - once + once / scale)
}

/// Spearman's coefficient between stored and sorted order.
fn correlation(order: &UInt32Array) -> Option<f64> {
    let count = order.len() as f64;
    let distances = order.values().iter().zip(0u32..).map(|(at, rank)| at.abs_diff(rank));
    let squares: f64 = distances.map(|distance| f64::from(distance).powi(2)).sum();
    (order.len() > 1).then(|| 1.0 - 6.0 * squares / (count * (count * count - 1.0)))
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use datafusion::arrow::array::Int64Array;

    use super::*;

    fn of(values: impl Iterator<Item = Option<i64>>, rows: f64) -> ColumnStatistics {
        statistics(&(Arc::new(values.collect::<Int64Array>()) as ArrayRef), rows)
    }

    #[test]
    fn a_key_is_distinct_in_the_rows_not_read_too() {
        let key = of((0..1000).map(Some), 1e6);
        assert_eq!((key.distinct, key.correlation), (Some(1e6), Some(1.0)));
        assert_eq!(key.histogram.len(), MAX_BUCKETS + 1);
        assert_eq!(key.histogram.last(), Some(&Datum::Number(999.0)));
        assert!(key.common.is_empty());
    }

    #[test]
    fn few_values_are_all_listed() {
        let flag = of((0..1000).map(|row| (row % 4 > 0).then_some(row % 2)), 1e6);
        assert_eq!((flag.distinct, flag.null_share), (Some(2.0), 0.25));
        assert_eq!(flag.common, [(Datum::Number(1.0), 0.5), (Datum::Number(0.0), 0.25)]);
    }

    #[test]
    fn values_stored_together_grow_with_the_table() {
        assert_eq!(of((0..1000).map(|row| Some(row / 4)), 1e6).distinct, Some(250_000.0));
    }

    #[test]
    fn a_column_of_nulls_has_no_values() {
        let empty = of((0..9).map(|_| None), 9.0);
        assert_eq!((empty.distinct, empty.null_share), (Some(0.0), 1.0));
    }
}
