//! Column statistics from a table's first rows, which need not be like the rest.

use datafusion::arrow::array::{Array, ArrayRef};
use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::scalar::ScalarValue;
use tributary_catalog::{Column, ColumnStatistics, Datum, Semantics};
use tributary_connector_common::sample;

use crate::layout::File;
use crate::partitions;

pub(crate) const SAMPLE_ROWS: usize = 8192;

/// `bounds` are the least and the greatest value of the whole table, where footers give them.
pub(crate) fn column(
    field: &Field,
    first: Option<&ArrayRef>,
    rows: f64,
    bounds: Option<(Datum, Datum)>,
) -> Column {
    let mut statistics = first.map(|values| sample::statistics(values, rows)).unwrap_or_default();
    let is_whole = first.is_some_and(|values| values.len() as f64 >= rows);
    let is_ordered = statistics.correlation.is_some_and(|correlation| correlation.abs() > 0.9);
    match bounds.filter(|(low, high)| sample::is_short(low) && sample::is_short(high)) {
        _ if is_whole => {}
        Some((low, high)) => widen(&mut statistics, low, high, field.data_type(), rows),
        None if is_ordered => {
            statistics.histogram.clear();
            statistics.common.clear();
        }
        None => {}
    }
    Column {
        name: field.name().clone(),
        data_type: field.data_type().clone(),
        nullable: true,
        native_type: field.data_type().to_string(),
        named_type: None,
        semantics: Semantics::Exact,
        statistics,
        details: Default::default(),
    }
}

/// Stretches what a sample showed over the table's true range.
fn widen(statistics: &mut ColumnStatistics, low: Datum, high: Datum, of: &DataType, rows: f64) {
    if let (&Datum::Number(low), &Datum::Number(high)) = (&low, &high) {
        let seen =
            statistics.histogram.iter().chain(statistics.common.iter().map(|(value, _)| value));
        let seen =
            seen.filter_map(|value| if let Datum::Number(n) = value { Some(*n) } else { None });
        let (min, max) = seen.fold((high, low), |(min, max), n| (min.min(n), max.max(n)));
        let step = if of.is_integer() || *of == DataType::Date32 { 1.0 } else { 0.0 };
        let stretch = (high - low + step) / (max - min + step);
        // Rows stored in this column's order leave most of its range out of the sample.
        if stretch > 2.0
            && statistics.correlation.is_some_and(|correlation| correlation.abs() > 0.9)
        {
            let seen = statistics.common.len() as f64;
            statistics.distinct = statistics.distinct.map(|n| n.max(seen * stretch).min(rows));
            statistics.common.clear();
        }
        if step > 0.0 {
            let max_distinct = (high - low + step).min(rows);
            statistics.distinct =
                Some(statistics.distinct.map_or(max_distinct, |n| n.min(max_distinct)));
        }
    }
    statistics.histogram = vec![low, high];
}

/// Counts each file as one row.
pub(crate) fn partition_column(field: &Field, files: &[File]) -> Column {
    let values = files.iter().filter_map(|file| partitions::value(file, field).ok());
    column(field, ScalarValue::iter_to_array(values).ok().as_ref(), files.len() as f64, None)
}
