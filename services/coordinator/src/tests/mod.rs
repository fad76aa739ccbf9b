//! Whole queries on [`FakeEngine`]s, with no server.

mod fake;

use std::sync::Arc;
use std::time::Duration;

use datafusion::arrow::array::{AsArray, RecordBatch};
use datafusion::arrow::datatypes::Int64Type;
use datafusion::common::ScalarValue;
use datafusion::sql::sqlparser::ast::{Ident, Statement};
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};
use tokio::sync::watch;
use tributary_catalog::{Catalog, Engine, NamedType, TableCopy, VirtualTable};
use tributary_connector_api::{Connector, Fault};
use tributary_execution::{Account, Executor, ExecutorConfig, Failure, QueryProfile, Resources};
use tributary_federation::Federation;
use tributary_sql::{Context, Names, Parameters, tokenize};

use crate::{Coordinator, CoordinatorConfig, Error, Query, Supervisor, Timeouts};
use fake::{Cue, FakeEngine, ROWS};

const ALL: &str = "SELECT n FROM t";
/// Only a test that has already failed waits this long.
const DEADLINE: Duration = Duration::from_secs(30);

/// A coordinator, and a table `t` of which each engine has a copy.
struct Fixture {
    coordinator: Coordinator,
    federation: Arc<Federation>,
    table: Arc<VirtualTable>,
    engines: Vec<Arc<FakeEngine>>,
}

impl Fixture {
    /// There is one engine for each list of cues. Each allows one connection.
    fn new(cues: &[&[Cue]]) -> Self {
        Self::with_workers(cues, Vec::new())
    }

    fn with_workers(cues: &[&[Cue]], workers: Vec<String>) -> Self {
        let engines: Vec<_> = ["first", "second"]
            .iter()
            .zip(cues)
            .map(|(name, it)| FakeEngine::new(name, it))
            .collect();
        let mut copies = engines
            .iter()
            .map(|it| TableCopy { engine: it.name().into(), table: Arc::new(FakeEngine::table()) });
        let (schema, name, authority) = ("s".into(), "t".into(), copies.next().unwrap());
        let table = Arc::new(VirtualTable { schema, name, authority, replicas: copies.collect() });
        let (mut federation, mut catalog) = (Federation::default(), Catalog::default());
        for (engine, slowness) in engines.iter().zip([1.0, 10.0]) {
            let described = Engine {
                kind: "fake".into(),
                version: String::new(),
                generation: 0,
                connections: 1,
                costs: engine.costs().slowed(slowness),
                policy: Default::default(),
                staging: None,
            };
            catalog.engines.insert(engine.name().into(), described);
            federation.connectors.insert(engine.name().into(), Ok(Arc::clone(engine) as _));
        }
        federation.catalog = Arc::new(catalog);
        let executor = Executor::new(ExecutorConfig {
            resources: Resources { memory_limit: None, spill_limit: 1 << 20, threads: 2 },
            workers: watch::channel(workers).1,
            cluster_key: None,
            cluster_tls: None,
        });
        let (executor, planners) = (executor.unwrap(), watch::channel(1).1);
        let coordinator =
            Coordinator::new(CoordinatorConfig { executor, planners, has_operator: false });
        Self { coordinator, federation: Arc::new(federation), table, engines }
    }

    fn query(&self, sql: &str) -> Query {
        let Some(Statement::Query(query)) = tokenize(sql).unwrap().statements().unwrap().pop()
        else {
            panic!("{sql} is not a query")
        };
        let mut context = Context::new(self.coordinator.session_state(), Parameters::Values(&[]));
        let relation = context.bind(*query, &mut OneTable(&self.table)).unwrap();
        Query {
            id: "q".into(),
            account: Account { user: "ann".into(), ..Account::default() },
            plan: Arc::new(context.finish(relation).unwrap().plan),
            parameters: None,
            federation: Arc::clone(&self.federation),
            options: Default::default(),
            workers: None,
            delivery: None,
            freshness: Default::default(),
            profile: QueryProfile::new(Default::default(), false),
        }
    }

