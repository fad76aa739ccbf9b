//! What a table's name stands for: a source's table, a view's query, or the part that policies show.

use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::common::ScalarValue;
use datafusion::datasource::MemTable;
use datafusion::sql::sqlparser::ast::{Ident, Query};
use itertools::Itertools;
use tributary_catalog::{CATALOG_NAME, Grant, NamedType, View};
use tributary_ir::{Operator, is_leakproof};
use tributary_sql::{Bound, Context, Names, Parameters, Relation, Table};

use super::restrict::visible_part;
use super::{Parsed, Statement, parse};
use crate::namespace::{Entry, Namespace, Object};
use crate::{Error, ErrorKind, Result};

/// What a query reads, directly or through views.
#[derive(Default)]
pub(crate) struct TablesRead {
    pub tables: BTreeSet<String>,
    /// Whether a policy hides part of any of `tables`.
    pub restricted: bool,
}

pub(crate) fn bind(
    namespace: &Namespace,
    query: Query,
    parameters: Parameters,
) -> Result<(Bound, TablesRead)> {
    let mut tables = Tables::new(namespace);
    let mut context = Context::new(namespace.service.coordinator.session_state(), parameters)
        .in_time_zone(namespace.time_zone);
    let relation = context.bind(query, &mut tables)?;
    Ok((context.finish(relation)?, tables.tables_read))
}

/// The tables that one user can name, in one query or view.
pub(crate) struct Tables<'a> {
    namespace: &'a Namespace<'a>,
    /// The views that this query is part of, outermost first.
    within: Vec<String>,
    /// Set while a policy's query is bound: the restricted table's name and its bound relation.
    restricted: Option<(String, Relation)>,
    tables_read: TablesRead,
}

impl Names for Tables<'_> {
    fn table(&mut self, written: &[Ident], context: &mut Context) -> tributary_sql::Result<Table> {
        let entry = self.namespace.find(written)?;
        let relation = match self.restricted.take_if(|(name, _)| *name == entry.full_name()) {
            Some((_, whole)) => whole,
            None => self.visible(&entry, context)?,
        };
        let primary_key = self.namespace.primary_key(&entry).into_iter().map_into().collect();
        Ok(Table { schema: entry.schema.into(), name: entry.name.into(), relation, primary_key })
    }

    fn session_value(&self, name: &str) -> Option<ScalarValue> {
        Some(match name {
            "current_user" | "session_user" | "user" => self.namespace.user.name.as_str().into(),
            "current_catalog" | "current_database" => CATALOG_NAME.into(),
            "current_schema" => self.namespace.default_schema.map_or(ScalarValue::Null, Into::into),
            "version" => concat!("Tributary ", env!("CARGO_PKG_VERSION")).into(),
            _ => return None,
        })
    }

    fn enum_type(&self, name: &str) -> Option<NamedType> {
        let whole = self.namespace.entries().filter(|it| self.namespace.restrictions(it).is_none());
        let columns = whole.flat_map(|entry| match entry.object {
            Object::Table(table) => table.columns(),
            _ => &[],
        });
        let mut types = columns.filter_map(|it| it.named_type.as_ref());
        types.find(|it| it.name == name && it.labels.is_some()).cloned()
    }
}

impl<'a> Tables<'a> {
    pub(crate) fn new(namespace: &'a Namespace<'a>) -> Self {
        Self { namespace, within: Vec::new(), restricted: None, tables_read: TablesRead::default() }
    }

