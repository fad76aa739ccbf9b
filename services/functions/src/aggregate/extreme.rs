//! `min` and `max` of floats, with NaN as the greatest. DataFusion's grouped versions lose NaN.

use std::cmp::Ordering;
use std::sync::Arc;

use datafusion::arrow::array::{ArrowNativeTypeOp, ArrowPrimitiveType};
use datafusion::arrow::datatypes::{DataType, Float16Type, Float32Type, Float64Type};
use datafusion::common::{Result, plan_err};
use datafusion::logical_expr::function::AccumulatorArgs;
use datafusion::logical_expr::utils::AggregateOrderSensitivity;
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, GroupsAccumulator, Signature, Volatility,
};

use super::fold::Fold;

#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) struct FloatExtreme {
    name: String,
    signature: Signature,
    function: Arc<AggregateUDF>,
}

impl FloatExtreme {
    pub(super) fn udaf(function: Arc<AggregateUDF>) -> Arc<AggregateUDF> {
        let floats = vec![DataType::Float16, DataType::Float32, DataType::Float64];
        let signature = Signature::uniform(1, floats, Volatility::Immutable);
        Arc::new(Self { name: format!("float_{}", function.name()), signature, function }.into())
    }

    fn groups<T: ArrowPrimitiveType>(&self) -> Box<dyn GroupsAccumulator> {
        let better = if self.function.name() == "max" { Ordering::Greater } else { Ordering::Less };
        let step = move |best: T::Native, value: T::Native| {
            Ok(if value.compare(best) == better { value } else { best })
        };
        Fold::<T, _>::boxed(&T::DATA_TYPE, step, Ok)
    }
}

impl AggregateUDFImpl for FloatExtreme {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        self.function.return_type(arguments)
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        AggregateOrderSensitivity::Insensitive
    }

    fn accumulator(&self, call: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        self.function.accumulator(call)
    }

    fn groups_accumulator_supported(&self, _: AccumulatorArgs) -> bool {
        true
    }

    fn create_groups_accumulator(
        &self,
        call: AccumulatorArgs,
    ) -> Result<Box<dyn GroupsAccumulator>> {
        match call.return_type() {
            DataType::Float16 => Ok(self.groups::<Float16Type>()),
            DataType::Float32 => Ok(self.groups::<Float32Type>()),
            DataType::Float64 => Ok(self.groups::<Float64Type>()),
            other => plan_err!("{} does not take {other}", self.name),
        }
    }
}
