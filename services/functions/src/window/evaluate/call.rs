//! One call of a window function: what it is, what it reads, and how far it has come.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, Int64Array, RecordBatch, new_empty_array,
};
use datafusion::arrow::datatypes::{DataType, Int64Type};
use datafusion::common::Result;
use datafusion::physical_expr::PhysicalExpr;

use super::marks::Marks;
use super::pages::{Cursor, Pages, Store};
use super::place::{Boundaries, Place};
use crate::cast::strictly;
use crate::limits::{count_steps, widest_row};
use crate::rows::STEPS_PER_ROW;

pub(super) trait Function: Send {
    /// Computes the result of the current row, and perhaps of later rows in its partition that lie
    /// before `until`. Returns how many those are, or 0 if more rows must come first.
    fn step(&mut self, input: &Input<'_>, until: usize) -> Result<usize>;

    /// The size of the results that have not been taken, if they can be wide.
    fn bytes(&self, _input: &Input<'_>) -> usize {
        0
    }

    fn take(&mut self, operands: &Pages) -> Result<ArrayRef>;

    /// The first row that it may read again, if that can lie before the current one.
    fn oldest(&self) -> usize {
        usize::MAX
    }

    fn uses_peers(&self) -> bool;
}

pub(super) struct Input<'a> {
    pub(super) place: &'a Place,
    pub(super) boundaries: &'a Boundaries,
    pub(super) operands: &'a Pages,
    pub(super) batch_bytes: usize,
    /// Of the values that a function such as `lag` may return.
    pub(super) widest_value: usize,
    candidates: Option<&'a Marks>,
}

impl Input<'_> {
    /// How many rows before this one have a value that a function such as `lag` may return.
    pub(super) fn candidates_before(&self, row: usize) -> usize {
        self.candidates.map_or(row, |it| it.rank(row))
    }

    /// The candidate that has `rank` others before it, if it has come.
    pub(super) fn candidate(&self, rank: usize) -> Option<usize> {
        match self.candidates {
            Some(candidates) => candidates.select(rank),
            None => (rank < self.boundaries.rows()).then_some(rank),
        }
    }
}

/// What a call computes, and from what.
pub(super) struct Definition {
    pub(super) function: Box<dyn Function>,
    pub(super) operands: Vec<Arc<dyn PhysicalExpr>>,
    /// How many of the first operands are values that the function returns as they are.
    pub(super) values: usize,
    pub(super) ignores_nulls: bool,
    pub(super) data_type: DataType,
}

pub(super) struct Call {
    definition: Definition,
    operands: Pages,
    /// With `IGNORE NULLS`, the rows whose value is not NULL.
    candidates: Option<Marks>,
    /// The end of each page whose values are wider than all later ones, and their width.
    widths: Vec<(usize, usize)>,
    place: Place,
    rows: usize,
    batch_bytes: usize,
    /// The results of the rows just before `place`.
    ready: ArrayRef,
}

impl Call {
    pub(super) fn new(definition: Definition, batch_bytes: usize) -> Self {
        let candidates = definition.ignores_nulls.then(Marks::default);
        let ready = new_empty_array(&definition.data_type);
        let (operands, widths, place, rows) = Default::default();
        Self { definition, operands, candidates, widths, place, rows, batch_bytes, ready }
    }

    pub(super) fn uses_peers(&self) -> bool {
        self.definition.function.uses_peers()
    }

    pub(super) fn index_bytes(&self) -> usize {
        self.operands.index_bytes() + self.candidates.as_ref().map_or(0, Marks::bytes)
    }

    pub(super) fn operands(&self, batch: &RecordBatch) -> Result<Vec<ArrayRef>> {
        let Definition { operands, values, data_type, .. } = &self.definition;
        let operand = |(at, it): (usize, &Arc<dyn PhysicalExpr>)| {
            let array = it.evaluate(batch)?.into_array(batch.num_rows())?;
            if at < *values && array.data_type() != data_type {
                strictly(&array, data_type)
            } else {
                Ok(array)
            }
        };
        operands.iter().enumerate().map(operand).collect()
    }

    pub(super) fn push(
        &mut self,
        rows: usize,
        operands: Vec<ArrayRef>,
        store: &mut dyn Store,
    ) -> Result<()> {
        if let (Some(candidates), Some(values)) = (&mut self.candidates, operands.first()) {
            match values.logical_nulls() {
                Some(nulls) => candidates.extend(rows, nulls.valid_indices()),
                None => candidates.extend(rows, 0..rows),
            }
        }
        self.rows += rows;
        let width = widest_row(&operands[..self.definition.values]);
        while self.widths.pop_if(|it| it.1 <= width).is_some() {}
        self.widths.push((self.rows, width));
        self.operands.push(rows, operands, store)
    }

    /// Computes results for rows before `until`, unless some wait already. Says how many wait.
    pub(super) fn ready(&mut self, boundaries: &Boundaries, until: usize) -> Result<Option<usize>> {
        let function = &mut self.definition.function;
        while self.ready.is_empty() {
            self.place.update(boundaries);
            let input = Input {
                place: &self.place,
                boundaries,
                operands: &self.operands,
                batch_bytes: self.batch_bytes,
                widest_value: self.widths.first().map_or(0, |it| it.1),
                candidates: self.candidates.as_ref(),
            };
            count_steps(STEPS_PER_ROW)?;
            let rows = function.step(&input, until)?;
            if rows == 0 {
                return Ok(None);
            }
            let is_full = function.bytes(&input) >= self.batch_bytes;
            self.place.row += rows;
            if is_full || self.place.row == until {
                self.ready = function.take(&self.operands)?;
            }
        }
        Ok(Some(self.ready.len()))
    }

    pub(super) fn take(&mut self, rows: usize) -> ArrayRef {
        let taken = self.ready.slice(0, rows);
        self.ready = self.ready.slice(rows, self.ready.len() - rows);
        taken
    }

    /// Drops what it will not read again, and returns the first row that it may.
    pub(super) fn trim(&mut self) -> usize {
        let oldest = self.definition.function.oldest().min(self.place.row);
        self.operands.trim(oldest);
        self.candidates.iter_mut().for_each(|it| it.trim(oldest));
        self.widths.retain(|it| it.0 > oldest);
        oldest
    }
}

/// An argument such as the offset of `lag`.
pub(super) enum Integers {
    Constant(Option<i64>),
    /// Which operand it is, and its values in the latest page.
    Varying(usize, Box<(Cursor, Int64Array)>),
}

impl Integers {
    pub(super) fn varying(operand: usize) -> Self {
        Self::Varying(operand, Box::new((Cursor::default(), Int64Array::new_null(0))))
    }

    pub(super) fn at(&mut self, pages: &Pages, row: usize) -> Result<Option<i64>> {
        let (operand, (cursor, values)) = match self {
            Self::Constant(value) => return Ok(*value),
            Self::Varying(operand, page) => (*operand, &mut **page),
        };
        if !cursor.rows.contains(&row) {
            *values = integers(&cursor.seek(pages, row)?.columns[operand])?;
        }
        let at = row - cursor.rows.start;
        Ok(values.is_valid(at).then(|| values.value(at)))
    }
}

pub(super) fn integers(values: &ArrayRef) -> Result<Int64Array> {
    Ok(strictly(values, &DataType::Int64)?.as_primitive::<Int64Type>().clone())
}
