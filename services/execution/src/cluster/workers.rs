//! Chooses the workers that a plan runs on.

use std::collections::HashMap;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use futures::StreamExt;
use futures::stream::FuturesUnordered;
use rand::seq::SliceRandom;
use tokio::sync::watch;
use tokio::time::timeout;
use tributary_optimizer::Placement;
use tributary_proto::{Load, ProbeRequest};
use tributary_transport::{ClusterKey, ClusterTls};

use super::channels::Channels;
use super::obstacles;
use crate::job::Job;

/// A query needs this many seconds of our own operators' work to be worth one worker.
const SECONDS_PER_WORKER: f64 = 0.5;
/// A result that leaves from the workers is worth one of them for this many bytes.
const RESULT_BYTES_PER_WORKER: f64 = 16e6;
const PROBE_TIMEOUT: Duration = Duration::from_secs(2);
/// Once enough workers have answered a probe, how long to wait for others that may be less busy.
const STRAGGLER_TIMEOUT: Duration = Duration::from_millis(20);
/// After a worker's probe times out, the worker is not probed again for this long.
const PROBE_BACKOFF: Duration = Duration::from_secs(5);

/// The workers that a planner knows of.
pub(crate) struct Cluster {
    addresses: watch::Receiver<Vec<String>>,
    channels: Channels,
    hung: Mutex<HashMap<String, Instant>>,
}

/// The workers that one attempt runs on. If there are none, the attempt runs in the planner.
pub struct Workers {
    pub(crate) addresses: Vec<String>,
    /// Where clients reach each of them. Empty unless the result is to leave from there.
    pub(crate) flight_urls: Vec<String>,
    /// Why the plan cannot be distributed, if the attempt would otherwise have used workers.
    pub(crate) obstacle: Option<String>,
    /// How many workers the attempt would take if enough were available.
    wanted: usize,
    /// The most threads that one of them has.
    threads: usize,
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

    /// Takes the least busy workers. If no number is `requested`, takes as many as the plan's work
    /// justifies, up to a fair share.
    pub(crate) async fn take(&self, job: &Job<'_>) -> Workers {
        let (none @ Workers { wanted, .. }, requested) = (self.none(job), job.workers);
        let delivers = is_worth_delivering(job);
        let mut answers = if wanted > 0 { self.survey(wanted, delivers).await } else { Vec::new() };
        answers.shuffle(&mut rand::rng());
        answers.sort_by_key(|(_, load)| load.queries);
        let taken = if requested.is_some() { wanted } else { wanted.min(fair_share(&answers)) };
        answers.truncate(taken);
        let threads = answers.iter().map(|(_, load)| load.threads as usize).fold(1, usize::max);
        let urls = answers.iter().filter(|_| delivers).filter_map(|it| it.1.flight_url.clone());
        let flight_urls = urls.collect();
        let addresses = answers.into_iter().map(|(address, _)| address).collect();
        Workers { addresses, flight_urls, threads, ..none }
    }

    /// The workers that [`Cluster::take`] would return if all were idle. No worker is contacted.
    pub(crate) fn imagine(&self, job: &Job<'_>) -> Workers {
        let none = self.none(job);
        Workers { addresses: self.addresses().into_iter().take(none.wanted).collect(), ..none }
    }

    /// An empty set of workers that records how many the plan wants.
    fn none(&self, job: &Job<'_>) -> Workers {
        let placement = job.placement;
        let senders = (placement.root.bytes / RESULT_BYTES_PER_WORKER) as usize;
        let senders = if is_worth_delivering(job) { senders } else { 0 };
        let wanted = job.workers.unwrap_or_else(|| worth(placement).max(senders));
        let obstacle = (wanted > 0).then(|| obstacles::in_placement(placement)).flatten();
        Workers {
            addresses: Vec::new(),
            flight_urls: Vec::new(),
            threads: 1,
            wanted: if obstacle.is_some() { 0 } else { wanted },
            obstacle: obstacle.filter(|_| !self.addresses.borrow().is_empty()).map(str::to_owned),
            channels: self.channels.clone(),
        }
    }

    /// Asks every worker for its load, and waits until `enough` of them have answered. A result
    /// that `delivers` can use only those that serve clients.
    async fn survey(&self, enough: usize, delivers: bool) -> Vec<(String, Load)> {
        let probes: FuturesUnordered<_> =
            self.candidates().into_iter().map(|it| self.probe(it)).collect();
        let is_fit = |(_, load): &(_, Load)| !delivers || load.flight_url.is_some();
        let mut arriving = probes.filter_map(|it| std::future::ready(it.filter(is_fit)));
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

    /// The number of workers that the query wants, divided by the number that it has.
    pub(crate) fn demand(&self) -> f64 {
        self.wanted as f64 / self.len().max(1) as f64
    }

    /// The partitions of each task. With only one, DataFusion would plan no exchange to cut at.
    pub(crate) fn partitions(&self) -> usize {
        self.threads.div_ceil(self.tasks() / self.len().max(1)).max(2)
    }

    /// The threads of all of them together. `None` if there are no workers.
    pub fn threads(&self) -> Option<usize> {
        (!self.is_empty()).then(|| self.threads * self.len())
    }

    /// The number of tasks in a stage. A stage with one task would stay in the planner, so a single
    /// worker gets two tasks.
    pub fn tasks(&self) -> usize {
        if self.len() == 1 { 2 } else { self.len().max(1) }
    }
}

/// A limit on the rows read from sources is kept by the planner, which must see it passed before the
/// client has a whole result.
fn is_worth_delivering(job: &Job<'_>) -> bool {
    job.delivery.is_some()
        && job.account.max_source_rows.is_none()
        && (job.workers.is_some() || job.placement.root.bytes >= 2.0 * RESULT_BYTES_PER_WORKER)
}

/// The number of workers needed for our own operators, such as joins and sorts, to take no longer
/// than the slowest source statement.
fn worth(placement: &Placement) -> usize {
    if placement.local_seconds < SECONDS_PER_WORKER {
        return 0;
    }
    let input = placement.remotes().map(|(_, it)| it.seconds).fold(SECONDS_PER_WORKER, f64::max);
    (placement.local_seconds / input).ceil() as usize
}

/// How many workers a query may take: an equal share with the running queries, or all idle workers
/// if that is more. The busiest worker's load serves as a lower bound on the running queries.
fn fair_share(workers: &[(String, Load)]) -> usize {
    let loads = || workers.iter().map(|(_, load)| load.queries as usize);
    let equal_part = workers.len().div_ceil(loads().max().unwrap_or(0) + 1);
    equal_part.max(loads().filter(|queries| *queries == 0).count())
}
