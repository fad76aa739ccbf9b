//! Chooses the workers that a plan runs on.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use datafusion::common::runtime::JoinSet;
use futures::StreamExt;
use futures::stream::FuturesUnordered;
use rand::seq::SliceRandom;
use tokio::sync::watch;
use tokio::time::timeout;
use tonic::Status;
use tributary_optimizer::Placement;
use tributary_proto::{LeaseTerms, Load, ProbeRequest};
use tributary_transport::{ClusterKey, ClusterTls};

use super::channels::Channels;
use super::obstacles;
use crate::statistics::StatisticsCallback;

/// A query needs this many seconds of our own operators' work to be worth one worker.
const SECONDS_PER_WORKER: f64 = 0.5;
const PROBE_TIMEOUT: Duration = Duration::from_secs(2);
/// Once enough workers have answered, how long the others have to show that they are less busy.
const STRAGGLER_TIMEOUT: Duration = Duration::from_millis(20);
/// A worker that let a probe time out is not waited for again so soon.
const PROBE_BACKOFF: Duration = Duration::from_secs(5);

/// The workers that a planner knows of.
pub(crate) struct Cluster {
    addresses: watch::Receiver<Vec<String>>,
    channels: Channels,
    hung: Mutex<HashMap<String, Instant>>,
}

/// The workers that one attempt runs on. With none, it runs in the planner.
pub struct Workers {
    pub(crate) addresses: Vec<String>,
    /// Why it has none, if it wanted some and its plan cannot be distributed.
    pub(crate) obstacle: Option<String>,
    /// How many it would take if there were enough.
    wanted: usize,
    pub(super) channels: Channels,
}

impl Cluster {
    pub(crate) fn new(
        addresses: watch::Receiver<Vec<String>>,
        key: Option<ClusterKey>,
        tls: Option<ClusterTls>,
    ) -> Self {
        Self { addresses, channels: Channels::new(key, tls), hung: Mutex::default() }
    }

    pub(crate) fn addresses(&self) -> Vec<String> {
        self.addresses.borrow().clone()
    }

    /// The least busy workers. Without a `requested` number, as many as the plan is worth, up to a
    /// fair share.
    pub(crate) async fn take(&self, placement: &Placement, requested: Option<usize>) -> Workers {
        let none @ Workers { wanted, .. } = self.none(placement, requested);
        let mut answers = if wanted > 0 { self.survey(wanted).await } else { Vec::new() };
        answers.shuffle(&mut rand::rng());
        answers.sort_by_key(|(_, load)| load.queries);
        let taken = if requested.is_some() { wanted } else { wanted.min(fair_share(&answers)) };
        let addresses = answers.into_iter().take(taken).map(|(address, _)| address).collect();
        Workers { addresses, ..none }
    }

    /// The workers that [`Cluster::take`] would give if all were idle. It calls none of them.
    pub(crate) fn imagine(&self, placement: &Placement, requested: Option<usize>) -> Workers {
        let none = self.none(placement, requested);
        Workers { addresses: self.addresses().into_iter().take(none.wanted).collect(), ..none }
    }

    /// No workers yet, but how many are wanted.
    fn none(&self, placement: &Placement, requested: Option<usize>) -> Workers {
        let wanted = requested.unwrap_or_else(|| worth(placement));
        let obstacle = (wanted > 0).then(|| obstacles::in_placement(placement)).flatten();
        Workers {
            addresses: Vec::new(),
            wanted: if obstacle.is_some() { 0 } else { wanted },
            obstacle: obstacle.filter(|_| !self.addresses.borrow().is_empty()).map(str::to_owned),
            channels: self.channels.clone(),
        }
    }

