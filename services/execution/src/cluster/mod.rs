//! The bridge to datafusion-distributed: choosing workers, cutting stages, and serving them.

mod channels;
pub(crate) mod key;
mod runs;
pub(crate) mod stage_server;
pub(crate) mod stages;

use std::collections::HashMap;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use futures::StreamExt;
use futures::stream::FuturesUnordered;
use rand::seq::SliceRandom;
use tokio::sync::watch;
use tributary_fragment::Operator;
use tributary_optimizer::{Placement, Step};
use tributary_transport::ClusterTls;

use channels::Channels;
use key::ClusterKey;

/// A query takes one worker for each so many seconds of its own operators' work.
const SECONDS_PER_WORKER: f64 = 0.5;
const PROBE_TIMEOUT: Duration = Duration::from_secs(2);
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

    /// The first of the workers to say that they take work, which tend to be the less busy.
    pub(crate) async fn take(&self, placement: &Placement, wanted: Option<usize>) -> Workers {
        let worth = (placement.local_seconds / SECONDS_PER_WORKER) as usize;
        let wanted = if can_travel(placement) { wanted.unwrap_or(worth) } else { 0 };
        let mut addresses = Vec::new();
        if wanted > 0 {
            let probes: FuturesUnordered<_> =
                self.candidates().into_iter().map(|it| self.probe(it)).collect();
            addresses = probes.filter_map(std::future::ready).take(wanted).collect().await;
        }
        Workers { addresses, channels: self.channels.clone() }
    }

    fn candidates(&self) -> Vec<String> {
        let mut hung = self.hung.lock().unwrap_or_else(PoisonError::into_inner);
        hung.retain(|_, since| since.elapsed() < SHUNNED_FOR);
        let mut candidates = self.addresses.borrow().clone();
        candidates.retain(|address| !hung.contains_key(address));
        candidates.shuffle(&mut rand::rng());
        candidates
    }

    async fn probe(&self, address: String) -> Option<String> {
        match tokio::time::timeout(PROBE_TIMEOUT, self.channels.probe(&address)).await {
            Ok(Ok(())) => return Some(address),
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

    pub(crate) fn addresses(self) -> Vec<String> {
        self.addresses
    }

    /// The tasks of a stage. A stage of one task would stay in the planner, so one worker gets two.
    pub(crate) fn tasks(&self) -> usize {
        if self.len() == 1 { 2 } else { self.len().max(1) }
    }
}

/// The planner's own tables and the work table of a recursive query exist only in the planner.
fn can_travel(placement: &Placement) -> bool {
    use datafusion::logical_expr::LogicalPlan::{RecursiveQuery, TableScan};
    !placement.root.nodes().iter().any(|node| match &node.step {
        Step::Operator(it) => {
            matches!(it.as_ref(), Operator::Native { node: TableScan(_) | RecursiveQuery(_), .. })
        }
        _ => false,
    })
}
