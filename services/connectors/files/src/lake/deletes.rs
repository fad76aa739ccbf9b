//! Takes deleted rows out of a data file: by their positions, or by their keys.

use std::collections::{HashMap, HashSet};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use datafusion::arrow::array::{Array, ArrayRef, AsArray, BooleanArray, RecordBatch};
use datafusion::arrow::compute::filter_record_batch;
use datafusion::arrow::datatypes::{DataType, Int64Type};
use datafusion::arrow::row::{RowConverter, Rows, SortField};
use datafusion::common::Result;
use datafusion::parquet::arrow::arrow_reader::RowSelection;
use futures::TryStreamExt;
use itertools::Itertools;
use roaring::RoaringTreemap;
use tokio::sync::OnceCell;
use tributary_connector_api::{Fault, SourceError};
use tributary_lake::{Column, Delete, Kind, Storage, vector};

use super::source::{Scan, Task, malformed, missing};
use crate::parquet::{MappedFile, Wanted};
use crate::store::Store;

/// The keys of equality deletes that one scan may hold in one process.
const MAX_KEY_BYTES: usize = 512 << 20;
/// What a hash set and the allocator add to each key.
const KEY_OVERHEAD_BYTES: usize = 40;
const BATCH_ROWS: usize = 8192;
/// The columns of a file of position deletes, with the ids that Iceberg reserves for them.
const POSITION_COLUMNS: [(&str, i32, DataType); 2] =
    [("file_path", 2_147_483_546, DataType::Utf8), ("pos", 2_147_483_545, DataType::Int64)];

/// The delete files that a scan has read, since one may apply to many data files.
#[derive(Default)]
pub(super) struct DeleteFiles {
    read: Mutex<HashMap<usize, Arc<OnceCell<Arc<DeleteFile>>>>>,
    key_bytes: AtomicUsize,
}

#[derive(Default)]
struct DeleteFile {
    /// By data file.
    positions: HashMap<String, RoaringTreemap>,
    /// In Arrow's row format, in which NULL equals NULL.
    keys: HashSet<Box<[u8]>>,
}

/// What is deleted from one data file.
#[derive(Default)]
pub(super) struct Deletes {
    positions: RoaringTreemap,
    /// By the positions of their columns among those that are read.
    keys: HashMap<Vec<usize>, Vec<Arc<DeleteFile>>>,
}

impl Deletes {
    /// Adds to `columns` the keys that must be read as well.
    pub(super) async fn read(
        scan: &Scan,
        store: &Arc<Store>,
        task: &Task,
        columns: &mut Vec<Column>,
    ) -> Result<Self> {
        let mut deletes = Self::default();
        for id in &task.deletes {
            match scan.spec.deletes.get(id).ok_or_else(|| malformed("no such delete"))? {
                Delete::Listed(rows) => deletes.positions.extend(rows),
                Delete::Vector { path, offset, length, rows } => {
                    let bytes =
                        store.read(path, Some(*offset..offset.saturating_add(*length))).await?;
                    let bytes = bytes.ok_or_else(|| missing(store, path, scan.fault_if_missing))?;
                    deletes.positions |=
                        vector::decode(&bytes).filter(|it| it.len() == *rows).ok_or_else(|| {
                            store.error(
                                Fault::Value,
                                format!("{} holds a corrupt deletion vector", store.show(path)),
                            )
                        })?;
                }
                Delete::Positions { path, size } => {
                    let file = delete_file(scan, store, *id, (path.as_str(), *size), None).await?;
                    if let Some(own) = task.alias.as_ref().and_then(|it| file.positions.get(it)) {
                        deletes.positions |= own;
                    }
                }
                Delete::Equality { path, size, keys } => {
                    let file = delete_file(
                        scan,
                        store,
                        *id,
                        (path.as_str(), *size),
                        Some(keys.as_slice()),
                    )
                    .await?;
                    let position = |key: &Column| {
                        columns
                            .iter()
                            .position(|it| it.id == key.id && it.kind == key.kind)
                            .unwrap_or_else(|| {
                                // An imported file need not store its partition's columns.
                                let mut partition = task.partition_by_id.iter();
                                let own = partition.find(|(id, _)| key.id == Some(*id));
                                let default = own.map_or(&key.default, |(_, value)| value).clone();
                                columns.push(Column { default, ..key.clone() });
                                columns.len() - 1
                            })
                    };
                    deletes.keys.entry(keys.iter().map(position).collect()).or_default().push(file);
                }
            }
        }
        Ok(deletes)
    }

