//! Rows from all over a table, for the statistics of one whose source has none.

use datafusion::arrow::array::{RecordBatch, UInt32Array};
use datafusion::arrow::compute::take_record_batch;
use tributary_catalog::Table;
use tributary_connector_common::sample;

use super::layout::bytes_of;
use crate::error::Result;

const ROWS_PER_PART: usize = 512;
const MAX_PARTS: usize = 64;
const MAX_BYTES: usize = 8 << 20;

/// A part of one in every `stride` batches.
pub(super) struct Sample {
    parts: Vec<RecordBatch>,
    stride: usize,
    batches: usize,
}

impl Sample {
    /// `None` if the table has statistics.
    pub(super) fn unless_described(table: &Table) -> Option<Self> {
        let is_bare = table.columns.iter().all(|it| it.statistics.distinct.is_none());
        is_bare.then(|| Self { parts: Vec::new(), stride: 1, batches: 0 })
    }

    pub(super) fn add(&mut self, batch: &RecordBatch) -> Result<()> {
        if self.batches.is_multiple_of(self.stride) {
            let step = batch.num_rows().div_ceil(ROWS_PER_PART).max(1);
            let rows = UInt32Array::from_iter_values((0..batch.num_rows() as u32).step_by(step));
            self.parts.push(take_record_batch(batch, &rows)?);
            if self.parts.len() > MAX_PARTS
                || self.parts.iter().map(bytes_of).sum::<usize>() > MAX_BYTES
            {
                self.parts = self.parts.drain(..).step_by(2).collect();
                self.stride = self.stride.saturating_mul(2);
            }
        }
        self.batches += 1;
        Ok(())
    }

    pub(super) fn describe(&self, table: &mut Table) {
        let plain = table.columns.iter_mut().filter(|it| !it.data_type.is_nested());
        for column in plain {
            sample::describe(std::slice::from_mut(column), &self.parts, table.rows);
        }
    }
}
