//! Rewrites an expression so that all of it runs under the limits.

use std::mem::take;
use std::sync::{Arc, LazyLock};

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::compute::kernels::concat_elements::concat_elements_dyn;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, Result, internal_datafusion_err};
use datafusion::logical_expr::utils::split_binary_owned;
use datafusion::logical_expr::{
    BinaryExpr, ColumnarValue, Expr, ExprSchemable, Like, Operator, ScalarFunctionArgs, ScalarUDF,
    ScalarUDFImpl, Signature, Volatility,
};

use super::growth::JOINING;
use super::ledger::{allocate, meter};
use super::metered::metered;
use super::size::{expanded_bytes, is_fixed, scalar_bytes};
use crate::call::Call;
use crate::function::Function;
use crate::function::Returns::Of;
use crate::parameter::ANY;
use crate::pattern::is_long_pattern;

/// A literal of this size makes an ordinary batch when it is repeated for each row.
const MAX_SMALL_LITERAL_BYTES: usize = 256;
pub(super) const FOR_EACH_ROW: &str = "for_each_row";
/// The functions whose results are commonly far larger than their arguments.
const MULTIPLYING: [&str; 11] = [
    "array_repeat",
    "array_resize",
    FOR_EACH_ROW,
    "format",
    "generate_series",
    "lpad",
    "range",
    "regexp_replace",
    "repeat",
    "replace",
    "rpad",
];

static COUNTED: LazyLock<Arc<ScalarUDF>> =
    LazyLock::new(|| Arc::new(ForEachRow(Signature::any(1, Volatility::Immutable)).into()));

pub(crate) fn functions() -> [Arc<ScalarUDF>; 2] {
    let concatenated = Function::new("concatenated")
        .overload(&[ANY], Of(|it| it[0].clone()), concatenate)
        .variadic(ANY);
    [concatenated.into_udf(), Arc::clone(&COUNTED)]
}

/// The same value, computed by kernels that count their memory and can be stopped.
pub fn bounded(expr: Expr, schema: &DFSchema) -> Result<Expr> {
    let rewritten = expr.transform_down(|part| {
        Ok(Transformed::yes(match part {
            Expr::ScalarFunction(mut call) => {
                call.func = metered(&call.func);
                Expr::ScalarFunction(call)
            }
            Expr::BinaryExpr(BinaryExpr { op: Operator::StringConcat, .. }) => {
                crate::call("concatenated", split_binary_owned(part, Operator::StringConcat))?
            }
            Expr::Like(like) if may_take_long(&like, schema)? => {
                let matches = crate::call("matches_like", vec![*like.expr, *like.pattern])?;
                if like.negated { !matches } else { matches }
            }
            Expr::Case(mut case) => {
                let results = case.when_then_expr.iter_mut().map(|it| &mut it.1);
                for result in results.chain(&mut case.else_expr) {
                    **result = counted_for_each_row(take(result), schema)?;
                }
                Expr::Case(case)
            }
            other => return Ok(Transformed::no(other)),
        }))
    })?;
    Ok(rewritten.data)
}

fn may_take_long(like: &Like, schema: &DFSchema) -> Result<bool> {
    Ok(like.pattern.as_literal().is_none_or(is_long_pattern)
        && !like.case_insensitive
        && like.escape_char.is_none_or(|it| it == '\\')
        && like.expr.get_type(schema)?.is_string()
        && like.pattern.get_type(schema)?.is_string())
}

/// For an expression that an operator will repeat for each row if it is a constant.
pub fn counted_for_each_row(expr: Expr, schema: &DFSchema) -> Result<Expr> {
    let may_be_large = match &expr {
        Expr::Literal(value, _) => scalar_bytes(value) > MAX_SMALL_LITERAL_BYTES,
        Expr::ScalarFunction(call) if call.name() == FOR_EACH_ROW => false,
        _ => !expr.any_column_refs() && !is_fixed(&expr.get_type(schema)?),
    };
    Ok(if may_be_large { COUNTED.call(vec![expr]) } else { expr })
}

/// Whether the expression's own operator is one that builds values far larger than its operands, at
/// once or, with `by_joining`, when it is applied again and again.
pub fn multiplies(expr: &Expr, by_joining: bool) -> bool {
    match expr {
        Expr::ScalarFunction(call) => {
            MULTIPLYING.contains(&call.name())
                || (by_joining && call.name() != "make_array" && JOINING.contains(&call.name()))
        }
        Expr::BinaryExpr(it) => by_joining && it.op == Operator::StringConcat,
        _ => false,
    }
}

/// Joins halves, so that a long chain is not copied once for each operand.
fn concatenate(call: &Call) -> Result<ArrayRef> {
    fn joined(operands: &[ColumnarValue], rows: usize) -> Result<ArrayRef> {
        if let [only] = operands {
            return only.to_array(rows);
        }
        let (left, right) = operands.split_at(operands.len() / 2);
        Ok(concat_elements_dyn(&joined(left, rows)?, &joined(right, rows)?)?)
    }
    let bytes = call.arguments.iter().map(|it| expanded_bytes(it, call.rows));
    allocate(bytes.fold(0, usize::saturating_add))?;
    let alike = call.arguments.iter().map(|it| it.cast_to(call.return_type, None));
    joined(&alike.collect::<Result<Vec<_>>>()?, call.rows)
}

/// `for_each_row(x)` is `x`. It repeats a constant for each row, and counts that first.
#[derive(Debug, PartialEq, Eq, Hash)]
struct ForEachRow(Signature);

impl ScalarUDFImpl for ForEachRow {
    fn name(&self) -> &str {
        FOR_EACH_ROW
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        Ok(arguments.first().cloned().unwrap_or(DataType::Null))
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let rows = call.number_rows;
        meter(call.args, rows, |mut arguments| {
            let value = arguments.pop().ok_or_else(|| internal_datafusion_err!("no argument"))?;
            allocate(expanded_bytes(&value, rows))?;
            value.into_array(rows).map(ColumnarValue::Array)
        })
    }
}
