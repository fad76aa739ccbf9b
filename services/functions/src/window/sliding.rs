//! Any aggregate over rows that enter at one end and leave at the other.
//!
//! Subtracting the rows that leave is wrong for floats, and most accumulators cannot do it at all.

use std::collections::VecDeque;
use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::FieldRef;
use datafusion::common::{Result, ScalarValue, internal_err};
use datafusion::logical_expr::{Accumulator, AggregateUDF};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;

use crate::aggregate::{builder, is_algebraic};

/// One call of an aggregate, which makes accumulators.
#[derive(Clone, Debug)]
pub(super) struct Aggregate(Arc<AggregateFunctionExpr>);

impl Aggregate {
    pub(super) fn new(
        function: &Arc<AggregateUDF>,
        arguments: &[Arc<dyn PhysicalExpr>],
        fields: &[FieldRef],
        is_distinct: bool,
        ignores_nulls: bool,
    ) -> Result<Self> {
        let call = builder(function, arguments, fields)?;
        Ok(Self(Arc::new(
            call.with_distinct(is_distinct).with_ignore_nulls(ignores_nulls).build()?,
        )))
    }

    pub(super) fn accumulator(&self) -> Result<Box<dyn Accumulator>> {
        self.0.create_accumulator()
    }

    /// An accumulator whose oldest rows can be retracted.
    pub(super) fn sliding_accumulator(&self) -> Result<Box<dyn Accumulator>> {
        let retracts_exactly = match self.0.fun().name() {
            "count" => self.0.expressions().len() == 1,
            "sum" => !self.0.is_distinct() && !self.0.field().data_type().is_floating(),
            _ => false,
        };
        if retracts_exactly {
            self.0.create_sliding_accumulator()
        } else {
            Ok(Box::new(self.queue()?))
        }
    }

    pub(super) fn queue(&self) -> Result<Queue> {
        let has_small_state = is_algebraic(self.0.fun()) && !self.0.is_distinct();
        Ok(Queue {
            aggregate: self.clone(),
            older: Vec::new(),
            newer: VecDeque::new(),
            newer_total: has_small_state.then(|| self.accumulator()).transpose()?,
        })
    }
}

/// The rows of a frame. If the aggregate's state is small they form two stacks, so that a row costs
/// constant time on average. Otherwise each result reads them all, as `array_agg` must anyway.
#[derive(Debug)]
pub(super) struct Queue {
    aggregate: Aggregate,
    /// For each older row, the state of that row and all later rows in this stack. The oldest is
    /// last.
    older: Vec<Vec<ScalarValue>>,
    /// Batches of arguments.
    newer: VecDeque<Vec<ArrayRef>>,
    newer_total: Option<Box<dyn Accumulator>>,
}

impl Queue {
    /// Adds the rows to an accumulator of the same aggregate.
    pub(super) fn add_to(&mut self, total: &mut dyn Accumulator) -> Result<()> {
        let Some(newer_total) = &mut self.newer_total else {
            return self.newer.iter().try_for_each(|rows| total.update_batch(rows));
        };
        let newer = (!self.newer.is_empty()).then(|| newer_total.state()).transpose()?;
        for state in self.older.last().into_iter().chain(&newer) {
            let state = state.iter().map(ScalarValue::to_array).collect::<Result<Vec<_>>>()?;
            total.merge_batch(&state)?;
        }
        Ok(())
    }

    /// Removes at most `count` of the oldest rows in `newer`, and returns how many it removed.
    fn drop_newer(&mut self, count: usize) -> Result<usize> {
        let Some(rows) = self.newer.pop_front() else {
            return internal_err!("more rows left a frame than entered it");
        };
        let length = row_count(&rows);
        if count < length {
            self.newer.push_front(sliced(&rows, count, length - count));
        }
        Ok(count.min(length))
    }

    fn move_newer_to_older(&mut self) -> Result<()> {
        let mut suffix = self.aggregate.accumulator()?;
        while let Some(rows) = self.newer.pop_back() {
            for row in (0..row_count(&rows)).rev() {
                suffix.update_batch(&sliced(&rows, row, 1))?;
                self.older.push(suffix.state()?);
            }
        }
        self.newer_total = Some(self.aggregate.accumulator()?);
        Ok(())
    }
}

impl Accumulator for Queue {
    fn update_batch(&mut self, rows: &[ArrayRef]) -> Result<()> {
        if row_count(rows) == 0 {
            return Ok(());
        }
        self.newer.push_back(rows.to_vec());
        self.newer_total.as_mut().map_or(Ok(()), |it| it.update_batch(rows))
    }

    fn retract_batch(&mut self, rows: &[ArrayRef]) -> Result<()> {
        let from_older = row_count(rows).min(self.older.len());
        self.older.truncate(self.older.len() - from_older);
        let mut from_newer = row_count(rows) - from_older;
        if from_newer == 0 {
            return Ok(());
        }
        while from_newer > 0 {
            from_newer -= self.drop_newer(from_newer)?;
        }
        if self.newer_total.is_some() { self.move_newer_to_older() } else { Ok(()) }
    }

    fn supports_retract_batch(&self) -> bool {
        true
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        let mut total = self.aggregate.accumulator()?;
        self.add_to(total.as_mut())?;
        total.evaluate()
    }

    fn size(&self) -> usize {
        let older = self.older.last().map_or(0, ScalarValue::size_of_vec) * self.older.len();
        size_of_val(self) + older + self.newer.capacity() * size_of::<Vec<ArrayRef>>()
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        internal_err!("a sliding frame has no partial state")
    }

    fn merge_batch(&mut self, _: &[ArrayRef]) -> Result<()> {
        internal_err!("a sliding frame has no partial state")
    }
}

fn row_count(columns: &[ArrayRef]) -> usize {
    columns.first().map_or(0, |it| it.len())
}

pub(super) fn sliced(columns: &[ArrayRef], start: usize, length: usize) -> Vec<ArrayRef> {
    columns.iter().map(|it| it.slice(start, length)).collect()
}

/// Infinity minus infinity is a negative NaN on some processors, which would sort first.
pub(super) fn with_greatest_nan(result: ScalarValue) -> ScalarValue {
    match result {
        ScalarValue::Float64(Some(it)) if it.is_nan() => f64::NAN.into(),
        other => other,
    }
}
