//! A query: its `WITH`, its body, and the `ORDER BY` and `LIMIT` that follow.

use datafusion::logical_expr::{Expr, SortExpr};
use datafusion::sql::sqlparser::ast::{self, OrderBy, OrderByExpr, OrderByKind, SetExpr};
use datafusion::sql::sqlparser::tokenizer::Location;
use itertools::Itertools;
use tributary_ir::{Fragment, Operator, SortKey, column};

use super::frame::Clause;
use super::scope::Item;
use super::select_list::Output;
use super::{Binder, Relation, with_stack};
use crate::{Error, Result};

impl Binder<'_, '_> {
    pub(crate) fn query(&mut self, query: ast::Query) -> Result<Relation> {
        if !query.locks.is_empty() {
            return Err(Error::read_only("locking rows"));
        }
        if query.for_clause.is_some() {
            return Err(Error::unsupported("FOR XML or FOR JSON"));
        }
        let order = match query.order_by {
            None => Vec::new(),
            Some(OrderBy { kind: OrderByKind::Expressions(keys), interpolate: None }) => keys,
            Some(_) => return Err(Error::unsupported("this form of ORDER BY")),
        };
        let (outer, position) = (self.with_queries.len(), first_select(&query.body));
        let relation = self.with(query.with).and_then(|()| {
            let (Relation { tree, columns }, order) =
                with_stack(|| self.sorted_body(*query.body, order))?;
            let tree = self.limited(tree, &order, query.limit_clause, query.fetch)?;
            Ok(Relation { tree, columns })
        });
        self.with_queries.truncate(outer);
        relation.map_err(|it| it.at(position))
    }

    pub(super) fn body(&mut self, body: SetExpr) -> Result<Relation> {
        match body {
            SetExpr::Select(select) => Ok(self.select(*select, Vec::new())?.0),
            SetExpr::Query(query) => self.query(*query),
            SetExpr::SetOperation { left, op, set_quantifier, right } => {
                self.set_operation(*left, op, set_quantifier, *right)
            }
            SetExpr::Values(values) => self.values(values),
            _ => Err(Error::read_only("changing rows")),
        }
    }

    fn sorted_body(
        &mut self,
        body: SetExpr,
        order: Vec<OrderByExpr>,
    ) -> Result<(Relation, Vec<SortKey>)> {
        let Relation { tree, columns } = match body {
            SetExpr::Select(select) => return self.select(*select, order),
            other => self.body(other)?,
        };
        let scope = Item::from(columns.clone()).into();
        let (sorted, _) = self.in_frame(scope, Clause::Rows("this ORDER BY"), |binder| {
            binder.frame().outputs = columns.iter().map(Output::of).collect();
            let order = binder.order_by(order)?;
            binder.sorted(tree, order)
        })?;
        Ok((Relation { tree: sorted.0, columns }, sorted.1))
    }

    /// The keys of a query's own `ORDER BY`, which may name its result columns.
    pub(super) fn order_by(&mut self, keys: Vec<OrderByExpr>) -> Result<Vec<SortExpr>> {
        self.sort_exprs(keys, |binder, key| binder.output_or_expr(key, "ORDER BY"))
    }

    pub(super) fn sort_exprs(
        &mut self,
        keys: Vec<OrderByExpr>,
        bind: impl Fn(&mut Self, ast::Expr) -> Result<Expr>,
    ) -> Result<Vec<SortExpr>> {
        let key = |OrderByExpr { expr, options, .. }| {
            let ascending = options.asc.unwrap_or(true);
            Ok(bind(self, expr)?.sort(ascending, options.nulls_first.unwrap_or(!ascending)))
        };
        keys.into_iter().map(key).collect()
    }

    pub(super) fn sorted(
        &mut self,
        tree: Fragment,
        order: Vec<SortExpr>,
    ) -> Result<(Fragment, Vec<SortKey>)> {
        if order.is_empty() {
            return Ok((tree, Vec::new()));
        }
        let tree = self.supplied(tree, order.iter().map(|key| &key.expr));
        let values: Vec<_> =
            order.iter().map(|it| self.comparable(it.expr.clone())).try_collect()?;
        let (tree, attributes) = self.computed(tree, values.into_iter().map(|it| ("key", it)))?;
        let keys = attributes.into_iter().zip(order).map(|(attribute, key)| SortKey {
            attribute,
            ascending: key.asc,
            nulls_first: key.nulls_first,
        });
        let keys = keys.unique_by(|key| column(&key.attribute)).collect_vec();
        Ok((tree.then(Operator::Sort(keys.clone())), keys))
    }
}

/// The position for an error that has no more precise one.
pub(super) fn first_select(mut body: &SetExpr) -> Location {
    loop {
        body = match body {
            SetExpr::Select(select) => return select.select_token.0.span.start,
            SetExpr::Query(query) => &query.body,
            SetExpr::SetOperation { left, .. } => left,
            _ => return Location::empty(),
        };
    }
}
