//! Turns a join's build side into statements that ask an engine for just its keys.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, RecordBatch, UInt32Array};
use datafusion::arrow::compute::{
    SortColumn, cast, concat, lexsort_to_indices, partition, take_arrays,
};
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::physical_plan::PhysicalExpr;
use itertools::Itertools;
use tributary_fragment::{Dialect, KeyTerm, Statement};

/// A statement for fewer keys than this costs more in round trips than it saves.
const FEWEST_PER_STATEMENT: usize = 4;

/// Distinct keys without NULLs, one array per term. They are sorted, so that each statement reads
/// its own stretch of an index, in order.
pub(super) struct Keys(Vec<ArrayRef>);

impl Keys {
    pub(super) fn of(
        batches: &[RecordBatch],
        exprs: &[Arc<dyn PhysicalExpr>],
        terms: &[KeyTerm],
    ) -> Result<Self> {
        if batches.is_empty() {
            return Ok(Self(Vec::new()));
        }
        let column = |(expr, term): (&Arc<dyn PhysicalExpr>, &KeyTerm)| -> Result<ArrayRef> {
            let values = |batch: &RecordBatch| expr.evaluate(batch)?.into_array(batch.num_rows());
            let parts: Vec<ArrayRef> = batches.iter().map(values).try_collect()?;
            Ok(cast(&concat(&parts.iter().map(AsRef::as_ref).collect_vec())?, &term.data_type)?)
        };
        let columns: Vec<ArrayRef> = exprs.iter().zip(terms).map(column).try_collect()?;
        let by = columns.iter().map(|it| SortColumn { values: Arc::clone(it), options: None });
        let sorted = take_arrays(&columns, &lexsort_to_indices(&by.collect_vec(), None)?, None)?;
        let firsts = partition(&sorted)?.ranges().into_iter().map(|run| run.start);
        let present = firsts.filter(|row| sorted.iter().all(|column| column.is_valid(*row)));
        Ok(Self(take_arrays(
            &sorted,
            &present.map(|row| row as u32).collect::<UInt32Array>(),
            None,
        )?))
    }

    pub(super) fn len(&self) -> usize {
        self.0.first().map_or(0, |column| column.len())
    }

    /// At most `parts` statements, for disjoint sets of keys. If there are more than `most` keys, or
    /// one that the engine cannot be told, a single statement reads every row instead.
    pub(super) fn statements(
        &self,
        keyed: &Statement,
        dialect: &dyn Dialect,
        parts: usize,
        most: usize,
    ) -> Result<Vec<String>> {
        let terms = keyed.hole.as_ref().map_or(&[][..], |hole| &hole.terms);
        let each = self.len().div_ceil(parts).max(FEWEST_PER_STATEMENT);
        let predicate = |from: usize| {
            let keys =
                self.0.iter().map(|it| it.slice(from, each.min(self.len() - from))).collect_vec();
            dialect.key_predicate(terms, Some(&keys)).ok()
        };
        let restricted =
            (self.len() <= most).then(|| (0..self.len()).step_by(each).map(predicate).collect());
        let predicates: Vec<String> = match restricted.flatten() {
            Some(predicates) => predicates,
            None => vec![
                dialect
                    .key_predicate(terms, None)
                    .map_err(|it| internal_datafusion_err!("{it}"))?,
            ],
        };
        Ok(predicates.iter().map(|predicate| keyed.filled(predicate)).collect())
    }
}