    fn run(&self, sql: &str) -> BoxStream<'static, Result<RecordBatch, Error>> {
        self.coordinator.run(self.query(sql))
    }

    async fn rows(&self, sql: &str) -> Result<Vec<i64>, Error> {
        Ok(values(&self.run(sql).try_collect::<Vec<_>>().await?))
    }

    fn statements(&self) -> Vec<usize> {
        self.engines.iter().map(|it| it.statements()).collect()
    }

    /// Waits until no statement runs and no connection is taken.
    async fn released(&self) {
        let is_free = |it: &Arc<FakeEngine>| {
            it.running() == 0 && self.federation.queues.of(it.name()).busy() == 0
        };
        until(|| self.engines.iter().all(is_free)).await;
    }
}

struct OneTable<'a>(&'a Arc<VirtualTable>);

impl Names for OneTable<'_> {
    fn table(
        &mut self,
        _: &[Ident],
        context: &mut Context,
    ) -> tributary_sql::Result<tributary_sql::Table> {
        let (schema, name, relation) = ("s".into(), "t".into(), context.scan(self.0));
        Ok(tributary_sql::Table { schema, name, relation, primary_key: Vec::new() })
    }

    fn enum_type(&self, _: &str) -> Option<NamedType> {
        None
    }

    fn session_value(&self, _: &str) -> Option<ScalarValue> {
        None
    }
}

fn values(batches: &[RecordBatch]) -> Vec<i64> {
    batches
        .iter()
        .flat_map(|it| it.column(0).as_primitive::<Int64Type>().values().to_vec())
        .collect()
}

fn fault<T>(outcome: Result<T, Error>) -> Option<Fault> {
    match outcome {
        Err(Error::Failed(Failure::Source(error))) => Some(error.fault),
        _ => None,
    }
}

