//! Turns an uncorrelated scalar subquery into a join with exactly one row.
//!
//! A subquery that is an aggregate without groups is that row already. Any other is wrapped in one
//! that gives NULL for no rows and fails for several, where a plain join would lose or repeat rows.

use std::sync::Arc;

use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::{DataType, Int64Type};
use datafusion::common::{Result, exec_err, internal_err};
use datafusion::functions_aggregate::expr_fn::{count, first_value};
use datafusion::logical_expr::{
    ColumnarValue, Expr, LogicalPlan, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature,
    Volatility, lit,
};
use tributary_fragment::{Aggregate, Fragment, Join, JoinKind, Limit, Operator, column};

use super::relation::Relation;
use super::{Importer, Order};

impl Importer<'_> {
    /// Joins the subquery to `input`, and returns its value.
    pub(super) fn scalar_subquery(
        &mut self,
        subquery: &LogicalPlan,
        input: &mut Relation,
    ) -> Result<Expr> {
        let mut row = self.relation(subquery, Order::Any)?;
        let Some(mut value) = self.materialize_all(&mut row)?.first().map(column) else {
            return internal_err!("a scalar subquery has no column");
        };
        if !is_one_row(&row.tree) {
            let rows = self.attributes.define("rows", count(lit(1_i64)))?;
            let first = self.attributes.define("first", first_value(value, Vec::new()))?;
            value = single_row().call(vec![column(&first.0), column(&rows.0)]);
            row.push(Operator::Limit(Limit { order: Vec::new(), skip: 0, fetch: Some(2) }));
            row.push(Operator::Aggregate(Aggregate {
                groups: Vec::new(),
                functions: vec![rows, first],
            }));
        }
        let join = Join { kind: JoinKind::Inner, conditions: Vec::new() };
        input.push_with(Operator::Join(join), Some(row.tree));
        Ok(value)
    }
}

fn is_one_row(tree: &Fragment) -> bool {
    match tree.operator.as_ref() {
        Operator::Aggregate(aggregate) => aggregate.groups.is_empty(),
        Operator::Compute(_) => tree.inputs.iter().all(is_one_row),
        _ => false,
    }
}

/// `single_row(value, rows)` is `value`, or an error if `rows` is more than one. Whatever runs a
/// placed plan must know it.
pub fn single_row() -> Arc<ScalarUDF> {
    Arc::new(ScalarUDF::from(SingleRow(Signature::any(2, Volatility::Immutable))))
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct SingleRow(Signature);

impl ScalarUDFImpl for SingleRow {
    fn name(&self) -> &str {
        "single_row"
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        Ok(arguments.first().cloned().unwrap_or(DataType::Null))
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let [value, rows] = call.args.as_slice() else {
            return internal_err!("single_row takes two arguments");
        };
        let rows = rows.to_array(1)?;
        if rows.as_primitive_opt::<Int64Type>().is_some_and(|it| it.values().iter().any(|n| *n > 1))
        {
            return exec_err!("a subquery used as a value returned more than one row");
        }
        Ok(value.clone())
    }
}
