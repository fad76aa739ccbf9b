//! A statement that has been bound: the shape of its result, and the work left to do.

use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::DataType::Utf8;
use datafusion::arrow::datatypes::{DataType, Schema, SchemaRef};
use datafusion::scalar::ScalarValue;
use datafusion::sql::sqlparser::ast::Query;
use tributary_coordinator::Parameters;
use tributary_ir::QueryPlan;
use tributary_sql::spelling::identifiers;
use tributary_sql::{Bound, Declarations};

use crate::builtin::types::{declaration, yes_or_no};
use crate::builtin::{self, Columns, Row, row};
use crate::namespace::{Namespace, Object};
use crate::output::result_schema;
use crate::refresh::sources_to_refresh;
use crate::sql::{Change, Statement, TablesRead, bind, bind_over_copies, bind_visible};
use crate::{Result, Setting, SettingValues};

pub(crate) struct BoundStatement {
    /// Has no columns if the statement has no result.
    pub schema: SchemaRef,
    pub read: Arc<TablesRead>,
    pub work: Work,
    /// Set if the plan in `work` still contains parameter placeholders.
    pub parameters: Option<Parameters>,
    /// For a statement that is only being prepared: the parameter types inferred from their uses.
    pub parameter_types: Vec<Option<DataType>>,
    /// Empty unless the statement is a query that was bound just now.
    pub declarations: Declarations,
    /// See [`Freshness::over_copied_views`](tributary_coordinator::Freshness::over_copied_views).
    pub over_copied_views: Option<Arc<QueryPlan>>,
    /// Whether it is a query whose result follows from its text, values, settings and user.
    pub is_repeatable: bool,
}

pub(crate) enum Work {
    /// With several rows of parameters, the query is bound again for each of `later`.
    Run {
        plan: Arc<QueryPlan>,
        later: Option<(Box<Query>, Vec<Vec<ScalarValue>>)>,
    },
    Explain {
        plan: Arc<QueryPlan>,
        /// Set if the user may not see all of `plan`: the query as they may see it.
        visible: Option<Arc<QueryPlan>>,
        analyze: bool,
    },
    Answer(RecordBatch),
    Change(Change),
    Cancel(String),
    /// The DataSources to discover again.
    Refresh(BTreeSet<String>),
    Nothing,
}

impl BoundStatement {
    /// `values` holds at least one row, or is `None` if the statement is only being prepared.
    pub(crate) fn of(
        statement: Statement,
        values: Option<&[Vec<ScalarValue>]>,
        namespace: &Namespace,
        chosen: &SettingValues,
    ) -> Result<Self> {
        let (first, later) = values.and_then(<[_]>::split_first).unzip();
        let parameters = first
            .map_or(tributary_sql::Parameters::Untyped, |it| tributary_sql::Parameters::Values(it));
        match statement {
            Statement::Query(query) => {
                let later = later.filter(|rows| !rows.is_empty());
                let later = later.map(|rows| (query.clone(), rows.to_vec()));
                let again =
                    (namespace.admits_copied_views && later.is_none()).then(|| query.clone());
                let (bound, read) = bind(namespace, *query, parameters)?;
                let over_copied_views =
                    again.map(|it| bind_over_copies(namespace, *it, parameters, &read));
                let over_copied_views = over_copied_views.transpose()?.flatten();
                let is_repeatable = !bound.is_momentary && later.is_none();
                let (schema, parameter_types) = (schema_of(&bound), bound.parameter_types);
                let work = Work::Run { plan: Arc::new(bound.plan), later };
                let (read, declarations) = (Arc::new(read), bound.declarations);
                Ok(Self {
                    read,
                    parameter_types,
                    declarations,
                    over_copied_views,
                    is_repeatable,
                    ..Self::new(schema, work)
                })
            }
            Statement::Explain { query, analyze } => {
                let (bound, read) = bind(namespace, *query.clone(), parameters)?;
                let over_copied_views =
                    bind_over_copies(namespace, *query.clone(), parameters, &read)?;
                let visible = || bind_visible(namespace, *query, parameters);
                let visible = read.has_secrets().then(visible).transpose()?;
                let (parameter_types, plan) = (bound.parameter_types, Arc::new(bound.plan));
                let (work, read) = (Work::Explain { plan, visible, analyze }, Arc::new(read));
                Ok(Self {
                    read,
                    parameter_types,
                    over_copied_views,
                    ..Self::new(Self::explain_schema(), work)
                })
            }
            Statement::ShowSettings(only) => {
                let shown =
                    Setting::ALL.into_iter().filter(|each| only.is_none_or(|it| it == *each));
                let defaults = &namespace.service.defaults;
                let rows = shown.map(|each| row![each.name(), defaults.value(each, chosen)]);
                Self::answer(&[("name", Utf8), ("value", Utf8)], rows)
            }
            Statement::ShowFunctions => {
                let rows =
                    tributary_sql::functions().into_iter().map(|(name, kind)| row![name, kind]);
                Self::answer(&[("function_name", Utf8), ("kind", Utf8)], rows)
            }
            Statement::ShowSchemas => {
                Self::answer(&[("schema_name", Utf8)], namespace.schemas().map(|name| row![name]))
            }
            Statement::ShowTables { schema } => {
                let only = schema.map(|schema| namespace.schema(&schema)).transpose()?;
                let shown = namespace.entries().filter(|entry| match only {
                    Some(schema) => entry.schema == schema,
                    None => !matches!(entry.object, Object::Builtin(_) | Object::Catalog(_)),
                });
                Self::answer(
                    &[("table_schema", Utf8), ("table_name", Utf8), ("table_type", Utf8)],
                    shown.map(|entry| row![entry.schema, entry.name, entry.kind()]),
                )
            }
            Statement::Describe(table) => {
                let columns = namespace.columns(&namespace.find(&identifiers(&table))?)?;
                let rows = columns.fields().iter().map(|field| {
                    let (name, nullable) = (field.name().as_str(), yes_or_no(field.is_nullable()));
                    row![name, declaration(field.data_type()), nullable]
                });
                Self::answer(
                    &[("column_name", Utf8), ("data_type", Utf8), ("is_nullable", Utf8)],
                    rows,
                )
            }
            Statement::Change(change) => Ok(Self::without_result(Work::Change(change))),
            Statement::Cancel(id) => Ok(Self::without_result(Work::Cancel(id))),
            Statement::Refresh(name) => {
                let sources = sources_to_refresh(namespace, name.as_ref())?;
                Ok(Self::without_result(Work::Refresh(sources)))
            }
            Statement::Nothing => Ok(Self::without_result(Work::Nothing)),
        }
    }

    pub(crate) fn explain_schema() -> SchemaRef {
        builtin::schema(&[("plan", Utf8)])
    }

    fn answer(columns: &Columns, rows: impl Iterator<Item = Row>) -> Result<Self> {
        let batch = builtin::batch(builtin::schema(columns), &rows.collect::<Vec<_>>())?;
        Ok(Self::new(batch.schema(), Work::Answer(batch)))
    }

    fn without_result(work: Work) -> Self {
        Self::new(Arc::new(Schema::empty()), work)
    }

    fn new(schema: SchemaRef, work: Work) -> Self {
        let (read, parameter_types, declarations) = Default::default();
        Self {
            schema,
            read,
            work,
            parameters: None,
            parameter_types,
            declarations,
            over_copied_views: None,
            is_repeatable: false,
        }
    }
}

pub(crate) fn schema_of(bound: &Bound) -> SchemaRef {
    result_schema(&bound.plan.schema(), &bound.names, &bound.unscaled)
}
