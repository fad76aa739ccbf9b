//! An aggregate over the frames that DataFusion finds. `sum(x) FILTER (WHERE p)` is `window_sum(x, p)`.

use std::borrow::Cow;
use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::compute::filter;
use datafusion::arrow::datatypes::{DataType, FieldRef};
use datafusion::common::cast::as_boolean_array;
use datafusion::common::{Result, ScalarValue, plan_err};
use datafusion::logical_expr::function::AccumulatorArgs;
use datafusion::logical_expr::type_coercion::functions::fields_with_udf;
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, Signature, Volatility,
};

use super::sliding::{Aggregate, with_greatest_nan};

#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) struct Windowed {
    name: String,
    signature: Signature,
    function: Arc<AggregateUDF>,
}

impl Windowed {
    pub(super) fn udaf(function: Arc<AggregateUDF>) -> Arc<AggregateUDF> {
        let name = format!("window_{}", function.name());
        let signature = Signature::variadic_any(Volatility::Immutable);
        Arc::new(Self { name, signature, function }.into())
    }

    fn aggregate(&self, call: &AccumulatorArgs) -> Result<Aggregate> {
        let (arguments, fields) = (split(call.exprs)?.0, split(call.expr_fields)?.0);
        Aggregate::new(&self.function, arguments, fields, call.is_distinct, call.ignore_nulls)
    }
}

/// The aggregate's own arguments, and the condition.
fn split<T>(arguments: &[T]) -> Result<(&[T], &T)> {
    match arguments {
        [own @ .., condition] if !own.is_empty() => Ok((own, condition)),
        _ => plan_err!("an aggregate over a window needs an argument and a condition"),
    }
}

impl AggregateUDFImpl for Windowed {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        self.function.return_type(split(arguments)?.0)
    }

    fn return_field(&self, arguments: &[FieldRef]) -> Result<FieldRef> {
        self.function.return_field(&fields_with_udf(split(arguments)?.0, self.function.as_ref())?)
    }

    /// The result for an empty frame.
    fn default_value(&self, data_type: &DataType) -> Result<ScalarValue> {
        self.function.default_value(data_type)
    }

    fn accumulator(&self, call: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        Ok(Box::new(Filtered(self.aggregate(&call)?.accumulator()?)))
    }

    fn create_sliding_accumulator(&self, call: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        Ok(Box::new(Filtered(self.aggregate(&call)?.sliding_accumulator()?)))
    }
}

/// The rows for which the condition is true.
pub(super) fn passing<'a>(
    columns: &'a [ArrayRef],
    condition: &ArrayRef,
) -> Result<Cow<'a, [ArrayRef]>> {
    let condition = as_boolean_array(condition)?;
    if condition.true_count() == condition.len() {
        return Ok(Cow::Borrowed(columns));
    }
    columns.iter().map(|it| Ok(filter(it, condition)?)).collect()
}

#[derive(Debug)]
struct Filtered(Box<dyn Accumulator>);

impl Accumulator for Filtered {
    fn update_batch(&mut self, arguments: &[ArrayRef]) -> Result<()> {
        let (columns, condition) = split(arguments)?;
        self.0.update_batch(&passing(columns, condition)?)
    }

    fn retract_batch(&mut self, arguments: &[ArrayRef]) -> Result<()> {
        let (columns, condition) = split(arguments)?;
        self.0.retract_batch(&passing(columns, condition)?)
    }

    fn supports_retract_batch(&self) -> bool {
        self.0.supports_retract_batch()
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        self.0.evaluate().map(with_greatest_nan)
    }

    fn size(&self) -> usize {
        self.0.size()
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        plan_err!("this aggregate needs an OVER clause")
    }

    fn merge_batch(&mut self, _: &[ArrayRef]) -> Result<()> {
        plan_err!("this aggregate needs an OVER clause")
    }
}
