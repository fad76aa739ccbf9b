//! Starts the work of a statement that has been understood.

use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::scalar::ScalarValue;
use datafusion::sql::sqlparser::ast;
use futures::future::ready;
use futures::{StreamExt, TryStreamExt, stream};
use tributary_connectors::Federation;
use tributary_execution::{Logbook, Parameters, Query};
use tributary_ir::QueryPlan;

use crate::builtin::{self, row};
use crate::failed::failed;
use crate::namespace::Namespace;
use crate::output::conform;
use crate::planned::{Outline, Planned, Work, plan_is_secret, schema_of};
use crate::record::{Record, query_span};
use crate::running::Batches;
use crate::settings::Settings;
use crate::sql::bind;
use crate::wide_numeric::narrowed;
use crate::{Error, Planner, Result, Rows, Session, User};

impl Planner {
    pub(crate) fn run(
        self: &Arc<Self>,
        planned: Planned,
        id: &str,
        sql: &str,
        Session { user, trace, is_profiled, .. }: &Session,
    ) -> Result<Rows> {
        let Planned { outline, binding, settings, federation } = planned;
        let Outline { schema, tables, is_restricted, work, parameters, .. } = outline;
        let logbook = Logbook::new(query_span(trace, &binding), *is_profiled);
        let (timeout, shown) = (settings.timeout, settings.wide_numeric.schema(&schema));
        let (planner, result) = (self.clone(), schema.clone());
        let run = Arc::new(Run {
            planner,
            id: id.into(),
            user: user.clone(),
            settings,
            federation,
            result,
            parameters,
            logbook: logbook.clone(),
        });
        let (failing, read) = (run.clone(), tables.clone());
        let batches = match work {
            _ if is_restricted && *is_profiled => {
                stream::once(ready(Err(plan_is_secret("a report")))).boxed()
            }
            Work::Run { plan, later: None } => run.rows(plan),
            Work::Run { plan, later: Some((query, rows)) } => {
                let first = run.clone().rows(plan);
                let again = move |values: Vec<_>| {
                    Ok::<_, Error>(run.clone().rows(run.rebind(&query, &values)?))
                };
                first.chain(stream::iter(rows).map(again).try_flatten()).boxed()
            }
            Work::Explain { plan, analyze } => stream::once(run.explain(plan, analyze)).boxed(),
            Work::Answer(batch) => stream::once(ready(Ok(batch))).boxed(),
            Work::Change(_) | Work::Cancel(_) | Work::Nothing => stream::empty().boxed(),
        };
        let schema = Arc::clone(&shown);
        let batches = batches.map(move |batch| narrowed(batch?, &shown));
        let batches = batches.map_err(move |error| failing.failed(error, &read)).boxed();
        let record = Record::new(id, user, sql, logbook.clone());
        let record = Record { tables: Vec::from_iter(tables), ..record };
        let batches = self.queries.supervise(record, timeout, batches)?;
        Ok(Rows { schema, batches, logbook: is_profiled.then_some(logbook) })
    }
}

/// One execution of a statement.
struct Run {
    planner: Arc<Planner>,
    id: String,
    user: Arc<User>,
    settings: Settings,
    federation: Arc<Federation>,
    result: SchemaRef,
    parameters: Option<Parameters>,
    logbook: Arc<Logbook>,
}

impl Run {
    fn query(&self, plan: Arc<QueryPlan>) -> Query {
        Query {
            id: self.id.clone(),
            plan,
            parameters: self.parameters.clone(),
            federation: self.federation.clone(),
            placement: self.settings.placement.clone(),
            workers: self.settings.workers,
            logbook: self.logbook.clone(),
        }
    }

    fn rows(self: Arc<Self>, plan: Arc<QueryPlan>) -> Batches {
        let start = async move {
            let batches = self.planner.executor.run(self.query(plan)).await?;
            Ok::<_, Error>(batches.map(move |batch| conform(&batch?, &self.result)))
        };
        stream::once(start).try_flatten().boxed()
    }

    async fn explain(self: Arc<Self>, plan: Arc<QueryPlan>, analyze: bool) -> Result<RecordBatch> {
        let text = self.planner.executor.explain(self.query(plan), analyze).await?;
        let lines: Vec<_> = text.lines().map(|line| row![line]).collect();
        builtin::batch(self.result.clone(), &lines)
    }

    fn failed(&self, error: Error, tables: &BTreeSet<String>) -> Error {
        failed(error, &Namespace::new(&self.planner, &self.federation.catalog, &self.user), tables)
            .of_statement()
    }

    fn rebind(&self, query: &ast::Query, values: &[ScalarValue]) -> Result<Arc<QueryPlan>> {
        let namespace = self.planner.namespace(&self.federation, &self.user, &self.settings)?;
        let (bound, _) =
            bind(&namespace, query.clone(), tributary_sql::Parameters::Values(values))?;
        if schema_of(&bound) != self.result {
            return Err(Error::invalid("these rows of parameters give results of different types"));
        }
        Ok(Arc::new(bound.plan))
    }
}
