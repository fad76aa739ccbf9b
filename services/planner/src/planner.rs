//! The life of a statement, whichever way it arrived.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::logical_expr::LogicalPlan;
use datafusion::scalar::ScalarValue;
use datafusion::sql::sqlparser::ast;
use futures::future::{join_all, ready};
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use tokio::sync::watch;
use tonic::Code;
use tributary_connectors::Federation;
use tributary_discovery::Live;
use tributary_execution::{Executor, Parameters, Query};

use crate::builtin::{self, row};
use crate::kept::KeptPlans;
use crate::namespace::Namespace;
use crate::output::conform;
use crate::planned::{Outline, Planned, Work, schema_of};
use crate::running::{Batches, Queries, Report, expire};
use crate::settings::Settings;
use crate::sql::spelling::suggestion;
use crate::sql::{Binder, Change, Parsed, parameters, parse};
use crate::{Choices, Defaults, Error, HEADER_PREFIX, Result, User};

/// Text longer than this is parsed and bound off the threads that serve other calls.
const SMALL_SQL_BYTES: usize = 8 << 10;

pub struct PlannerConfig {
    pub discovery: Live,
    pub executor: Executor,
    /// The workers that the executor was given.
    pub workers: watch::Receiver<Vec<String>>,
    pub defaults: Defaults,
    pub queries_per_user: usize,
    /// A query that takes this long is logged as a warning.
    pub slow_query: Duration,
}

pub struct Planner {
    pub(crate) discovery: Live,
    pub(crate) executor: Executor,
    pub(crate) workers: watch::Receiver<Vec<String>>,
    pub(crate) defaults: Defaults,
    pub(crate) queries: Arc<Queries>,
    kept: KeptPlans,
}

/// Who is asking, and the settings they chose.
#[derive(Clone)]
pub struct Session {
    pub(crate) user: Arc<User>,
    /// By `SET`.
    pub(crate) kept: Choices,
    /// By the headers of this call, which have the last word.
    pub(crate) given: Choices,
}

/// A statement's result. Dropping it cancels the statement.
pub struct Rows {
    /// Has no columns if the statement has no result.
    pub schema: SchemaRef,
    pub batches: BoxStream<'static, Result<RecordBatch>>,
}

/// A statement with everything that decides its answer.
pub(crate) struct Request<'a> {
    pub id: &'a str,
    pub sql: &'a str,
    pub values: Option<&'a RecordBatch>,
    pub user: &'a User,
    pub choices: &'a Choices,
}

pub(crate) struct Prepared {
    pub result: SchemaRef,
    pub parameters: Schema,
}

impl Session {
    pub fn new(user: User) -> Self {
        Self { user: Arc::new(user), kept: Choices::default(), given: Choices::default() }
    }

    pub(crate) fn choices(&self) -> Choices {
        self.kept.overridden_by(&self.given)
    }
}

pub(crate) fn new_query_id() -> String {
    format!("{:032x}", rand::random::<u128>())
}

impl Planner {
    pub fn new(config: PlannerConfig) -> Arc<Self> {
        let PlannerConfig { discovery, executor, workers, defaults, .. } = config;
        let queries = Arc::new(Queries::new(config.queries_per_user, config.slow_query));
        Arc::new(Self {
            discovery,
            executor,
            workers,
            defaults,
            queries,
            kept: KeptPlans::default(),
        })
    }

    /// Runs one statement in this process.
    pub async fn execute(self: &Arc<Self>, sql: &str, session: &mut Session) -> Result<Rows> {
        let (id, user, choices) = (new_query_id(), session.user.clone(), session.choices());
        let request = Request { id: &id, sql, values: None, user: &user, choices: &choices };
        let planned = self.plan(&request).await?;
        self.take_effect(&planned.outline.work, session)?;
        self.run(planned, &id, sql, &user)
    }

