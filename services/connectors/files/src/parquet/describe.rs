//! A Parquet table's columns and statistics, from its footers and its first rows.

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::compute::concat_batches;
use datafusion::arrow::datatypes::{DataType, Field, Fields, Schema, SchemaRef};
use datafusion::common::{Result, Statistics};
use datafusion::execution::SessionStateBuilder;
use datafusion::physical_plan::collect;
use datafusion::scalar::ScalarValue;
use itertools::Itertools;
use tributary_catalog::{Datum, Table};
use tributary_connector_api::{Fault, SourceError};
use tributary_connector_common::arrow_types;

use super::calendar::Rebase;
use super::{Footer, Provider, blame};
use crate::layout::{self, File};
use crate::locator::Locator;
use crate::options::Options;
use crate::store::Store;
use crate::{partitions, statistics};

/// The most bytes fetched for a sample. Columns that do not fit are not sampled.
const SAMPLE_BYTES: i64 = 32 << 20;
/// Batches are sized by a column's width. From this width on, the footers count beside the sample.
const MIN_WIDE_BYTES: f64 = 1024.0;

pub(crate) async fn describe(
    store: &Arc<Store>,
    files: &[File],
    mut locator: Locator,
    options: &Options,
) -> Result<Table, SourceError> {
    let opened = layout::spread(files);
    let scale = layout::size_ratio(files, &opened);
    let footers = Footer::fetch_all(store, opened, None).await?;
    let in_folders = partitions::fields(files, options);
    locator.partitions = in_folders.iter().map(|field| field.name().clone()).collect();
    let in_files = merge(&footers, &locator).map_err(|why| store.error(Fault::Value, why))?;
    if let Some(declared) = options
        .columns
        .iter()
        .find(|declared| declared.is_expected && !locator.partitions.contains(&declared.name))
    {
        let field = options.field(&format!("columns.{}", declared.name));
        let why = format!("{field} is set, but in Parquet only partition columns take a type");
        return Err(store.error(Fault::Misconfigured, why));
    }

    let stored_rows = |footer: &Footer| footer.metadata.file_metadata().num_rows() as f64;
    let rows = (footers.iter().map(stored_rows).sum::<f64>() * scale).round();
    let sample = match footers.iter().find(|footer| stored_rows(footer) > 0.0) {
        Some(footer) => sample(store, footer, &in_files)
            .await
            .map_err(|e| blame(store, &footer.file.shown, &e))?,
        None => RecordBatch::new_empty(in_files.clone()),
    };
    let each: Vec<_> = footers.iter().map(|footer| footer.statistics(&in_files)).collect();
    let whole = Statistics::try_merge_iter(&each, &in_files);
    let whole = whole.unwrap_or_else(|_| Statistics::new_unknown(&in_files));

    let (mut columns, widths) = (Vec::new(), widths(&footers));
    for (field, found) in in_files.fields().iter().zip(&whole.column_statistics) {
        let datum = |bound: Option<&ScalarValue>| bound.and_then(Datum::from_scalar);
        let bounds = datum(found.min_value.get_value()).zip(datum(found.max_value.get_value()));
        let mut column =
            statistics::column(field, sample.column_by_name(field.name()), rows, bounds);
        if let Some(&nulls) = found.null_count.get_value() {
            column.statistics.null_share = (nulls as f64 * scale / rows.max(1.0)).min(1.0);
        }
        if let Some(&wide) = widths.get(field.name()).filter(|it| **it >= MIN_WIDE_BYTES) {
            column.statistics.width = Some(column.statistics.width.map_or(wide, |it| it.max(wide)));
        }
        columns.push(column);
    }
    columns.extend(in_folders.iter().map(|field| statistics::partition_column(field, files)));
    Ok(Table { columns, rows, locator: locator.to_text(), ..Table::default() })
}

/// The columns inside the files, merged by name.
fn merge(footers: &[Footer], locator: &Locator) -> Result<SchemaRef, String> {
    let mut merged = Fields::empty();
    for footer in footers {
        let (path, stored) = (&footer.file.shown, footer.schema.fields());
        if let Some(name) = stored.iter().map(|field| field.name()).duplicates().next() {
            return Err(format!("{path} has two columns named {name:?}"));
        }
        let stored = stored.iter().filter(|field| !locator.partitions.contains(field.name()));
        merged = arrow_types::merge(&merged, &stored.cloned().collect()).map_err(|(old, new)| {
            let (name, old, new) = (old.name(), old.data_type(), new.data_type());
            format!(
                "{path} holds column {name:?} as {new} and the files before it as {old}, and no \
                 type holds both exactly; rewrite one, or move it to another folder"
            )
        })?;
    }
    let typed = merged.iter().map(|field| match field.data_type() {
        DataType::Null => Field::new(field.name(), DataType::Utf8, true),
        _ => field.as_ref().clone(),
    });
    Ok(Arc::new(Schema::new(typed.collect_vec())))
}

/// The mean bytes of each column's values, in the row group where they are widest.
fn widths(footers: &[Footer]) -> BTreeMap<String, f64> {
    let mut widths = BTreeMap::new();
    for group in footers.iter().flat_map(|footer| footer.metadata.row_groups()) {
        for chunk in group.columns() {
            let Some(name) = chunk.column_path().parts().first() else { continue };
            let bytes =
                chunk.unencoded_byte_array_data_bytes().unwrap_or(chunk.uncompressed_size());
            let width: &mut f64 = widths.entry(name.clone()).or_default();
            *width = width.max(bytes as f64 / group.num_rows().max(1) as f64);
        }
    }
    widths
}

/// The first rows of a file, in as many of its flat columns as are cheap to fetch.
async fn sample(store: &Arc<Store>, footer: &Footer, schema: &SchemaRef) -> Result<RecordBatch> {
    let chunks = footer.metadata.row_groups().iter().take(1).flat_map(|group| group.columns());
    let sizes: BTreeMap<_, _> =
        chunks.map(|chunk| (chunk.column_path().string(), chunk.compressed_size())).collect();
    // A value that is refused must fail only the queries that ask for its column.
    let rebase = Rebase::of(&footer.schema);
    let readable = schema.fields().iter().filter(|field| !rebase.may_refuse(field.name()));
    let sized = readable.filter_map(|field| Some((*sizes.get(field.name())?, field)));
    let affordable = sized.sorted_by_key(|(size, _)| *size).scan(0_i64, |spent, (size, field)| {
        *spent = spent.saturating_add(size);
        (*spent <= SAMPLE_BYTES).then(|| field.clone())
    });
    let wanted = Arc::new(Schema::new(affordable.collect_vec()));
    let state = SessionStateBuilder::new().build();
    let provider = Provider::new(store.clone(), Locator::default(), schema.clone());
    let footers = std::slice::from_ref(footer);
    let widths = widths(footers);
    let width: f64 = wanted.fields().iter().filter_map(|field| widths.get(field.name())).sum();
    let limit = Some(((SAMPLE_BYTES as f64 / width) as usize).clamp(1, statistics::SAMPLE_ROWS));
    let plan = provider.plan(&state, footers, wanted, limit)?;
    Ok(concat_batches(&plan.schema(), &collect(plan, state.task_ctx()).await?)?)
}
