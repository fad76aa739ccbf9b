//! `WITH` queries. Each is bound once, and copied to the places that name it unless it is large.

use std::collections::HashSet;

use datafusion::arrow::datatypes::{DECIMAL128_MAX_PRECISION, DataType};
use datafusion::sql::sqlparser::ast::{
    self, Cte, Ident, SetExpr, SetOperator, SetQuantifier, TableAlias, With, visit_relations,
};
use itertools::Itertools;
use tributary_functions::decimal::UNSCALED;
use tributary_functions::text_type::TextType;
use tributary_ir::{Attribute, Fragment, Operator, Recursive};

use super::scope::Item;
use super::set_operation::check_width;
use super::{Binder, Column, Relation};
use crate::spelling::{defined, identifiers, matches, select};
use crate::{Error, Result, SqlState};

/// The scale of a recursive column whose scale would otherwise grow with every step.
const GROWING_SCALE: i8 = 16;

pub(super) struct WithQuery {
    name: String,
    relation: Relation,
    /// How many tables and subqueries each use of the query adds.
    size: usize,
}

impl Binder<'_, '_> {
    pub(super) fn with(&mut self, with: Option<With>) -> Result<()> {
        let Some(With { recursive, mut cte_tables, .. }) = with else { return Ok(()) };
        let mut defined_here = HashSet::new();
        while !cte_tables.is_empty() {
            // Under RECURSIVE, a query may name one that is written after it.
            let waits = |cte: &Cte| {
                cte_tables
                    .iter()
                    .any(|it| it.alias != cte.alias && names_table(&cte.query, &it.alias))
            };
            self.context.count_operators(1)?;
            let next = cte_tables.iter().position(|it| !recursive || !waits(it));
            let Cte { alias, query, .. } = cte_tables.remove(next.unwrap_or(0));
            if !defined_here.insert(defined(&alias.name)) {
                let message = format!("WITH query {} is defined twice", alias.name);
                return Err(Error::syntax(message).at(alias.name.span.start));
            }
            let before = self.context.relations;
            let relation = match recursive && names_table(&query, &alias) {
                true => {
                    self.recursive(*query, &alias).map_err(|it| it.at(alias.name.span.start))?
                }
                false => self.query(*query)?,
            };
            let mut relation = self.evaluated_once_if_volatile(relation);
            let size = match self.context.define_if_large(&mut relation, before) {
                true => 1,
                false => std::mem::replace(&mut self.context.relations, before) - before,
            };
            self.define(&alias, relation, size)?;
        }
        Ok(())
    }

    fn define(&mut self, alias: &TableAlias, relation: Relation, size: usize) -> Result<()> {
        let Item { name, columns, .. } = Item::from(relation.columns).aliased(Some(alias))?;
        self.with_queries.push(WithQuery {
            name,
            relation: Relation { columns, ..relation },
            size,
        });
        Ok(())
    }

    fn evaluated_once_if_volatile(&mut self, Relation { mut tree, columns }: Relation) -> Relation {
        if tree.is_volatile() && !tree.reads_work_table() {
            let held = columns.iter().map(|it| &it.attribute).unique().cloned().collect();
            let id = self.context.attributes.fresh_id();
            tree = tree.then(Operator::Shared { id, uses: 1, columns: held, is_required: true });
        }
        Relation { tree, columns }
    }

    /// One more use of the `WITH` query that has this name, if there is one.
    pub(super) fn with_query(&mut self, written: &Ident) -> Result<Option<(Fragment, Item)>> {
        let Some(found) = select(written, &self.with_queries, |it| &it.name).pop() else {
            return Ok(None);
        };
        self.context.count_relations(found.size)?;
        let Relation { tree, columns } = self.context.copy(&found.relation)?;
        Ok(Some((tree, Item { name: found.name.clone(), ..columns.into() })))
    }

