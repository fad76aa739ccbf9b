//! What a table's name stands for: a source's table, a view's query, or the part that policies show.

use std::cell::{Cell, OnceCell, RefCell};
use std::collections::{BTreeSet, HashMap};
use std::rc::Rc;
use std::sync::Arc;
use std::time::SystemTime;

use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::common::ScalarValue;
use datafusion::datasource::MemTable;
use datafusion::sql::sqlparser::ast::{Ident, Query};
use itertools::Itertools;
use tributary_catalog::{AsOf, CATALOG_NAME, Grant, NamedType, Table as StoredTable, View};
use tributary_ir::{Interrupt, Operator, QueryPlan, Visibility};
use tributary_sql::{
    Bound, CatalogFunction, Context, Names, Parameters, Relation, SessionCall, Table,
};

use super::copied_view::{self, has_copied_view};
use super::restrict::visible_part;
use super::{Parsed, Statement, parse};
use crate::introspection::{self, Attribute, Snapshot};
use crate::namespace::{Entry, Namespace, Object};
use crate::postgres::ResultColumn;
use crate::time_travel::keeps_no_versions;
use crate::{Error, ErrorKind, Result};

/// What a query reads, directly or through views.
#[derive(Clone, Default)]
pub(crate) struct TablesRead {
    /// It includes those beneath definer views, so it is not for the user's eyes.
    pub tables: BTreeSet<String>,
    /// The tables and views of which a policy hides a part.
    pub restricted: BTreeSet<String>,
    /// The definer views that hide what is beneath them from the user.
    pub hiding: BTreeSet<String>,
    /// Whether it asks for the user, the session or the catalog.
    pub is_personal: bool,
    /// Whether rows of a table decide what the user may see. No user may choose to read those stale.
    pub reads_entitlements: bool,
}

impl TablesRead {
    /// Whether the query's plan has something that its user may not see.
    pub(crate) fn has_secrets(&self) -> bool {
        !self.restricted.is_empty() || !self.hiding.is_empty()
    }

    fn extend(&mut self, other: Self) {
        self.tables.extend(other.tables);
        self.restricted.extend(other.restricted);
        self.hiding.extend(other.hiding);
        self.is_personal |= other.is_personal;
        self.reads_entitlements |= other.reads_entitlements;
    }
}

pub(crate) fn bind(
    namespace: &Namespace,
    query: Query,
    parameters: Parameters,
) -> Result<(Bound, TablesRead)> {
    bind_with(Tables::new(namespace), query, parameters)
}

/// The query as its user may see it: each table or view that hides something is an opaque leaf.
pub(crate) fn bind_visible(
    namespace: &Namespace,
    query: Query,
    parameters: Parameters,
) -> Result<Arc<QueryPlan>> {
    let tables = Tables { is_for_show: true, ..Tables::new(namespace) };
    Ok(Arc::new(bind_with(tables, query, parameters)?.0.plan))
}

/// The query with views read from their Materializations. `None` if no copy could serve it.
pub(crate) fn bind_over_copies(
    namespace: &Namespace,
    query: Query,
    parameters: Parameters,
    read: &TablesRead,
) -> Result<Option<Arc<QueryPlan>>> {
    if !namespace.admits_copied_views
        || read.reads_entitlements
        || !has_copied_view(namespace.catalog, read)
    {
        return Ok(None);
    }
    let tables = Tables { reads_copies: true, ..Tables::new(namespace) };
    Ok(Some(Arc::new(bind_with(tables, query, parameters)?.0.plan)))
}

fn bind_with(
    mut tables: Tables,
    query: Query,
    parameters: Parameters,
) -> Result<(Bound, TablesRead)> {
    let namespace = tables.namespace;
    let mut context = Context::new(namespace.service.coordinator.session_state(), parameters)
        .in_time_zone(namespace.time_zone)
        .at_time(namespace.versions.map_or_else(SystemTime::now, |it| it.now));
    let relation = context.bind_statement(query, &mut tables)?;
    Ok((context.finish(relation)?, tables.tables_read))
}

