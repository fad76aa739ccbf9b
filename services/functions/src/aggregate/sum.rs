//! Sums that fail where DataFusion's wrap around.

use std::mem::take;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, ArrowNativeTypeOp, AsArray, downcast_primitive};
use datafusion::arrow::datatypes::{
    DataType, Decimal32Type, Decimal64Type, Decimal128Type, Decimal256Type, FieldRef,
};
use datafusion::common::{
    DFSchema, DataFusionError, Result, ScalarValue, exec_datafusion_err, not_impl_err,
};
use datafusion::functions_aggregate::sum::sum_udaf;
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::AggregateOrderSensitivity;
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, EmitTo, Expr, ExprSchemable, GroupsAccumulator,
    Signature, cast,
};

use super::distinct::Distinct;
use super::fold::Fold;

pub(super) const CHECKED: &str = "checked_sum";
/// A sum's type has this many more digits than its argument's, if there is room for them.
const HEADROOM: u8 = 10;

/// The function to call instead, if this is a `sum` that could wrap. It may widen the argument.
pub(crate) fn without_wrapping(
    function: Arc<AggregateUDF>,
    arguments: &mut [Expr],
    schema: &DFSchema,
) -> Result<Arc<AggregateUDF>> {
    let ("sum", [summand]) = (function.name(), arguments) else { return Ok(function) };
    let summand_type = summand.get_type(schema)?;
    if summand_type.is_integer() {
        // Summing as decimals gives the right total even if a subtotal would overflow the integer.
        if !is_narrow_integer(summand, schema)? {
            *summand = cast(take(summand), DataType::Decimal128(20, 0));
        }
        return Ok(function);
    }
    let result_type = function.return_type(std::slice::from_ref(&summand_type))?;
    let can_wrap = match precision(&summand_type).zip(precision(&result_type)) {
        Some((summand, result)) => result < summand + HEADROOM,
        None => !summand_type.is_floating(),
    };
    Ok(if can_wrap { checked() } else { function })
}

/// Whether the summand is widened from an integer that would take billions of rows to overflow.
fn is_narrow_integer(summand: &Expr, schema: &DFSchema) -> Result<bool> {
    let Expr::Cast(widened) = summand else { return Ok(false) };
    let original = widened.expr.get_type(schema)?;
    Ok(original.is_integer() && original.primitive_width() < Some(8))
}

fn precision(data_type: &DataType) -> Option<u8> {
    crate::decimal::size(data_type).map(|(precision, _)| precision)
}

pub(super) fn checked() -> Arc<AggregateUDF> {
    Arc::new(CheckedSum(sum_udaf()).into())
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct CheckedSum(Arc<AggregateUDF>);

impl AggregateUDFImpl for CheckedSum {
    fn name(&self) -> &str {
        CHECKED
    }

    fn signature(&self) -> &Signature {
        self.0.signature()
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        self.0.return_type(arguments)
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        AggregateOrderSensitivity::Insensitive
    }

    fn state_fields(&self, call: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        if call.is_distinct {
            Distinct::udaf(checked()).state_fields(call)
        } else {
            self.0.state_fields(call)
        }
    }

    fn accumulator(&self, call: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        if call.is_distinct {
            return Distinct::udaf(checked()).accumulator(call);
        }
        Ok(Box::new(Sum { data_type: call.return_type().clone(), subtotal: None }))
    }

    fn groups_accumulator_supported(&self, call: AccumulatorArgs) -> bool {
        !call.is_distinct
    }

    fn create_groups_accumulator(
        &self,
        call: AccumulatorArgs,
    ) -> Result<Box<dyn GroupsAccumulator>> {
        sums(call.return_type())
    }
}

fn sums(data_type: &DataType) -> Result<Box<dyn GroupsAccumulator>> {
    macro_rules! of {
        ($primitive:ty) => {
            Ok(Fold::<$primitive, _>::boxed(data_type, add, within_precision))
        };
    }
    downcast_primitive! {
        data_type => (of),
        _ => not_impl_err!("a sum of {data_type} is not supported"),
    }
}

fn add<T: ArrowNativeTypeOp>(sum: T, value: T) -> Result<T> {
    sum.add_checked(value).map_err(|_| out_of_range())
}

fn within_precision(sums: ArrayRef) -> Result<ArrayRef> {
    use DataType::{Decimal32, Decimal64, Decimal128, Decimal256};
    let validity = match *sums.data_type() {
        Decimal32(it, _) => sums.as_primitive::<Decimal32Type>().validate_decimal_precision(it),
        Decimal64(it, _) => sums.as_primitive::<Decimal64Type>().validate_decimal_precision(it),
        Decimal128(it, _) => sums.as_primitive::<Decimal128Type>().validate_decimal_precision(it),
        Decimal256(it, _) => sums.as_primitive::<Decimal256Type>().validate_decimal_precision(it),
        _ => Ok(()),
    };
    validity.map(|()| sums).map_err(|_| out_of_range())
}

fn out_of_range() -> DataFusionError {
    exec_datafusion_err!("a sum is out of range")
}

/// One row, with the sum of all the arrays' values.
fn total<'a>(
    data_type: &DataType,
    arrays: impl IntoIterator<Item = &'a ArrayRef>,
) -> Result<ArrayRef> {
    let mut sums = sums(data_type)?;
    let mut arrays = arrays.into_iter().peekable();
    if arrays.peek().is_none() {
        return ScalarValue::try_from(data_type)?.to_array();
    }
    for values in arrays {
        sums.update_batch(std::slice::from_ref(values), &vec![0; values.len()], None, 1)?;
    }
    Ok(sums.state(EmitTo::All)?.swap_remove(0))
}

#[derive(Debug)]
struct Sum {
    data_type: DataType,
    subtotal: Option<ArrayRef>,
}

impl Accumulator for Sum {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        self.subtotal = Some(total(&self.data_type, self.subtotal.iter().chain(values.first()))?);
        Ok(())
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        self.update_batch(states)
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        Ok(vec![ScalarValue::try_from_array(&total(&self.data_type, &self.subtotal)?, 0)?])
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        ScalarValue::try_from_array(&within_precision(total(&self.data_type, &self.subtotal)?)?, 0)
    }

    fn size(&self) -> usize {
        size_of_val(self)
    }
}
