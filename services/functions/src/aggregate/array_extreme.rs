//! `min` and `max` of arrays, which are compared in Arrow's row format.
//!
//! DataFusion makes a `ScalarValue` of each array, and measures each group's after every row.

use std::cmp::Ordering;
use std::slice;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, BooleanArray, new_null_array};
use datafusion::arrow::compute::SortOptions;
use datafusion::arrow::datatypes::DataType;
use datafusion::arrow::row::{RowConverter, Rows, SortField};
use datafusion::common::Result;
use datafusion::logical_expr::{EmitTo, GroupsAccumulator};

use super::fold::masked;

pub(super) struct ArrayExtreme {
    converter: RowConverter,
    null: Rows,
    better: Ordering,
    best: Vec<Option<Box<[u8]>>>,
    best_bytes: usize,
}

impl ArrayExtreme {
    pub(super) fn boxed(of: &DataType, better: Ordering) -> Result<Box<dyn GroupsAccumulator>> {
        // A NULL element is greater than any other.
        let field = SortField::new_with_options(of.clone(), SortOptions::new(false, false));
        let converter = RowConverter::new(vec![field])?;
        let null = converter.convert_columns(&[new_null_array(of, 1)])?;
        Ok(Box::new(Self { converter, null, better, best: Vec::new(), best_bytes: 0 }))
    }
}

impl GroupsAccumulator for ArrayExtreme {
    fn update_batch(
        &mut self,
        values: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        group_count: usize,
    ) -> Result<()> {
        self.best.resize(group_count, None);
        let values = masked(&values[0], filter)?;
        let rows = self.converter.convert_columns(slice::from_ref(&values))?;
        for (at, &group) in groups.iter().enumerate().filter(|(at, _)| values.is_valid(*at)) {
            let (row, best) = (rows.row(at).data(), &mut self.best[group]);
            if best.as_deref().is_none_or(|best| row.cmp(best) == self.better) {
                self.best_bytes += row.len();
                self.best_bytes -= best.replace(row.into()).map_or(0, |it| it.len());
            }
        }
        Ok(())
    }

    fn merge_batch(
        &mut self,
        states: &[ArrayRef],
        groups: &[usize],
        group_count: usize,
    ) -> Result<()> {
        self.update_batch(states, groups, None, group_count)
    }

    fn state(&mut self, groups: EmitTo) -> Result<Vec<ArrayRef>> {
        Ok(vec![self.evaluate(groups)?])
    }

    fn convert_to_state(
        &self,
        values: &[ArrayRef],
        filter: Option<&BooleanArray>,
    ) -> Result<Vec<ArrayRef>> {
        Ok(vec![masked(&values[0], filter)?])
    }

    fn evaluate(&mut self, groups: EmitTo) -> Result<ArrayRef> {
        let (best, parser) = (groups.take_needed(&mut self.best), self.converter.parser());
        self.best_bytes -= best.iter().flatten().map(|it| it.len()).sum::<usize>();
        let rows =
            best.iter().map(|it| it.as_ref().map_or(self.null.row(0), |it| parser.parse(it)));
        Ok(Arc::clone(&self.converter.convert_rows(rows)?[0]))
    }

    fn size(&self) -> usize {
        self.best.capacity() * size_of::<Option<Box<[u8]>>>() + self.best_bytes
    }
}
