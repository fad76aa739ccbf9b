//! Collects each group's values in columns, with their sort keys, and sorts them at the end.
//!
//! DataFusion keeps a `ScalarValue` for each value and key, and measures them all after every batch.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, LargeStringArray, StructArray, UInt32Array,
};
use datafusion::arrow::compute::{SortOptions, take};
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Fields};
use datafusion::arrow::row::{RowConverter, SortField};
use datafusion::common::{Result, internal_err};
use datafusion::functions_aggregate::array_agg::array_agg_udaf;
use datafusion::logical_expr::function::AccumulatorArgs;
use datafusion::logical_expr::{EmitTo, GroupsAccumulator};
use itertools::Itertools;

use super::delimited::joined;
use crate::array::{from_lengths, positions};
use crate::cast::strictly;

/// `array_agg` if there is one argument, and `string_agg` if there are two.
pub(super) struct SortedLists {
    /// An unordered `array_agg` of entries.
    entries: Box<dyn GroupsAccumulator>,
    fields: Fields,
    order: Vec<SortOptions>,
    ignores_nulls: bool,
}

/// The parts of an entry: the arguments, and then all the keys in Arrow's row format.
fn entry_fields(arguments: &[FieldRef]) -> Fields {
    let types = arguments.iter().map(|it| it.data_type().clone()).chain([DataType::Binary]);
    types.enumerate().map(|(at, it)| Field::new(at.to_string(), it, true)).collect()
}

pub(super) fn entry_field(arguments: &[FieldRef]) -> FieldRef {
    Arc::new(Field::new_list_field(DataType::Struct(entry_fields(arguments)), true))
}

impl SortedLists {
    pub(super) fn boxed(call: AccumulatorArgs) -> Result<Box<dyn GroupsAccumulator>> {
        let (fields, ignores_nulls) = (entry_fields(call.expr_fields), call.ignore_nulls);
        let order = call.order_bys.iter().map(|it| it.options).collect();
        let expr_fields = &[entry_field(call.expr_fields)];
        let unordered = AccumulatorArgs { expr_fields, order_bys: &[], ..call };
        let entries = array_agg_udaf().create_groups_accumulator(unordered)?;
        Ok(Box::new(Self { entries, fields, order, ignores_nulls }))
    }

    fn entries_of(&self, columns: &[ArrayRef]) -> Result<[ArrayRef; 1]> {
        let Some((arguments, keys)) = columns.split_at_checked(self.fields.len() - 1) else {
            return internal_err!("an ordered aggregate lacks an argument");
        };
        let field = |(key, options): (&ArrayRef, &SortOptions)| {
            SortField::new_with_options(key.data_type().clone(), *options)
        };
        let converter = RowConverter::new(keys.iter().zip(&self.order).map(field).collect())?;
        let keys: ArrayRef = Arc::new(converter.convert_columns(keys)?.try_into_binary()?);
        let parts = arguments.iter().chain([&keys]).zip(&self.fields);
        let parts = parts.map(|(part, field)| strictly(part, field.data_type())).try_collect()?;
        Ok([Arc::new(StructArray::try_new(self.fields.clone(), parts, None)?)])
    }
}

impl GroupsAccumulator for SortedLists {
    fn update_batch(
        &mut self,
        columns: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        group_count: usize,
    ) -> Result<()> {
        let entries = self.entries_of(columns)?;
        self.entries.update_batch(&entries, groups, filter, group_count)
    }

    fn merge_batch(
        &mut self,
        states: &[ArrayRef],
        groups: &[usize],
        group_count: usize,
    ) -> Result<()> {
        self.entries.merge_batch(states, groups, group_count)
    }

    fn state(&mut self, groups: EmitTo) -> Result<Vec<ArrayRef>> {
        self.entries.state(groups)
    }

    fn convert_to_state(
        &self,
        columns: &[ArrayRef],
        filter: Option<&BooleanArray>,
    ) -> Result<Vec<ArrayRef>> {
        self.entries.convert_to_state(&self.entries_of(columns)?, filter)
    }

    fn evaluate(&mut self, groups: EmitTo) -> Result<ArrayRef> {
        let lists = self.entries.evaluate(groups)?;
        let lists = lists.as_list::<i32>();
        let [values, delimiters @ .., keys] = lists.values().as_struct().columns() else {
            return internal_err!("an ordered aggregate lacks its keys");
        };
        let (keys, nulls) = (keys.as_binary::<i32>(), values.logical_nulls());
        let nulls = nulls.filter(|_| self.ignores_nulls);
        let sorted = (0..lists.len()).map(|group| {
            let kept = positions(lists, group);
            let kept = kept.filter(|at| nulls.as_ref().is_none_or(|it| it.is_valid(*at)));
            kept.sorted_by_key(|at| keys.value(*at))
        });
        if let [delimiters] = delimiters {
            let text = |it| strictly(it, &DataType::LargeUtf8);
            let (values, delimiters) = (text(values)?, text(delimiters)?);
            let (values, delimiters) = (values.as_string::<i64>(), delimiters.as_string::<i64>());
            let texts = sorted.map(|group| joined(group, values, delimiters));
            return Ok(Arc::new(texts.collect::<LargeStringArray>()));
        }
        let (mut taken, mut lengths) = (Vec::with_capacity(values.len()), Vec::new());
        for group in sorted {
            lengths.push(Some(group.len()).filter(|length| *length > 0));
            taken.extend(group.map(|at| at as u32));
        }
        Ok(Arc::new(from_lengths(take(values, &UInt32Array::from(taken), None)?, &lengths)?))
    }

    fn size(&self) -> usize {
        self.entries.size()
    }
}
