//! `VALUES`.

use datafusion::logical_expr::Expr;
use datafusion::sql::sqlparser::ast;
use itertools::Itertools;
use tributary_ir::{Fragment, Operator, Unnest};

use super::coerce::is_untyped;
use super::frame::Clause;
use super::scope::Scope;
use super::{Binder, Column, Declared, Relation};
use crate::{Error, Result};

impl Binder<'_, '_> {
    pub(super) fn values(&mut self, values: ast::Values) -> Result<Relation> {
        let bind = |binder: &mut Self| {
            let declared = |at: usize| {
                let written = values.rows.iter().map(|row| row.content.get(at));
                Declared::common(written.map(|it| binder.declared(it?)))
            };
            let width = values.rows.first().map_or(0, |row| row.content.len());
            let declared = (0..width).map(declared).collect_vec();
            let rows: Vec<_> =
                values.rows.into_iter().map(|it| binder.exprs(it.content)).try_collect()?;
            if rows.iter().map(Vec::len).all_equal_value().is_err() {
                return Err(Error::syntax("the rows of VALUES must all have the same length"));
            }
            let names = (1..=width).map(|at| format!("column{at}")).collect_vec();
            let mut relation = match rows.iter().flatten().any(Expr::any_column_refs) {
                true if rows.len() > 1 && binder.frame().waiting.is_empty() => {
                    binder.unpivoted_rows(rows, &names)
                }
                true => binder.computed_rows(rows, &names),
                false => binder.constant_rows(rows, &names),
            }?;
            relation.columns.iter_mut().zip(declared).for_each(|(it, own)| it.declared = own);
            Ok(relation)
        };
        Ok(self.in_frame(Scope::default(), Clause::Rows("VALUES"), bind)?.0)
    }

    fn constant_rows(&mut self, mut rows: Vec<Vec<Expr>>, names: &[String]) -> Result<Relation> {
        let mut columns = Vec::new();
        for (at, name) in names.iter().enumerate() {
            let values = rows.iter_mut().map(|row| std::mem::take(&mut row[at])).collect_vec();
            let data_type = self.common_type(&values, "VALUES")?;
            for (row, value) in rows.iter_mut().zip(values) {
                row[at] = self.cast(value, &data_type)?;
            }
            columns.push(Column::new(name, &self.context.attributes.fresh(name, &data_type)));
        }
        let attributes = columns.iter().map(|it| it.attribute.clone()).collect();
        Ok(Relation { tree: Fragment::values(attributes, rows), columns })
    }

    /// Correlated rows become one list for each column, so that the outer query is computed once.
    fn unpivoted_rows(&mut self, mut rows: Vec<Vec<Expr>>, names: &[String]) -> Result<Relation> {
        let (mut columns, mut lists) = (Vec::new(), Vec::new());
        for (at, name) in names.iter().enumerate() {
            let values = rows.iter_mut().map(|row| std::mem::take(&mut row[at])).collect_vec();
            let common = self.common_type(&values, "VALUES")?;
            let values = values.into_iter().map(|it| self.cast(it, &common)).try_collect()?;
            let list = self.call("make_array", values)?;
            let definition = self.elements(name, list)?;
            columns.push(Column::new(name, &definition.0));
            lists.push(definition);
        }
        let unnest = Unnest { lists, ordinality: Some(self.ordinality()), is_outer: false };
        Ok(Relation { tree: Fragment::unit().then(Operator::Unnest(unnest)), columns })
    }

    /// Other rows that are not constant are each a `SELECT` of their own.
    fn computed_rows(&mut self, rows: Vec<Vec<Expr>>, names: &[String]) -> Result<Relation> {
        self.context.count_relations(rows.len())?;
        let mut branches = Vec::new();
        for row in rows {
            let tree = self.supplied(Fragment::unit(), &row);
            let (tree, held) =
                self.computed(tree, names.iter().map(String::as_str).zip(row.clone()))?;
            let columns = names.iter().zip(held).zip(row).map(|((name, held), value)| Column {
                untyped: is_untyped(&value).then_some(value),
                ..Column::new(name, &held)
            });
            branches.push(Relation { tree, columns: columns.collect() });
        }
        match <[Relation; 1]>::try_from(branches) {
            Ok([only]) => Ok(only),
            Err(branches) => self.union_all(branches, "VALUES"),
        }
    }
}
