//! Finds a row of a file by its key, so that a change can become a deleted position.
//!
//! Queries then pay nothing for keys. An index is a sorted list of hashes in a temporary file, with
//! one entry of each block in memory. At 96 random bits, two keys with one hash are rarer than a
//! fault of the hardware.

use std::collections::HashMap;
use std::fs::File;
use std::hash::{BuildHasher, RandomState};
use std::io::{BufWriter, Write};
use std::os::unix::fs::FileExt;

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::row::{RowConverter, SortField};
use roaring::RoaringTreemap;

use crate::error::Result;

const BLOCK_ENTRIES: usize = 256;
/// A smaller index stays in memory.
const MIN_ENTRIES_ON_DISK: usize = 16 << 10;

/// A hash in the upper 96 bits. An index puts a row's position in the rest.
pub(super) type KeyHash = u128;

#[derive(Clone, Default)]
pub(super) struct KeyHasher([RandomState; 2]);

impl KeyHasher {
    pub(super) fn hashes(&self, key: &[ArrayRef]) -> Result<Vec<KeyHash>> {
        let fields = key.iter().map(|it| SortField::new(it.data_type().clone()));
        let rows = RowConverter::new(fields.collect())?.convert_columns(key)?;
        let hash = |bytes: &[u8]| {
            let [high, low] = self.0.each_ref().map(|it| u128::from(it.hash_one(bytes)));
            high << 64 | low >> 32 << 32
        };
        Ok(rows.iter().map(|row| hash(row.data())).collect())
    }
}

pub(super) struct KeyIndex {
    entries: Entries,
    /// For a key that very many rows have, the first entry that may not be deleted.
    resume_at: HashMap<KeyHash, u128>,
}

enum Entries {
    InMemory(Vec<u128>),
    OnDisk { file: File, count: usize, firsts: Vec<u128> },
}

impl KeyIndex {
    /// Takes the hash of each of a file's rows.
    pub(super) fn new(mut entries: Vec<KeyHash>) -> Result<Self> {
        entries.iter_mut().zip(0..).for_each(|(entry, row)| *entry |= row);
        entries.sort_unstable();
        let entries = if entries.len() < MIN_ENTRIES_ON_DISK {
            Entries::InMemory(entries)
        } else {
            let mut file = BufWriter::new(tempfile::tempfile()?);
            entries.iter().try_for_each(|entry| file.write_all(&entry.to_le_bytes()))?;
            let firsts = entries.iter().step_by(BLOCK_ENTRIES).copied().collect();
            Entries::OnDisk {
                file: file.into_inner().map_err(|it| it.into_error())?,
                count: entries.len(),
                firsts,
            }
        };
        Ok(Self { entries, resume_at: HashMap::new() })
    }

    /// The first row with this key that is not deleted.
    pub(super) fn find(&mut self, hash: KeyHash, deleted: &RoaringTreemap) -> Result<Option<u64>> {
        let mut from = self.resume_at.get(&hash).copied().unwrap_or(hash);
        let mut block = [0; BLOCK_ENTRIES];
        loop {
            let entries = self.entries.starting_at(from, &mut block)?;
            let own = &entries[..entries.partition_point(|entry| entry >> 32 == hash >> 32)];
            let row = own
                .iter()
                .map(|entry| u64::from(*entry as u32))
                .find(|row| !deleted.contains(*row));
            match own.last() {
                Some(last) if row.is_none() && own.len() == entries.len() => from = last + 1,
                _ => return Ok(row),
            }
            if own.len() == BLOCK_ENTRIES {
                self.resume_at.insert(hash, from);
            }
        }
    }
}

impl Entries {
    /// At most a block of the entries from `from` on. It is empty only if there is none.
    fn starting_at<'a>(
        &'a self,
        from: u128,
        block: &'a mut [u128; BLOCK_ENTRIES],
    ) -> Result<&'a [u128]> {
        let (file, count, firsts) = match self {
            Self::InMemory(all) => {
                let rest = &all[all.partition_point(|it| *it < from)..];
                return Ok(&rest[..rest.len().min(BLOCK_ENTRIES)]);
            }
            Self::OnDisk { file, count, firsts } => (file, *count, firsts),
        };
        let next = firsts.partition_point(|it| *it <= from);
        let start = next.saturating_sub(1) * BLOCK_ENTRIES;
        let mut bytes = [[0; size_of::<u128>()]; BLOCK_ENTRIES];
        let bytes = &mut bytes[..(count - start).min(BLOCK_ENTRIES)];
        file.read_exact_at(bytes.as_flattened_mut(), (start * size_of::<u128>()) as u64)?;
        let rest = &bytes[bytes.partition_point(|it| u128::from_le_bytes(*it) < from)..];
        block.iter_mut().zip(rest).for_each(|(entry, bytes)| *entry = u128::from_le_bytes(*bytes));
        Ok(if rest.is_empty() {
            &firsts[next..firsts.len().min(next + 1)]
        } else {
            &block[..rest.len()]
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_row_is_found_once_however_many_share_its_key() {
        for (rows, keys) in
            [(1, 1), (700, 700), (700, 2), (20_000, 20_000), (20_000, 77), (20_000, 1)]
        {
            let hash = |row: u64| u128::from(row * 7919 % keys * 2 + 2) << 32;
            let mut index = KeyIndex::new((0..rows).map(hash).collect()).unwrap();
            let mut deleted = RoaringTreemap::new();
            for row in 0..rows {
                assert_eq!(index.find(hash(row) - (1 << 32), &deleted).unwrap(), None);
                assert_eq!(
                    index.find(hash(row), &deleted).unwrap(),
                    Some(row),
                    "{rows} rows, {keys} keys"
                );
                deleted.insert(row);
            }
            assert_eq!(index.find(hash(0), &deleted).unwrap(), None);
        }
    }
}
