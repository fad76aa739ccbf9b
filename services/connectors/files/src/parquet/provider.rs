//! Plans the scan of a Parquet table over the files that it has at that moment.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::{FieldRef, Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{DFSchema, Result, Statistics, project_schema};
use datafusion::datasource::file_format::FileFormat;
use datafusion::datasource::file_format::parquet::ParquetFormat;
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::listing::helpers::{expr_applicable_for_cols, filter_partitioned_file};
use datafusion::datasource::physical_plan::{FileGroup, FileScanConfigBuilder};
use datafusion::datasource::source::DataSourceExec;
use datafusion::datasource::table_schema::TableSchema;
use datafusion::logical_expr::{Expr, Operator, TableProviderFilterPushDown, TableType};
use datafusion::physical_expr::expressions::{BinaryExpr, Column, Literal};
use datafusion::physical_expr::projection::{ProjectionExpr, ProjectionExprs};
use datafusion::physical_plan::empty::EmptyExec;
use datafusion::physical_plan::{ExecutionPlan, PhysicalExpr};
use datafusion::scalar::ScalarValue;
use tributary_connector_api::{Fault, SourceError};
use tributary_connector_common::arrow_types;

use super::{Footer, with_our_reader};
use crate::layout::{self, File};
use crate::locator::Locator;
use crate::partitions;
use crate::store::Store;

#[derive(Debug)]
pub(crate) struct Provider {
    store: Arc<Store>,
    locator: Locator,
    schema: SchemaRef,
    /// The table's columns, with those stored inside the files before the partition columns.
    stored: TableSchema,
}

impl Provider {
    pub(crate) fn new(store: Arc<Store>, locator: Locator, schema: SchemaRef) -> Self {
        let (in_folders, in_files): (Vec<FieldRef>, Vec<FieldRef>) =
            schema.fields().iter().cloned().partition(|f| locator.partitions.contains(f.name()));
        let stored = TableSchema::builder(Arc::new(Schema::new(in_files)))
            .with_table_partition_cols(in_folders)
            .build();
        Self { store, locator, schema, stored }
    }

    fn is_on_folders(&self, filter: &Expr) -> bool {
        let names: Vec<_> = self.locator.partitions.iter().map(String::as_str).collect();
        !names.is_empty() && expr_applicable_for_cols(&names, filter)
    }

    fn partitioned(&self, file: &File) -> Result<PartitionedFile, SourceError> {
        let fields = self.stored.table_partition_cols().iter();
        let values: Result<_, _> = fields.map(|field| partitions::value(file, field)).collect();
        let values = values.map_err(|why| self.store.error(Fault::Value, why))?;
        Ok(PartitionedFile::new_from_meta(file.meta.clone()).with_partition_values(values))
    }

    /// The files whose folders pass the filters.
    fn prune(&self, files: Vec<File>, filters: &[Expr]) -> Result<Vec<File>> {
        let filters = filters.iter().filter(|filter| self.is_on_folders(filter)).cloned();
        let filters = datafusion::logical_expr::expr_rewriter::unnormalize_cols(filters);
        let folders = DFSchema::try_from(Schema::new(self.stored.table_partition_cols().clone()))?;
        let mut kept = Vec::new();
        for file in files {
            if filter_partitioned_file(self.partitioned(&file)?, &filters, &folders)?.is_some() {
                kept.push(file);
            }
        }
        Ok(kept)
    }

    /// Refuses a file whose values DataFusion would round, or replace with a folder's NULL.
    fn check(&self, footer: &Footer, field: &FieldRef) -> Result<(), SourceError> {
        let (path, name, expected) = (&footer.file.shown, field.name(), field.data_type());
        let Ok(stored) = footer.schema.field_with_name(name) else { return Ok(()) };
        let stored = arrow_types::plain(stored.data_type());
        let why = if self.locator.partitions.contains(name) {
            if partitions::text(&footer.file, name).is_some() {
                return Ok(());
            }
            format!("{path} holds {name:?}, a partition column; move it into a folder {name}=VALUE")
        } else if arrow_types::widen(expected, &stored).as_ref() == Some(expected) {
            return Ok(());
        } else {
            format!(
                "{path} holds column {name:?} as {stored}, but the table has it as {expected}; \
                 if the file is new, the next refresh takes up its type"
            )
        };
        Err(self.store.error(Fault::Value, why))
    }

    /// A footer's bounds leave out NaN, which sorts above every number. Multiplying a float by one
    /// changes no value, and keeps DataFusion from skipping rows by those bounds.
    fn output(&self, field: &FieldRef) -> Result<ProjectionExpr> {
        let column = Column::new_with_schema(field.name(), self.stored.table_schema())?;
        let mut value: Arc<dyn PhysicalExpr> = Arc::new(column);
        if field.data_type().is_floating() {
            let one = Arc::new(Literal::new(ScalarValue::new_one(field.data_type())?));
            value = Arc::new(BinaryExpr::new(value, Operator::Multiply, one));
        }
        Ok(ProjectionExpr::new(value, field.name()))
    }

    pub(super) fn plan(
        &self,
        state: &dyn Session,
        footers: &[Footer],
        wanted: SchemaRef,
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        if footers.is_empty() {
            return Ok(Arc::new(EmptyExec::new(wanted)));
        }
        let mut files = Vec::new();
        for footer in footers {
            wanted.fields().iter().try_for_each(|field| self.check(footer, field))?;
            let statistics = Arc::new(footer.statistics(self.stored.file_schema()));
            files.push(self.partitioned(&footer.file)?.with_statistics(statistics));
        }
        let each = files.iter().filter_map(|file| file.statistics.as_deref());
        let statistics = Statistics::try_merge_iter(each, self.stored.table_schema())?;

        let mut options = state.default_table_options().parquet;
        options.global.coerce_int96 = Some("us".to_owned());
        let format = ParquetFormat::new().with_options(options);
        let outputs = wanted.fields().iter().map(|field| self.output(field));
        let outputs = ProjectionExprs::new(outputs.collect::<Result<Vec<_>>>()?);
        let source = format.file_source(self.stored.clone()).try_pushdown_projection(&outputs)?;
        let source = source.ok_or_else(|| {
            self.store.error(Fault::Statement, "the Parquet reader refused a list of columns")
        })?;
        let config = FileScanConfigBuilder::new(self.store.url(), source)
            .with_file_groups(FileGroup::new(files).split_files(state.config().target_partitions()))
            .with_statistics(statistics)
            .with_limit(limit)
            .build();
        self.store.register(state.runtime_env());
        let config = with_our_reader(&self.store, config, state.runtime_env())?;
        Ok(DataSourceExec::from_data_source(config))
    }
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
        let files = layout::existing_files(&self.store, &self.locator.path).await?;
        let cache = state.runtime_env().cache_manager.get_file_metadata_cache();
        let footers =
            Footer::fetch_all(&self.store, self.prune(files, filters)?, Some(cache)).await?;
        let limit = limit.filter(|_| filters.is_empty());
        self.plan(state, &footers, project_schema(&self.schema, projection)?, limit)
    }
}
