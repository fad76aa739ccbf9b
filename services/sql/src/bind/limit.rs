//! `LIMIT`, `OFFSET` and `FETCH`.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::functions::expr_fn::coalesce;
use datafusion::functions_window::rank::rank_udwf;
use datafusion::functions_window::row_number::row_number_udwf;
use datafusion::logical_expr::{Expr, Operator as BinaryOperator, binary_expr, cast, lit};
use datafusion::sql::sqlparser::ast::{self, Fetch, LimitClause, Value};
use itertools::Itertools;
use tributary_ir::{Fragment, Limit, Operator, SortKey, column, numbering};

use super::Binder;
use super::frame::Clause;
use super::scope::Scope;
use crate::{Error, Result, SqlState};

impl Binder<'_, '_> {
    pub(super) fn limited(
        &mut self,
        tree: Fragment,
        order: &[SortKey],
        clause: Option<LimitClause>,
        fetch: Option<Fetch>,
    ) -> Result<Fragment> {
        let (mut limit, offset) = match clause {
            None => (None, None),
            Some(LimitClause::LimitOffset { limit, offset, limit_by }) if limit_by.is_empty() => {
                (limit, offset.map(|it| it.value))
            }
            Some(_) => return Err(Error::unsupported("this form of LIMIT")),
        };
        let has_ties = fetch.as_ref().is_some_and(|it| it.with_ties);
        match fetch {
            Some(Fetch { percent: true, .. }) => {
                return Err(Error::unsupported("FETCH with PERCENT"));
            }
            Some(_) if limit.is_some() => {
                return Err(Error::syntax("a query has either LIMIT or FETCH"));
            }
            Some(_) if has_ties && order.is_empty() => {
                return Err(Error::syntax("WITH TIES needs an ORDER BY"));
            }
            Some(Fetch { quantity, .. }) => {
                limit =
                    quantity.or_else(|| Some(ast::Expr::value(Value::Number("1".into(), false))));
            }
            None if limit.is_none() && offset.is_none() => return Ok(tree),
            None => {}
        }
        let bind = |binder: &mut Self| {
            let (limit, offset) = (binder.count(limit, "LIMIT")?, binder.count(offset, "OFFSET")?);
            match (rows(&limit), rows(&offset)) {
                (Some(fetch), Some(skip)) if !has_ties || fetch == Some(0) => {
                    let limit = Limit { order: Vec::new(), skip: skip.unwrap_or(0), fetch };
                    let keeps_all = limit.skip == 0 && fetch.is_none();
                    Ok(if keeps_all { tree } else { tree.then(Operator::Limit(limit)) })
                }
                _ => binder.numbered_range(tree, order, [limit, offset], has_ties),
            }
        };
        Ok(self.in_frame(Scope::default(), Clause::Rows("LIMIT"), bind)?.0)
    }

    /// Binds a row count: a literal, unless it reads a subquery or an outer row. NULL means no
    /// clause.
    fn count(&mut self, written: Option<ast::Expr>, clause: &str) -> Result<Expr> {
        let Some(written) = written else { return Ok(lit(ScalarValue::Int64(None))) };
        let count = self.expr(written)?;
        let count = self.cast(count, &DataType::Int64)?;
        match self.constant(&count)? {
            Some(ScalarValue::Int64(Some(..0))) => {
                let message = format!("{clause} must not be negative");
                Err(Error::new(SqlState::InvalidParameterValue, message))
            }
            Some(value) => Ok(lit(value)),
            None => Ok(count),
        }
    }

    /// Numbers the rows, and keeps those that the counts ask for.
    fn numbered_range(
        &mut self,
        tree: Fragment,
        order: &[SortKey],
        [limit, offset]: [Expr; 2],
        has_ties: bool,
    ) -> Result<Fragment> {
        let order = order.iter().map(SortKey::expr).collect_vec();
        let mut define = |name, function| {
            self.context.attributes.define(name, numbering(function, Vec::new(), order.clone()))
        };
        let mut calls = vec![define("row_number", row_number_udwf())?];
        if has_ties {
            calls.push(define("rank", rank_udwf())?);
        }
        let number = |at: usize| cast(column(&calls[at].0), DataType::Int64);
        let skipped = coalesce(vec![offset, lit(0_i64)]);
        let past_offset =
            binary_expr(number(calls.len() - 1), BinaryOperator::Minus, skipped.clone());
        let tests = vec![number(0).gt(skipped), past_offset.gt(limit).is_not_true()];
        Ok(self.supplied(tree.then(Operator::Window(calls)), &tests).filter(tests))
    }
}

/// `None` if the count is not a literal, and `Some(None)` if it is NULL.
fn rows(count: &Expr) -> Option<Option<usize>> {
    match count.as_literal()? {
        ScalarValue::Int64(rows) => Some(rows.and_then(|it| it.try_into().ok())),
        _ => None,
    }
}
