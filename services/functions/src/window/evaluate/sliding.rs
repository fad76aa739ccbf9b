//! An aggregate of a span of rows, which enter at one end and leave at the other.
//!
//! Subtracting the rows that leave is wrong for floats, and most accumulators cannot do it at all.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::compute::filter;
use datafusion::common::cast::as_boolean_array;
use datafusion::common::{Result, ScalarValue, internal_datafusion_err};
use datafusion::execution::memory_pool::MemoryReservation;
use datafusion::logical_expr::Accumulator;
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;

use super::pages::{Cursor, Pages};
use crate::aggregate::is_algebraic;
use crate::limits::bytes_of;

/// The states of this many rows are held at once.
const BLOCK_ROWS: usize = 1024;
const MAX_UNRESERVED_BYTES: usize = 256 << 10;
/// A state is copied into a result, and that into a batch.
const COPIES: usize = 4;
/// `array_agg` keeps each update apart, and would join them all again for each result.
const UPDATES_BETWEEN_COMPACTIONS: usize = 32;

/// One call of an aggregate.
pub(super) struct Aggregate {
    pub(super) call: AggregateFunctionExpr,
    /// How many operands are its arguments. The next is its `FILTER`, if it has one.
    pub(super) arity: usize,
    pub(super) has_filter: bool,
}

impl Aggregate {
    fn has_small_state(&self) -> bool {
        is_algebraic(self.call.fun()) && !self.call.is_distinct()
    }

    fn retracts_exactly(&self) -> bool {
        match self.call.fun().name() {
            "count" => self.arity == 1,
            "sum" => !self.call.is_distinct() && !self.call.field().data_type().is_floating(),
            _ => false,
        }
    }

    /// The arguments of the rows that pass the filter.
    fn passing<'a>(&self, operands: &'a [ArrayRef]) -> Result<Cow<'a, [ArrayRef]>> {
        let arguments = &operands[..self.arity];
        let condition = self.has_filter.then(|| as_boolean_array(&operands[self.arity]));
        match condition.transpose()?.filter(|it| it.true_count() < it.len()) {
            Some(condition) => arguments.iter().map(|it| Ok(filter(it, condition)?)).collect(),
            None => Ok(Cow::Borrowed(arguments)),
        }
    }
}

/// An accumulator whose state is counted against the memory limit.
pub(super) struct Total {
    aggregate: Arc<Aggregate>,
    accumulator: Box<dyn Accumulator>,
    /// Not set if the state is small.
    memory: Option<MemoryReservation>,
    unmeasured_bytes: usize,
}

impl Total {
    pub(super) fn new(aggregate: &Arc<Aggregate>, memory: &MemoryReservation) -> Result<Self> {
        Ok(Self {
            aggregate: Arc::clone(aggregate),
            accumulator: aggregate.call.create_accumulator()?,
            memory: (!aggregate.has_small_state()).then(|| memory.new_empty()),
            unmeasured_bytes: 0,
        })
    }

    pub(super) fn add(
        &mut self,
        cursor: &mut Cursor,
        pages: &Pages,
        rows: Range<usize>,
    ) -> Result<()> {
        cursor.read(pages, rows, |operands| {
            let arguments = self.aggregate.passing(operands)?;
            if arguments.first().is_none_or(|it| it.is_empty()) {
                return Ok(());
            }
            self.accumulator.update_batch(&arguments)?;
            let Some(memory) = &self.memory else { return Ok(()) };
            // Measuring may read the whole state, so it is done ever more seldom.
            self.unmeasured_bytes +=
                arguments.iter().map(|it| bytes_of(it, 0..it.len())).sum::<usize>();
            if self.unmeasured_bytes > MAX_UNRESERVED_BYTES.max(memory.size() / COPIES / 8) {
                self.unmeasured_bytes = 0;
                memory.try_resize(COPIES * self.accumulator.size())?;
            }
            Ok(())
        })
    }