    fn context(&self) -> Context<'a> {
        Context::new(self.namespace.service.coordinator.session_state(), Parameters::Values(&[]))
    }

    /// The columns that this user sees in a table.
    pub(crate) fn schema(mut self, entry: &Entry) -> Result<SchemaRef> {
        match entry.object {
            Object::Table(table) if self.namespace.restrictions(entry).is_none() => {
                Ok(table.arrow_schema())
            }
            _ => Ok(Arc::new(schema_of(&self.visible(entry, &mut self.context())?))),
        }
    }

    /// Whether the views and policies that stand for this table hold an expression that can fail.
    pub(crate) fn can_fail(mut self, entry: &Entry) -> bool {
        let mut context = self.context();
        let Ok(relation) = self.visible(entry, &mut context) else { return true };
        let Ok(Bound { plan, .. }) = context.finish(relation) else { return true };
        plan.tree
            .any(&|operator| operator.exprs().iter().any(|it| !is_leakproof(it, &plan.attributes)))
    }

    /// Binds a table as `grants` would show it, or whole if there are none.
    pub(crate) fn validate(mut self, entry: &Entry, grants: &[&Grant]) -> Result<()> {
        let mut context = self.context();
        let whole = self.whole(entry, &mut context)?;
        if !grants.is_empty() {
            let part = self.part(entry, whole, grants, &mut context);
            part.map_err(|why| {
                Error::invalid(format!("{}: {}", entry.full_name(), why.message()))
            })?;
        }
        Ok(())
    }

    /// The table as this user sees it.
    fn visible(&mut self, entry: &Entry, context: &mut Context) -> Result<Relation> {
        let Some(grants) = self.namespace.restrictions(entry) else {
            return self.whole(entry, context);
        };
        let whole = match entry.object {
            // The real reason is withheld, since it may quote the table's data.
            Object::Unreadable(_) => return Err(entry.unreadable("ask an administrator why")),
            _ => self.whole(entry, context)?,
        };
        self.tables_read.restricted = true;
        self.part(entry, whole, &grants, context).map_err(|error| {
            let table = entry.full_name();
            tracing::warn!(table, %error, "an access policy cannot be applied, and so denies");
            let message = format!(
                "access to {table} is closed, since a policy on it cannot be applied; \
                 an administrator can see why with `tributary check`"
            );
            Error::new(ErrorKind::PermissionDenied, message)
        })
    }

    fn whole(&mut self, entry: &Entry, context: &mut Context) -> Result<Relation> {
        self.tables_read.tables.insert(entry.full_name());
        match entry.object {
            Object::Table(table) => Ok(context.scan(table)),
            Object::Unreadable(reason) => Err(entry.unreadable(reason)),
            Object::View(view) => self.view(entry, view, context),
            Object::Builtin(builtin) => {
                let rows = builtin.rows(self.namespace)?;
                let rows = MemTable::try_new(rows.schema(), vec![vec![rows]])?;
                Ok(context.provided(entry.full_name(), Arc::new(rows)))
            }
        }
    }

    /// A view reads with the rights of whoever queries it.
    fn view(&mut self, entry: &Entry, view: &View, context: &mut Context) -> Result<Relation> {
        let name = entry.full_name();
        if let Some(start) = self.within.iter().position(|outer| *outer == name) {
            let cycle = self.within[start..].iter().chain([&name]).join(" -> ");
            return Err(Error::invalid(format!("views form a cycle: {cycle}")));
        }
        let namespace = self.namespace.within(entry.schema);
        let mut inner = Tables::new(&namespace);
        inner.within = [self.within.as_slice(), std::slice::from_ref(&name)].concat();
        let mut relation = inner.query(&view.sql, context).map_err(|error| match error.kind {
            ErrorKind::Unavailable if !namespace.is_restricted() => error,
            _ if namespace.is_restricted() => {
                let message = format!("view {name} is broken, or reads what you may not");
                Error::new(ErrorKind::PermissionDenied, message)
            }
            _ if !self.within.is_empty() => error,
            _ => Error::new(
                ErrorKind::FailedPrecondition,
                format!("view {name} is broken: {}", error.message()),
            ),
        })?;
        self.tables_read.tables.extend(inner.tables_read.tables);
        self.tables_read.restricted |= inner.tables_read.restricted;
        // A table's column names must be unique, so duplicates get a suffix.
        for (position, column) in relation.columns.iter_mut().enumerate() {
            if std::mem::take(&mut column.is_shadowed) {
                column.name += &format!("#{}", position + 1);
            }
        }
        Ok(relation)
    }

    /// Binds the part of a table that `grants` show. A policy's expressions may read every table.
    fn part(
        &self,
        entry: &Entry,
        whole: Relation,
        grants: &[&Grant],
        context: &mut Context,
    ) -> Result<Relation> {
        let (sql, hides_rows) = visible_part(entry, &schema_of(&whole), grants)?;
        let namespace = self.namespace.within(entry.schema).unrestricted();
        let mut inner = Tables::new(&namespace);
        inner.restricted = Some((entry.full_name(), whole));
        let Relation { tree, columns } = inner.query(&sql, context)?;
        Ok(Relation {
            tree: if hides_rows { tree.then(Operator::SecurityBarrier) } else { tree },
            columns,
        })
    }

    fn query(&mut self, sql: &str, context: &mut Context) -> Result<Relation> {
        let Parsed { statement: Statement::Query(query), parameters: 0 } = parse(sql)? else {
            return Err(Error::invalid("it must be a query, without parameters"));
        };
        Ok(context.bind(*query, self)?)
    }
}

fn schema_of(relation: &Relation) -> Schema {
    let field = |it: &tributary_sql::Column| {
        let is_nullable = !relation.tree.is_never_null(&tributary_ir::column(&it.attribute));
        Field::new(&it.name, it.data_type(), is_nullable)
    };
    Schema::new(relation.columns.iter().map(field).collect_vec())
}
