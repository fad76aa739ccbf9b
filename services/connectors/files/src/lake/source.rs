//! The scan of a lake table's files, as DataFusion plans it and sends it to workers.
//!
//! It travels as a Parquet scan with one hidden partition column. That column's metadata holds the
//! [`Spec`], and its value for each file holds a [`Task`].

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, SchemaRef};
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::config::ConfigOptions;
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::{
    FileOpener, FileScanConfig, FileScanConfigBuilder, FileSource, ParquetSource,
};
use datafusion::datasource::table_schema::TableSchema;
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::physical_expr::conjunction_opt;
use datafusion::physical_expr::projection::ProjectionExprs;
use datafusion::physical_plan::filter_pushdown::{FilterPushdownPropagation, PushedDown};
use datafusion::physical_plan::metrics::ExecutionPlanMetricsSet;
use datafusion::physical_plan::proto::ExecutionPlanEncodeCtx;
use datafusion::physical_plan::{PhysicalExpr, apply_expression_roots};
use datafusion::scalar::ScalarValue;
use datafusion_proto::protobuf::PhysicalPlanNode;
use itertools::Itertools;
use object_store::ObjectStore;
use serde::{Deserialize, Serialize};
use tributary_connector_api::{Fault, SourceError};
use tributary_lake::{Bucket, Column, Delete, Value};

use super::deletes::DeleteFiles;
use super::opener::{LatestPruner, Opener};
use super::{Address, Lake};
use crate::store::Store;

const TASK_COLUMN: &str = "tributary.lake";

/// What all the files of a scan share.
#[derive(Serialize, Deserialize)]
pub(super) struct Spec {
    pub address: Address,
    pub columns: Vec<Column>,
    /// By their positions in the snapshot.
    pub deletes: BTreeMap<usize, Delete>,
}

/// What the snapshot says of one file. Columns are by their positions in the [`Spec`].
#[derive(Serialize, Deserialize)]
pub(super) struct Task {
    pub partition: Vec<(usize, Option<Value>)>,
    /// If it has deletes, all its partition values, by field id. A delete may compare any of them.
    pub partition_by_id: Vec<(i32, Option<Value>)>,
    pub buckets: Vec<Bucket>,
    pub deletes: Vec<usize>,
    pub alias: Option<String>,
}

pub(super) fn malformed(why: impl std::fmt::Display) -> datafusion::error::DataFusionError {
    internal_datafusion_err!("a malformed scan of a lake table: {why}")
}

impl Task {
    pub(super) fn to_scalar(&self) -> Result<ScalarValue> {
        Ok(serde_json::to_string(self).map_err(malformed)?.into())
    }

    pub(super) fn of(file: &PartitionedFile) -> Result<Self> {
        let text = file.partition_values.first().and_then(|it| it.try_as_str()?);
        serde_json::from_str(text.unwrap_or_default()).map_err(malformed)
    }
}

pub(super) fn missing(store: &Store, path: &str, fault: Fault) -> SourceError {
    let why = "is missing or has been replaced, although the table's snapshot lists it; the \
               snapshot may have expired, or the table may have been vacuumed";
    store.error(fault, format!("{} {why}", store.show(path)))
}

/// What the partitions of a scan share in one process.
pub(super) struct Scan {
    pub lake: Lake,
    pub spec: Spec,
    pub schema: SchemaRef,
    pub runtime: RuntimeEnv,
    pub delete_files: DeleteFiles,
    /// On a worker it is [`Fault::Changed`], since the planner may see files that a worker does not.
    pub fault_if_missing: Fault,
}

#[derive(Clone)]
pub(super) struct LakeSource {
    scan: Arc<Scan>,
    schema: TableSchema,
    /// All but the hidden column.
    projection: ProjectionExprs,
    /// It only skips files and parts of them. The operators above still test each row.
    predicate: Option<Arc<dyn PhysicalExpr>>,
    pruner: Arc<LatestPruner>,
    batch_size: usize,
    metrics: ExecutionPlanMetricsSet,
}

