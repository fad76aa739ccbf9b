//! Subqueries in expressions. Each becomes an `Apply`, and leaves an attribute in its place.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::functions::expr_fn::coalesce;
use datafusion::functions_aggregate::expr_fn::{array_agg, count, first_value, min};
use datafusion::logical_expr::utils::split_conjunction_owned;
use datafusion::logical_expr::{Expr, Operator as BinaryOperator, lit};
use datafusion::sql::sqlparser::ast::{self, Query};
use itertools::Itertools;
use tributary_functions::single_row;
use tributary_functions::text_type::erased;
use tributary_ir::{Aggregate, Apply, Fragment, JoinKind, Limit, Operator, column};

use super::frame::Step;
use super::{Binder, Relation};
use crate::{Error, Result};

impl Binder<'_, '_> {
    pub(super) fn exists(&mut self, query: Query) -> Result<Expr> {
        let tree = self.query(query)?.tree;
        Ok(self.marked(tree, Vec::new(), false))
    }

    /// `left op ANY (query)`, or with `is_all`, `left op ALL (query)`.
    pub(super) fn quantified(
        &mut self,
        left: ast::Expr,
        op: BinaryOperator,
        query: Query,
        is_all: bool,
    ) -> Result<Expr> {
        let left = self.fields(left)?;
        let Relation { tree, columns } = self.query(query)?;
        if left.len() != columns.len() {
            return Err(wrong_width(left.len(), columns.len()));
        }
        let test =
            self.compared_rows(left, op, columns.iter().map(|it| column(&it.attribute)).collect())?;
        Ok(match is_all {
            true => !self.marked(tree, vec![!test], true),
            false => self.marked(tree, split_conjunction_owned(test), true),
        })
    }

    fn marked(&mut self, tree: Fragment, conditions: Vec<Expr>, is_three_valued: bool) -> Expr {
        let mark = self.context.attributes.fresh("found", &DataType::Boolean);
        let value = column(&mark);
        self.apply(Apply { is_three_valued, ..Apply::new(JoinKind::Mark(mark), conditions) }, tree);
        value
    }

    fn apply(&mut self, apply: Apply, tree: Fragment) {
        let guards = self.frame().guards.iter().filter(|it| !it.is_volatile()).cloned().collect();
        self.frame().waiting.push(Step::Subquery(Apply { guards, ..apply }, tree));
    }

    pub(super) fn scalar_subquery(&mut self, query: Query) -> Result<Expr> {
        let values = self.single_row(query)?;
        values.into_iter().exactly_one().map_err(|values| wrong_width(1, values.len()))
    }

    /// The values of a subquery's only row. They are NULL if it has none, and fail if it has several.
    pub(super) fn single_row(&mut self, query: Query) -> Result<Vec<Expr>> {
        let Relation { mut tree, columns } = self.value_query(query)?;
        let values = columns.iter().map(|it| column(&it.attribute)).collect_vec();
        if tree.has_at_most_one_row() {
            let kind = if tree.has_exactly_one_row() { JoinKind::Inner } else { JoinKind::Left };
            self.apply(Apply::new(kind, Vec::new()), tree);
            return Ok(values);
        }
        if tree.outer_references().is_empty() {
            tree = tree.then(Operator::Limit(Limit { order: Vec::new(), skip: 0, fetch: Some(2) }));
        }
        // The rows are counted here, but the count is checked where the value is used: several rows
        // are an error only if an outer row needs the value.
        let mut functions = vec![self.context.attributes.define("rows", count(lit(1_i64)))?];
        let mut checked = Vec::new();
        for value in values {
            let of = erased(&self.type_of(&value)?);
            // `min` can be pushed down to engines, and over one row it returns that row's value.
            let has_min =
                of.is_integer() || of.is_decimal() || of.is_string() || of == DataType::Date32;
            let function = if has_min { min(value) } else { first_value(value, Vec::new()) };
            let only = self.attribute_for("only", &function)?;
            checked.push(single_row(column(&only), column(&functions[0].0))?);
            functions.push((only, function));
        }
        let row = tree.then(Operator::Aggregate(Aggregate { groups: Vec::new(), functions }));
        self.apply(Apply::new(JoinKind::Inner, Vec::new()), row);
        Ok(checked)
    }

    /// `ARRAY(query)`.
    pub(super) fn array_subquery(&mut self, query: Query) -> Result<Expr> {
        let Relation { tree, columns } = self.value_query(query)?;
        let [only] = columns.as_slice() else { return Err(wrong_width(1, columns.len())) };
        let all = self.context.attributes.define("array", array_agg(column(&only.attribute)))?;
        let empty =
            ScalarValue::List(ScalarValue::new_list_nullable(&[], only.attribute.data_type()));
        let value = coalesce(vec![column(&all.0), self.cast(lit(empty), all.0.data_type())?]);
        let row =
            tree.then(Operator::Aggregate(Aggregate { groups: Vec::new(), functions: vec![all] }));
        self.apply(Apply::new(JoinKind::Inner, Vec::new()), row);
        Ok(value)
    }
}

fn wrong_width(wanted: usize, given: usize) -> Error {
    let plural = if wanted == 1 { "" } else { "s" };
    Error::syntax(format!("this subquery must return {wanted} column{plural}, not {given}"))
}