/// The tables that one user can name, in one query or view.
pub(crate) struct Tables<'a> {
    namespace: &'a Namespace<'a>,
    /// The views that this query is part of, outermost first.
    within: Vec<String>,
    /// Set while a policy's query is bound: the restricted table's name and its bound relation.
    restricted: Option<(String, Relation)>,
    /// See [`bind_visible`].
    is_for_show: bool,
    /// See [`bind_over_copies`].
    reads_copies: bool,
    /// See [`TablesRead::is_personal`].
    is_personal: Cell<bool>,
    /// What each of the statement's views reads, since a large one is bound only once.
    views_read: Rc<RefCell<HashMap<String, TablesRead>>>,
    tables_read: TablesRead,
    snapshot: OnceCell<Option<Arc<Snapshot>>>,
}

impl Names for Tables<'_> {
    fn table(&mut self, written: &[Ident], context: &mut Context) -> tributary_sql::Result<Table> {
        Ok(self.named(&self.namespace.find(written)?, context)?)
    }

    /// The table keeps its name, so the policies that hold today apply to it.
    fn table_as_of(
        &mut self,
        written: &[Ident],
        as_of: AsOf,
        context: &mut Context,
    ) -> tributary_sql::Result<Table> {
        let entry = self.namespace.find(written)?;
        let versions = self.namespace.versions;
        let versions = versions.ok_or_else(|| Error::unsupported("AS OF in a view or a policy"))?;
        let table = match entry.object {
            Object::Table(table) => table,
            Object::Unreadable(_) => return Ok(self.named(&entry, context)?),
            _ => return Err(keeps_no_versions(&entry.full_name()).into()),
        };
        let Some(earlier) = versions.get(table, &as_of) else {
            self.namespace.consulted.borrow_mut().version = Some((Arc::clone(table), as_of));
            return Err(Error::new(ErrorKind::Internal, "a version has not been looked up").into());
        };
        Ok(self.named(&Entry { object: Object::Table(&earlier?), ..entry }, context)?)
    }

    fn session_value(&self, name: &str) -> Option<ScalarValue> {
        let value = match name {
            "current_user" | "session_user" | "user" => self.namespace.user.name.as_str().into(),
            "current_catalog" | "current_database" => CATALOG_NAME.into(),
            "current_schema" => self.namespace.default_schema.map_or(ScalarValue::Null, Into::into),
            _ => return None,
        };
        self.is_personal.set(true);
        Some(value)
    }

    fn session_call(&self, call: SessionCall) -> tributary_sql::Result<ScalarValue> {
        if matches!(call, SessionCall::SetConfig(_)) && !self.within.is_empty() {
            return Err(tributary_sql::Error::unsupported("set_config in a view"));
        }
        self.is_personal.set(true);
        Ok(self.namespace.session_call(call)?)
    }

    fn catalog_function(&self, name: &str) -> Option<CatalogFunction> {
        // Where the caller's policies are lifted, these would say that the caller may read anything.
        if name.starts_with("has_") && self.namespace.is_lifted() {
            return None;
        }
        introspection::function(name, || self.snapshot()).inspect(|_| self.is_personal.set(true))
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
        let (within, views_read, tables_read, snapshot) = Default::default();
        Self {
            namespace,
            within,
            restricted: None,
            is_for_show: false,
            reads_copies: false,
            is_personal: Cell::new(false),
            views_read,
            tables_read,
            snapshot,
        }
    }

    fn context(&self) -> Context<'a> {
        Context::new(self.namespace.service.coordinator.session_state(), Parameters::Values(&[]))
    }

    /// `None` only while the service is being dropped.
    fn snapshot(&self) -> Option<Arc<Snapshot>> {
        self.snapshot.get_or_init(|| Snapshot::of(self.namespace)).clone()
    }

    /// Like [`Self::schema`], with the types that PostgreSQL's protocol gives the columns.
    pub(crate) fn attributes(mut self, entry: &Entry) -> Result<Vec<Attribute>> {
        let relation = self.visible(entry, &mut self.context())?;
        let schema = schema_of(&relation);
        let columns = schema.fields().iter().zip(&relation.columns).map(|(field, column)| {
            let pg_type = ResultColumn::of(column).pg_type;
            Attribute::new(field.name(), field.data_type(), pg_type, field.is_nullable())
        });
        Ok(columns.collect())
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

    /// The plan of the views and policies that stand for this table.
    pub(crate) fn plan(mut self, entry: &Entry) -> Result<QueryPlan> {
        let mut context = self.context();
        let relation = self.visible(entry, &mut context)?;
        Ok(context.finish(relation)?.plan)
    }

    /// The plan of a whole view, and the table that its copy makes.
    pub(crate) fn for_copying(
        mut self,
        entry: &Entry,
        view: &View,
    ) -> Result<(QueryPlan, StoredTable)> {
        let mut context = self.context();
        let relation = self.view(entry, view, &mut context)?;
        let table =
            copied_view::describe(self.namespace, &entry.sql_name(), &relation, &self.tables_read);
        Ok((context.finish(relation)?.plan, table.map_err(Error::invalid)?))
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

    fn named(&mut self, entry: &Entry, context: &mut Context) -> Result<Table> {
        let relation = match self.restricted.take_if(|(name, _)| *name == entry.full_name()) {
            Some((_, whole)) => whole,
            None if self.is_for_show => self.shown(entry, context)?,
            None => self.visible(entry, context)?,
        };
        let primary_key = self.namespace.primary_key(entry).into_iter().map_into().collect();
        Ok(Table { schema: entry.schema.into(), name: entry.name.into(), relation, primary_key })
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
        self.tables_read.restricted.insert(entry.full_name());
        self.part(entry, whole, &grants, context).map_err(|error| {
            let table = entry.full_name();
            if !Interrupt::current().is_raised() {
                tracing::warn!(table, %error, "an access policy cannot be applied, and so denies");
            }
            let message = format!(
                "access to {table} is closed, since a policy on it cannot be applied; \
                 an administrator can see why with `tributary check`"
            );
            Error::new(ErrorKind::PermissionDenied, message)
        })
    }

    /// The table as it appears in this user's `EXPLAIN`.
    fn shown(&mut self, entry: &Entry, context: &mut Context) -> Result<Relation> {
        let (relation, name) = (self.visible(entry, context)?, entry.full_name());
        let TablesRead { restricted, hiding, .. } = &self.tables_read;
        Ok(match restricted.contains(&name) || hiding.contains(&name) {
            true => context.opaque(format!("{name} (restricted)"), &relation),
            false => relation,
        })
    }

    fn whole(&mut self, entry: &Entry, context: &mut Context) -> Result<Relation> {
        self.tables_read.tables.insert(entry.full_name());
        self.tables_read.is_personal |=
            matches!(entry.object, Object::Catalog(_) | Object::Builtin(_));
        match entry.object {
            Object::Table(table) => Ok(context.scan(table)),
            Object::Unreadable(reason) => Err(entry.unreadable(reason)),
            Object::View(view) => self.view_once(entry, view, context),
            Object::Catalog(table) => {
                let stopping = || Error::new(ErrorKind::Unavailable, "the planner is stopping");
                let rows = table.listing(self.snapshot().ok_or_else(stopping)?);
                Ok(context.listed(entry.full_name(), rows, table.type_names()))
            }
            Object::Builtin(builtin) => {
                let rows = builtin.rows(self.namespace)?;
                let rows = MemTable::try_new(rows.schema(), vec![vec![rows]])?;
                Ok(context.provided(entry.full_name(), Arc::new(rows)))
            }
        }
    }

    fn view_once(&mut self, entry: &Entry, view: &View, context: &mut Context) -> Result<Relation> {
        let rights = (self.namespace.is_restricted(), self.is_for_show);
        let key = format!("{} {rights:?}", entry.full_name());
        let earlier = std::mem::take(&mut self.tables_read);
        let relation = context.view(key.clone(), |context| self.view(entry, view, context));
        let mut views_read = self.views_read.borrow_mut();
        let read = views_read.entry(key).or_default();
        read.extend(std::mem::replace(&mut self.tables_read, earlier));
        self.tables_read.extend(read.clone());
        relation
    }

    /// An invoker view reads with the rights of whatever names it: the user, or a definer view,
    /// which reads with no policy.
    fn view(&mut self, entry: &Entry, view: &View, context: &mut Context) -> Result<Relation> {
        let name = entry.full_name();
        if let Some(start) = self.within.iter().position(|outer| *outer == name) {
            let cycle = self.within[start..].iter().chain([&name]).join(" -> ");
            return Err(Error::invalid(format!("views form a cycle: {cycle}")));
        }
        let is_hiding = view.is_definer && !self.namespace.sees_everything();
        let namespace = self.namespace.within(entry.schema);
        let namespace = if view.is_definer { namespace.unrestricted() } else { namespace };
        let Self { is_for_show, reads_copies, .. } = *self;
        let mut inner = Tables { is_for_show, reads_copies, ..Tables::new(&namespace) };
        inner.views_read = Rc::clone(&self.views_read);
        inner.within = [self.within.as_slice(), std::slice::from_ref(&name)].concat();
        let mut relation = inner.query(&view.sql, context).map_err(|error| match error.kind {
            _ if is_hiding => unreadable_view(&name, &error),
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
        // A table's column names must be unique, so duplicates get a suffix.
        for (position, column) in relation.columns.iter_mut().enumerate() {
            if std::mem::take(&mut column.is_shadowed) {
                column.name += &format!("#{}", position + 1);
            }
        }
        inner.tables_read.is_personal |= inner.is_personal.get();
        inner.tables_read.reads_entitlements |= is_hiding && inner.tables_read.is_personal;
        if reads_copies
            && let Some(copy) =
                copied_view::stand_in(&namespace, entry.sql_name(), &relation, &inner.tables_read)
        {
            context.read_from(&mut relation, &copy);
        }
        self.tables_read.extend(inner.tables_read);
        if is_hiding {
            context.mark_scans(&mut relation.tree, Visibility::Hidden);
            self.tables_read.hiding.insert(name);
        }
        if view.is_definer {
            relation.tree = relation.tree.then(Operator::SecurityBarrier);
        }
        Ok(relation)
    }

    /// Binds the part of a table that `grants` show. A policy's expressions may read every table.
    fn part(
        &mut self,
        entry: &Entry,
        mut whole: Relation,
        grants: &[&Grant],
        context: &mut Context,
    ) -> Result<Relation> {
        let (sql, hides_rows) = visible_part(entry, &schema_of(&whole), grants)?;
        let namespace = self.namespace.within(entry.schema).unrestricted();
        let mut inner =
            Tables { views_read: Rc::clone(&self.views_read), ..Tables::new(&namespace) };
        context.mark_scans(&mut whole.tree, Visibility::Partial);
        inner.restricted = Some((entry.full_name(), whole));
        let Relation { mut tree, columns } = inner.query(&sql, context)?;
        self.tables_read.reads_entitlements |= !inner.tables_read.tables.is_empty();
        context.mark_scans(&mut tree, Visibility::Hidden);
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

/// The error for a definer view that cannot be bound. The real one would name what the view reads.
fn unreadable_view(name: &str, cause: &Error) -> Error {
    if !Interrupt::current().is_raised() {
        tracing::warn!(view = name, error = %cause, "a definer view cannot be bound");
    }
    match cause.kind {
        ErrorKind::Unavailable => {
            Error::new(cause.kind, format!("view {name} is unavailable; try again later"))
        }
        _ => Error::new(
            ErrorKind::FailedPrecondition,
            format!("view {name} is broken; an administrator can see why with `tributary check`"),
        ),
    }
}

fn schema_of(relation: &Relation) -> Schema {
    let field = |it: &tributary_sql::Column| {
        let is_nullable = !relation.tree.is_never_null(&tributary_ir::column(&it.attribute));
        Field::new(&it.name, it.data_type(), is_nullable)
    };
    Schema::new(relation.columns.iter().map(field).collect_vec())
}
