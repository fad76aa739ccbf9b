//! Computes window functions over sorted rows as they arrive, in bounded memory.
//!
//! The rows that must wait, and the operands of each call, are kept as pages in a [`Store`], which may
//! put them on disk. Each call walks forwards through the rows, and reads the few pages that it needs
//! at a time. It stops where a row's result depends on rows that have not come. Pages that no call
//! can need again are dropped, so a running sum holds one page, and a total holds its partition.

mod aggregate;
mod call;
mod decode;
mod frame;
mod marks;
mod pages;
mod pick;
mod place;
mod range;
mod rank;
mod sliding;

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::execution::memory_pool::MemoryReservation;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::window::WindowExpr;
use itertools::Itertools;

pub use pages::{Page, Store};
pub(super) use range::is_negative;

use call::Call;
use decode::decode;
use pages::{Cursor, Pages};
use place::Boundaries;

/// The calls of one window, which have the same keys.
pub struct Evaluator {
    schema: SchemaRef,
    partition_keys: Vec<Arc<dyn PhysicalExpr>>,
    /// Empty if no call tells peers from other rows.
    sort_keys: Vec<Arc<dyn PhysicalExpr>>,
    calls: Vec<Call>,
    boundaries: Boundaries,
    rows: Pages,
    cursor: Cursor,
    /// How many rows have been given out.
    done: usize,
    memory: MemoryReservation,
}

/// What the calls read of some rows.
pub struct Operands {
    partition_keys: Vec<ArrayRef>,
    sort_keys: Vec<ArrayRef>,
    of_calls: Vec<Vec<ArrayRef>>,
}

impl Evaluator {
    /// `schema` has the input's columns and then the results, of which each call puts about
    /// `batch_bytes` at most into a batch. `memory` counts what cannot go to the store.
    pub fn new(
        calls: &[Arc<dyn WindowExpr>],
        (input, schema): (&Schema, SchemaRef),
        batch_bytes: usize,
        memory: MemoryReservation,
    ) -> Result<Self> {
        let first =
            calls.first().ok_or_else(|| internal_datafusion_err!("a window has no call"))?;
        let call = |it: &Arc<dyn WindowExpr>| {
            decode(it.as_ref(), input, &memory).map(|it| Call::new(it, batch_bytes))
        };
        let calls: Vec<_> = calls.iter().map(call).try_collect()?;
        let sort_keys = if calls.iter().any(Call::uses_peers) { first.order_by() } else { &[] };
        Ok(Self {
            schema,
            partition_keys: first.partition_by().to_vec(),
            sort_keys: sort_keys.iter().map(|it| Arc::clone(&it.expr)).collect(),
            calls,
            boundaries: Boundaries::default(),
            rows: Pages::default(),
            cursor: Cursor::default(),
            done: 0,
            memory,
        })
    }

    pub fn operands(&self, batch: &RecordBatch) -> Result<Operands> {
        let values = |it: &Arc<dyn PhysicalExpr>| it.evaluate(batch)?.into_array(batch.num_rows());
        Ok(Operands {
            partition_keys: self.partition_keys.iter().map(values).try_collect()?,
            sort_keys: self.sort_keys.iter().map(values).try_collect()?,
            of_calls: self.calls.iter().map(|it| it.operands(batch)).try_collect()?,
        })
    }

    /// Takes the next rows, with their operands.
    pub fn push(&mut self, batch: &RecordBatch, of: Operands, store: &mut dyn Store) -> Result<()> {
        let rows = batch.num_rows();
        if rows == 0 {
            return Ok(());
        }
        self.boundaries.extend(rows, of.partition_keys, of.sort_keys)?;
        for (call, operands) in self.calls.iter_mut().zip(of.of_calls) {
            call.push(rows, operands, store)?;
        }
        self.rows.push(rows, batch.columns().to_vec(), store)?;
        let calls = self.calls.iter().map(Call::index_bytes).sum::<usize>();
        self.memory.try_resize(self.boundaries.bytes() + self.rows.index_bytes() + calls)
    }

    /// Says that no more rows will come.
    pub fn finish(&mut self) {
        self.boundaries.finish();
    }

    /// `None` if more rows must come first, or if all have been given out.
    pub fn next_batch(&mut self) -> Result<Option<RecordBatch>> {
        let Some(mut until) = self.rows.end_of_page(self.done) else { return Ok(None) };
        let end_of_page = until;
        for call in &mut self.calls {
            let Some(rows) = call.ready(&self.boundaries, end_of_page)? else { return Ok(None) };
            until = until.min(self.done + rows);
        }
        let mut columns = self.cursor.seek(&self.rows, self.done)?.slice(self.done..until);
        columns.extend(self.calls.iter_mut().map(|it| it.take(until - self.done)));
        self.done = until;
        self.rows.trim(until);
        let oldest = self.calls.iter_mut().map(Call::trim).min();
        self.boundaries.trim(oldest.unwrap_or(until));
        Ok(Some(RecordBatch::try_new(Arc::clone(&self.schema), columns)?))
    }
}
