//! The type of an expression, in time that is at most linear in its size.
//!
//! DataFusion's `get_type` prints a name for every part of a call's arguments, and walks the result
//! of a `CASE` twice. That doubles with each call that is nested in a `CASE`.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::common::{ExprSchema, Result};
use datafusion::logical_expr::binary::BinaryTypeCoercer;
use datafusion::logical_expr::expr::WindowFunction;
use datafusion::logical_expr::type_coercion::functions::fields_with_udf;
use datafusion::logical_expr::{BinaryExpr, Expr, ExprSchemable, Operator, ReturnFieldArgs};
use itertools::Itertools;

use crate::param;

/// Functions whose arguments have all been cast to the type of the result.
const PICK_AN_ARGUMENT: [&str; 5] = ["coalesce", "first_not_null", "greatest", "least", "nullif"];

/// The type of an expression whose casts are all written out.
pub fn type_of(expr: &Expr, schema: &dyn ExprSchema) -> Result<DataType> {
    let is_plain = |of: &DataType| of.is_integer() || of.is_floating() || of.is_string();
    let stand_ins = |arguments: &[Expr]| -> Result<Vec<Expr>> {
        let stand_in = |it: &Expr| match it {
            Expr::Column(_) | Expr::Literal(..) => Ok(it.clone()),
            _ => Ok(param::new(0, Some(type_of(it, schema)?))),
        };
        arguments.iter().map(stand_in).collect()
    };
    match expr {
        Expr::BinaryExpr(it) if it.op.is_logic_operator() || it.op.negate().is_some() => {
            Ok(DataType::Boolean)
        }
        // Operator chains are left-deep, so the right operand gives the type much sooner.
        Expr::BinaryExpr(BinaryExpr { left, op, right }) => {
            let right = type_of(right, schema)?;
            if (op.is_numerical_operators() || *op == Operator::StringConcat) && is_plain(&right) {
                return Ok(right);
            }
            BinaryTypeCoercer::new(&type_of(left, schema)?, op, &right).get_result_type()
        }
        Expr::Negative(operand) => type_of(operand, schema),
        Expr::Case(case) => {
            let results = case.when_then_expr.iter().map(|it| &it.1).chain(&case.else_expr);
            let mut types = results.map(|it| type_of(it, schema));
            types.find(|it| !matches!(it, Ok(DataType::Null))).unwrap_or(Ok(DataType::Null))
        }
        Expr::ScalarFunction(call) => {
            let field = |it| Ok(Arc::new(Field::new("", type_of(it, schema)?, true)));
            let Some((last, others)) = call.args.split_last() else { return expr.get_type(schema) };
            let last = field(last)?;
            if PICK_AN_ARGUMENT.contains(&call.name()) && is_plain(last.data_type()) {
                return Ok(last.data_type().clone());
            }
            let fields = others.iter().map(field).chain([Ok(last)]).collect::<Result<Vec<_>>>()?;
            let result = call.func.return_field_from_args(ReturnFieldArgs {
                arg_fields: &fields_with_udf(&fields, call.func.as_ref())?,
                scalar_arguments: &call.args.iter().map(Expr::as_literal).collect_vec(),
            });
            Ok(result?.data_type().clone())
        }
        Expr::AggregateFunction(call) => {
            call.func.call(stand_ins(&call.params.args)?).get_type(schema)
        }
        Expr::WindowFunction(call) => {
            let call = WindowFunction::new(call.fun.clone(), stand_ins(&call.params.args)?);
            Expr::from(call).get_type(schema)
        }
        _ => expr.get_type(schema),
    }
}
