//! An aggregate over each row's frame.

use std::iter::repeat_n;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, UInt32Array};
use datafusion::arrow::compute::take;
use datafusion::common::{Result, ScalarValue};
use datafusion::execution::memory_pool::MemoryReservation;

use super::call::{Function, Input};
use super::frame::{Frames, Parts};
use super::pages::{Cursor, Pages};
use super::sliding::{Aggregate, Span, Total};
use crate::limits::{check_value, scalar_bytes};

pub(super) struct Aggregation {
    aggregate: Arc<Aggregate>,
    frames: Frames,
    /// The frame, or its rows before the excluded ones.
    earlier: Span,
    /// The rows after the excluded ones, which slide on their own.
    later: Option<Span>,
    current: Cursor,
    /// The latest frame, and its result.
    latest: Option<(Parts, ScalarValue)>,
    /// The results that have not been taken, and which of them each row has.
    results: Vec<ScalarValue>,
    rows: Vec<u32>,
    bytes: usize,
    memory: MemoryReservation,
}

impl Aggregation {
    pub(super) fn new(
        aggregate: Aggregate,
        frames: Frames,
        memory: &MemoryReservation,
    ) -> Result<Self> {
        let (aggregate, has_parts) = (Arc::new(aggregate), frames.exclusion.is_some());
        Ok(Self {
            earlier: Span::new(&aggregate, (frames.has_fixed_start(), has_parts), memory)?,
            later: has_parts.then(|| Span::new(&aggregate, (false, true), memory)).transpose()?,
            aggregate,
            frames,
            current: Cursor::default(),
            latest: None,
            results: Vec::new(),
            rows: Vec::new(),
            bytes: 0,
            memory: memory.new_empty(),
        })
    }

    fn evaluate(&mut self, pages: &Pages, [before, current, after]: Parts) -> Result<ScalarValue> {
        self.earlier.slide(pages, before)?;
        let Some(later) = &mut self.later else { return self.earlier.evaluate(pages) };
        later.slide(pages, after)?;
        let mut total = Total::new(&self.aggregate, &self.memory)?;
        self.earlier.add_to(pages, &mut total)?;
        total.add(&mut self.current, pages, current)?;
        later.add_to(pages, &mut total)?;
        total.evaluate()
    }
}

impl Function for Aggregation {
    fn step(&mut self, input: &Input<'_>, until: usize) -> Result<usize> {
        let Some((frame, rows)) = self.frames.next(input, until)? else { return Ok(0) };
        let (result, is_new) = match self.latest.take() {
            Some((latest, result)) if latest == frame => (result, self.results.is_empty()),
            _ => (with_greatest_nan(self.evaluate(input.operands, frame.clone())?), true),
        };
        let bytes = scalar_bytes(&result).max(1);
        check_value(bytes)?;
        let rows = rows.min(input.batch_bytes.saturating_sub(self.bytes) / bytes).max(1);
        self.results.extend(is_new.then(|| result.clone()));
        self.rows.extend(repeat_n(self.results.len() as u32 - 1, rows));
        self.bytes += rows * bytes;
        self.latest = Some((frame, result));
        Ok(rows)
    }

    fn bytes(&self, _: &Input<'_>) -> usize {
        self.bytes
    }

    fn take(&mut self, _: &Pages) -> Result<ArrayRef> {
        let (results, rows) =
            (ScalarValue::iter_to_array(self.results.drain(..))?, self.rows.split_off(0));
        self.bytes = 0;
        Ok(if results.len() == rows.len() {
            results
        } else {
            take(&results, &UInt32Array::from(rows), None)?
        })
    }

    fn oldest(&self) -> usize {
        let later = self.later.as_ref().map_or(usize::MAX, Span::oldest);
        self.frames.oldest().min(self.earlier.oldest()).min(later)
    }

    fn uses_peers(&self) -> bool {
        self.frames.uses_peers()
    }
}

/// Infinity minus infinity is a negative NaN on some processors, which would sort first.
fn with_greatest_nan(result: ScalarValue) -> ScalarValue {
    match result {
        ScalarValue::Float64(Some(it)) if it.is_nan() => f64::NAN.into(),
        other => other,
    }
}
