//! Collects the distinct keys of a join's build side, and divides them among requests.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, RecordBatch, UInt32Array};
use datafusion::arrow::compute::{
    SortColumn, cast, concat, lexsort_to_indices, partition, take_arrays,
};
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::physical_plan::PhysicalExpr;
use itertools::Itertools;
use tributary_ir::{Dialect, KeyTerm, SourceRequest, SourceStatement};

/// A statement for fewer keys than this costs more in round trips than it saves.
const MIN_PER_STATEMENT: usize = 4;

pub(super) struct Keys<'a> {
    /// Distinct and without NULLs, one array per term. They are sorted, so that each statement
    /// reads its own range of an index, in order.
    columns: Vec<ArrayRef>,
    statement: &'a SourceStatement,
}

impl<'a> Keys<'a> {
    pub(super) fn of(
        batches: &[RecordBatch],
        exprs: &[&Arc<dyn PhysicalExpr>],
        statement: &'a SourceStatement,
    ) -> Result<Self> {
        let none = Self { columns: Vec::new(), statement };
        if batches.is_empty() {
            return Ok(none);
        }
        let column = |(expr, term): (&&Arc<dyn PhysicalExpr>, &KeyTerm)| -> Result<ArrayRef> {
            let values = |batch: &RecordBatch| expr.evaluate(batch)?.into_array(batch.num_rows());
            let parts: Vec<ArrayRef> = batches.iter().map(values).try_collect()?;
            Ok(cast(&concat(&parts.iter().map(AsRef::as_ref).collect_vec())?, &term.data_type)?)
        };
        let columns: Vec<ArrayRef> = exprs.iter().zip(none.terms()).map(column).try_collect()?;
        let by = columns.iter().map(|it| SortColumn { values: Arc::clone(it), options: None });
        let sorted = take_arrays(&columns, &lexsort_to_indices(&by.collect_vec(), None)?, None)?;
        let firsts = partition(&sorted)?.ranges().into_iter().map(|run| run.start);
        let present = firsts.filter(|row| sorted.iter().all(|column| column.is_valid(*row)));
        let present: UInt32Array = present.map(|row| row as u32).collect();
        Ok(Self { columns: take_arrays(&sorted, &present, None)?, statement })
    }

    pub(super) fn len(&self) -> usize {
        self.columns.first().map_or(0, |column| column.len())
    }

    /// Binds the statement to disjoint sets of the keys. There are at most `parts` requests, unless
    /// one would be longer than `max_bytes`. `None` if a key cannot be sent to the engine.
    pub(super) fn requests(
        &self,
        dialect: &dyn Dialect,
        parts: usize,
        max_bytes: usize,
    ) -> Option<Vec<SourceRequest>> {
        let mut each = self.len().div_ceil(parts).max(MIN_PER_STATEMENT);
        let (mut requests, mut from) = (Vec::new(), 0);
        while from < self.len() {
            let count = each.min(self.len() - from);
            let keys = self.columns.iter().map(|it| it.slice(from, count)).collect_vec();
            let request = dialect.bind(self.statement, Some(&keys)).ok()?;
            let bytes = request.text().len();
            if bytes <= max_bytes {
                requests.push(request);
                from += count;
            } else if count > 1 {
                each = count.div_ceil(bytes.div_ceil(max_bytes.max(1)));
            } else {
                return None;
            }
        }
        Some(requests)
    }

    /// The request that reads every row, whatever the keys are.
    pub(super) fn all_rows(&self, dialect: &dyn Dialect) -> Result<SourceRequest> {
        dialect.bind(self.statement, None).map_err(|it| internal_datafusion_err!("{it}"))
    }

    fn terms(&self) -> &'a [KeyTerm] {
        self.statement.runtime_filter.as_ref().map_or(&[], |runtime_filter| &runtime_filter.terms)
    }
}
