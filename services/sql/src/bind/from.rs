//! The items of a `FROM` clause.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::functions::expr_fn::random;
use datafusion::logical_expr::lit;
use datafusion::sql::sqlparser::ast::{
    ObjectName, TableFactor, TableSample, TableSampleKind, TableSampleMethod, TableSampleQuantity,
    TableVersion, TableWithJoins,
};
use tributary_ir::{Fragment, JoinKind};

use super::frame::Clause;
use super::join::joined;
use super::scope::{Item, Scope, check_columns};
use super::{Binder, Relation};
use crate::spelling::{folded, identifiers};
use crate::sugar::call;
use crate::{Error, Result, SqlState, Table};

/// The `FROM` items to the left of an item, which the item can see if it is lateral.
pub(super) type Earlier<'s> = [&'s Scope];

impl Binder<'_, '_> {
    pub(super) fn from(&mut self, items: Vec<TableWithJoins>) -> Result<(Fragment, Scope)> {
        let (mut all, mut scope) = (None, Scope::default());
        for item in items {
            let (tree, more) = self.joins(item, &[&scope])?;
            scope.extend(more);
            check_columns(scope.columns.len())?;
            all = Some(match all {
                Some(left) => joined(left, JoinKind::Inner, Vec::new(), tree),
                None => tree,
            });
        }
        Ok((all.unwrap_or_else(Fragment::unit), scope))
    }

    pub(super) fn factor(
        &mut self,
        factor: TableFactor,
        earlier: &Earlier,
    ) -> Result<(Fragment, Scope)> {
        let ((tree, item), alias, sample) = match factor {
            TableFactor::Table { name, alias, args: None, sample, version, .. } => {
                (self.table(&name, version)?, alias, sample)
            }
            TableFactor::Table {
                name,
                alias,
                args: Some(arguments),
                with_ordinality,
                version: None,
                ..
            } => {
                let call = super::set_returning::written_call(name, arguments.args);
                (self.table_function(call, with_ordinality, alias.as_ref(), earlier)?, alias, None)
            }
            TableFactor::Function { name, alias, args, with_ordinality, .. } => {
                let call = super::set_returning::written_call(name, args);
                (self.table_function(call, with_ordinality, alias.as_ref(), earlier)?, alias, None)
            }
            TableFactor::UNNEST {
                alias, array_exprs, with_ordinality, with_offset: false, ..
            } => {
                let call = call("unnest", array_exprs);
                (self.table_function(call, with_ordinality, alias.as_ref(), earlier)?, alias, None)
            }
            TableFactor::Derived { lateral, subquery, alias, sample } => {
                let Relation { tree, columns } = match lateral {
                    true => self.laterally(earlier, |it| it.query(*subquery))?,
                    false => self.query(*subquery)?,
                };
                ((tree, columns.into()), alias, sample)
            }
            TableFactor::NestedJoin { table_with_joins, alias } => {
                let (tree, scope) = self.joins(*table_with_joins, earlier)?;
                if alias.is_none() {
                    return Ok((tree, scope));
                }
                ((tree, scope.columns.into()), alias, None)
            }
            _ => return Err(Error::unsupported("this kind of FROM item")),
        };
        let tree = match sample {
            Some(TableSampleKind::BeforeTableAlias(it) | TableSampleKind::AfterTableAlias(it)) => {
                self.sampled(tree, *it)?
            }
            None => tree,
        };
        Ok((tree, item.aliased(alias.as_ref())?.into()))
    }

    pub(super) fn laterally<T>(
        &mut self,
        earlier: &Earlier,
        bind: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let mut visible = Scope::default();
        earlier.iter().for_each(|it| visible.extend(Scope::clone(it)));
        Ok(self.in_frame(visible, Clause::Rows("FROM"), bind)?.0)
    }

    fn table(
        &mut self,
        name: &ObjectName,
        version: Option<TableVersion>,
    ) -> Result<(Fragment, Item)> {
        let written = identifiers(name);
        let as_of = version.map(|it| self.as_of(it)).transpose()?.flatten();
        let table = match written.as_slice() {
            [bare] if as_of.is_some() && self.with_query(&folded(bare))?.is_some() => {
                return Err(Error::unsupported("AS OF on a WITH query"));
            }
            _ if let Some(as_of) = as_of.clone() => {
                self.names.table_as_of(&written, as_of, self.context)
            }
            [bare] if let Some(found) = self.with_query(&folded(bare))? => return Ok(found),
            // A table with exactly this name wins over a `WITH` query that differs in letter case.
            [bare] if let Some(found) = self.with_query(bare)? => {
                match self.names.table(&[folded(bare)], self.context) {
                    Err(Error { state: SqlState::UndefinedTable, .. }) => return Ok(found),
                    table => table,
                }
            }
            _ => self.names.table(&written, self.context),
        };
        self.context.count_relations(1)?;
        let Table { schema, name, relation, primary_key } = table.map_err(|error| {
            written.first().into_iter().fold(error, |error, it| error.at(it.span.start))
        })?;
        let Relation { tree, columns } = relation;
        self.context.count_operators(columns.len())?;
        let key = columns.iter().filter(|it| primary_key.contains(&it.name));
        let primary_key = key.map(|it| it.attribute.clone()).collect();
        Ok((tree, Item { schema: Some(schema), name, columns, primary_key, ..Item::default() }))
    }

    /// Samples each row independently, which is also a valid sample for `SYSTEM`.
    fn sampled(&mut self, tree: Fragment, sample: TableSample) -> Result<Fragment> {
        let TableSample {
            name: Some(TableSampleMethod::Bernoulli | TableSampleMethod::System),
            quantity: Some(TableSampleQuantity { value, unit: None, .. }),
            seed: None,
            ..
        } = sample
        else {
            return Err(Error::unsupported("TABLESAMPLE with REPEATABLE or another method"));
        };
        let percent = self.laterally(&[], |binder| {
            let percent = binder.expr(value)?;
            let percent = binder.cast(percent, &DataType::Float64)?;
            binder.constant(&percent)
        })?;
        let Some(ScalarValue::Float64(Some(percent @ 0.0..=100.0))) = percent else {
            let message = "a sample is a constant percentage between 0 and 100";
            return Err(Error::new(SqlState::InvalidParameterValue, message));
        };
        Ok(tree.filter(vec![random().lt(lit(percent / 100.0))]))
    }
}
