//! Executes a bound statement.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::scalar::ScalarValue;
use datafusion::sql::sqlparser::ast;
use futures::future::ready;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt, stream};
use tokio::sync::Semaphore;
use tributary_coordinator::{Freshness, Parameters, Query, Timeouts};
use tributary_execution::{Account, Delivery, QueryProfile};
use tributary_federation::Federation;
use tributary_ir::QueryPlan;

use crate::bind::{BindContext, Portal, Request, new_query_id};
use crate::bound::{BoundStatement, Work, schema_of};
use crate::failed::failed;
use crate::namespace::Namespace;
use crate::output::conform;
use crate::record::{Record, query_span};
use crate::resource_groups::Allowance;
use crate::settings::Settings;
use crate::sql::{TablesRead, bind};
use crate::wide_numeric::narrowed;
use crate::{Error, ErrorKind, QueryService, Result, Session, User, builtin, row};

type Batches = BoxStream<'static, Result<RecordBatch>>;

/// A statement's result. Dropping it cancels the statement.
pub struct Rows {
    /// It has no columns if the statement has no result.
    pub schema: SchemaRef,
    pub batches: Batches,
    /// Set in a profiled session. The query's report is available after the last batch.
    pub profile: Option<Arc<QueryProfile>>,
}

impl QueryService {
    /// Binds, applies and executes one statement that has no parameters.
    pub async fn run(self: &Arc<Self>, sql: &str, session: &mut Session) -> Result<Rows> {
        let request =
            Request { id: &new_query_id(), sql, values: None, settings: &session.chosen() };
        let portal = self.bind(&request, session).await?;
        self.apply(&portal, session).await?;
        self.execute(portal, session)
    }

    /// Carries out `SET`, `RESET` or `CANCEL`. It does nothing for any other statement.
    pub async fn apply(&self, portal: &Portal, session: &mut Session) -> Result<()> {
        match &portal.statement.work {
            Work::Change(change) => self.change(change, session),
            Work::Cancel(id) => self.cancel_running(&session.user, id).await,
            _ => Ok(()),
        }
    }

    /// Starts to produce the statement's rows, and records how it ends.
    pub fn execute(self: &Arc<Self>, portal: Portal, session: &Session) -> Result<Rows> {
        Ok(self.start(portal, session, None)?.0)
    }

    /// If a `delivery` is made, the batches have no columns: they only count the rows.
    pub(crate) fn start(
        self: &Arc<Self>,
        portal: Portal,
        session: &Session,
        delivery: Option<Delivery>,
    ) -> Result<(Rows, Arc<QueryProfile>)> {
        let (schema, Session { user, trace, is_profiled, .. }) = (portal.schema(), session);
        let freshness = portal.freshness();
        let Portal { id, sql, statement, context, .. } = portal;
        let BindContext { settings, federation, time } = context;
        let BoundStatement { schema: result, read, work, parameters, .. } = statement;
        let profile = QueryProfile::new(query_span(trace, &time), *is_profiled);
        let spent = time.end.duration_since(time.start).unwrap_or_default();
        let Allowance { account, time, slots } = self.resource_groups.allowance(user);
        let total = settings.timeout.into_iter().chain(time).min();
        let timeouts = Timeouts { total, spent, idle: settings.idle_timeout };
        let slots = slots.filter(|_| matches!(work, Work::Run { .. } | Work::Explain { .. }));
        let run = Arc::new(Run {
            service: Arc::clone(self),
            id: id.clone(),
            user: Arc::clone(user),
            account,
            settings,
            federation,
            result,
            parameters,
            delivery,
            freshness,
            profile: Arc::clone(&profile),
        });
        let failing = run.clone();
        let batches = match work {
            _ if read.has_secrets() && *is_profiled => {
                let message = "a report is refused for a table or view of which you may see only \
                               part, since it shows the whole plan and counts hidden rows";
                stream::once(ready(Err(Error::new(ErrorKind::PermissionDenied, message)))).boxed()
            }
            Work::Run { plan, later: None } => run.rows(plan),
            Work::Run { plan, later: Some((query, rows)) } => {
                let first = run.clone().rows(plan);
                let query = Arc::<ast::Query>::from(query);
                let again = move |values: Vec<_>| {
                    let (run, query) = (run.clone(), query.clone());
                    let (coordinator, account) =
                        (run.service.coordinator.clone(), run.account.clone());
                    let rows = move || run.rebind(&query, &values).map(|plan| run.rows(plan));
                    async move { coordinator.interruptible(&account, rows).await }
                };
                first.chain(stream::iter(rows).then(again).try_flatten()).boxed()
            }
            Work::Explain { plan, visible, analyze } => {
                stream::once(run.explain(plan, visible, analyze)).boxed()
            }
            Work::Answer(batch) => stream::once(ready(Ok(batch))).boxed(),
            Work::Change(_) | Work::Cancel(_) | Work::Refresh(_) | Work::Nothing => {
                stream::empty().boxed()
            }
        };
        let batches = match slots {
            Some(slots) => in_turn(slots, Arc::clone(&profile), batches),
            None => batches,
        };
        let record = Record::new(&id, user, &sql, Arc::clone(&profile));
        let record = self.history.begin(Record { read: Arc::clone(&read), ..record });
        let (shown, counted) = (Arc::clone(&schema), Arc::clone(&record));
        let batches = batches
            .map(move |batch| unless_counted(batch?, |it| narrowed(it, &shown)))
            .map_err(move |error| failing.failed(error, &read))
            .inspect_ok(move |batch| counted.count_rows(batch.num_rows()));
        let history = Arc::clone(&self.history);
        let on_end = move |error: Option<&Error>| history.end(&record, error);
        let batches =
            self.supervisor.supervise((&user.name, &id), timeouts, batches.boxed(), on_end)?;
        Ok((Rows { schema, batches, profile: is_profiled.then(|| Arc::clone(&profile)) }, profile))
    }
}