impl LakeSource {
    pub(super) fn new(
        lake: &Lake,
        spec: Spec,
        schema: SchemaRef,
        runtime: &RuntimeEnv,
    ) -> Result<Self> {
        let text = serde_json::to_string(&spec).map_err(malformed)?;
        let task = Field::new(TASK_COLUMN, DataType::Utf8, false)
            .with_metadata(HashMap::from([(TASK_COLUMN.to_owned(), text)]));
        let schema = TableSchema::builder(schema).with_table_partition_cols(vec![Arc::new(task)]);
        Ok(Self::of(lake, spec, schema.build(), runtime, Fault::Statement))
    }

    fn of(
        lake: &Lake,
        spec: Spec,
        schema: TableSchema,
        runtime: &RuntimeEnv,
        fault_if_missing: Fault,
    ) -> Self {
        let visible = (0..spec.columns.len()).collect_vec();
        let scan = Scan {
            lake: lake.clone(),
            spec,
            schema: schema.file_schema().clone(),
            runtime: runtime.clone(),
            delete_files: DeleteFiles::default(),
            fault_if_missing,
        };
        Self {
            scan: Arc::new(scan),
            projection: ProjectionExprs::from_indices(&visible, schema.table_schema()),
            schema,
            predicate: None,
            pruner: Arc::default(),
            batch_size: ConfigOptions::default().execution.batch_size.get(),
            metrics: ExecutionPlanMetricsSet::new(),
        }
    }

    pub(super) fn schema_with_task(&self) -> &SchemaRef {
        self.schema.table_schema()
    }
}

pub(super) fn spec_text(scan: &FileScanConfig) -> Option<&String> {
    scan.table_partition_cols().first()?.metadata().get(TASK_COLUMN)
}

/// Turns the Parquet scan that a worker has received back into a lake's.
pub(super) fn restored(
    lake: &Lake,
    scan: FileScanConfig,
    runtime: &RuntimeEnv,
) -> Result<FileScanConfig> {
    let spec =
        serde_json::from_str(spec_text(&scan).map_or("", String::as_str)).map_err(malformed)?;
    let received = scan.file_source();
    let source =
        LakeSource::of(lake, spec, received.table_schema().clone(), runtime, Fault::Changed);
    let source = LakeSource { predicate: received.filter(), ..source };
    Ok(FileScanConfigBuilder::from(scan).with_source(Arc::new(source)).build())
}

impl FileSource for LakeSource {
    fn create_file_opener(
        &self,
        _: Arc<dyn ObjectStore>,
        _: &FileScanConfig,
        _: usize,
    ) -> Result<Arc<dyn FileOpener>> {
        let Self { scan, predicate, pruner, batch_size, .. } = self.clone();
        Ok(Arc::new(Opener { scan, predicate, pruner, batch_size }))
    }

    fn table_schema(&self) -> &TableSchema {
        &self.schema
    }

    fn projection(&self) -> Option<&ProjectionExprs> {
        Some(&self.projection)
    }

    fn with_batch_size(&self, batch_size: usize) -> Arc<dyn FileSource> {
        Arc::new(Self { batch_size, ..self.clone() })
    }

    fn metrics(&self) -> &ExecutionPlanMetricsSet {
        &self.metrics
    }

    fn file_type(&self) -> &str {
        "lake"
    }

    fn try_pushdown_filters(
        &self,
        filters: Vec<Arc<dyn PhysicalExpr>>,
        _: &ConfigOptions,
    ) -> Result<FilterPushdownPropagation<Arc<dyn FileSource>>> {
        let outcome = FilterPushdownPropagation::with_parent_pushdown_result(vec![
            PushedDown::No;
            filters.len()
        ]);
        let predicate = conjunction_opt(self.predicate.clone().into_iter().chain(filters));
        Ok(outcome.with_updated_node(Arc::new(Self {
            predicate,
            pruner: Arc::default(),
            ..self.clone()
        }) as _))
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        apply_expression_roots(self.predicate.iter(), visit)
    }

    fn try_to_proto(
        &self,
        scan: &FileScanConfig,
        context: &ExecutionPlanEncodeCtx<'_>,
    ) -> Result<Option<PhysicalPlanNode>> {
        let parquet = ParquetSource::new(self.schema.clone());
        match self.predicate.clone() {
            Some(predicate) => parquet.with_predicate(predicate).try_to_proto(scan, context),
            None => parquet.try_to_proto(scan, context),
        }
    }
}
