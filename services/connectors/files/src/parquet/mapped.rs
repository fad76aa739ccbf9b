//! Reads one file of a lake table, whose columns may have had other names and types at the time.

use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::{DataType, Field, Fields, Schema};
use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::config::TableParquetOptions;
use datafusion::datasource::listing::{FileRange, PartitionedFile};
use datafusion::datasource::physical_plan::parquet::ParquetRowSelection;
use datafusion::datasource::physical_plan::{
    FileScanConfigBuilder, FileStreamBuilder, ParquetSource,
};
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::parquet::arrow::arrow_reader::RowSelection;
use datafusion::parquet::arrow::parquet_to_arrow_schema;
use datafusion::physical_expr::expressions::{self, CastExpr, lit};
use datafusion::physical_plan::PhysicalExpr;
use datafusion::scalar::ScalarValue;
use futures::StreamExt;
use futures::stream::BoxStream;
use itertools::Itertools;
use object_store::memory::InMemory;
use tributary_connector_api::{Fault, SourceError};
use tributary_connector_common::arrow_types::plain;
use tributary_lake::Column;

use super::conform::{conform, default_of, find};
use super::{Footer, blame, with_our_reader};
use crate::layout::{File, Format};
use crate::store::Store;

type Expr = Arc<dyn PhysicalExpr>;
pub(crate) type Batches = BoxStream<'static, Result<RecordBatch, SourceError>>;

pub(crate) struct MappedFile {
    store: Arc<Store>,
    runtime: RuntimeEnv,
    footer: Footer,
    /// The file's fields with their ids, which a writer's own Arrow schema may leave out.
    fields: Fields,
}

/// What to read of a file.
#[derive(Default)]
pub(crate) struct Wanted {
    pub columns: Vec<Column>,
    /// For the first columns, a value that stands in for whatever the file holds.
    pub constants: Vec<Option<ScalarValue>>,
    /// Conditions on `columns`, by position. Rows that fail one may be left out.
    pub hints: Vec<Expr>,
    pub range: Option<FileRange>,
    pub rows: Option<RowSelection>,
    pub batch_size: usize,
}

/// Where a column's values come from.
enum Origin {
    /// A position among the file's fields.
    Stored(usize),
    Constant(ScalarValue),
}

impl MappedFile {
    pub(crate) async fn open(
        store: &Arc<Store>,
        runtime: &RuntimeEnv,
        path: &str,
        size: u64,
    ) -> Result<Self, SourceError> {
        let (shown, meta) = (store.show(path), store.listed(path, size).await?);
        let file = File { shown, within: String::new(), format: Format::Parquet, meta };
        let cache = runtime.cache_manager.get_file_metadata_cache();
        let footer = Footer::fetch(store, &file, Some(cache)).await;
        let footer = footer.map_err(|error| blame(store, &file.shown, &error))?;
        let schema = parquet_to_arrow_schema(footer.metadata.file_metadata().schema_descr(), None);
        let fields = schema.map_err(|error| blame(store, &file.shown, &error))?.fields;
        Ok(Self { store: store.clone(), runtime: runtime.clone(), footer, fields })
    }

    pub(crate) fn rows(&self) -> u64 {
        self.footer.metadata.file_metadata().num_rows().unsigned_abs()
    }

    pub(crate) fn has(&self, column: &Column) -> bool {
        matches!(find(&self.fields, column), Ok(Some(_)))
    }

    /// The bytes that a column takes in the first row group, as stored and for each row in memory.
    pub(crate) fn size_of(&self, column: &Column) -> (i64, f64) {
        let metadata = &self.footer.metadata;
        let Some((root, group)) =
            find(&self.fields, column).ok().flatten().zip(metadata.row_groups().first())
        else {
            return (0, 0.0);
        };
        let schema = metadata.file_metadata().schema_descr();
        let chunks = group.columns().iter().enumerate();
        let own = chunks.filter(|(leaf, _)| schema.get_column_root_idx(*leaf) == root);
        own.fold((0, 0.0), |(stored, width), (_, chunk)| {
            let bytes =
                chunk.unencoded_byte_array_data_bytes().unwrap_or(chunk.uncompressed_size());
            let each = bytes as f64 / group.num_rows().max(1) as f64;
            (chunk.compressed_size().saturating_add(stored), width + each)
        })
    }