/// Converts a batch, unless it has no columns to convert.
fn unless_counted(
    batch: RecordBatch,
    convert: impl FnOnce(RecordBatch) -> Result<RecordBatch>,
) -> Result<RecordBatch> {
    if batch.num_columns() == 0 { Ok(batch) } else { convert(batch) }
}

/// Starts `batches` once one of the slots is free, and keeps that slot until they are dropped.
fn in_turn(slots: Arc<Semaphore>, profile: Arc<QueryProfile>, batches: Batches) -> Batches {
    let admitted = async move {
        let _queued = profile.queueing();
        let slot = slots.acquire_owned().await;
        batches.inspect(move |_| {
            let _held = &slot;
        })
    };
    stream::once(admitted).flatten().boxed()
}

/// One execution of a statement.
struct Run {
    service: Arc<QueryService>,
    id: String,
    user: Arc<User>,
    account: Account,
    settings: Settings,
    federation: Arc<Federation>,
    result: SchemaRef,
    parameters: Option<Parameters>,
    delivery: Option<Delivery>,
    freshness: Freshness,
    profile: Arc<QueryProfile>,
}

impl Run {
    fn query(&self, plan: Arc<QueryPlan>) -> Query {
        Query {
            id: self.id.clone(),
            account: self.account.clone(),
            plan,
            parameters: self.parameters.clone(),
            federation: self.federation.clone(),
            options: self.settings.options.clone(),
            workers: self.settings.workers,
            delivery: self.delivery,
            profile: self.profile.clone(),
            freshness: self.freshness.clone(),
        }
    }

    fn rows(self: Arc<Self>, plan: Arc<QueryPlan>) -> Batches {
        let batches = self.service.coordinator.run(self.query(plan));
        batches.map(move |batch| unless_counted(batch?, |it| conform(&it, &self.result))).boxed()
    }

    async fn explain(
        self: Arc<Self>,
        plan: Arc<QueryPlan>,
        visible: Option<Arc<QueryPlan>>,
        analyze: bool,
    ) -> Result<RecordBatch> {
        let (coordinator, query) = (&self.service.coordinator, self.query(plan));
        let text = match visible {
            Some(visible) => coordinator.explain_restricted(query, visible, analyze).await?,
            None => coordinator.explain(query, analyze).await?,
        };
        let lines: Vec<_> = text.lines().map(|line| row![line]).collect();
        builtin::batch(self.result.clone(), &lines)
    }

    fn failed(&self, error: Error, read: &TablesRead) -> Error {
        failed(error, &Namespace::new(&self.service, &self.federation.catalog, &self.user), read)
            .of_statement()
    }

    fn rebind(&self, query: &ast::Query, values: &[ScalarValue]) -> Result<Arc<QueryPlan>> {
        let namespace = self.service.namespace(&self.federation, &self.user, &self.settings)?;
        let (bound, _) =
            bind(&namespace, query.clone(), tributary_sql::Parameters::Values(values))?;
        if schema_of(&bound) != self.result {
            return Err(Error::invalid("these rows of parameters give results of different types"));
        }
        Ok(Arc::new(bound.plan))
    }
}
