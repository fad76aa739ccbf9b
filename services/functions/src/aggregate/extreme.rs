//! Grouped `min` and `max` where DataFusion's are wrong or slow: of floats, for which it loses NaN,
//! and of arrays.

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

use super::array_extreme::ArrayExtreme;
use super::fold::Fold;
use super::one_group::OneGroup;

#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) struct Extreme {
    name: String,
    signature: Signature,
    function: Arc<AggregateUDF>,
}

impl Extreme {
    pub(super) fn udaf(function: Arc<AggregateUDF>) -> Arc<AggregateUDF> {
        let signature = Signature::any(1, Volatility::Immutable);
        Arc::new(Self { name: format!("extreme_{}", function.name()), signature, function }.into())
    }

    pub(super) fn takes(data_type: &DataType) -> bool {
        match data_type {
            DataType::List(element) => !element.data_type().is_nested(),
            other => other.is_floating(),
        }
    }

    fn better(&self) -> Ordering {
        if self.function.name() == "max" { Ordering::Greater } else { Ordering::Less }
    }

    fn groups<T: ArrowPrimitiveType>(&self) -> Box<dyn GroupsAccumulator> {
        let better = self.better();
        let step = move |best: T::Native, value: T::Native| {
            Ok(if value.compare(best) == better { value } else { best })
        };
        Fold::<T, _>::boxed(&T::DATA_TYPE, step, Ok)
    }
}

impl AggregateUDFImpl for Extreme {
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
        match call.return_type() {
            DataType::List(_) => self.create_groups_accumulator(call).map(OneGroup::boxed),
            _ => self.function.accumulator(call),
        }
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
            list @ DataType::List(_) => ArrayExtreme::boxed(list, self.better()),
            other => plan_err!("{} does not take {other}", self.name),
        }
    }
}