async fn until(condition: impl Fn() -> bool) {
    let wait = async {
        while !condition() {
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
    };
    tokio::time::timeout(DEADLINE, wait).await.unwrap();
}

#[tokio::test]
async fn a_source_that_is_lost_once_is_asked_again() {
    let fixture = Fixture::new(&[&[Cue::Fail(Fault::Unavailable)]]);
    assert_eq!(fixture.rows(ALL).await.unwrap(), ROWS);
    assert_eq!(fixture.statements(), [2]);
    fixture.released().await;
}

#[tokio::test]
async fn a_source_that_is_lost_twice_fails_the_query() {
    let fixture = Fixture::new(&[&[Cue::Fail(Fault::Unavailable); 3]]);
    assert_eq!(fault(fixture.rows(ALL).await), Some(Fault::Unavailable));
    assert_eq!(fixture.statements(), [2]);
    fixture.released().await;
}

#[tokio::test]
async fn another_copy_stands_in_for_a_lost_source() {
    let fixture = Fixture::new(&[&[Cue::Fail(Fault::Unavailable); 9], &[]]);
    assert_eq!(fixture.rows(ALL).await.unwrap(), ROWS);
    assert_eq!(fixture.statements(), [1, 1]);
}

#[tokio::test]
async fn a_source_that_keeps_changing_is_given_up() {
    let fixture = Fixture::new(&[&[Cue::Fail(Fault::Changed); 9]]);
    assert_eq!(fault(fixture.rows(ALL).await), Some(Fault::Changed));
    assert_eq!(fixture.statements(), [4]);
}

#[tokio::test]
async fn the_users_own_error_is_not_tried_again() {
    let fixture = Fixture::new(&[&[]]);
    let outcome = fixture.rows("SELECT 1 / n FROM t").await;
    assert!(matches!(outcome, Err(Error::Failed(Failure::Other(_)))));
    assert_eq!(fixture.statements(), [1]);
    fixture.released().await;
}

#[tokio::test]
async fn a_failure_is_tried_again_only_if_the_client_has_seen_no_row() {
    let fixture = Fixture::new(&[&[Cue::FailAfterRows(Fault::Unavailable); 2]]);
    let mut rows = fixture.run(ALL);
    assert_eq!(values(&[rows.try_next().await.unwrap().unwrap()]), ROWS);
    fixture.engines[0].go_on();
    assert_eq!(fault(rows.try_next().await), Some(Fault::Unavailable));
    assert_eq!(fixture.statements(), [1]);

    // The rows of the attempt that failed are not counted twice.
    fixture.engines[0].go_on();
    assert_eq!(fixture.rows("SELECT count(n) FROM t").await.unwrap(), [3]);
    assert_eq!(fixture.statements(), [3]);
    fixture.released().await;
}

#[tokio::test]
async fn a_query_waits_for_a_connection_until_the_one_before_is_dropped() {
    let fixture = Fixture::new(&[&[Cue::HangAfterRows]]);
    let mut first = fixture.run(ALL);
    first.try_next().await.unwrap();
    let second = tokio::spawn(fixture.run(ALL).try_collect::<Vec<_>>());
    until(|| fixture.federation.queues.of("first").queued() == 1).await;
    assert_eq!(fixture.statements(), [1]);

    drop(first);
    assert_eq!(values(&second.await.unwrap().unwrap()), ROWS);
    fixture.released().await;
}

#[tokio::test]
async fn a_timeout_frees_the_source_while_the_client_reads_nothing() {
    let (fixture, supervisor) = (Fixture::new(&[&[Cue::Hang]]), Supervisor::new(1));
    let timeout = Timeouts { total: Some(Duration::from_millis(200)), ..Timeouts::default() };
    let mut rows = supervisor.supervise(("ann", "q"), timeout, fixture.run(ALL), |_| ()).unwrap();
    until(|| supervisor.is_idle()).await;
    fixture.released().await;
    assert!(matches!(rows.next().await, Some(Err(Error::TimedOut(_)))));
}

#[tokio::test]
async fn a_user_cancels_and_is_limited_apart_from_others() {
    let (fixture, supervisor) = (Fixture::new(&[&[Cue::Hang]]), Supervisor::new(1));
    let submit =
        |user, id| supervisor.supervise((user, id), Timeouts::default(), fixture.run(ALL), |_| ());
    let mut hung = submit("ann", "a").unwrap();
    until(|| fixture.statements() == [1]).await;
    assert!(matches!(submit("ann", "b"), Err(Error::TooManyQueries { limit: 1, .. })));
    let other = submit("bob", "c").unwrap();

    assert!(!supervisor.cancel("bob", "a"));
    assert!(supervisor.cancel("ann", "a"));
    assert!(matches!(hung.next().await, Some(Err(Error::Cancelled))));
    assert_eq!(values(&other.try_collect::<Vec<_>>().await.unwrap()), ROWS);

    supervisor.withdraw("ann", "d");
    assert!(matches!(submit("ann", "d"), Err(Error::Cancelled)));
    fixture.released().await;
}

#[test]
fn explain_says_why_a_plan_cannot_go_to_workers() {
    // A deep plan needs as large a stack as the servers have.
    let mut runtime = tokio::runtime::Builder::new_multi_thread();
    let runtime = runtime.thread_stack_size(64 << 20).enable_all().build().unwrap();
    runtime.block_on(runtime.spawn(check_obstacles())).unwrap();
}

async fn check_obstacles() {
    // EXPLAIN calls no worker, so nothing has to listen there.
    let fixture = Fixture::with_workers(&[&[]], vec!["127.0.0.1:1".into()]);
    let deep = (0..60).fold("n".to_owned(), |inner, _| format!("abs({inner} - n)"));
    let recursive =
        "WITH RECURSIVE r(n) AS (SELECT n FROM t UNION SELECT n FROM r) SELECT n FROM r";
    for (sql, expected) in [
        ("SELECT n, count(*) FROM t GROUP BY n", None),
        (recursive, Some("it is recursive")),
        ("SELECT n FROM t LIMIT 5000000000", Some("its limit does not fit in 32 bits")),
        (&format!("SELECT sum({deep}) FROM t GROUP BY n"), Some("a stage cannot be sent to them")),
    ] {
        let query = Query { workers: Some(1), ..fixture.query(sql) };
        let plan = fixture.coordinator.explain(query, false).await.unwrap();
        let reason = plan.lines().find_map(|it| it.strip_prefix("Runs without workers, since "));
        assert_eq!(reason.and_then(|it| it.split(':').next()), expected, "{plan}");
    }
}
