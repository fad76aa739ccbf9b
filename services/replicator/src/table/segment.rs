//! One Parquet file of a table: writing it, reading parts of it, and the rows deleted from it.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::compute::interleave_record_batch;
use datafusion::parquet::arrow::arrow_reader::{ArrowReaderOptions, RowSelection};
use datafusion::parquet::arrow::async_reader::AsyncFileReader;
use datafusion::parquet::arrow::{ArrowWriter, ParquetRecordBatchStreamBuilder, ProjectionMask};
use datafusion::parquet::basic::Compression;
use datafusion::parquet::errors::{ParquetError, Result as ParquetResult};
use datafusion::parquet::file::metadata::{
    PageIndexPolicy, ParquetMetaData, ParquetMetaDataReader,
};
use datafusion::parquet::file::properties::WriterProperties;
use futures::future::BoxFuture;
use futures::stream::BoxStream;
use futures::{FutureExt, StreamExt, TryStreamExt};
use itertools::Itertools;
use roaring::RoaringTreemap;
use tokio::task::spawn_blocking;
use tributary_copies::{DataFile, Store};

use super::index::KeyIndex;
use super::layout::{Layout, bytes_of, units};
use crate::error::Result;
use crate::sweeper::Draft;
use crate::writer::Writer;

/// A file is built in memory, and holds at most about this much.
pub(super) const MAX_BYTES: u64 = 64 << 20;
pub(super) const MAX_ROWS: u64 = 1 << 20;
const ROW_GROUP_ROWS: usize = 128 << 10;
const BATCH_ROWS: u64 = 8192;
const BATCH_BYTES: u64 = 4 << 20;

/// A row, by its batch and its position in that.
pub(super) type Place = (usize, usize);

pub(super) struct Segment {
    pub file: DataFile,
    pub deleted: RoaringTreemap,
    /// Built when a key is first looked for.
    pub index: Option<KeyIndex>,
    /// Of the file, and of its deletion vector.
    pub drafts: [Option<Draft>; 2],
}

impl Segment {
    pub(super) fn new(file: DataFile, deleted: RoaringTreemap) -> Self {
        Self { file, deleted, index: None, drafts: [None, None] }
    }

    /// Writes the rows at `places`, of which there must be some. Also returns them in the file's order.
    pub(super) async fn write(
        writer: &Writer,
        layout: &Arc<Layout>,
        batches: Vec<RecordBatch>,
        places: Vec<Place>,
    ) -> Result<(Self, Vec<Place>)> {
        let layout = Arc::clone(layout);
        let (content, file, places) =
            spawn_blocking(move || encode(&layout, &batches, places)).await??;
        let draft = writer.write("parquet", content).await?;
        let file = DataFile { path: String::clone(&draft), ..file };
        Ok((Self { drafts: [Some(draft), None], ..Self::new(file, RoaringTreemap::new()) }, places))
    }

    pub(super) fn live_rows(&self) -> u64 {
        self.file.rows.saturating_sub(self.deleted.len())
    }
}

pub(super) fn all_places(batches: &[RecordBatch]) -> Vec<Place> {
    let rows = batches.iter().enumerate();
    rows.flat_map(|(at, batch)| (0..batch.num_rows()).map(move |row| (at, row))).collect()
}

/// The file has no path yet.
fn encode(
    layout: &Layout,
    batches: &[RecordBatch],
    mut places: Vec<Place>,
) -> Result<(Bytes, DataFile, Vec<Place>)> {
    let mut range = None;
    if let Some(column) = layout.sorted_by {
        let values: Vec<_> = batches.iter().map(|it| units(it.column(column))).try_collect()?;
        let value = |(batch, row): &Place| values[*batch].value(*row);
        places.sort_by_key(value);
        range = places.first().zip(places.last()).map(|(first, last)| [value(first), value(last)]);
    }
    let properties = WriterProperties::builder()
        .set_compression(Compression::LZ4_RAW)
        .set_max_row_group_row_count(Some(ROW_GROUP_ROWS));
    let mut parquet =
        ArrowWriter::try_new(Vec::new(), Arc::clone(&layout.schema), Some(properties.build()))?;
    let (all, mut bytes) = (batches.iter().collect_vec(), 0);
    let mut write = |rows: &RecordBatch| {
        bytes += bytes_of(rows) as u64;
        parquet.write(rows)
    };
    if places.len() == batches.iter().map(RecordBatch::num_rows).sum::<usize>()
        && places.is_sorted()
    {
        batches.iter().try_for_each(&mut write)?;
    } else {
        for part in places.chunks(BATCH_ROWS as usize) {
            write(&interleave_record_batch(&all, part)?)?;
        }
    }
    let content = Bytes::from(parquet.into_inner()?);
    let (size, rows) = (content.len() as u64, places.len() as u64);
    Ok((content, DataFile { path: String::new(), size, rows, bytes, range, deleted: None }, places))
}

/// Reads `columns`, in the table's order, of these `rows` or else of all.
pub(super) async fn read(
    store: &Store,
    file: &DataFile,
    columns: &[usize],
    rows: Option<&RoaringTreemap>,
) -> Result<BoxStream<'static, Result<RecordBatch>>> {
    let stored = StoredFile { store: store.clone(), path: file.path.clone(), size: file.size };
    let mut builder = ParquetRecordBatchStreamBuilder::new(stored).await?;
    if let Some(rows) = rows {
        let ranges = rows.iter().map(|row| row as usize..row as usize + 1);
        builder = builder
            .with_row_selection(RowSelection::from_consecutive_ranges(ranges, file.rows as usize));
    }
    let columns = ProjectionMask::roots(builder.parquet_schema(), columns.iter().copied());
    let batch_rows = (BATCH_BYTES * file.rows / file.bytes.max(1)).clamp(1, BATCH_ROWS);
    Ok(builder
        .with_projection(columns)
        .with_batch_size(batch_rows as usize)
        .build()?
        .err_into()
        .boxed())
}

struct StoredFile {
    store: Store,
    path: String,
    size: u64,
}

impl AsyncFileReader for StoredFile {
    fn get_bytes(&mut self, range: Range<u64>) -> BoxFuture<'_, ParquetResult<Bytes>> {
        let bytes = self.store.read(&self.path, range);
        bytes.map(|it| it.map_err(|error| ParquetError::External(error.into()))).boxed()
    }

    fn get_metadata<'a>(
        &'a mut self,
        _: Option<&'a ArrowReaderOptions>,
    ) -> BoxFuture<'a, ParquetResult<Arc<ParquetMetaData>>> {
        // The offsets of the pages let a few rows be read without their whole row group.
        let reader =
            ParquetMetaDataReader::new().with_offset_index_policy(PageIndexPolicy::Optional);
        let size = self.size;
        reader.load_and_finish(self, size).map(|it| it.map(Arc::new)).boxed()
    }
}
