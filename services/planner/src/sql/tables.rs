//! What a table's name stands for: a source's table, a view's query, or the part that policies show.

use std::sync::Arc;

use datafusion::catalog::TableProvider;
use datafusion::datasource::{MemTable, ViewTable, provider_as_source};
use itertools::Itertools;
use tonic::Code;
use tributary_catalog::{Grant, View};
use tributary_optimizer::SourceTable;

use super::barrier::can_fail;
use super::restrict::visible_part;
use super::{Binder, Parsed, Statement, parse};
use crate::namespace::{Entry, Object};
use crate::{Error, Result};

type Provider = Arc<dyn TableProvider>;

impl Binder<'_> {
    /// The table as this user sees it.
    pub(crate) fn provider(&mut self, entry: &Entry) -> Result<Provider> {
        let Some(grants) = self.namespace.restrictions(entry) else { return self.whole(entry) };
        let whole = match entry.object {
            // The reason may quote what the table holds.
            Object::Unreadable(_) => return Err(entry.unreadable("ask an administrator why")),
            _ => self.whole(entry)?,
        };
        self.reading.restricted = true;
        self.part(entry, whole, &grants).map_err(|error| {
            let table = entry.full_name();
            tracing::warn!(table, %error, "an access policy cannot be applied, and so denies");
            let message = format!(
                "access to {table} is closed, since a policy on it cannot be applied; \
                 an administrator can see why with `tributary check`"
            );
            Error::new(Code::PermissionDenied, message)
        })
    }

    /// Whether the views and policies that stand for this table hold an expression that can fail.
    pub(crate) fn can_fail(mut self, entry: &Entry) -> bool {
        let Ok(provider) = self.provider(entry) else { return true };
        provider.get_logical_plan().is_some_and(|plan| can_fail(&plan, self.state()))
    }

    /// Binds and type-checks a table as `grants` would show it, or whole if there are none.
    pub(crate) fn try_out(mut self, entry: &Entry, grants: &[&Grant]) -> Result<()> {
        let mut provider = self.whole(entry)?;
        if !grants.is_empty() {
            let part = self.part(entry, provider, grants);
            provider =
                part.map_err(|why| Error::invalid(format!("{}: {why}", entry.full_name())))?;
        }
        if let Some(plan) = provider.get_logical_plan() {
            self.namespace.planner.executor.output_schema(&plan)?;
        }
        Ok(())
    }

    fn whole(&mut self, entry: &Entry) -> Result<Provider> {
        self.reading.tables.insert(entry.full_name());
        Ok(match entry.object {
            Object::Table(table) => Arc::new(SourceTable::new(table.clone())),
            Object::Unreadable(reason) => return Err(entry.unreadable(reason)),
            Object::View(view) => self.view(entry, view)?,
            Object::Builtin(builtin) => {
                self.reading.momentary = true;
                let rows = builtin.rows(self.namespace)?;
                Arc::new(MemTable::try_new(rows.schema(), vec![vec![rows]])?)
            }
        })
    }

    /// A view reads with the rights of whoever queries it.
    fn view(&mut self, entry: &Entry, view: &View) -> Result<Provider> {
        let name = entry.full_name();
        if let Some(start) = self.within.iter().position(|outer| *outer == name) {
            let cycle = self.within[start..].iter().chain([&name]).join(" -> ");
            return Err(Error::invalid(format!("views form a cycle: {cycle}")));
        }
        let namespace = self.namespace.within(entry.schema);
        let mut inner = Binder::new(&namespace, None);
        inner.within = [self.within.as_slice(), std::slice::from_ref(&name)].concat();
        let provider = inner.inline(&view.sql).map_err(|error| match error.code {
            Code::Unavailable if !namespace.is_restricted() => error,
            _ if namespace.is_restricted() => {
                let message = format!("view {name} is broken, or reads what you may not");
                Error::new(Code::PermissionDenied, message)
            }
            _ if !self.within.is_empty() => error,
            _ => Error::new(Code::FailedPrecondition, format!("view {name} is broken: {error}")),
        })?;
        self.reading.tables.extend(inner.reading.tables);
        self.reading.restricted |= inner.reading.restricted;
        self.reading.momentary |= inner.reading.momentary;
        Ok(provider)
    }

    /// A policy's own expressions may read every table.
    fn part(&self, entry: &Entry, whole: Provider, grants: &[&Grant]) -> Result<Provider> {
        let sql = visible_part(entry, &whole.schema(), grants)?;
        let namespace = self.namespace.within(entry.schema).unrestricted();
        let mut inner = Binder::new(&namespace, None);
        inner.sources.insert((entry.schema.into(), entry.name.into()), provider_as_source(whole));
        inner.inline(&sql)
    }

    /// A table that DataFusion replaces by its query wherever it is named.
    fn inline(&mut self, sql: &str) -> Result<Provider> {
        let Parsed { statement: Statement::Query(query), parameters: 0 } = parse(sql)? else {
            return Err(Error::invalid("it must be a query, without parameters"));
        };
        Ok(Arc::new(ViewTable::new(self.plan(query)?.0, None)))
    }
}
