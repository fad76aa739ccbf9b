//! A lake table at one moment: its [`Column`]s, its data files, and the rows deleted from them.
//!
//! A table format's crate makes a [`Snapshot`] from its metadata, which it reads through
//! [`Storage`]. The files connector scans snapshots. This crate does no I/O and knows no format.

mod bounds;
mod column;
mod storage;
mod value;
pub mod vector;

use serde::{Deserialize, Serialize};

pub use bounds::{Bounds, BoundsBuilder};
pub use column::{Column, Kind};
pub use storage::{Storage, StoredFile, join};
pub use value::Value;

/// Paths are from the root of the [`Storage`].
#[derive(Debug, Default)]
pub struct Snapshot {
    /// Delta Lake's version, or Iceberg's snapshot id. `None` before an Iceberg table's first write.
    pub version: Option<i64>,
    pub columns: Vec<Column>,
    pub files: Vec<DataFile>,
    /// One for each column.
    pub bounds: Vec<Bounds>,
    pub deletes: Vec<Delete>,
}

#[derive(Debug, Default)]
pub struct DataFile {
    pub path: String,
    pub size: u64,
    /// The rows that it stores, deleted ones included.
    pub rows: Option<u64>,
    /// The values of the columns that the file need not hold, by position among the table's.
    pub partition: Vec<(usize, Option<Value>)>,
    pub buckets: Vec<Bucket>,
    /// Positions in [`Snapshot::deletes`].
    pub deletes: Vec<usize>,
    /// What a [`Delete::Positions`] calls this file. Set only if one applies.
    pub alias: Option<String>,
}

/// Says that all of a file's values in one column hash to one of `count` buckets.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Bucket {
    pub column: usize,
    pub count: u32,
    pub number: i32,
}

/// Rows that data files still store, but that are not part of the table.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Delete {
    /// Positions that the metadata itself lists.
    Listed(Vec<u64>),
    /// A deletion vector: a bitmap of `rows` positions, framed by its length and a checksum.
    Vector { path: String, offset: u64, length: u64, rows: u64 },
    /// A Parquet file of data files' names and positions in them.
    Positions { path: String, size: u64 },
    /// A Parquet file of keys. A key that is a struct has only the one field that is compared.
    Equality { path: String, size: u64, keys: Vec<Column> },
}

impl Snapshot {
    /// The table's rows, as far as the metadata tells. Only deletion vectors count against them.
    pub fn estimated_rows(&self) -> f64 {
        /// A guess, for a file whose writer left its count out.
        const BYTES_PER_ROW: u64 = 64;
        let stored = self.files.iter().map(|it| it.rows.unwrap_or(it.size / BYTES_PER_ROW) as f64);
        let deleted = self.deletes.iter().map(|delete| match delete {
            Delete::Listed(rows) => rows.len() as f64,
            Delete::Vector { rows, .. } => *rows as f64,
            _ => 0.0,
        });
        (stored.sum::<f64>() - deleted.sum::<f64>()).max(0.0)
    }

    /// Roughly the memory that it takes.
    pub fn bytes(&self) -> usize {
        let file = |it: &DataFile| {
            size_of::<DataFile>()
                + it.path.len()
                + size_of_val(&it.partition[..])
                + size_of_val(&it.deletes[..])
        };
        let bounds = self.bounds.iter().map(Bounds::bytes);
        self.files.iter().map(file).chain(bounds).sum::<usize>() + size_of_val(&self.deletes[..])
    }
}