    pub(crate) fn read(&self, wanted: Wanted) -> Result<Batches, SourceError> {
        let (store, shown) = (self.store.clone(), self.footer.file.shown.clone());
        let origin = |(at, column): (usize, &Column)| match wanted.constants.get(at) {
            Some(Some(value)) => Ok(Origin::Constant(value.clone())),
            _ => match find(&self.fields, column)? {
                Some(position) => Ok(Origin::Stored(position)),
                None => default_of(column).map(Origin::Constant),
            },
        };
        let unfit = move |why: String| store.error(Fault::Value, format!("{shown}: {why}"));
        let origins: Vec<_> =
            wanted.columns.iter().enumerate().map(origin).try_collect().map_err(&unfit)?;
        let read = origins.iter().filter_map(|it| match it {
            Origin::Stored(position) => Some(*position),
            Origin::Constant(_) => None,
        });
        let read = read.sorted().dedup().collect_vec();

        let (store, shown) = (self.store.clone(), self.footer.file.shown.clone());
        let stored =
            self.scan(&wanted, &origins, &read).map_err(|it| blame(&store, &shown, &it))?;
        let schema = Arc::new(Schema::new(wanted.columns.iter().map(Column::field).collect_vec()));
        let (columns, fields) = (wanted.columns, self.fields.clone());
        let batches = stored.map(move |batch| {
            let batch = batch.map_err(|error| blame(&store, &shown, &error))?;
            let values = columns.iter().zip(&origins).map(|(column, origin)| {
                let values = match origin {
                    Origin::Constant(value) => value.to_array_of_size(batch.num_rows()),
                    Origin::Stored(position) => {
                        let values = batch.column(read.partition_point(|it| it < position));
                        conform(values, fields[*position].data_type(), &column.kind)
                    }
                };
                values.map_err(|why| unfit(format!("column {:?}: {}", column.name, why.message())))
            });
            let shape = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
            RecordBatch::try_new_with_options(schema.clone(), values.try_collect()?, &shape)
                .map_err(|why| unfit(why.to_string()))
        });
        Ok(batches.boxed())
    }

    /// Scans the fields at the positions `read`, under their own names.
    fn scan(
        &self,
        wanted: &Wanted,
        origins: &[Origin],
        read: &[usize],
    ) -> Result<BoxStream<'static, Result<RecordBatch>>> {
        let field = |at: &usize| {
            let stored = self.footer.schema.field(*at);
            Field::new(stored.name(), plain(stored.data_type()), true)
        };
        let schema = Arc::new(Schema::new(read.iter().map(field).collect_vec()));
        let in_file = |at: usize| -> Option<Expr> {
            let at_field = match origins.get(at)? {
                Origin::Constant(value) => return Some(lit(value.clone())),
                Origin::Stored(position) => read.binary_search(position).ok()?,
            };
            let (stored, kind) = (schema.field(at_field), &wanted.columns[at].kind);
            let column = Arc::new(expressions::Column::new(stored.name(), at_field));
            match (stored.data_type(), kind.data_type()) {
                _ if !kind.has_bounds() => None,
                (from, to) if *from == to => Some(column),
                (DataType::Int32, to @ DataType::Int64) => {
                    Some(Arc::new(CastExpr::new(column, to, None)))
                }
                _ => None,
            }
        };
        let hints = wanted.hints.iter().filter_map(|hint| restated(hint, &in_file));

        let mut options = TableParquetOptions::default();
        options.global.coerce_int96 = Some("us".to_owned());
        options.global.pushdown_filters = false;
        let mut source = ParquetSource::new(schema.clone()).with_table_parquet_options(options);
        if let Some(predicate) = datafusion::physical_expr::conjunction_opt(hints) {
            source = source.with_predicate(predicate);
        }
        let mut file = PartitionedFile::new_from_meta(self.footer.file.meta.clone());
        file.range = wanted.range.clone();
        if let Some(rows) = &wanted.rows {
            file = file.with_extension(ParquetRowSelection::new(rows.clone()));
        }
        let config = FileScanConfigBuilder::new(self.store.url(), Arc::new(source)).with_file(file);
        let config = with_our_reader(&self.store, config.build(), &self.runtime)?;
        let source = config.file_source().with_batch_size(wanted.batch_size);
        let morsels = source.create_morselizer(Arc::new(InMemory::new()), &config, 0)?;
        let stream = FileStreamBuilder::new(&config).with_partition(0).with_morselizer(morsels);
        Ok(stream.with_metrics(source.metrics()).build()?.boxed())
    }
}

/// The expression with each column replaced, given its position. `None` if one cannot be.
pub(crate) fn restated(expr: &Expr, replacement: &dyn Fn(usize) -> Option<Expr>) -> Option<Expr> {
    let mut is_complete = true;
    let restated = expr.clone().transform_up(|part| {
        let Some(column) = part.downcast_ref::<expressions::Column>() else {
            return Ok(Transformed::no(part));
        };
        let replaced = replacement(column.index());
        is_complete &= replaced.is_some();
        Ok(replaced.map_or(Transformed::no(part), Transformed::yes))
    });
    restated.ok().filter(|_| is_complete).map(|it| it.data)
}
