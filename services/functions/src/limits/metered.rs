//! One of DataFusion's functions, under the same limits as ours.

use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::compute::concat;
use datafusion::arrow::datatypes::{DataType, FieldRef};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::interval_arithmetic::Interval;
use datafusion::logical_expr::simplify::{ExprSimplifyResult, SimplifyContext};
use datafusion::logical_expr::sort_properties::{ExprProperties, SortProperties};
use datafusion::logical_expr::{
    ColumnarValue, Expr, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature,
    Volatility,
};
use itertools::Itertools;

use super::ledger::{allocate, meter};
use super::rewrite::FOR_EACH_ROW;
use super::scope::count_steps;
use super::size::value_bytes;
use super::{growth, quadratic};
use crate::function::Function;

/// One of these counts itself. DataFusion recognizes the others by their types, and they build nothing.
const UNMETERED: [&str; 4] = [FOR_EACH_ROW, "file_row_index", "get_field", "input_file_name"];
/// Most of DataFusion's kernels repeat a constant for each row. They get no more rows at a time than
/// make this many bytes.
const MAX_REPEATED_BYTES: usize = 8 << 20;

/// The function under the same name, so that a worker finds it for a call that a planner metered.
pub fn metered(function: &Arc<ScalarUDF>) -> Arc<ScalarUDF> {
    let inner = function.inner();
    match inner.is::<Function>() || inner.is::<Metered>() || UNMETERED.contains(&function.name()) {
        true => Arc::clone(function),
        false => Arc::new(Metered(Arc::clone(function)).into()),
    }
}

/// One, if all the arguments are constants.
pub(crate) fn rows_to_compute(call: &ScalarFunctionArgs) -> usize {
    if is_constant(call) { 1 } else { call.number_rows }
}

fn is_constant(call: &ScalarFunctionArgs) -> bool {
    call.args.iter().all(|it| matches!(it, ColumnarValue::Scalar(_)))
}

/// Calls one of DataFusion's functions, from within [`meter`].
pub(crate) fn invoke(function: &ScalarUDF, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
    let constants = call.args.iter().filter(|it| matches!(it, ColumnarValue::Scalar(_)));
    let length = (MAX_REPEATED_BYTES / constants.map(value_bytes).sum::<usize>().max(1)).max(1);
    let rows = rows_to_compute(&call);
    if rows <= length {
        return invoke_whole(function, call, rows);
    }
    let part = |start: usize| -> Result<ArrayRef> {
        let rows = length.min(call.number_rows - start);
        let sliced = |argument: &ColumnarValue| match argument {
            ColumnarValue::Array(values) => values.slice(start, rows).into(),
            constant => constant.clone(),
        };
        let part = ScalarFunctionArgs {
            args: call.args.iter().map(sliced).collect(),
            arg_fields: call.arg_fields.clone(),
            number_rows: rows,
            return_field: Arc::clone(&call.return_field),
            config_options: Arc::clone(&call.config_options),
        };
        count_steps(MAX_REPEATED_BYTES)?;
        let values = invoke_whole(function, part, rows)?.into_array(rows)?;
        allocate(super::bytes_of(&values, 0..rows))?;
        Ok(values)
    };
    let parts: Vec<_> = (0..call.number_rows).step_by(length).map(part).try_collect()?;
    Ok(concat(&parts.iter().map(AsRef::as_ref).collect_vec())?.into())
}

fn invoke_whole(
    function: &ScalarUDF,
    call: ScalarFunctionArgs,
    rows: usize,
) -> Result<ColumnarValue> {
    if let Some(result) = quadratic::invoke_if_long(function.name(), &call, rows)? {
        return Ok(result);
    }
    super::expect(growth::result_bytes(function.name(), &call.args, rows)?)?;
    if !is_constant(&call) || function.signature().volatility == Volatility::Volatile {
        return function.invoke_with_args(call);
    }
    // Some would compute the same value for each row.
    match function.invoke_with_args(ScalarFunctionArgs { number_rows: 1, ..call })? {
        ColumnarValue::Array(values) => {
            Ok(ColumnarValue::Scalar(ScalarValue::try_from_array(&values, 0)?))
        }
        constant => Ok(constant),
    }
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Metered(Arc<ScalarUDF>);

impl ScalarUDFImpl for Metered {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn aliases(&self) -> &[String] {
        self.0.aliases()
    }

    fn signature(&self) -> &Signature {
        self.0.signature()
    }

    fn schema_name(&self, arguments: &[Expr]) -> Result<String> {
        self.0.schema_name(arguments)
    }

    fn coerce_types(&self, types: &[DataType]) -> Result<Vec<DataType>> {
        self.0.coerce_types(types)
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        self.0.return_type(types)
    }

    fn return_field_from_args(&self, call: ReturnFieldArgs) -> Result<FieldRef> {
        self.0.return_field_from_args(call)
    }

    fn invoke_with_args(&self, mut call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let rows = rows_to_compute(&call);
        meter(std::mem::take(&mut call.args), rows, |args| {
            invoke(&self.0, ScalarFunctionArgs { args, ..call })
        })
    }

    fn is_strict(&self) -> bool {
        self.0.inner().is_strict()
    }

    fn simplify(&self, args: Vec<Expr>, context: &SimplifyContext) -> Result<ExprSimplifyResult> {
        self.0.simplify(args, context)
    }

    fn short_circuits(&self) -> bool {
        self.0.short_circuits()
    }

    fn evaluate_bounds(&self, inputs: &[&Interval]) -> Result<Interval> {
        self.0.evaluate_bounds(inputs)
    }

    fn output_ordering(&self, inputs: &[ExprProperties]) -> Result<SortProperties> {
        self.0.output_ordering(inputs)
    }

    fn preserves_lex_ordering(&self, inputs: &[ExprProperties]) -> Result<bool> {
        self.0.preserves_lex_ordering(inputs)
    }
}
