//! Arithmetic that agrees with the engines'.
//!
//! DataFusion's integer operations wrap around on overflow, but the ones here fail. DataFusion also
//! keeps the sign that the processor gives a new NaN, which then sorts below every number. Here NaN
//! is always the greatest value.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray};
use datafusion::arrow::compute::kernels::numeric;
use datafusion::arrow::datatypes::{DataType, Float32Type, Float64Type};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, Result, ScalarValue, internal_err};
use datafusion::logical_expr::{
    BinaryExpr, ColumnarValue, Expr, Operator, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl,
    Signature, Volatility, lit,
};
use datafusion::physical_expr_common::datum::apply;
use tributary_functions::limits::bounded;
use tributary_functions::{case_folded, per_row};

use super::guarded::{self, connected, short_circuited};
use super::pieces::shallow;

const FUNCTIONS: [(Operator, &str); 3] = [
    (Operator::Plus, "checked_add"),
    (Operator::Minus, "checked_subtract"),
    (Operator::Multiply, "checked_multiply"),
];

/// The expression with its integer and floating-point `+`, `-` and `*` checked, with its `AND` and
/// `OR` short-circuited, and with its functions under the limits on memory and time.
pub(crate) fn checked(expr: &Expr, schema: &DFSchema) -> Result<Expr> {
    checked_shallow(shallow(expr.clone(), schema)?, schema)
}

pub(super) fn checked_shallow(expr: Expr, schema: &DFSchema) -> Result<Expr> {
    let expr = short_circuited(expr, schema)?.transform_up(|it| restated(it, schema))?.data;
    let expr = expr.transform_up(with_varying_list)?.data;
    // Top-down, since an operator's type is much quicker to find than a function call's.
    bounded(expr.transform_down(|it| Ok(checked_operation(it, schema)))?.data, schema)
}

/// The checked conjunction of `predicates`, or `None` if the list is empty.
pub(crate) fn checked_conjunction(predicates: &[Expr], schema: &DFSchema) -> Result<Option<Expr>> {
    let guarded = guarded::predicates(predicates, schema);
    let all = guarded.iter().map(|it| checked(it, schema)).collect::<Result<_>>()?;
    Ok(connected(all, Operator::And))
}

/// A key to group, sort or join by. DataFusion compares floats by their bits, so -0 is made 0.
pub(crate) fn key(value: Expr, schema: &DFSchema) -> Result<Expr> {
    let unsigned = without_negative_zero(value, schema)?;
    Ok(checked_operation(unsigned, schema).data)
}

fn without_negative_zero(value: Expr, schema: &DFSchema) -> Result<Expr> {
    let data_type = tributary_ir::type_of(&value, schema)?;
    match value.as_literal() {
        _ if !data_type.is_floating() => Ok(value),
        Some(literal) => literal.add(ScalarValue::new_zero(&data_type)?).map(lit),
        None => Ok(value + lit(ScalarValue::new_zero(&data_type)?)),
    }
}

/// Rewrites expressions whose DataFusion semantics differ from ours, using the checked operations.
fn restated(expr: Expr, schema: &DFSchema) -> Result<Transformed<Expr>> {
    let type_of = |it: &Expr| tributary_ir::type_of(it, schema).unwrap_or(DataType::Null);
    Ok(Transformed::yes(match expr {
        Expr::Negative(operand)
            if let of = type_of(&operand)
                && (of.is_signed_integer() || of.is_floating()) =>
        {
            *operand * lit(ScalarValue::new_negative_one(&of)?)
        }
        Expr::BinaryExpr(BinaryExpr {
            op: Operator::Divide | Operator::Modulo, ref right, ..
        }) if let of = type_of(right)
            && of.is_floating() =>
        {
            expr * lit(ScalarValue::new_one(&of)?)
        }
        Expr::Like(like) if like.case_insensitive => case_folded(like)?,
        Expr::InList(ref list) if type_of(&list.expr).is_floating() => {
            return expr.map_children(|it| without_negative_zero(it, schema).map(Transformed::yes));
        }
        Expr::ScalarFunction(ref call)
            if call.name() == "nullif" && type_of(&expr).is_floating() =>
        {
            return expr.map_children(|it| without_negative_zero(it, schema).map(Transformed::yes));
        }
        Expr::Case(mut case)
            if case.expr.as_deref().is_some_and(|it| type_of(it).is_floating()) =>
        {
            for tested in case.when_then_expr.iter_mut().map(|it| &mut it.0).chain(&mut case.expr) {
                **tested = without_negative_zero(std::mem::take(tested), schema)?;
            }
            Expr::Case(case)
        }
        other => return Ok(Transformed::no(other)),
    }))
}

/// DataFusion treats an `IN` list as constant if it evaluates to scalars on an empty batch, as a
/// `CASE` can. This forces a member that reads a column to be evaluated for each row.
fn with_varying_list(mut expr: Expr) -> Result<Transformed<Expr>> {
    let Expr::InList(list) = &mut expr else { return Ok(Transformed::no(expr)) };
    let read = |it: &Expr| it.column_refs().into_iter().min().cloned();
    if let Some((column, member)) = list.list.iter_mut().find_map(|it| Some((read(it)?, it))) {
        *member = per_row(std::mem::take(member), column.into())?;
    }
    Ok(Transformed::yes(expr))
}

fn checked_operation(expr: Expr, schema: &DFSchema) -> Transformed<Expr> {
    let is_checked = |operand: &Expr| {
        tributary_ir::type_of(operand, schema).is_ok_and(|it| it.is_integer() || it.is_floating())
    };
    let Expr::BinaryExpr(BinaryExpr { left, op, right }) = &expr else {
        return Transformed::no(expr);
    };
    let known = FUNCTIONS.into_iter().find(|(known, _)| known == op);
    match known.filter(|_| is_checked(left) && is_checked(right)).map(function) {
        Some(function) => Transformed::yes(function.call(vec![*left.clone(), *right.clone()])),
        None => Transformed::no(expr),
    }
}

pub(super) fn functions() -> impl Iterator<Item = Arc<ScalarUDF>> {
    FUNCTIONS.into_iter().map(function)
}

fn function((op, name): (Operator, &'static str)) -> Arc<ScalarUDF> {
    let signature = Signature::any(2, Volatility::Immutable);
    Arc::new(ScalarUDF::from(Checked { op, name, signature }))
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Checked {
    op: Operator,
    name: &'static str,
    signature: Signature,
}

impl ScalarUDFImpl for Checked {
    fn name(&self) -> &str {
        self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, operands: &[DataType]) -> Result<DataType> {
        Ok(operands.first().cloned().unwrap_or(DataType::Null))
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let [left, right] = call.args.as_slice() else {
            return internal_err!("{} takes two operands", self.name);
        };
        let kernel = match self.op {
            Operator::Plus => numeric::add,
            Operator::Minus => numeric::sub,
            _ => numeric::mul,
        };
        apply(left, right, |left, right| kernel(left, right).map(with_greatest_nan))
    }
}

fn with_greatest_nan(array: ArrayRef) -> ArrayRef {
    if let Some(doubles) = array.as_primitive_opt::<Float64Type>() {
        return Arc::new(
            doubles.unary::<_, Float64Type>(|it| if it.is_nan() { f64::NAN } else { it }),
        );
    }
    match array.as_primitive_opt::<Float32Type>() {
        Some(floats) => {
            Arc::new(floats.unary::<_, Float32Type>(|it| if it.is_nan() { f32::NAN } else { it }))
        }
        None => array,
    }
}
