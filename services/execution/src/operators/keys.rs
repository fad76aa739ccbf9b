//! Turns a join's build side into statements that ask an engine for just its keys.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, RecordBatch, UInt32Array};
use datafusion::arrow::compute::{
    SortColumn, cast, concat, lexsort_to_indices, partition, take_arrays,
};
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::physical_plan::PhysicalExpr;
use itertools::Itertools;
use tributary_ir::{Dialect, KeyTerm, SourceStatement};

/// A statement for fewer keys than this costs more in round trips than it saves.
const MIN_PER_STATEMENT: usize = 4;

pub(super) struct Keys<'a> {
    /// Distinct and without NULLs, one array per term. They are sorted, so that each statement
    /// reads its own stretch of an index, in order.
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

    /// Statements for disjoint sets of keys: at most `parts`, unless one would be longer than
    /// `max_bytes`. `None` if there is a key that the engine cannot be told.
    pub(super) fn statements(
        &self,
        dialect: &dyn Dialect,
        parts: usize,
        max_bytes: usize,
    ) -> Option<Vec<String>> {
        let mut each = self.len().div_ceil(parts).max(MIN_PER_STATEMENT);
        let (mut statements, mut from) = (Vec::new(), 0);
        while from < self.len() {
            let count = each.min(self.len() - from);
            let keys = self.columns.iter().map(|it| it.slice(from, count)).collect_vec();
            let text =
                self.statement.filled(&dialect.key_predicate(self.terms(), Some(&keys)).ok()?);
            if text.len() <= max_bytes {
                statements.push(text);
                from += count;
            } else if count > 1 {
                each = count.div_ceil(text.len().div_ceil(max_bytes.max(1)));
            } else {
                return None;
            }
        }
        Some(statements)
    }

    /// The statement that reads every row instead.
    pub(super) fn scan(&self, dialect: &dyn Dialect) -> Result<String> {
        let always = dialect.key_predicate(self.terms(), None);
        Ok(self.statement.filled(&always.map_err(|it| internal_datafusion_err!("{it}"))?))
    }

    fn terms(&self) -> &'a [KeyTerm] {
        self.statement.runtime_filter.as_ref().map_or(&[], |runtime_filter| &runtime_filter.terms)
    }
}
