//! A table's newest rows, in memory until they are enough for a file of their own.

use std::collections::HashMap;

use datafusion::arrow::array::RecordBatch;

use super::index::KeyHash;
use super::layout::bytes_of;
use super::segment::Place;

#[derive(Default)]
pub(super) struct Tail {
    pub batches: Vec<RecordBatch>,
    /// The rows that have not been removed.
    live: HashMap<KeyHash, Vec<Place>>,
    /// Removed rows count, in both.
    pub rows: usize,
    pub bytes: usize,
}

impl Tail {
    /// Its rows count only once they are [added](Self::add). Returns its position.
    pub(super) fn push(&mut self, batch: RecordBatch) -> usize {
        self.batches.push(batch);
        self.batches.len() - 1
    }

    /// Call it when the last batch has all its values.
    pub(super) fn measure_last(&mut self) {
        self.rows += self.batches.last().map_or(0, RecordBatch::num_rows);
        self.bytes += self.batches.last().map_or(0, bytes_of);
    }

    pub(super) fn add(&mut self, key: KeyHash, place: Place) {
        self.live.entry(key).or_default().push(place);
    }

    pub(super) fn remove(&mut self, key: KeyHash) -> Option<Place> {
        self.live.get_mut(&key)?.pop()
    }

    /// In the order in which they came.
    pub(super) fn places(&self) -> Vec<Place> {
        let mut places: Vec<_> = self.live.values().flatten().copied().collect();
        places.sort_unstable();
        places
    }
}
