//! Turns an uncorrelated scalar subquery into a join with exactly one row.
//!
//! A subquery that is an aggregate without groups is that row already. Any other is wrapped in one
//! that gives NULL for no rows and fails for several, where a plain join would lose or repeat rows.

use datafusion::common::{Result, internal_err};
use datafusion::functions_aggregate::expr_fn::{count, first_value};
use datafusion::logical_expr::{Expr, LogicalPlan, lit};
use tributary_fragment::{Aggregate, Fragment, Join, JoinKind, Limit, Operator, column};

use super::relation::Relation;
use super::{Importer, Order};
use crate::functions::single_row;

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
