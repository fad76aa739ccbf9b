//! `generate_series` of timestamps and decimals. Integer series use DataFusion's function.

use std::iter::{empty, from_fn, successors};
use std::sync::Arc;

use chrono::NaiveDateTime;
use datafusion::arrow::array::{Array, ArrayRef, AsArray, PrimitiveArray, RecordBatch};
use datafusion::arrow::datatypes::{
    ArrowPrimitiveType, DECIMAL128_MAX_PRECISION, DECIMAL256_MAX_PRECISION, DataType,
    Decimal256Type, Field, Schema, SchemaRef, TimeUnit, TimestampMicrosecondType, i256,
};
use datafusion::catalog::TableProvider;
use datafusion::catalog::streaming::StreamingTable;
use datafusion::common::{Result, ScalarValue, exec_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::ColumnarValue;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::PartitionStream;
use itertools::Itertools;

use super::at_time_zone::moved;
use super::order::length_of;
use super::values::{Compiled, MICROSECOND, SPAN, intervals, moments};
use crate::array::from_lengths;
use crate::call::Call;
use crate::cast::{scale, strictly};
use crate::function::{Function, Returns};
use crate::parameter::{Parameter, TEXT};
use crate::rows::Budget;

type Values<T> = Box<dyn Iterator<Item = <T as ArrowPrimitiveType>::Native> + Send>;

/// One series for each row, and the type in which they count.
struct Series<T: ArrowPrimitiveType>(Vec<Values<T>>, DataType);

/// `series(first, last, step[, zone])` gives a list. It is empty if an argument is NULL.
pub(super) fn function() -> Function {
    let timestamp: Parameter =
        |it| matches!(it, DataType::Timestamp(TimeUnit::Microsecond, _)).then(|| it.clone());
    let decimal: Parameter = |it| it.is_decimal().then(|| it.clone());
    let returns = || Returns::Of(|it| DataType::new_list(element_type(it), true));
    Function::new("series")
        .overloads(3, &[timestamp, timestamp, SPAN, TEXT], returns(), |call| {
            of_moments(call)?.lists()
        })
        .overload(&[decimal; 3], returns(), |call| of_decimals(call)?.lists())
}

/// Streams the rows of `series` with constant arguments, in the column `value`, with no size limit.
pub fn streamed_series(arguments: Vec<ScalarValue>) -> Result<Arc<dyn TableProvider>> {
    let element = element_type(&arguments.iter().map(ScalarValue::data_type).collect_vec());
    let schema = Arc::new(Schema::new(vec![Field::new("value", element, false)]));
    let arguments = arguments.into_iter().map(ColumnarValue::Scalar).collect();
    let rows = Streamed { schema: Arc::clone(&schema), arguments };
    // Reports invalid arguments now, even if the rows are never read.
    drop(rows.batches(1)?);
    Ok(Arc::new(StreamingTable::try_new(schema, vec![Arc::new(rows)])?))
}

/// A decimal series has the scale of its first value or of its step, whichever is larger.
fn element_type(arguments: &[DataType]) -> DataType {
    let [first, _, step, ..] = arguments else { return DataType::Null };
    let Some(places) = scale(first).max(scale(step)) else { return first.clone() };
    match [first, step].iter().any(|it| matches!(it, DataType::Decimal256(..))) {
        true => DataType::Decimal256(DECIMAL256_MAX_PRECISION, places.max(0)),
        false => DataType::Decimal128(DECIMAL128_MAX_PRECISION, places.max(0)),
    }
}

/// Each step starts from the value before it, so a series of months from January 31 stays on the 28th.
fn of_moments(call: &Call) -> Result<Series<TimestampMicrosecondType>> {
    let (firsts, lasts) = (call.array(0)?, moments(&call.array(1)?)?);
    let (steps, mut zones) = (intervals(&call.array(2)?)?, Compiled::zones(call, 3)?);
    let series =
        |(row, first): (usize, Option<NaiveDateTime>)| -> Result<Values<TimestampMicrosecondType>> {
            let (Some(first), Some(last), Some(step), Some(zone)) =
                (first, lasts[row], steps[row], zones.get(row)?.cloned())
            else {
                return Ok(Box::new(empty()));
            };
            if length_of(step) == 0 || step.nanoseconds % MICROSECOND != 0 {
                return exec_err!("the step of a series must be whole microseconds, and not zero");
            }
            let rises = length_of(step) > 0;
            // A value that is out of range is past the last.
            let all = successors(Some(first), move |it| moved(*it, step, &zone).ok());
            let within = all.take_while(move |it| if rises { *it <= last } else { *it >= last });
            Ok(Box::new(within.map(|it| it.and_utc().timestamp_micros())))
        };
    let all = moments(&firsts)?.into_iter().enumerate().map(series).try_collect()?;
    Ok(Series(all, firsts.data_type().clone()))
}

fn of_decimals(call: &Call) -> Result<Series<Decimal256Type>> {
    let places = |position: usize| scale(&call.arguments[position].data_type()).unwrap_or(0).max(0);
    let wide = |places| DataType::Decimal256(DECIMAL256_MAX_PRECISION, places);
    let read = |position, places| -> Result<Vec<Option<i256>>> {
        Ok(strictly(&call.array(position)?, &wide(places))?
            .as_primitive::<Decimal256Type>()
            .iter()
            .collect())
    };
    let own = places(0).max(places(2));
    let (firsts, lasts, steps) = (read(0, own)?, read(1, own.max(places(1)))?, read(2, own)?);
    let finer = i256::from(10).wrapping_pow((places(1) - own).max(0) as u32);
    let series = |row: usize| -> Result<Values<Decimal256Type>> {
        let (Some(first), Some(last), Some(step)) = (firsts[row], lasts[row], steps[row]) else {
            return Ok(Box::new(empty()));
        };
        if step == i256::ZERO {
            return exec_err!("the step of a series cannot be zero");
        }
        let is_within = move |it: &i256| {
            it.checked_mul(finer)
                .is_some_and(|it| if step.is_positive() { it <= last } else { it >= last })
        };
        Ok(Box::new(successors(Some(first), move |it| it.checked_add(step)).take_while(is_within)))
    };
    Ok(Series((0..call.rows).map(series).try_collect()?, wide(own)))
}

type Batches = Box<dyn Iterator<Item = ArrayRef> + Send>;

impl<T: ArrowPrimitiveType> Series<T> {
    fn array(values: Vec<T::Native>, data_type: &DataType) -> ArrayRef {
        Arc::new(PrimitiveArray::<T>::new(values.into(), None).with_data_type(data_type.clone()))
    }

    fn lists(self) -> Result<ArrayRef> {
        let (mut values, mut lengths, mut budget) = (Vec::new(), Vec::new(), Budget::default());
        for series in self.0 {
            let before = values.len();
            for value in series {
                budget.spend(size_of_val(&value))?;
                values.push(value);
            }
            lengths.push(Some(values.len() - before));
        }
        Ok(Arc::new(from_lengths(Self::array(values, &self.1), &lengths)?))
    }

    fn batches(self, rows: usize) -> Batches {
        let (mut values, data_type) = (self.0.into_iter().flatten(), self.1);
        Box::new(from_fn(move || {
            Some(Self::array(values.by_ref().take(rows).collect(), &data_type))
                .filter(|it| !it.is_empty())
        }))
    }
}

#[derive(Debug)]
struct Streamed {
    schema: SchemaRef,
    arguments: Vec<ColumnarValue>,
}

impl Streamed {
    fn batches(&self, rows: usize) -> Result<Batches> {
        let return_type = self.schema.field(0).data_type();
        let call = Call { arguments: &self.arguments, rows: 1, return_type };
        Ok(if return_type.is_decimal() {
            of_decimals(&call)?.batches(rows)
        } else {
            of_moments(&call)?.batches(rows)
        })
    }
}

impl PartitionStream for Streamed {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, context: Arc<TaskContext>) -> SendableRecordBatchStream {
        let (schema, rows) = (Arc::clone(&self.schema), context.session_config().batch_size());
        let batch = move |values: ArrayRef| {
            let values = strictly(&values, schema.field(0).data_type())?;
            Ok(RecordBatch::try_new(Arc::clone(&schema), vec![values])?)
        };
        let batches = std::iter::once(self.batches(rows)).flatten_ok().map(move |it| batch(it?));
        Box::pin(RecordBatchStreamAdapter::new(
            Arc::clone(&self.schema),
            futures::stream::iter(batches),
        ))
    }
}
