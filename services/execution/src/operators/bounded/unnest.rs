//! Gives `unnest` long arrays in pieces, since it repeats the rest of a row for all elements at once.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, GenericListArray, OffsetSizeTrait, RecordBatch, new_null_array,
};
use datafusion::arrow::buffer::OffsetBuffer;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::unnest::UnnestExec;
use futures::{TryStreamExt, stream};
use itertools::Itertools;
use tributary_functions::limits::{bytes_of, widest_row};

use crate::operators::started::{StartedExec, with_schema};
use crate::operators::with_children;
use crate::resources::batch_bytes;

/// What an element costs when the rest of its row is empty.
const BYTES_PER_ELEMENT: usize = 16;

pub(super) fn in_pieces(
    unnest: &UnnestExec,
    input: SendableRecordBatchStream,
    context: &Arc<TaskContext>,
) -> Result<SendableRecordBatchStream> {
    let lists: Arc<[usize]> =
        unnest.list_column_indices().iter().map(|it| it.index_in_input_schema).collect();
    let (schema, max_bytes) = (input.schema(), batch_bytes(&**context.memory_pool()));
    let batch_rows = context.session_config().batch_size();
    let pieces = input.map_ok(move |batch| {
        let mut pieces = Pieces { batch, lists: Arc::clone(&lists), max_bytes, row: 0, element: 0 };
        let whole = pieces.is_small(batch_rows).then(|| pieces.rest());
        stream::iter(whole.into_iter().map(Ok).chain(pieces))
    });
    let pieces = StartedExec::once(with_schema(schema, pieces.try_flatten()));
    with_children(Arc::new(unnest.clone()), vec![pieces])?.execute(0, Arc::clone(context))
}

struct Pieces {
    batch: RecordBatch,
    /// The columns that are unnested.
    lists: Arc<[usize]>,
    max_bytes: usize,
    /// Where the next piece starts.
    row: usize,
    element: usize,
}

impl Pieces {
    fn repeated(&self) -> impl Iterator<Item = &ArrayRef> {
        let columns = self.batch.columns().iter().enumerate();
        columns.filter(|(at, _)| !self.lists.contains(at)).map(|it| it.1)
    }

    fn length(&self, row: usize) -> usize {
        self.lists.iter().map(|it| elements(self.batch.column(*it), row).len()).max().unwrap_or(0)
    }

    fn width(&self, row: usize) -> usize {
        BYTES_PER_ELEMENT + self.repeated().map(|it| bytes_of(it, row..row + 1)).sum::<usize>()
    }

    /// DataFusion takes as many rows at a time as make a batch, and at least one.
    fn is_small(&self, batch_rows: usize) -> bool {
        let longest =
            (0..self.batch.num_rows()).map(|row| self.length(row)).fold(batch_rows, usize::max);
        longest.saturating_mul(BYTES_PER_ELEMENT + widest_row(self.repeated()))
            <= 4 * self.max_bytes
    }

    fn rest(&mut self) -> RecordBatch {
        self.rows(self.batch.num_rows() - self.row)
    }

    fn rows(&mut self, rows: usize) -> RecordBatch {
        self.row += rows;
        self.batch.slice(self.row - rows, rows)
    }

    /// The current row, with the next elements of its arrays.
    fn part_of_row(&mut self) -> Result<RecordBatch> {
        let (row, length) = (self.row, self.length(self.row));
        let wanted = self.element..self.element + (self.max_bytes / self.width(row)).max(1);
        let column = |(at, values): (usize, &ArrayRef)| match values.data_type() {
            DataType::List(_) if self.lists.contains(&at) => {
                cut(values.as_list::<i32>(), row, &wanted)
            }
            DataType::LargeList(_) if self.lists.contains(&at) => {
                cut(values.as_list::<i64>(), row, &wanted)
            }
            // An array of fixed size goes whole with the first piece.
            fixed if self.lists.contains(&at) && wanted.start > 0 => new_null_array(fixed, 1),
            _ => values.slice(row, 1),
        };
        let columns = self.batch.columns().iter().enumerate().map(column).collect_vec();
        (self.row, self.element) =
            if wanted.end < length { (row, wanted.end) } else { (row + 1, 0) };
        Ok(RecordBatch::try_new(self.batch.schema(), columns)?)
    }
}

impl Iterator for Pieces {
    type Item = Result<RecordBatch>;

    fn next(&mut self) -> Option<Self::Item> {
        let mut bytes = 0_usize;
        let fits = |row: &usize| {
            bytes = bytes.saturating_add(self.length(*row).saturating_mul(self.width(*row)));
            bytes <= self.max_bytes
        };
        match (self.row..self.batch.num_rows()).take_while(fits).count() {
            0 => (self.row < self.batch.num_rows()).then(|| self.part_of_row()),
            rows => Some(Ok(self.rows(rows))),
        }
    }
}

/// Where one row's elements are among those of all rows. Arrays of fixed size count as empty.
fn elements(lists: &ArrayRef, row: usize) -> Range<usize> {
    match lists.data_type() {
        DataType::List(_) => span(lists.as_list::<i32>(), row),
        DataType::LargeList(_) => span(lists.as_list::<i64>(), row),
        _ => 0..0,
    }
}

fn span<O: OffsetSizeTrait>(lists: &GenericListArray<O>, row: usize) -> Range<usize> {
    let offsets = lists.value_offsets();
    if lists.is_null(row) { 0..0 } else { offsets[row].as_usize()..offsets[row + 1].as_usize() }
}

fn cut<O: OffsetSizeTrait>(
    lists: &GenericListArray<O>,
    row: usize,
    wanted: &Range<usize>,
) -> ArrayRef {
    let all = span(lists, row);
    let [start, end] = [wanted.start, wanted.end].map(|it| all.start + it.min(all.len()));
    let (field, _, values, _) = lists.clone().into_parts();
    let offsets = OffsetBuffer::from_lengths([end - start]);
    Arc::new(GenericListArray::<O>::new(field, offsets, values.slice(start, end - start), None))
}
