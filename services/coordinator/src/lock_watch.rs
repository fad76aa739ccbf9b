//! Keeps the queries on a locked table from taking every connection.
//!
//! A query waits for a lock at the source, on its connection. If another query is queued meanwhile
//! and could run, the first gives way: it gives back all that it holds, and starts again when the
//! lock is gone. The query that has waited longest stays if it can, and so finds out when that is.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::Duration;

use tokio::time::{Instant, sleep};
use tributary_connector_api::TableRef;
use tributary_execution::{QueryProfile, tables_of};
use tributary_federation::{Federation, LockWait};
use tributary_optimizer::{Placement, Step};

use crate::error::Result;
use crate::query::Query;

const CHECK_INTERVAL: Duration = Duration::from_millis(100);
/// How long a query may be queued before even the query that has waited longest gives way to it.
const MAX_QUEUED: Duration = Duration::from_millis(500);
/// A lock that is met after this long without one has a timeout of its own.
const MAX_GAP: Duration = Duration::from_secs(5);

/// The queries that have been waiting for connections for a while.
#[derive(Default)]
pub(crate) struct QueuedQueries(Mutex<Vec<Weak<QueuedQuery>>>);

struct QueuedQuery {
    since: Instant,
    needs: Arc<Needs>,
}

/// What a plan reads, by engine.
type Needs = BTreeMap<String, Need>;

struct Need {
    tables: Vec<TableRef>,
    /// Whether each of the tables is in another engine too.
    has_copies: bool,
}

/// Watches one attempt until its first row.
pub(crate) struct LockWatch {
    query_id: String,
    federation: Arc<Federation>,
    profile: Arc<QueryProfile>,
    needs: Arc<Needs>,
    /// When an earlier attempt began to wait for a lock.
    locked_since: Option<Instant>,
}

/// Why an attempt should be given up.
pub(crate) struct GiveWay {
    pub(crate) locked_since: Instant,
    /// The engine with the lock, if the query can do without it.
    pub(crate) avoidable: Option<String>,
}

impl LockWatch {
    pub(crate) fn new(query: &Query, placement: &Placement, locked_since: Option<Instant>) -> Self {
        let mut needs = Needs::new();
        for node in placement.root.nodes() {
            let Step::Remote(remote) = &node.step else { continue };
            let empty = || Need { tables: Vec::new(), has_copies: query.options.engine.is_none() };
            let need = needs.entry(remote.engine.clone()).or_insert_with(empty);
            need.tables.extend(tables_of(remote));
            need.has_copies &= remote.fragment.scans().all(|it| !it.table.replicas.is_empty());
        }
        Self {
            query_id: query.id.clone(),
            federation: Arc::clone(&query.federation),
            profile: Arc::clone(&query.profile),
            needs: needs.into(),
            locked_since,
        }
    }

    /// Completes when the attempt should be given up. Fails at the lock timeout.
    pub(crate) async fn until_in_the_way(&self, others: &QueuedQueries) -> Result<GiveWay> {
        let (mut queued, mut earliest) = (None, self.locked_since);
        let mut last_seen = Instant::now();
        loop {
            sleep(CHECK_INTERVAL).await;
            earliest.take_if(|_| last_seen.elapsed() > MAX_GAP);
            let is_queued = self.profile.is_queued();
            queued = is_queued.then(|| queued.take().unwrap_or_else(|| others.add(&self.needs)));
            let Some((engine, first)) = self.first_wait(&self.needs) else { continue };
            let own =
                self.federation.health(engine).and_then(|it| it.lock_waits.of(&self.query_id));
            let Some(since) = own.map(|it| it.since).or(is_queued.then(Instant::now)) else {
                continue;
            };
            last_seen = Instant::now();
            let locked_since = *earliest.get_or_insert(since);
            self.check_timeout(engine, &first, locked_since)?;
            if self.locked_since.is_none() && self.needs[engine].has_copies {
                return Ok(GiveWay { locked_since, avoidable: Some(engine.to_owned()) });
            }
            let grace = if first.query_id == self.query_id { MAX_QUEUED } else { Duration::ZERO };
            if others.all().iter().any(|it| it.since.elapsed() >= grace && self.holds_up(it)) {
                return Ok(GiveWay { locked_since, avoidable: None });
            }
        }
    }

    /// Waits, without a connection, for as long as another query is waiting for the same lock.
    pub(crate) async fn until_unlocked(&self, locked_since: Instant) -> Result<()> {
        let _queued = self.profile.queueing();
        while let Some((engine, first)) = self.first_wait(&self.needs) {
            self.check_timeout(engine, &first, locked_since)?;
            sleep(CHECK_INTERVAL).await;
        }
        Ok(())
    }

    fn check_timeout(&self, engine: &str, wait: &LockWait, locked_since: Instant) -> Result<()> {
        match locked_since.elapsed() < self.federation.connector(engine)?.lock_timeout() {
            true => Ok(()),
            false => Err(wait.error.clone().into()),
        }
    }

    fn holds_up(&self, other: &QueuedQuery) -> bool {
        other.needs.keys().any(|engine| self.needs.contains_key(engine))
            && self.first_wait(&other.needs).is_none()
    }

    /// The oldest wait for a lock that a plan with these needs would meet, and its engine.
    fn first_wait<'a>(&self, needs: &'a Needs) -> Option<(&'a str, LockWait)> {
        needs.iter().find_map(|(engine, need)| {
            let wait = self.federation.health(engine)?.lock_waits.ahead_of(&need.tables)?;
            Some((engine.as_str(), wait))
        })
    }
}

impl QueuedQueries {
    /// The query is listed until the result is dropped.
    fn add(&self, needs: &Arc<Needs>) -> Arc<QueuedQuery> {
        let query = Arc::new(QueuedQuery { since: Instant::now(), needs: Arc::clone(needs) });
        let mut queries = self.queries();
        queries.retain(|it| it.strong_count() > 0);
        queries.push(Arc::downgrade(&query));
        query
    }

    fn all(&self) -> Vec<Arc<QueuedQuery>> {
        self.queries().iter().filter_map(Weak::upgrade).collect()
    }

    fn queries(&self) -> MutexGuard<'_, Vec<Weak<QueuedQuery>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
