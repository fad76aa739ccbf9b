//! A lake table's statistics. The metadata gives its rows, ranges and NULLs, and how its values are
//! spread over files. It does not count distinct values, so the first rows of one file stand in.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, RecordBatch, Scalar};
use datafusion::arrow::compute::kernels::cmp::{eq, gt, lt};
use datafusion::arrow::compute::{self, or_kleene, sort};
use datafusion::arrow::datatypes::UInt64Type;
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::scalar::ScalarValue;
use futures::TryStreamExt;
use itertools::Itertools;
use tributary_catalog::{Column, Datum, NamedType, Semantics, Table};
use tributary_connector_api::{Fault, SourceError};
use tributary_connector_common::sample;
use tributary_lake::{Bounds, Kind, Snapshot};

use crate::parquet::{MappedFile, Wanted};
use crate::statistics::{self, SAMPLE_ROWS};
use crate::store::Store;

/// The most bytes fetched for a sample. Columns that do not fit are not sampled.
const SAMPLE_BYTES: i64 = 32 << 20;
/// How many files are compared with all the others, to see how far their ranges overlap.
const COMPARED_FILES: usize = 32;
/// With more overlap than this, one file is taken to be like the whole table.
const MAX_CLUSTERED_SHARE: f64 = 0.5;

pub(super) async fn describe(
    store: &Arc<Store>,
    snapshot: &Snapshot,
) -> Result<Table, SourceError> {
    let (first_rows, widths) = match first_rows(store, snapshot).await {
        Err(error) if error.fault == Fault::Unavailable => return Err(error),
        // The queries that need this file will report its fault, and others can still be answered.
        other => other.unwrap_or_default(),
    };
    let rows = snapshot.estimated_rows();
    let column = |(at, column): (usize, &tributary_lake::Column)| {
        let sample = first_rows.as_ref().and_then(|it| it.column_by_name(&column.name));
        let mut described = with_statistics(snapshot, at, sample, rows);
        if described.data_type.primitive_width().is_none() {
            let widths = described.statistics.width.into_iter().chain(widths.get(at).copied());
            described.statistics.width = widths.reduce(f64::max).filter(|it| *it > 0.0);
        }
        if column.kind == Kind::Uuid {
            (described.native_type, described.semantics) = ("uuid".to_owned(), Semantics::Uuid);
            described.named_type = Some(NamedType::new("uuid"));
        }
        described
    };
    let columns = snapshot.columns.iter().enumerate().map(column).collect();
    Ok(Table { columns, rows, ..Table::default() })
}

/// Also returns the mean bytes of a value in each of the table's columns.
async fn first_rows(
    store: &Arc<Store>,
    snapshot: &Snapshot,
) -> Result<(Option<RecordBatch>, Vec<f64>), SourceError> {
    let largest = snapshot.files.iter().max_by_key(|it| (it.rows, &it.path));
    let Some(largest) = largest else { return Ok((None, Vec::new())) };
    let file = MappedFile::open(store, &RuntimeEnv::default(), &largest.path, largest.size).await?;
    let sizes = snapshot.columns.iter().map(|column| file.size_of(column)).collect_vec();
    let is_sampled = |at: &usize| {
        !snapshot.columns[*at].kind.data_type().is_nested()
            && largest.partition.iter().all(|(partition, _)| partition != at)
    };
    let cheapest = (0..sizes.len()).filter(is_sampled).sorted_by_key(|at| sizes[*at].0);
    let affordable = cheapest.scan(0_i64, |spent, at| {
        *spent = spent.saturating_add(sizes[at].0);
        (*spent <= SAMPLE_BYTES).then_some(at)
    });
    let affordable = affordable.collect_vec();
    let width: f64 = affordable.iter().map(|at| sizes[*at].1).sum();
    let batch_size = ((SAMPLE_BYTES as f64 / width) as usize).clamp(1, SAMPLE_ROWS);
    let columns = affordable.iter().map(|at| snapshot.columns[*at].clone()).collect();
    let mut batches = file.read(Wanted { columns, batch_size, ..Wanted::default() })?;
    Ok((batches.try_next().await?, sizes.into_iter().map(|(_, width)| width).collect()))
}