    fn recursive(&mut self, query: ast::Query, alias: &TableAlias) -> Result<Relation> {
        let is_plain =
            query.order_by.is_none() && query.limit_clause.is_none() && query.fetch.is_none();
        let (first, quantifier, step) = match *query.body {
            SetExpr::Query(inner) if is_plain && query.with.is_none() => {
                return self.recursive(*inner, alias);
            }
            SetExpr::SetOperation { left, op: SetOperator::Union, set_quantifier, right }
                if is_plain =>
            {
                (*left, set_quantifier, *right)
            }
            SetExpr::SetOperation { op: SetOperator::Union, .. } => {
                return Err(Error::unsupported("ORDER BY or LIMIT in a recursive query"));
            }
            // The name is then that of a table.
            body => return self.query(ast::Query { body: Box::new(body), ..query }),
        };
        let outer = self.with_queries.len();
        self.with(query.with)?;
        let first = self.body(first)?;
        let id = self.context.attributes.fresh_id();
        let mut types =
            first.columns.iter().map(|it| it.attribute.data_type().clone()).collect_vec();
        let mut widenings = 0;
        let step = loop {
            let columns = self.like(&first.columns, &types);
            let work_table = Operator::WorkTable { id, columns: attributes(&columns) };
            self.define(
                alias,
                Relation { tree: Fragment::new(work_table, Vec::new()), columns },
                1,
            )?;
            let bound = self.body(step.clone());
            self.with_queries.pop();
            let bound = bound?;
            check_width(&first, &bound, "UNION")?;
            let given = bound.columns.iter().map(|it| it.attribute.data_type());
            let wider =
                types.iter().zip(given).map(|(it, given)| widened(it, given, widenings > 0));
            let wider = wider.collect_vec();
            if wider == types {
                break bound;
            }
            (types, widenings) = (wider, widenings + 1);
        };
        self.with_queries.truncate(outer);
        check_recursion(&step.tree, id)?;

        let columns = self.like(&first.columns, &types);
        let (inputs, held): (_, Vec<_>) =
            [self.converted(first, &types)?, self.converted(step, &types)?].into_iter().unzip();
        let outputs = super::set_operation::outputs(&columns, &held);
        let is_distinct = quantifier != SetQuantifier::All;
        let tree =
            Fragment::new(Operator::Recursive(Recursive { id, is_distinct, outputs }), inputs);
        // The operator compares text, so it keeps equal values that have different representations.
        let is_done =
            !is_distinct || types.iter().all(|it| TextType::all(it, |it| it.is_equal_as_text()));
        let all = Relation { tree, columns };
        if is_done { Ok(all) } else { self.distinct_rows(all) }
    }
}

fn attributes(columns: &[Column]) -> Vec<Attribute> {
    columns.iter().map(|it| it.attribute.clone()).collect()
}

fn names_table(query: &ast::Query, alias: &TableAlias) -> bool {
    use std::ops::ControlFlow::{Break, Continue};
    let name = defined(&alias.name);
    let found = visit_relations(query, |table| match identifiers(table).as_slice() {
        [bare] if matches(bare, &name) => Break(()),
        _ => Continue(()),
    });
    found.is_break()
}

/// A column has the first term's type, unless that is a decimal too narrow for the recursive term.
fn widened(own: &DataType, given: &DataType, has_grown: bool) -> DataType {
    match (own, given) {
        (DataType::Null, _) => given.clone(),
        (DataType::Decimal128(..), DataType::Decimal256(..)) => UNSCALED,
        (DataType::Decimal128(digits, scale), DataType::Decimal128(more, places))
            if more > digits || places > scale =>
        {
            let places = if has_grown && places > scale { GROWING_SCALE } else { *places };
            DataType::Decimal128(DECIMAL128_MAX_PRECISION, places.min(GROWING_SCALE).max(*scale))
        }
        _ => own.clone(),
    }
}

/// A step sees only the previous step's rows, so it may refer to the recursive query only once.
fn check_recursion(step: &Fragment, id: usize) -> Result<()> {
    let is_work_table =
        |it: &Operator| matches!(it, Operator::WorkTable { id: own, .. } if *own == id);
    if step.nodes().iter().filter(|it| is_work_table(&it.operator)).count() > 1 {
        let message = "a recursive query may name itself only once";
        return Err(Error::new(SqlState::InvalidRecursion, message));
    }
    Ok(())
}