    /// Understands a statement without running it.
    pub(crate) async fn plan(&self, request: &Request<'_>) -> Result<Planned> {
        let rows = request.values.map(parameters::rows).transpose()?;
        let rows = rows.unwrap_or_else(|| vec![Vec::new()]);
        let outline = |namespace: &Namespace, federation: &Arc<Federation>, settings: &Settings| {
            if let [values] = rows.as_slice()
                && !values.is_empty()
                && let Some(kept) = self.kept.of(request, namespace, federation, settings)
                && let Some(outline) = kept.outline(values)
            {
                return Ok(outline);
            }
            let Parsed { statement, parameters: wanted } = parse(request.sql)?;
            match rows.first().map(Vec::len) {
                Some(given) if given == wanted => {
                    Outline::of(statement, Some(&rows), namespace, request.choices)
                }
                given => Err(parameters::wrong_count(wanted, given.unwrap_or(0))),
            }
        };
        let (outline, settings, federation) = self.understand(request, outline).await?;
        Ok(Planned { outline, settings, federation })
    }

    pub(crate) async fn prepare(&self, request: &Request<'_>) -> Result<Prepared> {
        let prepare = |namespace: &Namespace, federation: &Arc<Federation>, settings: &Settings| {
            let outline = |values: Option<&[_]>| {
                let Parsed { statement, parameters } = parse(request.sql)?;
                let values = values.or((parameters == 0).then_some(const { &[Vec::new()] }));
                Ok::<_, Error>((
                    Outline::of(statement, values, namespace, request.choices)?,
                    parameters,
                ))
            };
            let (untyped, count) = outline(None)?;
            let parameters = match &untyped.work {
                Work::Run { plan, .. } | Work::Explain { plan, .. } if count > 0 => {
                    parameters::infer(plan, count)?
                }
                _ => return Ok(Prepared { result: untyped.schema, parameters: Schema::empty() }),
            };
            self.kept.of(request, namespace, federation, settings);
            // A parameter that is only presumed to be text may not fit where it stands.
            let typed = outline(Some(&[parameters::nulls(&parameters)?]));
            Ok(Prepared {
                result: typed.map_or(untyped.schema, |(typed, _)| typed.schema),
                parameters,
            })
        };
        Ok(self.understand(request, prepare).await?.0)
    }

    /// Calls `work` with the user's namespace. If it misses a table that a source which was down
    /// may hold, that source is asked again first.
    async fn understand<T>(
        &self,
        request: &Request<'_>,
        work: impl Fn(&Namespace, &Arc<Federation>, &Settings) -> Result<T>,
    ) -> Result<(T, Settings, Arc<Federation>)> {
        let start = Instant::now();
        let attempts = async {
            let settings = self.defaults.resolve(request.choices)?;
            let mut suspects = BTreeSet::new();
            let mut federation = self.discovery.current();
            let attempt = |federation: &Arc<Federation>, suspects: &mut BTreeSet<String>| {
                let namespace = self.namespace(federation, request.user, &settings)?;
                let work = || work(&namespace, federation, &settings);
                let outcome = match request.sql.len() {
                    ..SMALL_SQL_BYTES => work(),
                    _ => tokio::task::block_in_place(work),
                };
                *suspects = namespace.suspects.take();
                outcome
            };
            let mut outcome = attempt(&federation, &mut suspects);
            if outcome.is_err() && !suspects.is_empty() {
                tokio::select! {
                    _ = join_all(suspects.iter().map(|name| self.discovery.refresh(name))) => {}
                    error = expire(settings.timeout) => return Err(error),
                }
                federation = self.discovery.current();
                outcome = attempt(&federation, &mut suspects);
            }
            Ok((outcome?, settings, federation))
        };
        let outcome = attempts.await;
        self.queries.metrics.bound(start.elapsed());
        outcome.inspect_err(|error| {
            self.queries.record(Report::new(request.id, request.user, request.sql), Some(error));
        })
    }

