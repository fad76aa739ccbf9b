//! Plans the scan of a lake table, at the snapshot that its query has pinned.

use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::{Array, UInt64Array};
use datafusion::arrow::datatypes::{Field, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::stats::Precision;
use datafusion::common::{ColumnStatistics, DFSchema, Result, Statistics, project_schema};
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::{FileGroup, FileScanConfigBuilder};
use datafusion::datasource::source::DataSourceExec;
use datafusion::logical_expr::expr_rewriter::unnormalize_cols;
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use datafusion::physical_expr::conjunction;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::empty::EmptyExec;
use datafusion::scalar::ScalarValue;
use futures::{StreamExt, TryStreamExt, stream};
use itertools::Itertools;
use tokio::sync::OnceCell;
use tributary_catalog::SqlName;
use tributary_connector_api::{AsOf, Fault, PinnedSnapshots, SourceError};
use tributary_copies::Version;
use tributary_lake::{Bounds, Bucket, DataFile, Snapshot, Storage};

use super::cache::Cached;
use super::prune::{Candidates, Pruner};
use super::source::{LakeSource, Spec, Task, missing};
use super::{Address, Lake};
use crate::store::Store;

const CHECKS_AT_ONCE: usize = 64;

pub(super) struct Provider {
    pub lake: Lake,
    pub address: Address,
    pub wanted: Wanted,
    pub name: String,
    pub schema: SchemaRef,
}

pub(super) enum Wanted {
    /// A version in the table's own metadata. `None` for the latest.
    Committed(Option<i64>),
    Copy(Arc<Version>, SqlName),
}

impl fmt::Debug for Provider {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.address.fmt(f)
    }
}

impl Provider {
    async fn pinned(&self, state: &dyn Session) -> Result<Arc<Cached>> {
        let version = match &self.wanted {
            Wanted::Committed(version) => *version,
            Wanted::Copy(version, table) => return Ok(Cached::new(version.snapshot(table)?)),
        };
        let pins = state.config().get_extension::<PinnedSnapshots>().unwrap_or_default();
        let key = format!("{} {:?} {version:?}", self.lake.engine(), self.address);
        let read = || self.lake.snapshot(&self.address, version.map(AsOf::Version));
        Ok(pins.slot::<OnceCell<Arc<Cached>>>(key).get_or_try_init(read).await?.clone())
    }

    /// Where the snapshot has a column that discovery described.
    fn position(&self, snapshot: &Snapshot, field: &Field) -> Result<usize, SourceError> {
        let (table, name, described) = (&self.name, field.name(), field.data_type());
        let found = snapshot.columns.iter().find_position(|column| column.name == *name);
        let why = match found.map(|(at, column)| (at, column.kind.data_type())) {
            Some((at, data_type)) if data_type == *described => return Ok(at),
            Some((_, data_type)) => format!("has changed from {described} to {data_type}"),
            None => "has been dropped or renamed".to_owned(),
        };
        let why =
            format!("column {name:?} of {table} {why}; run REFRESH, and then the query again");
        Err(self.lake.error(Fault::Statement, why))
    }
}

/// A file's buckets, by the positions of their columns in `read`.
fn buckets(file: &DataFile, read: &[usize]) -> Vec<Bucket> {
    let moved =
        |it: &Bucket| Some(Bucket { column: read.iter().position(|at| *at == it.column)?, ..*it });
    file.buckets.iter().filter_map(moved).collect()
}

fn task(snapshot: &Snapshot, file: &DataFile, read: &[usize]) -> Task {
    let compared = file.partition.iter().filter(|_| !file.deletes.is_empty());
    let by_id = compared.filter_map(|(at, value)| Some((snapshot.columns[*at].id?, value.clone())));
    let constant = |(position, column): (usize, &usize)| {
        let (_, value) = file.partition.iter().find(|(at, _)| at == column)?;
        Some((position, value.clone()))
    };
    Task {
        partition: read.iter().enumerate().filter_map(constant).collect(),
        partition_by_id: by_id.collect(),
        buckets: buckets(file, read),
        deletes: file.deletes.clone(),
        alias: file.alias.clone(),
    }
}

/// The plan carries a file's bounds, so that keys which arrive later can still rule it out. They
/// are marked inexact, so that DataFusion takes no answer from them.
fn statistics(bounds: &[Bounds], file: usize, rows: Option<u64>) -> Result<Statistics> {
    let count =
        |it: Option<u64>| it.map_or(Precision::Absent, |it| Precision::Inexact(it as usize));
    let column = |bounds: &Bounds| -> Result<ColumnStatistics> {
        let [lower, upper, nulls] = [&bounds.lower, &bounds.upper, &bounds.nulls]
            .map(|it| ScalarValue::try_from_array(it, file));
        let bound =
            |it: ScalarValue| if it.is_null() { Precision::Absent } else { Precision::Inexact(it) };
        Ok(ColumnStatistics {
            min_value: bound(lower?),
            max_value: bound(upper?),
            null_count: count(u64::try_from(nulls?).ok()),
            ..ColumnStatistics::new_unknown()
        })
    };
    let column_statistics = bounds.iter().map(column).try_collect()?;
    Ok(Statistics { num_rows: count(rows), total_byte_size: Precision::Absent, column_statistics })
}

