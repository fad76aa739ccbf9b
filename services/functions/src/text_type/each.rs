//! Applies a text type's operator to a value and each element of an array, for `ANY` and `ALL`.

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::common::{Result, ScalarValue, exec_datafusion_err};
use datafusion::logical_expr::{ColumnarValue, Expr, ScalarFunctionArgs, ScalarUDF, lit};

use crate::array::{lists, repeat, with_elements};
use crate::call::Call;
use crate::function::Function;
use crate::parameter::{ANY, TEXT};
use crate::{call, scalar_function};

pub(super) fn function() -> Function {
    let outcomes = DataType::new_list(DataType::Boolean, true);
    Function::new("test_each").overload(&[ANY, ANY, TEXT], outcomes, |it| it.in_slices(kernel))
}

/// An array of the outcomes of `test(value, element)`.
pub fn test_each(value: Expr, array: Expr, test: &ScalarUDF) -> Result<Expr> {
    call("test_each", vec![value, array, lit(test.name())])
}

fn kernel(call: &Call) -> Result<ArrayRef> {
    let name = call.constant(2).and_then(ScalarValue::try_as_str).flatten().unwrap_or_default();
    let test = scalar_function(name).filter(|_| super::is_typed_function(name));
    let test = test.ok_or_else(|| exec_datafusion_err!("there is no operator {name}"))?;
    let lists = lists(&call.array(1)?)?;
    let operands = [repeat(&call.array(0)?, &lists)?, ArrayRef::clone(lists.values())];
    let field = |of: &DataType| Field::new("", of.clone(), true).into();
    let outcomes = test.invoke_with_args(ScalarFunctionArgs {
        arg_fields: operands.iter().map(|it| field(it.data_type())).collect(),
        args: operands.map(ColumnarValue::Array).into(),
        number_rows: lists.values().len(),
        return_field: field(&DataType::Boolean),
        config_options: Default::default(),
    })?;
    with_elements(&lists, outcomes.into_array(lists.values().len())?)
}
