//! The bridge to datafusion-distributed: choosing workers, cutting stages, and serving them.

mod channels;
pub(crate) mod key;
mod liaison;
mod runs;
mod scans;
pub(crate) mod stage_server;
pub(crate) mod stages;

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
use tributary_optimizer::{Placement, Step};
use tributary_proto::{Load, LoanTerms};
use tributary_transport::ClusterTls;

use crate::feedback::Tell;
use channels::Channels;
use key::ClusterKey;

/// Less of our own operators' work than this is not worth a worker.
const SECONDS_PER_WORKER: f64 = 0.5;
const PROBE_TIMEOUT: Duration = Duration::from_secs(2);
/// Once enough workers have answered, how long the others have to show that they are less busy.
const STRAGGLERS: Duration = Duration::from_millis(20);
/// A worker that let a probe time out is not waited for again so soon.
const SHUNNED_FOR: Duration = Duration::from_secs(5);

/// The workers that a planner knows of.
pub(crate) struct Cluster {
    addresses: watch::Receiver<Vec<String>>,
    channels: Channels,
    hung: Mutex<HashMap<String, Instant>>,
}

/// The workers that one attempt runs on. With none, it runs in the planner.
pub(crate) struct Workers {
    addresses: Vec<String>,
    /// How many it would take if there were enough.
    wanted: usize,
    channels: Channels,
}

impl Cluster {
    pub(crate) fn new(
        addresses: watch::Receiver<Vec<String>>,
        key: Option<ClusterKey>,
        tls: Option<ClusterTls>,
    ) -> Self {
        Self { addresses, channels: Channels::new(key, tls), hung: Mutex::default() }
    }

    /// The least busy workers: as many as are `insisted` on, or else as the plan is worth and is fair.
    pub(crate) async fn take(&self, placement: &Placement, insisted: Option<usize>) -> Workers {
        let wanted = insisted.unwrap_or_else(|| worth(placement));
        let wanted = if can_travel(placement) { wanted } else { 0 };
        let mut answers = if wanted > 0 { self.survey(wanted).await } else { Vec::new() };
        answers.shuffle(&mut rand::rng());
        answers.sort_by_key(|(_, load)| load.queries);
        let taken = if insisted.is_some() { wanted } else { wanted.min(fair_share(&answers)) };
        let addresses = answers.into_iter().take(taken).map(|(address, _)| address).collect();
        Workers { addresses, wanted, channels: self.channels.clone() }
    }

    /// The workers that take work, of which `enough` are waited for.
    async fn survey(&self, enough: usize) -> Vec<(String, Load)> {
        let probes: FuturesUnordered<_> =
            self.candidates().into_iter().map(|it| self.probe(it)).collect();
        let mut arriving = probes.filter_map(std::future::ready);
        let mut answers: Vec<_> = arriving.by_ref().take(enough).collect().await;
        let later = arriving.take_until(tokio::time::sleep(STRAGGLERS));
        answers.extend(later.collect::<Vec<_>>().await);
        answers
    }

    fn candidates(&self) -> Vec<String> {
        let mut hung = self.hung.lock().unwrap_or_else(PoisonError::into_inner);
        hung.retain(|_, since| since.elapsed() < SHUNNED_FOR);
        let mut candidates = self.addresses.borrow().clone();
        candidates.retain(|address| !hung.contains_key(address));
        candidates
    }

    async fn probe(&self, address: String) -> Option<(String, Load)> {
        let load = async { self.channels.liaison(&address).await?.probe().await };
        match timeout(PROBE_TIMEOUT, load).await {
            Ok(Ok(load)) => return Some((address, load)),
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
    pub(crate) fn len(&self) -> usize {
        self.addresses.len()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.addresses.is_empty()
    }

    pub(crate) fn truncate(&mut self, most: usize) {
        self.addresses.truncate(most);
    }

    /// The workers that the query would take, for each one that it has.
    pub(crate) fn demand(&self) -> f64 {
        self.wanted as f64 / self.len().max(1) as f64
    }

    /// Passes on the news of a run's statements, until the result is dropped. A worker that is
    /// lost is noticed by those who wait for its rows.
    pub(crate) fn watch(&self, terms: &LoanTerms, tell: &Tell) -> JoinSet<Result<(), Status>> {
        let mut watches = JoinSet::new();
        for address in self.addresses.clone() {
            let (channels, terms, tell) = (self.channels.clone(), terms.clone(), Arc::clone(tell));
            watches.spawn(async move {
                let mut news = channels.liaison(&address).await?.watch(terms).await?;
                while let Some(ended) = news.message().await? {
                    tell(ended, None);
                }
                Ok(())
            });
        }
        watches
    }

    pub(crate) fn addresses(self) -> Vec<String> {
        self.addresses
    }

    /// The tasks of a stage. A stage of one task would stay in the planner, so one worker gets two.
    pub(crate) fn tasks(&self) -> usize {
        if self.len() == 1 { 2 } else { self.len().max(1) }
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

fn can_travel(placement: &Placement) -> bool {
    let stays = |step: &Step| matches!(step, Step::Operator(it) if it.stays_in_planner());
    !placement.root.nodes().iter().any(|node| stays(&node.step))
}