    /// Asks every worker for its load, and waits until `enough` of them have answered.
    async fn survey(&self, enough: usize) -> Vec<(String, Load)> {
        let probes: FuturesUnordered<_> =
            self.candidates().into_iter().map(|it| self.probe(it)).collect();
        let mut arriving = probes.filter_map(std::future::ready);
        let mut answers: Vec<_> = arriving.by_ref().take(enough).collect().await;
        let later = arriving.take_until(tokio::time::sleep(STRAGGLER_TIMEOUT));
        answers.extend(later.collect::<Vec<_>>().await);
        answers
    }

    fn candidates(&self) -> Vec<String> {
        let mut hung = self.hung.lock().unwrap_or_else(PoisonError::into_inner);
        hung.retain(|_, since| since.elapsed() < PROBE_BACKOFF);
        let mut candidates = self.addresses.borrow().clone();
        candidates.retain(|address| !hung.contains_key(address));
        candidates
    }

    async fn probe(&self, address: String) -> Option<(String, Load)> {
        let load = async { self.channels.control(&address)?.probe(ProbeRequest {}).await };
        match timeout(PROBE_TIMEOUT, load).await {
            Ok(Ok(load)) => return Some((address, load.into_inner())),
            Ok(Err(error)) => tracing::warn!(worker = address, %error, "a worker takes no work"),
            Err(_) => {
                tracing::warn!(worker = address, "a worker does not answer");
                self.hung
                    .lock()
                    .unwrap_or_else(PoisonError::into_inner)
                    .insert(address, Instant::now());
            }
        }
        None
    }
}

impl Workers {
    pub fn len(&self) -> usize {
        self.addresses.len()
    }

    pub fn is_empty(&self) -> bool {
        self.addresses.is_empty()
    }

    pub(crate) fn truncate(&mut self, count: usize) {
        self.addresses.truncate(count);
    }

    /// The workers that the query would take, for each one that it has.
    pub(crate) fn demand(&self) -> f64 {
        self.wanted as f64 / self.len().max(1) as f64
    }

    /// Has each worker report its statements as they end, until the result is dropped.
    pub(crate) fn watch(
        &self,
        terms: &LeaseTerms,
        on_statement_end: &StatisticsCallback,
    ) -> Watches {
        let mut watches = JoinSet::new();
        for address in self.addresses.clone() {
            let (channels, terms) = (self.channels.clone(), terms.clone());
            let on_statement_end = Arc::clone(on_statement_end);
            watches.spawn(async move {
                let mut reports = channels.control(&address)?.watch(terms).await?.into_inner();
                while let Some(ended) = reports.message().await? {
                    on_statement_end(ended, None);
                }
                Ok(())
            });
        }
        Watches(watches)
    }

    /// The tasks of a stage. A stage of one task would stay in the planner, so one worker gets two.
    pub fn tasks(&self) -> usize {
        if self.len() == 1 { 2 } else { self.len().max(1) }
    }
}

/// One open call to each of a run's workers.
pub(crate) struct Watches(JoinSet<Result<(), Status>>);

impl Watches {
    /// Why one of the calls has failed, if one has.
    pub(crate) fn broken(&mut self) -> Option<String> {
        let mut ended = std::iter::from_fn(|| self.0.try_join_next());
        ended.find_map(|outcome| Some(outcome.ok()?.err()?.message().to_owned()))
    }
}

/// So many workers that joining and sorting take no longer than the rows take to arrive.
fn worth(placement: &Placement) -> usize {
    if placement.local_seconds < SECONDS_PER_WORKER {
        return 0;
    }
    let input = placement.remotes().map(|(_, it)| it.seconds).fold(SECONDS_PER_WORKER, f64::max);
    (placement.local_seconds / input).ceil() as usize
}

/// An equal part for this query and each of those that are running, which are at least as many as
/// the busiest worker has. Workers that are idle are always fair to take.
fn fair_share(workers: &[(String, Load)]) -> usize {
    let loads = || workers.iter().map(|(_, load)| load.queries as usize);
    let equal_part = workers.len().div_ceil(loads().max().unwrap_or(0) + 1);
    equal_part.max(loads().filter(|queries| *queries == 0).count())
}