    fn merge(&mut self, state: &[ScalarValue]) -> Result<()> {
        let state = state.iter().map(ScalarValue::to_array).collect::<Result<Vec<_>>>()?;
        self.accumulator.merge_batch(&state)
    }

    pub(super) fn evaluate(&mut self) -> Result<ScalarValue> {
        self.accumulator.evaluate()
    }
}

pub(super) struct Span {
    aggregate: Arc<Aggregate>,
    method: Method,
    rows: Range<usize>,
    /// Of all the rows, or of those that are not in `older`.
    total: Total,
    older: Older,
    updates: usize,
    /// One reads the rows that enter, and one those that leave.
    entering: Cursor,
    leaving: Cursor,
    memory: MemoryReservation,
}

#[derive(Clone, Copy, PartialEq)]
enum Method {
    /// No row ever leaves.
    Grow,
    Retract,
    /// The rows form two stacks, so that a row costs constant time on average.
    Stack,
    /// Each result reads all the rows, as `array_agg` must anyway.
    Reread,
}

/// The stack that rows leave from. A state covers its own row and all later ones in the stack.
#[derive(Default)]
struct Older {
    /// The first row that is not in it.
    end: usize,
    /// The first row of each block, with the state there. The oldest block is last.
    blocks: Vec<(usize, Vec<ScalarValue>)>,
    /// The state at each row of the oldest block. The oldest row is last.
    rows: Vec<Vec<ScalarValue>>,
    /// Covers `rows`.
    memory: Option<MemoryReservation>,
}

impl Span {
    /// `is_part` if it will be added to other spans, and not evaluated.
    pub(super) fn new(
        aggregate: &Arc<Aggregate>,
        (has_fixed_start, is_part): (bool, bool),
        memory: &MemoryReservation,
    ) -> Result<Self> {
        let method = match aggregate.has_small_state() {
            is_small if has_fixed_start && (is_small || !is_part) => Method::Grow,
            _ if !is_part && aggregate.retracts_exactly() => Method::Retract,
            true => Method::Stack,
            false => Method::Reread,
        };
        Ok(Self {
            aggregate: Arc::clone(aggregate),
            method,
            rows: 0..0,
            total: Self::empty(aggregate, method, memory)?,
            older: Older::default(),
            updates: 0,
            entering: Cursor::default(),
            leaving: Cursor::default(),
            memory: memory.new_empty(),
        })
    }

    fn empty(
        aggregate: &Arc<Aggregate>,
        method: Method,
        memory: &MemoryReservation,
    ) -> Result<Total> {
        let mut total = Total::new(aggregate, memory)?;
        if method == Method::Retract {
            total.accumulator = aggregate.call.create_sliding_accumulator()?;
        }
        Ok(total)
    }

    /// The first row that it may read again.
    pub(super) fn oldest(&self) -> usize {
        if self.method == Method::Grow { self.rows.end } else { self.rows.start }
    }

    /// Neither end of `wanted` lies before that of the rows held.
    pub(super) fn slide(&mut self, pages: &Pages, wanted: Range<usize>) -> Result<()> {
        if wanted.start >= self.rows.end {
            if !self.rows.is_empty() && self.method != Method::Reread {
                self.total = Self::empty(&self.aggregate, self.method, &self.memory)?;
            }
            self.rows = wanted.start..wanted.start;
            self.older = Older { end: wanted.start, ..Older::default() };
        }
        let (entering, leaving) = (self.rows.end..wanted.end, self.rows.start..wanted.start);
        self.rows = wanted;
        match self.method {
            Method::Reread => Ok(()),
            Method::Grow => {
                self.total.add(&mut self.entering, pages, entering)?;
                self.compact()
            }
            Method::Retract => {
                self.total.add(&mut self.entering, pages, entering)?;
                self.leaving.read(pages, leaving, |operands| {
                    self.total.accumulator.retract_batch(&self.aggregate.passing(operands)?)
                })
            }
            Method::Stack if self.rows.start > self.older.end => {
                self.move_all_to_older(pages)?;
                self.open_block(pages)
            }
            Method::Stack => {
                self.total.add(&mut self.entering, pages, entering)?;
                let kept = self.older.rows.len().saturating_sub(leaving.len());
                self.older.rows.truncate(kept);
                self.open_block(pages)
            }
        }
    }