    /// What the user can name. Fails if a setting names something else.
    fn namespace<'a>(
        &'a self,
        federation: &'a Federation,
        user: &'a User,
        settings: &Settings,
    ) -> Result<Namespace<'a>> {
        let namespace = Namespace::new(self, &federation.catalog, user);
        if let Some(engine) = &settings.placement.engine
            && !namespace.engines().any(|(name, _)| name == engine)
        {
            let hint = suggestion(engine, namespace.engines().map(|(name, _)| (name, name.into())));
            return Err(Error::invalid(format!("engine {engine:?} does not exist{hint}")));
        }
        namespace.looking_first_in(settings.schema.as_deref())
    }

    /// Does what a statement without a result asks for.
    pub(crate) fn take_effect(&self, work: &Work, session: &mut Session) -> Result<()> {
        match work {
            Work::Change(change) => self.change(change, session),
            Work::Cancel(id) if !self.queries.cancel(&session.user, id) => {
                let message = format!("you have no query {id:?} running on this planner");
                Err(Error::new(Code::NotFound, message))
            }
            _ => Ok(()),
        }
    }

    pub(crate) fn change(&self, change: &Change, session: &mut Session) -> Result<()> {
        let mut kept = session.kept.clone();
        match change {
            Change::Set(setting, _) if session.given.get(*setting).is_some() => {
                return Err(Error::invalid(format!(
                    "{setting} is given by the header {HEADER_PREFIX}{setting}, which SET cannot override"
                )));
            }
            Change::Set(setting, value) => kept.set(*setting, value)?,
            Change::Reset(setting) => kept.reset(*setting),
            Change::ResetAll => kept = Choices::default(),
        }
        self.namespace(&self.discovery.current(), &session.user, &self.defaults.resolve(&kept)?)?;
        session.kept = kept;
        Ok(())
    }

    pub(crate) fn run(
        self: &Arc<Self>,
        planned: Planned,
        id: &str,
        sql: &str,
        user: &Arc<User>,
    ) -> Result<Rows> {
        let Planned { outline: Outline { schema, tables, work, parameters }, settings, federation } =
            planned;
        let timeout = settings.timeout;
        let (planner, result) = (self.clone(), schema.clone());
        let run = Arc::new(Run {
            planner,
            id: id.into(),
            user: user.clone(),
            settings,
            federation,
            result,
            parameters,
        });
        let batches = match work {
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
        let report = Report { tables: Vec::from_iter(tables), ..Report::new(id, user, sql) };
        Ok(Rows { schema, batches: self.queries.supervise(report, timeout, batches)? })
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
}

impl Run {
    fn query(&self, plan: LogicalPlan) -> Query {
        Query {
            id: self.id.clone(),
            plan,
            parameters: self.parameters.clone(),
            federation: self.federation.clone(),
            placement: self.settings.placement.clone(),
            workers: self.settings.workers,
        }
    }

    fn rows(self: Arc<Self>, plan: LogicalPlan) -> Batches {
        let start = async move {
            let batches = self.planner.executor.run(self.query(plan)).await?;
            Ok::<_, Error>(batches.map(move |batch| conform(&batch?, &self.result)))
        };
        stream::once(start).try_flatten().boxed()
    }

    async fn explain(self: Arc<Self>, plan: LogicalPlan, analyze: bool) -> Result<RecordBatch> {
        let text = self.planner.executor.explain(self.query(plan), analyze).await?;
        let lines: Vec<_> = text.lines().map(|line| row![line]).collect();
        builtin::batch(self.result.clone(), &lines)
    }

    fn rebind(&self, query: &ast::Query, values: &[ScalarValue]) -> Result<LogicalPlan> {
        let namespace = self.planner.namespace(&self.federation, &self.user, &self.settings)?;
        let bound = Binder::new(&namespace, Some(values)).bind(Box::new(query.clone()))?;
        if schema_of(&bound, &namespace)? != self.result {
            return Err(Error::invalid("these rows of parameters give results of different types"));
        }
        Ok(bound.plan)
    }
}
