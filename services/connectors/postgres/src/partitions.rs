//! Puts the statistics of a table's partitions together.

use itertools::Itertools;
use tributary_catalog::{ColumnStatistics, Datum};

const MAX_COMMON_VALUES: usize = 100;
const BUCKETS: f64 = 100.0;

/// One column of one partition.
pub(crate) struct Part {
    pub rows: f64,
    pub statistics: ColumnStatistics,
}

/// The parts may be only some of those of the table, which has `rows`.
pub(crate) fn merged(parts: &[Part], rows: f64) -> ColumnStatistics {
    let seen: f64 = parts.iter().map(|it| it.rows).sum();
    let mean = |of: fn(&ColumnStatistics) -> Option<f64>| {
        parts.iter().map(|it| Some(of(&it.statistics)? * it.rows / seen)).sum::<Option<f64>>()
    };
    let shares = parts.iter().flat_map(|part| {
        part.statistics.common.iter().map(|(value, share)| (value, share * part.rows / seen))
    });
    let same = |a: (&'_ Datum, f64), b: (&'_ Datum, f64)| (a.0 == b.0).then_some(a.1 + b.1);
    let mut common = sorted(shares.collect())
        .into_iter()
        .coalesce(|a, b| same(a, b).map(|sum| (a.0, sum)).ok_or((a, b)))
        .sorted_by(|a, b| b.1.total_cmp(&a.1))
        .collect_vec();
    let mut others = common.split_off(common.len().min(MAX_COMMON_VALUES));
    for Part { rows, statistics } in parts {
        let listed: f64 = statistics.common.iter().map(|it| it.1).sum();
        let rest = (1.0 - statistics.null_share - listed).max(0.0) * rows / seen;
        let each = rest / statistics.histogram.len() as f64;
        others.extend(statistics.histogram.iter().map(|it| (it, each)));
    }
    ColumnStatistics {
        distinct: distinct(parts, rows / seen),
        null_share: mean(|it| Some(it.null_share)).unwrap_or_default(),
        width: mean(|it| it.width),
        common: common.into_iter().map(|(value, share)| (value.clone(), share)).collect(),
        histogram: bounds(&sorted(others)),
        correlation: mean(|it| it.correlation),
        file_share: None,
    }
}

fn sorted(mut values: Vec<(&Datum, f64)>) -> Vec<(&Datum, f64)> {
    values.sort_by(|a, b| a.0.partial_cmp(b.0).unwrap_or(std::cmp::Ordering::Equal));
    values
}

/// Values that cut the weight into equal parts, with the first and the last.
fn bounds(sorted: &[(&Datum, f64)]) -> Vec<Datum> {
    let step = sorted.iter().map(|it| it.1).sum::<f64>() / BUCKETS;
    let (mut bounds, mut passed) = (Vec::new(), 0.0);
    for (at, (value, weight)) in sorted.iter().enumerate() {
        passed += weight;
        let is_due = passed >= step * bounds.len() as f64 && (bounds.len() as f64) < BUCKETS;
        if is_due || at + 1 == sorted.len() {
            bounds.push((*value).clone());
        }
    }
    bounds
}

/// Partitions with ranges of their own share no values. Otherwise, the more a value repeats within
/// a partition, the more likely it is in the others too.
fn distinct(parts: &[Part], scale: f64) -> Option<f64> {
    let counts: Vec<f64> = parts.iter().map(|it| it.statistics.distinct).collect::<Option<_>>()?;
    let (sum, most) = (counts.iter().sum::<f64>(), counts.iter().copied().fold(0.0, f64::max));
    let range = |part: &Part| {
        let values =
            part.statistics.common.iter().map(|it| &it.0).chain(&part.statistics.histogram);
        values.minmax().into_option().map(|(low, high)| (low.clone(), high.clone()))
    };
    let ranges = parts.iter().filter_map(range).collect_vec();
    let are_apart = ranges.len() == parts.len()
        && ranges.iter().tuple_combinations().all(|(a, b)| a.1 < b.0 || b.1 < a.0);
    let unshared = if are_apart { 1.0 } else { sum / parts.iter().map(|it| it.rows).sum::<f64>() };
    Some((most + (sum * scale - most).max(0.0) * unshared.min(1.0).powi(2)).round())
}
