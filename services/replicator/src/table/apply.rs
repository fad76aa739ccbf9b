//! Applies changes to a table. A removed row is found by its key, and an added one joins the tail.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, RecordBatch};
use datafusion::arrow::compute::{concat, interleave};
use futures::TryStreamExt;
use itertools::Itertools;
use roaring::RoaringTreemap;
use tokio::task::spawn_blocking;
use tributary_connector_api::change_log::{ChangeKind, Changes};
use tributary_telemetry::metrics::materializations::{Copied, copied};

use super::TableWriter;
use super::index::{KeyHash, KeyIndex};
use super::layout::{stored_columns, units};
use super::segment::{self, Place};
use crate::error::{Error, Result};

/// The tail becomes a file at this size even within a transaction, which may be of any size.
const MAX_TAIL_BYTES: usize = 32 << 20;
const MAX_TAIL_ROWS: usize = 256 << 10;

/// Where a removed row was.
#[derive(Clone, Copy)]
enum Origin {
    Tail(Place),
    Stored { segment: usize, row: u64 },
}

impl TableWriter {
    pub(crate) async fn apply(
        &mut self,
        Changes { steps, removed, added, unchanged }: Changes,
    ) -> Result<()> {
        if steps.is_empty() {
            return Ok(());
        }
        let (mut old_keys, mut old_values, mut new_keys) = (Vec::new(), None, Vec::new());
        if let Some(removed) = removed {
            let key = stored_columns(removed.columns().to_vec())?;
            old_keys = self.hasher.hashes(&key)?;
            old_values = self.layout.sorted_by.map(|_| units(&key[0])).transpose()?;
        }
        let (mut batch, has_added) = (0, added.is_some());
        if let Some(added) = added {
            let added = self.layout.stored(added)?;
            new_keys = self.hasher.hashes(added.project(&self.layout.key)?.columns())?;
            batch = self.tail.push(added);
        }
        let (mut old_keys, mut new_keys) =
            (old_keys.into_iter().enumerate(), new_keys.into_iter().enumerate());
        let mut origins = HashMap::new();
        for kind in &steps {
            let mut origin = None;
            if *kind != ChangeKind::Insert
                && let Some((at, key)) = old_keys.next()
            {
                origin = Some(self.remove(key, old_values.as_ref().map(|it| it.value(at))).await?);
            }
            if *kind != ChangeKind::Delete
                && let Some((row, key)) = new_keys.next()
            {
                self.tail.add(key, (batch, row));
                origins.extend(origin.filter(|_| !unchanged.is_empty()).map(|it| (row, it)));
            }
        }
        for (column, rows) in
            unchanged.into_iter().map(|(row, column)| (column, row)).into_group_map()
        {
            self.fill(batch, column, &rows, &origins).await?;
        }
        if has_added {
            self.tail.measure_last();
        }
        self.is_tail_stale |= has_added;
        copied(&self.writer.name, Copied::Change, steps.len());
        if self.tail.bytes >= MAX_TAIL_BYTES || self.tail.rows >= MAX_TAIL_ROWS {
            self.seal_tail().await?;
        }
        Ok(())
    }

    /// `value` is that of the sorted column.
    async fn remove(&mut self, key: KeyHash, value: Option<i64>) -> Result<Origin> {
        if let Some(place) = self.tail.remove(key) {
            self.is_tail_stale = true;
            return Ok(Origin::Tail(place));
        }
        // Recent rows are the likeliest to change.
        for at in (0..self.segments.len()).rev() {
            let file = &self.segments[at].file;
            if file
                .range
                .zip(value)
                .is_some_and(|([least, greatest], it)| it < least || it > greatest)
            {
                continue;
            }
            if self.segments[at].index.is_none() {
                self.segments[at].index = Some(self.index_of(at).await?);
            }
            let segment = &mut self.segments[at];
            let Some(index) = &mut segment.index else { continue };
            if let Some(row) = index.find(key, &segment.deleted)? {
                segment.deleted.insert(row);
                if self.layout.is_key_unique() && index.find(key, &segment.deleted)?.is_some() {
                    return Err(Error::Content("two of its keys are read as one value".to_owned()));
                }
                return Ok(Origin::Stored { segment: at, row });
            }
        }
        Err(Error::Content("the log changes a row that the copy does not have".to_owned()))
    }

    async fn index_of(&self, segment: usize) -> Result<KeyIndex> {
        let (key, file) = (&self.layout.key, &self.segments[segment].file);
        let in_file = key.iter().copied().sorted().dedup().collect_vec();
        let order = key.iter().map(|at| in_file.partition_point(|it| it < at)).collect_vec();
        let mut batches = segment::read(&self.writer.store, file, &in_file, None).await?;
        let mut hashes = Vec::new();
        while let Some(batch) = batches.try_next().await? {
            hashes.extend(self.hasher.hashes(batch.project(&order)?.columns())?);
            tokio::task::yield_now().await;
        }
        spawn_blocking(|| KeyIndex::new(hashes)).await?
    }

    /// Gives `rows` of one of the tail's batches the values that their updates left out.
    async fn fill(
        &mut self,
        batch: usize,
        column: usize,
        rows: &[usize],
        origins: &HashMap<usize, Origin>,
    ) -> Result<()> {
        let mut sources: HashMap<usize, Origin> = HashMap::new();
        for row in rows {
            let lost = || Error::Content("the log leaves a value out of a new row".to_owned());
            let source = match *origins.get(row).ok_or_else(lost)? {
                // That row may itself be waiting for its value.
                Origin::Tail((of, earlier))
                    if of == batch
                        && let Some(it) = sources.get(&earlier) =>
                {
                    *it
                }
                origin => origin,
            };
            sources.insert(*row, source);
        }
        let mut wanted: HashMap<usize, RoaringTreemap> = HashMap::new();
        for source in sources.values() {
            if let Origin::Stored { segment, row } = source {
                wanted.entry(*segment).or_default().insert(*row);
            }
        }
        let mut arrays: Vec<ArrayRef> =
            self.tail.batches.iter().map(|it| Arc::clone(it.column(column))).collect();
        let mut fetched = HashMap::new();
        for (segment, rows) in &wanted {
            let read = segment::read(
                &self.writer.store,
                &self.segments[*segment].file,
                &[column],
                Some(rows),
            )
            .await?;
            let parts: Vec<RecordBatch> = read.try_collect().await?;
            fetched.insert(*segment, arrays.len());
            arrays.push(concat(&parts.iter().map(|it| it.column(0).as_ref()).collect_vec())?);
        }
        let place = |row| match sources.get(&row) {
            Some(Origin::Tail(place)) => *place,
            Some(Origin::Stored { segment, row }) => {
                (fetched[segment], wanted[segment].rank(*row) as usize - 1)
            }
            None => (batch, row),
        };
        let places = (0..arrays[batch].len()).map(place).collect_vec();
        let mut columns = self.tail.batches[batch].columns().to_vec();
        columns[column] = interleave(&arrays.iter().map(AsRef::as_ref).collect_vec(), &places)?;
        self.tail.batches[batch] = RecordBatch::try_new(Arc::clone(&self.layout.schema), columns)?;
        Ok(())
    }
}
