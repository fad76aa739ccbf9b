//! The life of a statement, whichever way it arrived.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use futures::future::join_all;
use futures::stream::BoxStream;
use tokio::sync::watch;
use tonic::Code;
use tributary_connectors::Federation;
use tributary_discovery::Live;
use tributary_execution::{Executor, Logbook};
use tributary_telemetry::{Span, metrics};

use crate::failed::Refreshes;
use crate::kept::KeptPlans;
use crate::namespace::Namespace;
use crate::planned::{Outline, Planned, Work};
use crate::record::{Binding, Record, query_span};
use crate::running::{Queries, expire};
use crate::settings::Settings;
use crate::sql::{Change, Parsed, parameters, parse};
use crate::{Choices, Defaults, Error, HEADER_PREFIX, Result, User};
use tributary_sql::spelling::suggestion;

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
    pub(crate) refreshes: Refreshes,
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
    /// The client's span, under which queries are traced.
    pub trace: Span,
    /// Whether queries measure every operator, for a report.
    pub is_profiled: bool,
}

/// A statement's result. Dropping it cancels the statement.
pub struct Rows {
    /// Has no columns if the statement has no result.
    pub schema: SchemaRef,
    pub batches: BoxStream<'static, Result<RecordBatch>>,
    /// In a session that is profiled, it has a query's profile after the last batch.
    pub logbook: Option<Arc<Logbook>>,
}

/// A statement with everything that decides its answer.
pub(crate) struct Request<'a> {
    pub id: &'a str,
    pub sql: &'a str,
    pub values: Option<&'a RecordBatch>,
    pub user: &'a User,
    pub choices: &'a Choices,
    pub trace: &'a Span,
}

pub(crate) struct Prepared {
    pub result: SchemaRef,
    pub parameters: Schema,
}

impl Session {
    pub fn new(user: User) -> Self {
        let (kept, given, trace) = Default::default();
        Self { user: Arc::new(user), kept, given, trace, is_profiled: false }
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
        tokio::spawn(warn_of_low_limits(discovery.subscribe(), executor.clone()));
        Arc::new(Self {
            discovery,
            executor,
            workers,
            defaults,
            queries,
            refreshes: Refreshes::default(),
            kept: KeptPlans::default(),
        })
    }

    /// Runs one statement in this process.
    pub async fn execute(self: &Arc<Self>, sql: &str, session: &mut Session) -> Result<Rows> {
        let (id, user, choices) = (new_query_id(), session.user.clone(), session.choices());
        let request = Request {
            id: &id,
            sql,
            values: None,
            user: &user,
            choices: &choices,
            trace: &session.trace,
        };
        let planned = self.plan(&request).await?;
        self.take_effect(&planned.outline.work, session)?;
        self.run(planned, &id, sql, session)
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
        let (outline, binding, settings, federation) = self.understand(request, outline).await?;
        Ok(Planned { outline, binding, settings, federation })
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
                Work::Run { .. } | Work::Explain { .. } if count > 0 => {
                    parameters::schema(&untyped.parameter_types, count)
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
        let (prepared, _, settings, _) = self.understand(request, prepare).await?;
        Ok(Prepared { result: settings.wide_numeric.schema(&prepared.result), ..prepared })
    }

    /// Calls `work` with the user's namespace. If it misses a table that a source which was down
    /// may hold, that source is asked again first.
    async fn understand<T>(
        &self,
        request: &Request<'_>,
        work: impl Fn(&Namespace, &Arc<Federation>, &Settings) -> Result<T>,
    ) -> Result<(T, Binding, Settings, Arc<Federation>)> {
        let start = SystemTime::now();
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
        let outcome = attempts.await.map_err(Error::of_statement);
        let binding = start..SystemTime::now();
        metrics::queries::bound(start.elapsed().unwrap_or_default());
        let (understood, settings, federation) = outcome.inspect_err(|error| {
            let Request { id, user, sql, trace, .. } = request;
            let logbook = Logbook::new(query_span(trace, &binding), false);
            self.queries.close(Record::new(id, user, sql, logbook), Some(error));
        })?;
        Ok((understood, binding, settings, federation))
    }

    /// What the user can name. Fails if a setting names something else.
    pub(crate) fn namespace<'a>(
        &'a self,
        federation: &'a Federation,
        user: &'a User,
        settings: &Settings,
    ) -> Result<Namespace<'a>> {
        let mut namespace = Namespace::new(self, &federation.catalog, user);
        namespace.time_zone = settings.time_zone;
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
}

/// Says so whenever the resources change and leave an engine with too few connections to share.
async fn warn_of_low_limits(mut federation: watch::Receiver<Arc<Federation>>, executor: Executor) {
    let mut known = BTreeSet::new();
    loop {
        let catalog = Arc::clone(&federation.borrow_and_update().catalog);
        let faults = catalog.engines.iter().filter_map(|(name, engine)| {
            Some((name.clone(), executor.sharers().fault(engine.connections)?))
        });
        let earlier = std::mem::replace(&mut known, faults.collect());
        for (engine, fault) in known.difference(&earlier) {
            tracing::error!(engine, fault, "the connection limit cannot be kept");
        }
        if federation.changed().await.is_err() {
            return;
        }
    }
}
