//! Notices that a statement's index lookups are waiting for its engine's storage, one at a time.
//!
//! Whether they will cannot be known beforehand: it depends on which pages are in memory. So a
//! statement is sent as if they all were, and the engine is asked only once it is overdue.

use std::time::Duration;

use futures::StreamExt;
use futures::stream::FuturesUnordered;
use tributary_connectors::StorageWait;
use tributary_optimizer::{Placement, Remote};

use crate::Query;

/// A statement that reads fewer pages at random ends before anything could help it.
const FEWEST_PAGES: f64 = 200.0;
/// The first look comes after twice the estimated time, within these bounds.
const PATIENCE: (Duration, Duration) = (Duration::from_millis(60), Duration::from_millis(400));
const LONGEST_PAUSE: Duration = Duration::from_secs(2);

pub(crate) fn may_stall(remote: &Remote) -> bool {
    remote.pages >= FEWEST_PAGES
}

/// Completes when some statement is found stalled. For each engine it watches the one most at risk.
pub(crate) async fn any_stalled<'p>(
    query: &Query,
    placement: &'p Placement,
) -> Option<(&'p Remote, StorageWait)> {
    let remotes = placement.remotes().map(|(_, remote)| remote);
    let mut at_risk: Vec<&Remote> = remotes
        .filter(|it| may_stall(it) && !query.placement.prefers_lookups(&it.engine))
        .collect();
    at_risk.sort_by(|a, b| a.engine.cmp(&b.engine).then(b.pages.total_cmp(&a.pages)));
    at_risk.dedup_by_key(|it| &it.engine);
    let watch = |remote: &'p Remote| async move {
        Some((remote, stalled(query, remote, patience(remote)).await?))
    };
    let mut watches: FuturesUnordered<_> = at_risk.into_iter().map(watch).collect();
    while let Some(outcome) = watches.next().await {
        if outcome.is_some() {
            return outcome;
        }
    }
    None
}

pub(crate) fn patience(remote: &Remote) -> Duration {
    Duration::try_from_secs_f64(remote.seconds * 2.0)
        .unwrap_or(PATIENCE.1)
        .clamp(PATIENCE.0, PATIENCE.1)
}

/// Looks after `pause`, and then ever less often. `None` if the engine cannot be asked.
pub(crate) async fn stalled(
    query: &Query,
    remote: &Remote,
    mut pause: Duration,
) -> Option<StorageWait> {
    let connector = query.federation.connector(&remote.engine).ok()?;
    let tables = remote.fragment.scans().map(|scan| &scan.copy);
    let largest = tables.max_by(|a, b| a.rows.total_cmp(&b.rows))?;
    loop {
        tokio::time::sleep(pause).await;
        let _connection = query.federation.gates.of(&remote.engine).wait_for_one().await?;
        if let Some(wait) = connector.storage_wait(&query.id, largest).await.ok()? {
            return Some(wait);
        }
        pause = (pause * 2).min(LONGEST_PAUSE);
    }
}
