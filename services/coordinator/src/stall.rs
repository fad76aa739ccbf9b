//! Notices that a statement's index lookups are waiting for its engine's storage, one at a time.
//!
//! A stall cannot be predicted, because it depends on which pages are in memory. So a statement is
//! sent as if all its pages were in memory, and the engine is checked only once it is overdue.

use std::time::Duration;

use futures::StreamExt;
use futures::stream::FuturesUnordered;
use tributary_connector_api::StorageWait;
use tributary_optimizer::{Placement, Remote};

use crate::query::Query;

/// A statement with fewer random page reads than this ends too soon to be worth watching.
const MIN_PAGES: f64 = 200.0;
/// The first check comes after twice the estimated time, within these bounds.
const FIRST_CHECK_DELAY: (Duration, Duration) =
    (Duration::from_millis(60), Duration::from_millis(400));
const MAX_CHECK_INTERVAL: Duration = Duration::from_secs(2);

pub(crate) fn may_stall(remote: &Remote) -> bool {
    remote.pages >= MIN_PAGES
}

/// Completes when a statement is found stalled, or with `None` if none can be watched. For each
/// engine, it watches only the statement with the most random page reads.
pub(crate) async fn any_stalled<'p>(
    query: &Query,
    placement: &'p Placement,
) -> Option<(&'p Remote, StorageWait)> {
    let remotes = placement.remotes().map(|(_, remote)| remote);
    let mut at_risk: Vec<&Remote> =
        remotes.filter(|it| may_stall(it) && !query.options.prefers_lookups(&it.engine)).collect();
    at_risk.sort_by(|a, b| a.engine.cmp(&b.engine).then(b.pages.total_cmp(&a.pages)));
    at_risk.dedup_by_key(|it| &it.engine);
    let watch = |remote: &'p Remote| async move {
        Some((remote, stalled(query, remote, first_check_delay(remote)).await?))
    };
    let mut watches: FuturesUnordered<_> = at_risk.into_iter().map(watch).collect();
    while let Some(outcome) = watches.next().await {
        if outcome.is_some() {
            return outcome;
        }
    }
    None
}

pub(crate) fn first_check_delay(remote: &Remote) -> Duration {
    Duration::try_from_secs_f64(remote.seconds * 2.0)
        .unwrap_or(FIRST_CHECK_DELAY.1)
        .clamp(FIRST_CHECK_DELAY.0, FIRST_CHECK_DELAY.1)
}

/// Checks after `pause`, and then at growing intervals. `None` if the engine cannot be asked.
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
        let _connection = query.federation.queues.of(&remote.engine).wait_for_one().await?;
        if let Some(wait) = connector.storage_wait(&query.id, largest).await.ok()? {
            return Some(wait);
        }
        pause = (pause * 2).min(MAX_CHECK_INTERVAL);
    }
}