    /// The rows to read of a file that has `stored`. `None` for all.
    pub(super) fn live_rows(&self, stored: u64) -> Result<Option<RowSelection>, String> {
        let Some(last) = self.positions.max() else { return Ok(None) };
        if last >= stored {
            return Err(format!("row {last} is deleted from it, but it has only {stored} rows"));
        }
        let starts = std::iter::once(0).chain(self.positions.iter().map(|deleted| deleted + 1));
        let runs = starts.zip(self.positions.iter().chain([stored]));
        let runs = runs.map(|(start, end)| start as usize..end as usize);
        Ok(Some(RowSelection::from_consecutive_ranges(
            runs.filter(|it| !it.is_empty()),
            stored as usize,
        )))
    }

    pub(super) fn without_deleted_keys(&self, mut batch: RecordBatch) -> Result<RecordBatch> {
        for (columns, files) in &self.keys {
            let keys = encoded(columns.iter().map(|at| batch.column(*at)))?;
            let is_live =
                keys.iter().map(|key| files.iter().all(|it| !it.keys.contains(key.data())));
            batch = filter_record_batch(&batch, &BooleanArray::from(is_live.collect_vec()))?;
        }
        Ok(batch)
    }
}

/// A key that is a struct stands for its one field.
fn encoded<'a>(columns: impl Iterator<Item = &'a ArrayRef>) -> Result<Rows> {
    fn leaf(column: &ArrayRef) -> ArrayRef {
        column.as_struct_opt().and_then(|it| it.columns().first()).map_or(column.clone(), leaf)
    }
    let columns = columns.map(leaf).collect_vec();
    let fields = columns.iter().map(|it| SortField::new(it.data_type().clone()));
    Ok(RowConverter::new(fields.collect())?.convert_columns(&columns)?)
}

/// Reads a file of these `keys`, or else of positions.
async fn delete_file(
    scan: &Scan,
    store: &Arc<Store>,
    id: usize,
    (path, size): (&str, u64),
    keys: Option<&[Column]>,
) -> Result<Arc<DeleteFile>, SourceError> {
    let files = &scan.delete_files;
    let slot =
        files.read.lock().unwrap_or_else(PoisonError::into_inner).entry(id).or_default().clone();
    let corrupt = |why: String| store.error(Fault::Value, format!("{}: {why}", store.show(path)));
    let read = || async {
        let reserved = |(name, id, data_type): (&str, i32, DataType)| Column {
            name: name.to_owned(),
            id: Some(id),
            stored_names: Some(vec![name.to_owned()]),
            kind: Kind::Primitive(data_type),
            default: None,
        };
        let columns = keys.map_or_else(|| POSITION_COLUMNS.map(reserved).to_vec(), <[_]>::to_vec);
        let file = MappedFile::open(store, &scan.runtime, path, size).await?;
        if let Some(absent) = columns.iter().find(|column| !file.has(column)) {
            return Err(corrupt(format!("this delete file lacks the column {:?}", absent.name)));
        }
        let mut batches =
            file.read(Wanted { columns, batch_size: BATCH_ROWS, ..Wanted::default() })?;
        let mut found = DeleteFile::default();
        while let Some(batch) = batches.try_next().await? {
            if keys.is_none() {
                found
                    .add_positions(&batch)
                    .ok_or_else(|| corrupt("a position is NULL or negative".into()))?;
                continue;
            }
            let bytes = found.add_keys(&batch).map_err(|why| corrupt(why.to_string()))?;
            if files.key_bytes.fetch_add(bytes, Ordering::Relaxed) + bytes > MAX_KEY_BYTES {
                let limit = MAX_KEY_BYTES >> 20;
                let why =
                    format!("a table's equality deletes take over {limit} MiB; compact the table");
                return Err(store.error(Fault::Statement, why));
            }
        }
        Ok(Arc::new(found))
    };
    slot.get_or_try_init(read).await.cloned().map_err(|error| scan.explained(store, path, error))
}

impl DeleteFile {
    fn add_positions(&mut self, batch: &RecordBatch) -> Option<()> {
        let (paths, rows) = (
            batch.column(0).as_string_opt::<i32>()?,
            batch.column(1).as_primitive_opt::<Int64Type>()?,
        );
        for (path, run) in &paths.iter().zip(rows).chunk_by(|(path, _)| *path) {
            let deleted = self.positions.entry(path?.to_owned()).or_default();
            for (_, row) in run {
                deleted.insert(row?.try_into().ok()?);
            }
        }
        Some(())
    }

    /// Returns the bytes that they take.
    fn add_keys(&mut self, batch: &RecordBatch) -> Result<usize> {
        let keys = encoded(batch.columns().iter())?;
        self.keys.extend(keys.iter().map(|key| Box::from(key.data())));
        Ok(keys.iter().map(|key| key.data().len() + KEY_OVERHEAD_BYTES).sum())
    }
}