/// The exact number of rows in these files, if the metadata gives it. They are not opened, but a
/// table that has lost one must still fail.
async fn count(store: &Store, files: &[&DataFile]) -> Result<Option<u64>, SourceError> {
    let Some(rows) = files.iter().try_fold(0_u64, |sum, file| {
        sum.checked_add(file.rows.filter(|_| file.deletes.is_empty())?)
    }) else {
        return Ok(None);
    };
    let check = |at: usize| async move {
        let path = &files[at].path;
        store
            .head(path)
            .await?
            .filter(|it| it.size == files[at].size)
            .map(drop)
            .ok_or_else(|| missing(store, path, Fault::Statement))
    };
    stream::iter(0..files.len())
        .map(check)
        .buffer_unordered(CHECKS_AT_ONCE)
        .try_collect::<()>()
        .await?;
    Ok(Some(rows))
}

#[async_trait]
impl TableProvider for Provider {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    fn supports_filters_pushdown(
        &self,
        filters: &[&Expr],
    ) -> Result<Vec<TableProviderFilterPushDown>> {
        Ok(vec![TableProviderFilterPushDown::Inexact; filters.len()])
    }

    async fn scan(
        &self,
        state: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let (cached, schema) =
            (self.pinned(state).await?, project_schema(&self.schema, projection)?);
        let (snapshot, store) = (&cached.snapshot, self.lake.store(&self.address).await?);
        let read: Vec<usize> =
            schema.fields().iter().map(|it| self.position(snapshot, it)).try_collect()?;
        let bounds = read.iter().map(|at| snapshot.bounds[*at].clone()).collect_vec();

        let logical = DFSchema::try_from(schema.clone())?;
        let conditions = unnormalize_cols(filters.iter().cloned()).into_iter();
        let conditions: Vec<_> =
            conditions.map(|it| state.create_physical_expr(it, &logical)).try_collect()?;
        let rows = Arc::new(snapshot.files.iter().map(|file| file.rows).collect::<UInt64Array>());
        let kept = Pruner::new(&conjunction(conditions), &schema)?
            .keep(&Candidates { schema: &schema, bounds: &bounds, rows: rows.clone() }, |file| {
                buckets(&snapshot.files[file], &read)
            })?;
        if kept.is_empty() {
            return Ok(Arc::new(EmptyExec::new(schema)));
        }

        let files = kept.iter().map(|at| &snapshot.files[*at]).collect_vec();
        let deletes = files.iter().flat_map(|file| &file.deletes).unique();
        let spec = Spec {
            address: self.address.clone(),
            columns: read.iter().map(|at| snapshot.columns[*at].clone()).collect(),
            deletes: deletes.map(|at| (*at, snapshot.deletes[*at].clone())).collect(),
        };
        let planned = |(file, at): (&&DataFile, &usize)| -> Result<PartitionedFile> {
            let mut planned = PartitionedFile::new_from_meta(store.planned(&file.path, file.size)?);
            planned.partition_values = vec![task(snapshot, file, &read).to_scalar()?];
            planned.statistics = Some(Arc::new(statistics(&bounds, *at, file.rows)?));
            Ok(planned)
        };
        let planned = FileGroup::new(files.iter().zip(&kept).map(planned).try_collect()?);
        let source = LakeSource::new(&self.lake, spec, schema, state.runtime_env())?;
        let mut whole = Statistics::new_unknown(source.schema_with_task());
        let counted = if read.is_empty() { count(&store, &files).await? } else { None };
        let stored = kept.iter().filter(|at| rows.is_valid(**at)).map(|at| rows.value(*at) as f64);
        whole.num_rows = match counted {
            Some(exact) => Precision::Exact(exact as usize),
            None if rows.null_count() > 0 => Precision::Absent,
            None => Precision::Inexact(stored.sum::<f64>() as usize),
        };
        store.register(state.runtime_env());
        let config = FileScanConfigBuilder::new(store.url(), Arc::new(source))
            .with_file_groups(planned.split_files(state.config().target_partitions()))
            .with_statistics(whole)
            .with_limit(limit.filter(|_| filters.is_empty()));
        Ok(DataSourceExec::from_data_source(config.build()))
    }
}
