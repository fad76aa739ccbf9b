//! Intervals are ordered by their total length. Arrow orders them field by field, which makes a day
//! longer than 36 hours.

use std::sync::Arc;

use datafusion::arrow::array::{Decimal128Array, Decimal256Array};
use datafusion::arrow::datatypes::{DataType, Decimal256Type, IntervalMonthDayNanoType, i256};
use datafusion::logical_expr::Expr;

use super::values::{DAY, INTERVAL, Interval, SPAN, intervals};
use crate::function::Function;
use crate::parameter::Parameter;

const LENGTH: DataType = DataType::Decimal128(38, 0);
const KEY: DataType = DataType::Decimal256(76, 0);

pub(super) fn functions() -> Vec<Function> {
    vec![length(), key(), from_key()]
}

/// In nanoseconds, with months of 30 days.
pub(crate) fn length_of(span: Interval) -> i128 {
    let days = i128::from(span.months) * 30 + i128::from(span.days);
    days * i128::from(DAY) + i128::from(span.nanoseconds)
}

/// The length of each interval or duration, as a number.
pub fn interval_length(interval: Expr) -> Expr {
    length().into_udf().call(vec![interval])
}

/// A number that sorts as the length does, and from which the interval can be recovered.
pub fn interval_key(interval: Expr) -> Expr {
    key().into_udf().call(vec![interval])
}

pub fn interval_from_key(key: Expr) -> Expr {
    from_key().into_udf().call(vec![key])
}

fn length() -> Function {
    Function::new("interval_length").overload(&[SPAN], LENGTH, |call| {
        let lengths = intervals(&call.array(0)?)?.into_iter().map(|it| it.map(length_of));
        Ok(Arc::new(lengths.collect::<Decimal128Array>().with_data_type(LENGTH)))
    })
}

/// The key's upper half is the length, and its lower half has the months and the days.
fn key() -> Function {
    Function::new("interval_key").overload(&[SPAN], KEY, |call| {
        let key = |span: Interval| {
            let fields = u128::from(span.months as u32) << 32 | u128::from(span.days as u32);
            i256::from_parts(fields, length_of(span))
        };
        let keys = intervals(&call.array(0)?)?.into_iter().map(|it| it.map(key));
        Ok(Arc::new(keys.collect::<Decimal256Array>().with_data_type(KEY)))
    })
}

fn from_key() -> Function {
    let parameter: Parameter = |it| (it == &KEY).then_some(KEY);
    Function::new("interval_from_key").overload(&[parameter], INTERVAL, |call| {
        let span = |key: i256| {
            let (fields, length) = key.to_parts();
            let days = Interval::new((fields >> 32) as i32, fields as i32, 0);
            Interval { nanoseconds: length.wrapping_sub(length_of(days)) as i64, ..days }
        };
        Ok(Arc::new(
            call.primitive::<Decimal256Type>(0)?.unary::<_, IntervalMonthDayNanoType>(span),
        ))
    })
}
