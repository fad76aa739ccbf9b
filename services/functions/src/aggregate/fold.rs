//! A grouped accumulator for an aggregate whose state is one value of its result type.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, ArrowPrimitiveType, AsArray, BooleanArray, PrimitiveArray,
};
use datafusion::arrow::compute::{not, nullif, prep_null_mask_filter};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::logical_expr::{EmitTo, GroupsAccumulator};

pub(super) struct Fold<T: ArrowPrimitiveType, Step> {
    data_type: DataType,
    states: Vec<Option<T::Native>>,
    step: Step,
    /// Turns states into results.
    finish: fn(ArrayRef) -> Result<ArrayRef>,
}

impl<T, Step> Fold<T, Step>
where
    T: ArrowPrimitiveType,
    Step: Fn(T::Native, T::Native) -> Result<T::Native> + Send + 'static,
{
    pub(super) fn boxed(
        data_type: &DataType,
        step: Step,
        finish: fn(ArrayRef) -> Result<ArrayRef>,
    ) -> Box<dyn GroupsAccumulator> {
        Box::new(Self { data_type: data_type.clone(), states: Vec::new(), step, finish })
    }

    fn emit(&mut self, groups: EmitTo) -> ArrayRef {
        let states: PrimitiveArray<T> = groups.take_needed(&mut self.states).into_iter().collect();
        Arc::new(states.with_data_type(self.data_type.clone()))
    }
}

impl<T, Step> GroupsAccumulator for Fold<T, Step>
where
    T: ArrowPrimitiveType,
    Step: Fn(T::Native, T::Native) -> Result<T::Native> + Send + 'static,
{
    fn update_batch(
        &mut self,
        values: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        group_count: usize,
    ) -> Result<()> {
        self.states.resize(group_count, None);
        let values = masked(&values[0], filter)?;
        for (value, &group) in values.as_primitive::<T>().iter().zip(groups) {
            let Some(value) = value else { continue };
            let state = &mut self.states[group];
            *state = Some(match *state {
                Some(earlier) => (self.step)(earlier, value)?,
                None => value,
            });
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
        Ok(vec![self.emit(groups)])
    }

    fn convert_to_state(
        &self,
        values: &[ArrayRef],
        filter: Option<&BooleanArray>,
    ) -> Result<Vec<ArrayRef>> {
        let values = masked(&values[0], filter)?.as_primitive::<T>().clone();
        Ok(vec![Arc::new(values.with_data_type(self.data_type.clone()))])
    }

    fn evaluate(&mut self, groups: EmitTo) -> Result<ArrayRef> {
        (self.finish)(self.emit(groups))
    }

    fn size(&self) -> usize {
        self.states.capacity() * size_of::<Option<T::Native>>()
    }
}

/// The values, with NULL in the rows that fail the filter.
pub(super) fn masked(values: &ArrayRef, filter: Option<&BooleanArray>) -> Result<ArrayRef> {
    Ok(match filter {
        Some(filter) if filter.nulls().is_some() => {
            nullif(values, &not(&prep_null_mask_filter(filter))?)?
        }
        Some(filter) => nullif(values, &not(filter)?)?,
        None => Arc::clone(values),
    })
}
