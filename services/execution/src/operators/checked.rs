//! Integer arithmetic that fails on overflow, as the engines' does. DataFusion's own wraps around.

use std::sync::Arc;

use datafusion::arrow::compute::kernels::numeric;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, Result, internal_err};
use datafusion::logical_expr::{
    BinaryExpr, ColumnarValue, Expr, ExprSchemable, Operator, ScalarFunctionArgs, ScalarUDF,
    ScalarUDFImpl, Signature, Volatility,
};
use datafusion::physical_expr_common::datum::apply;

const FUNCTIONS: [(Operator, &str); 3] = [
    (Operator::Plus, "checked_add"),
    (Operator::Minus, "checked_subtract"),
    (Operator::Multiply, "checked_multiply"),
];

/// The expression with its integer `+`, `-` and `*` checked.
pub(crate) fn checked(expr: &Expr, schema: &DFSchema) -> Result<Expr> {
    let is_integer = |operand: &Expr| operand.get_type(schema).is_ok_and(|it| it.is_integer());
    let rewritten = expr.clone().transform_up(|expr| {
        let Expr::BinaryExpr(BinaryExpr { left, op, right }) = &expr else {
            return Ok(Transformed::no(expr));
        };
        Ok(
            match function(|(known, _)| known == op)
                .filter(|_| is_integer(left) && is_integer(right))
            {
                Some(function) => {
                    Transformed::yes(function.call(vec![*left.clone(), *right.clone()]))
                }
                None => Transformed::no(expr),
            },
        )
    })?;
    Ok(rewritten.data)
}

pub(super) fn by_name(name: &str) -> Option<Arc<ScalarUDF>> {
    function(|(_, known)| *known == name)
}

fn function(wanted: impl Fn(&(Operator, &str)) -> bool) -> Option<Arc<ScalarUDF>> {
    let (op, name) = FUNCTIONS.into_iter().find(wanted)?;
    Some(Arc::new(ScalarUDF::from(Checked {
        op,
        name,
        signature: Signature::any(2, Volatility::Immutable),
    })))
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
        match (self.op, call.args.as_slice()) {
            (Operator::Plus, [left, right]) => apply(left, right, numeric::add),
            (Operator::Minus, [left, right]) => apply(left, right, numeric::sub),
            (_, [left, right]) => apply(left, right, numeric::mul),
            _ => internal_err!("{} takes two operands", self.name),
        }
    }
}