fn with_statistics(snapshot: &Snapshot, at: usize, sample: Option<&ArrayRef>, rows: f64) -> Column {
    let (field, bounds) = (snapshot.columns[at].field(), &snapshot.bounds[at]);
    let files = snapshot.files.len();
    let (lower, upper) = (in_order(&bounds.lower), in_order(&bounds.upper));
    let end = |sorted: &Option<ArrayRef>, last: bool| {
        let sorted = sorted.as_ref()?;
        datum(sorted, if last { sorted.len() - 1 } else { 0 })
    };
    let range = end(&lower, false).zip(end(&upper, true));
    let share = file_share(snapshot, at);
    let is_constant = eq(&bounds.lower, &bounds.upper).is_ok_and(|same| {
        same.true_count() > 0 && same.false_count() == 0 && same.null_count() * 2 < files
    });
    let mut column = match is_constant {
        // As in a partition column. Each file counts as one row.
        true => statistics::column(&field, Some(&bounds.lower), files as f64, None),
        false => statistics::column(&field, sample, rows, range.clone()),
    };
    let statistics = &mut column.statistics;
    if let (Some(overlap), Some(lower), Some((least, greatest))) = (overlap(bounds), &lower, range)
        && overlap <= MAX_CLUSTERED_SHARE
        && !is_constant
    {
        let in_one_file = sample.and_then(|it| sample::statistics(it, rows * overlap).distinct);
        let span = match (least, &greatest) {
            (Datum::Number(least), Datum::Number(greatest)) if field.data_type().is_integer() => {
                greatest - least + 1.0
            }
            _ => rows,
        };
        statistics.distinct = in_one_file.map(|it| (it / overlap).min(span).min(rows));
        statistics.common.clear();
        let starts = (0..lower.len()).step_by(lower.len().div_ceil(COMPARED_FILES));
        let histogram = starts.filter_map(|row| datum(lower, row)).chain([greatest]);
        statistics.histogram = histogram.filter(sample::is_short).collect();
    }
    if bounds.nulls.null_count() == 0 {
        let nulls = compute::sum(bounds.nulls.as_primitive::<UInt64Type>()).unwrap_or(0);
        statistics.null_share = (nulls as f64 / rows.max(1.0)).min(1.0);
    }
    statistics.file_share = share;
    column
}

/// The bounds that are known, sorted. `None` if there are none.
fn in_order(bounds: &ArrayRef) -> Option<ArrayRef> {
    let unknown = bounds.logical_null_count();
    Some(sort(bounds, None).ok()?.slice(unknown, bounds.len() - unknown))
        .filter(|it| !it.is_empty())
}

fn datum(values: &ArrayRef, row: usize) -> Option<Datum> {
    Datum::from_scalar(&ScalarValue::try_from_array(values, row).ok()?)
}

/// The mean share of the files whose range meets that of any one file.
fn overlap(Bounds { lower, upper, .. }: &Bounds) -> Option<f64> {
    let files = lower.len();
    let compared = (0..files).step_by(files.div_ceil(COMPARED_FILES).max(1));
    let shares = compared.map(|file| {
        let [least, greatest] = [lower, upper].map(|it| Scalar::new(it.slice(file, 1)));
        let apart = or_kleene(&lt(upper, &least).ok()?, &gt(lower, &greatest).ok()?).ok()?;
        Some(1.0 - apart.true_count() as f64 / files as f64)
    });
    let shares: Vec<f64> = shares.collect::<Option<_>>()?;
    (!shares.is_empty()).then(|| shares.iter().sum::<f64>() / shares.len() as f64)
}

/// See [`tributary_catalog::ColumnStatistics::file_share`].
fn file_share(snapshot: &Snapshot, at: usize) -> Option<f64> {
    let files = snapshot.files.len() as f64;
    let in_bucket = snapshot.files.iter().map(|file| {
        let bucket = file.buckets.iter().find(|bucket| bucket.column == at);
        bucket.map_or(1.0, |bucket| 1.0 / f64::from(bucket.count.max(1)))
    });
    let share = overlap(&snapshot.bounds[at]).unwrap_or(1.0) * in_bucket.sum::<f64>() / files;
    Some(share.max(1.0 / files)).filter(|share| *share < 1.0)
}
