//! `avg` and `sum` of intervals and durations. Each field is summed and divided separately.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, BooleanArray, Decimal128Array};
use datafusion::arrow::datatypes::{DataType, Decimal128Type, Field, FieldRef, TimeUnit};
use datafusion::common::{Result, ScalarValue, not_impl_err};
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::{AggregateOrderSensitivity, format_state_name};
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, EmitTo, GroupsAccumulator, Signature, Volatility,
};
use itertools::Itertools;

use super::interval::from_fractions;
use super::values::{DAY, INTERVAL, Interval, MICROSECOND, intervals, out_of_range, spans_as};

/// The sums in a state. None can overflow.
const SUMS: [&str; 4] = ["months", "days", "nanoseconds", "count"];
const SUM: DataType = DataType::Decimal128(38, 0);

pub fn interval_avg() -> Arc<AggregateUDF> {
    FieldSums::udaf(true)
}

/// Hours that overflow an interval become days, so this has the same range as a sum of durations.
pub fn interval_sum() -> Arc<AggregateUDF> {
    FieldSums::udaf(false)
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct FieldSums {
    signature: Signature,
    is_mean: bool,
}

impl FieldSums {
    fn udaf(is_mean: bool) -> Arc<AggregateUDF> {
        let types = vec![INTERVAL, DataType::Duration(TimeUnit::Microsecond)];
        let signature = Signature::uniform(1, types, Volatility::Immutable);
        Arc::new(Self { signature, is_mean }.into())
    }

    fn groups(&self, call: &AccumulatorArgs, count: usize) -> Groups {
        let data_type = call.return_type().clone();
        Groups { data_type, is_mean: self.is_mean, sums: vec![[0; 4]; count] }
    }
}

impl AggregateUDFImpl for FieldSums {
    fn name(&self) -> &str {
        if self.is_mean { "interval_avg" } else { "interval_sum" }
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        Ok(arguments.first().cloned().unwrap_or(INTERVAL))
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        AggregateOrderSensitivity::Insensitive
    }

    fn state_fields(&self, call: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        Ok(SUMS.map(|it| Field::new(format_state_name(call.name, it), SUM, true).into()).to_vec())
    }

    fn accumulator(&self, call: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        if call.is_distinct {
            return not_impl_err!("DISTINCT in an average of intervals over a window");
        }
        Ok(Box::new(OneGroup(self.groups(&call, 1))))
    }

    fn groups_accumulator_supported(&self, _: AccumulatorArgs) -> bool {
        true
    }

    fn create_groups_accumulator(
        &self,
        call: AccumulatorArgs,
    ) -> Result<Box<dyn GroupsAccumulator>> {
        Ok(Box::new(self.groups(&call, 0)))
    }
}

#[derive(Clone, Debug)]
struct Groups {
    data_type: DataType,
    is_mean: bool,
    sums: Vec<[i128; 4]>,
}

impl GroupsAccumulator for Groups {
    fn update_batch(
        &mut self,
        values: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        group_count: usize,
    ) -> Result<()> {
        self.sums.resize(group_count, [0; 4]);
        for (row, span) in intervals(&values[0])?.into_iter().enumerate() {
            let passes = filter.is_none_or(|it| it.is_valid(row) && it.value(row));
            let Some(span) = span.filter(|_| passes) else { continue };
            let terms = [span.months.into(), span.days.into(), span.nanoseconds, 1];
            self.sums[groups[row]]
                .iter_mut()
                .zip(terms)
                .for_each(|(sum, it)| *sum += i128::from(it));
        }
        Ok(())
    }

    fn merge_batch(
        &mut self,
        states: &[ArrayRef],
        groups: &[usize],
        group_count: usize,
    ) -> Result<()> {
        self.sums.resize(group_count, [0; 4]);
        for (field, state) in states.iter().enumerate() {
            for (sum, &group) in state.as_primitive::<Decimal128Type>().iter().zip(groups) {
                self.sums[group][field] += sum.unwrap_or(0);
            }
        }
        Ok(())
    }

    fn state(&mut self, groups: EmitTo) -> Result<Vec<ArrayRef>> {
        let sums = groups.take_needed(&mut self.sums);
        let column = |field: usize| {
            let values = Decimal128Array::from_iter_values(sums.iter().map(|it| it[field]));
            Arc::new(values.with_data_type(SUM)) as ArrayRef
        };
        Ok((0..SUMS.len()).map(column).collect())
    }

    fn convert_to_state(
        &self,
        values: &[ArrayRef],
        filter: Option<&BooleanArray>,
    ) -> Result<Vec<ArrayRef>> {
        let mut each = Self { data_type: INTERVAL, is_mean: self.is_mean, sums: Vec::new() };
        let rows = values[0].len();
        each.update_batch(values, &(0..rows).collect_vec(), filter, rows)?;
        each.state(EmitTo::All)
    }

    fn evaluate(&mut self, groups: EmitTo) -> Result<ArrayRef> {
        let finish = if self.is_mean { mean } else { total };
        let result = |sums @ [.., count]: [i128; 4]| (count > 0).then(|| finish(sums)).transpose();
        let results = groups.take_needed(&mut self.sums).into_iter().map(result).try_collect()?;
        spans_as(results, &self.data_type)
    }

    fn size(&self) -> usize {
        self.sums.capacity() * size_of::<[i128; 4]>()
    }
}

fn mean([months, days, nanos, count]: [i128; 4]) -> Result<Interval> {
    let sums = [months as f64, days as f64, (nanos / i128::from(MICROSECOND)) as f64];
    from_fractions(sums.map(|it| it / count as f64))
}

fn total([months, days, nanos, _]: [i128; 4]) -> Result<Interval> {
    let carried = if i64::try_from(nanos).is_ok() { 0 } else { nanos / i128::from(DAY) };
    let (days, nanos) = (days + carried, nanos - carried * i128::from(DAY));
    match (months.try_into(), days.try_into(), nanos.try_into()) {
        (Ok(months), Ok(days), Ok(nanos)) => Ok(Interval::new(months, days, nanos)),
        _ => Err(out_of_range("interval")),
    }
}

/// Evaluating does not consume the state, since a window keeps adding to it.
#[derive(Debug)]
struct OneGroup(Groups);

impl Accumulator for OneGroup {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.0.update_batch(values, &vec![0; values[0].len()], None, 1)
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        self.0.merge_batch(states, &vec![0; states[0].len()], 1)
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        let state = self.0.clone().state(EmitTo::All)?;
        state.iter().map(|it| ScalarValue::try_from_array(it, 0)).collect()
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        ScalarValue::try_from_array(&self.0.clone().evaluate(EmitTo::All)?, 0)
    }

    fn size(&self) -> usize {
        size_of_val(self) + self.0.size()
    }
}