    fn compact(&mut self) -> Result<()> {
        self.updates += 1;
        let call = &self.aggregate.call;
        if self.updates.is_multiple_of(UPDATES_BETWEEN_COMPACTIONS)
            && call.fun().name() == "array_agg"
            && !call.is_distinct()
        {
            let state = std::mem::replace(&mut self.total.accumulator, call.create_accumulator()?)
                .state()?;
            self.total.merge(&state)?;
        }
        Ok(())
    }

    fn move_all_to_older(&mut self, pages: &Pages) -> Result<()> {
        self.older = Older { end: self.rows.end, ..Older::default() };
        self.total = Total::new(&self.aggregate, &self.memory)?;
        self.memory.free();
        let mut end = self.rows.end;
        while end > self.rows.start + BLOCK_ROWS {
            let start = end - BLOCK_ROWS;
            self.total.add(&mut self.leaving, pages, start..end)?;
            let state = counted(self.total.accumulator.state()?, &self.memory)?;
            self.older.blocks.push((start, state));
            end = start;
        }
        if !self.older.blocks.is_empty() {
            self.total = Total::new(&self.aggregate, &self.memory)?;
        }
        Ok(())
    }

    /// Computes the state at each row of the oldest block, once the one before it has left.
    fn open_block(&mut self, pages: &Pages) -> Result<()> {
        let Older { end, blocks, rows, memory } = &mut self.older;
        if !rows.is_empty() || self.rows.start >= *end {
            return Ok(());
        }
        while blocks.pop_if(|it| it.0 <= self.rows.start).is_some() {}
        let mut suffix = Total::new(&self.aggregate, &self.memory)?;
        let memory = memory.insert(self.memory.new_empty());
        blocks.last().map(|it| suffix.merge(&it.1)).transpose()?;
        for row in (self.rows.start..blocks.last().map_or(*end, |it| it.0)).rev() {
            suffix.add(&mut self.leaving, pages, row..row + 1)?;
            rows.push(counted(suffix.accumulator.state()?, memory)?);
        }
        Ok(())
    }

    /// Adds the rows to another total of the same aggregate.
    pub(super) fn add_to(&mut self, pages: &Pages, total: &mut Total) -> Result<()> {
        match self.method {
            _ if self.rows.is_empty() => Ok(()),
            Method::Reread => total.add(&mut self.leaving, pages, self.rows.clone()),
            Method::Retract => Err(internal_datafusion_err!("this total has no partial state")),
            Method::Grow | Method::Stack => {
                self.older.rows.last().map(|it| total.merge(it)).transpose()?;
                let has_newer = self.older.end < self.rows.end;
                if has_newer { total.merge(&self.total.accumulator.state()?) } else { Ok(()) }
            }
        }
    }

    pub(super) fn evaluate(&mut self, pages: &Pages) -> Result<ScalarValue> {
        if self.method != Method::Reread && self.older.rows.is_empty() {
            return self.total.evaluate();
        }
        let mut total = Total::new(&self.aggregate, &self.memory)?;
        self.add_to(pages, &mut total)?;
        total.evaluate()
    }
}

/// The state of `min` or `max` is as wide as a value.
fn counted(state: Vec<ScalarValue>, memory: &MemoryReservation) -> Result<Vec<ScalarValue>> {
    let bytes = ScalarValue::size_of_vec(&state);
    if bytes > MAX_UNRESERVED_BYTES / 256 {
        memory.try_grow(bytes)?;
    }
    Ok(state)
}
