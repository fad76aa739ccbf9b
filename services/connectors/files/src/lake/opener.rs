//! Opens a lake table's files as a scan reaches them, unless its conditions rule them out by then.

use std::sync::{Arc, Mutex, PoisonError};

use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch, RecordBatchOptions, UInt64Array};
use datafusion::arrow::datatypes::Schema;
use datafusion::common::stats::Precision;
use datafusion::common::{ColumnStatistics, Result};
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::{FileOpenFuture, FileOpener};
use datafusion::physical_expr::expressions::lit;
use datafusion::physical_expr_common::physical_expr::{is_volatile, snapshot_generation};
use datafusion::physical_plan::PhysicalExpr;
use datafusion::scalar::ScalarValue;
use futures::stream::{self, BoxStream};
use futures::{FutureExt, StreamExt};
use itertools::Itertools;
use tributary_connector_api::{Fault, SourceError};
use tributary_lake::Bounds;

use super::deletes::Deletes;
use super::prune::{Candidates, Pruner};
use super::source::{Scan, Task, malformed, missing};
use crate::parquet::{MappedFile, Wanted, restated};
use crate::store::Store;

type Expr = Arc<dyn PhysicalExpr>;

/// The pruner for a predicate, and the generation of that predicate which it was made from. A hash
/// join or a top-N changes its part of a predicate as the query runs.
#[derive(Default)]
pub(super) struct LatestPruner(Mutex<Option<(u64, Arc<Pruner>)>>);

#[derive(Clone)]
pub(super) struct Opener {
    pub scan: Arc<Scan>,
    pub predicate: Option<Expr>,
    pub pruner: Arc<LatestPruner>,
    pub batch_size: usize,
}

impl FileOpener for Opener {
    fn open(&self, file: PartitionedFile) -> Result<FileOpenFuture> {
        Ok(self.clone().rows(file).boxed())
    }
}

impl Scan {
    /// A store reports a lost file as one that changed, but a lake's files never change.
    pub(super) fn explained(&self, store: &Store, path: &str, error: SourceError) -> SourceError {
        match error.fault {
            Fault::Changed => missing(store, path, self.fault_if_missing),
            _ => error,
        }
    }
}

impl Opener {
    async fn rows(self, file: PartitionedFile) -> Result<BoxStream<'static, Result<RecordBatch>>> {
        let (scan, task) = (self.scan.clone(), Task::of(&file)?);
        let constants = self.constants(&task)?;
        let Some(hints) = self.hints(&file, &task, &constants)? else {
            return Ok(stream::empty().boxed());
        };
        let store = scan.lake.store(&scan.spec.address).await?;
        let path = store.unmounted(&file.object_meta.location)?.to_owned();
        let opened = MappedFile::open(&store, &scan.runtime, &path, file.object_meta.size).await;
        let opened = opened.map_err(|error| scan.explained(&store, &path, error))?;
        let listed = file.statistics.as_ref().and_then(|it| it.num_rows.get_value().copied());
        if listed.is_some_and(|rows| rows as u64 != opened.rows()) {
            return Err(missing(&store, &path, scan.fault_if_missing).into());
        }
        let mut columns = scan.spec.columns.clone();
        let deletes = Deletes::read(&scan, &store, &task, &mut columns).await?;
        let rows = deletes
            .live_rows(opened.rows())
            .map_err(|why| store.error(Fault::Value, format!("{}: {why}", store.show(&path))))?;
        let (range, batch_size) = (file.range, self.batch_size);
        let batches = opened.read(Wanted { columns, constants, hints, range, rows, batch_size })?;
        let live = batches.map(move |batch| {
            let batch = batch.map_err(|error| scan.explained(&store, &path, error))?;
            let batch = deletes.without_deleted_keys(batch)?;
            let columns = batch.columns()[..scan.schema.fields().len()].to_vec();
            let shape = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
            Ok(RecordBatch::try_new_with_options(scan.schema.clone(), columns, &shape)?)
        });
        Ok(live.boxed())
    }

    /// For each column, the value that the file's partition gives it.
    fn constants(&self, task: &Task) -> Result<Vec<Option<ScalarValue>>> {
        let mut constants = vec![None; self.scan.schema.fields().len()];
        for (at, value) in &task.partition {
            let field =
                self.scan.schema.fields().get(*at).ok_or_else(|| malformed("no such column"))?;
            constants[*at] = Some(match value {
                None => ScalarValue::try_new_null(field.data_type())?,
                Some(value) => value.to_scalar(field.data_type()).ok_or_else(|| {
                    let why =
                        format!("a partition's value for {:?} is not of its type", field.name());
                    self.scan.lake.error(Fault::Value, why)
                })?,
            });
        }
        Ok(constants)
    }

    /// The conditions by which parts of the file can be skipped. `None` if all of it can.
    fn hints(
        &self,
        file: &PartitionedFile,
        task: &Task,
        constants: &[Option<ScalarValue>],
    ) -> Result<Option<Vec<Expr>>> {
        let (Some(predicate), Some(statistics)) = (&self.predicate, &file.statistics) else {
            return Ok(Some(Vec::new()));
        };
        let (schema, generation) = (&self.scan.schema, snapshot_generation(predicate));
        let pruner = match &mut *self.pruner.0.lock().unwrap_or_else(PoisonError::into_inner) {
            Some((made_at, pruner)) if *made_at == generation => pruner.clone(),
            stale => {
                stale.insert((generation, Arc::new(Pruner::new(predicate, schema)?))).1.clone()
            }
        };
        let bounds: Vec<_> = statistics.column_statistics.iter().map(bounds).try_collect()?;
        let files = Candidates { schema, bounds: &bounds, rows: count(statistics.num_rows) };
        let is_kept = !pruner.keep(&files, |_| task.buckets.clone())?.is_empty()
            && (task.partition.is_empty()
                || !pruner.hints.iter().any(|it| rules_out(it, constants)));
        Ok(is_kept.then(|| pruner.hints.clone()))
    }
}

fn count(count: Precision<usize>) -> ArrayRef {
    Arc::new(UInt64Array::from(vec![count.get_value().map(|it| *it as u64)]))
}

fn bounds(column: &ColumnStatistics) -> Result<Bounds> {
    let bound =
        |it: &Precision<ScalarValue>| it.get_value().unwrap_or(&ScalarValue::Null).to_array();
    let (lower, upper) = (bound(&column.min_value)?, bound(&column.max_value)?);
    Ok(Bounds { lower, upper, nulls: count(column.null_count) })
}

/// Whether a condition reads only these constants, and is not true of them. One that fails is left
/// to the filter above, which may never reach it.
fn rules_out(condition: &Expr, constants: &[Option<ScalarValue>]) -> bool {
    let value = || {
        let closed = restated(condition, &|at| constants.get(at)?.clone().map(lit))?;
        let shape = RecordBatchOptions::new().with_row_count(Some(1));
        let row =
            RecordBatch::try_new_with_options(Arc::new(Schema::empty()), vec![], &shape).ok()?;
        closed.evaluate(&row).and_then(|it| it.into_array(1)).ok()
    };
    !is_volatile(condition)
        && value().is_some_and(|it| it.as_boolean_opt().is_some_and(|it| it.true_count() == 0))
}
