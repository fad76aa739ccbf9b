//! Aggregates that are computed from others, in groups and in windows alike.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::functions_aggregate::count::count_udaf;
use datafusion::functions_aggregate::regr::{regr_sxx_udaf, regr_syy_udaf};
use datafusion::functions_aggregate::sum::sum_udaf;
use datafusion::logical_expr::{AggregateUDF, Expr, cast, lit, when};
use tributary_functions::decimal;
use tributary_functions::window::with_function;

use super::Binder;
use super::digits::WIDE;
use crate::Result;

fn with_aggregate(call: Expr, function: Arc<AggregateUDF>) -> Result<Expr> {
    Ok(match call {
        Expr::WindowFunction(call) => with_function(*call, function.into())?,
        Expr::AggregateFunction(mut call) => {
            call.func = function;
            Expr::AggregateFunction(call)
        }
        other => other,
    })
}

impl Binder<'_, '_> {
    /// Binds the result of an aggregate or window call. `computed` registers a call and returns its
    /// column. A mean of decimals is derived from a sum and a count, which are exact in every
    /// engine.
    pub(super) fn result_of(
        &mut self,
        mut call: Expr,
        mut computed: impl FnMut(&mut Self, Expr) -> Result<Expr>,
    ) -> Result<Expr> {
        let (name, arguments) = match &mut call {
            Expr::AggregateFunction(it) => (it.func.name(), &mut it.params.args),
            Expr::WindowFunction(it) => (it.fun.name(), &mut it.params.args),
            _ => return computed(self, call),
        };
        // R² is 1 when x varies and y does not, where DataFusion returns NULL.
        if name.starts_with("regr_r2") && !arguments.iter().any(Expr::is_volatile) {
            let of_x = computed(self, with_aggregate(call.clone(), regr_sxx_udaf())?)?;
            let of_y = computed(self, with_aggregate(call.clone(), regr_syy_udaf())?)?;
            let is_level = of_x.gt(lit(0.0)).and(of_y.eq(lit(0.0)));
            return Ok(when(is_level, lit(1.0)).otherwise(computed(self, call)?)?);
        }
        let is_mean = name == "avg" || name.starts_with("avg_exclude_");
        let value = match arguments.as_slice() {
            [value] if is_mean && self.type_of(value)?.is_decimal() => self.repeated(value)?,
            _ => return computed(self, call),
        };
        let to = self.mean_type(value.clone())?;
        // A sum and a count of a volatile call would see different values. So use DataFusion's
        // mean, and round off its four extra places.
        if call.is_volatile() {
            let places = decimal::size(&to).map_or(0, |it| it.1);
            let precise = cast(value, DataType::Decimal256(WIDE as u8, places));
            match &mut call {
                Expr::AggregateFunction(it) => it.params.args = vec![precise],
                Expr::WindowFunction(it) => it.params.args = vec![precise],
                _ => {}
            }
            return Ok(cast(computed(self, call)?, to));
        }
        let sum = computed(self, with_aggregate(call.clone(), sum_udaf())?)?;
        let count = computed(self, with_aggregate(call, count_udaf())?)?;
        Ok(decimal::mean(sum, cast(count, DataType::Decimal128(19, 0)), &to)?)
    }
}
