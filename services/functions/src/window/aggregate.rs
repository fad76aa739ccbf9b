//! An aggregate that carries its filter. `sum(x) FILTER (WHERE p)` is `window_sum(x, p)`.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, FieldRef};
use datafusion::common::{Result, internal_err, plan_err};
use datafusion::logical_expr::function::AccumulatorArgs;
use datafusion::logical_expr::type_coercion::functions::fields_with_udf;
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, Signature, Volatility,
};

#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) struct Windowed {
    name: String,
    signature: Signature,
    pub(super) function: Arc<AggregateUDF>,
}

impl Windowed {
    pub(super) fn udaf(function: Arc<AggregateUDF>) -> Arc<AggregateUDF> {
        let name = format!("window_{}", function.name());
        let signature = Signature::variadic_any(Volatility::Immutable);
        Arc::new(Self { name, signature, function }.into())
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

    fn accumulator(&self, _: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        internal_err!("{} is computed by our own window operator", self.name)
    }
}
