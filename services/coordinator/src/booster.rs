//! Warms an engine's buffer pool ahead of a join that was sent whole and is waiting for storage.
//!
//! The same join is taken apart, run as out-of-order lookups, and its rows are thrown away. So it
//! cannot change the answer. Pieces start in the order of the driving table, and each join runs only
//! a little ahead of the next, which is the statement's own order.
//!
//! From outside the server we cannot see how far the statement has got, only whether it is waiting
//! for a page. If it is, it has caught up, and the window slides forward.

use std::sync::Arc;
use std::time::Duration;

use datafusion::arrow::datatypes::Schema;
use datafusion::common::runtime::SpawnedTask;
use tributary_execution::{Job, QueryProfile};
use tributary_optimizer::{JoinMethod, Options, Placement, Pushdown, Remote, place_joins};
use tributary_telemetry::SpanKind;

use crate::error::Result;
use crate::launcher::Launcher;
use crate::placer::Placer;
use crate::query::Query;
use crate::stall::{first_check_delay, may_stall, stalled};

/// How much of the pool may hold pages that the statement has yet to use.
const WINDOW_FRACTION: f64 = 0.25;
/// How long to wait before checking whether the statement has caught up.
const CATCH_UP_DELAY: Duration = Duration::from_millis(2);

/// Starts a booster for each statement that may need one. Dropping a task stops its booster.
pub(crate) fn start_boosters(
    launcher: &Arc<Launcher>,
    placer: &Arc<Placer>,
    query: &Query,
    placement: &Placement,
) -> Vec<SpawnedTask<()>> {
    let engines = &query.federation.catalog.engines;
    let is_boosted = |remote: &Remote| {
        engines.get(&remote.engine).is_some_and(|engine| engine.policy.booster)
            && remote.statement.runtime_filter.is_none()
            && may_stall(remote)
    };
    let remotes = placement.remotes().map(|(_, remote)| remote);
    let spawn = |remote: &Remote| {
        let (launcher, placer, query) = (Arc::clone(launcher), Arc::clone(placer), query.clone());
        let (placement, remote) = (placement.clone(), remote.clone());
        SpawnedTask::spawn(async move {
            if let Err(error) = boost(&launcher, placer, &query, placement, remote).await {
                // An error's own words may quote a parameter, so they stay out of the usual log.
                tracing::warn!(
                    query_id = query.id,
                    "the booster failed; the query goes on without"
                );
                tracing::debug!(query_id = query.id, %error, "why the booster failed");
            }
        })
    };
    remotes.filter(|remote| is_boosted(remote)).map(spawn).collect()
}

async fn boost(
    launcher: &Launcher,
    placer: Arc<Placer>,
    query: &Query,
    whole: Placement,
    remote: Remote,
) -> Result<()> {
    let Some(wait) = stalled(query, &remote, first_check_delay(&remote)).await else {
        return Ok(());
    };
    let options = Options {
        pushdown: Pushdown::Auto,
        join_method: JoinMethod::Lookup,
        engine: Some(remote.engine.clone()),
        slow_storage: [(remote.engine.clone(), wait.page)].into(),
        ..Options::default()
    };
    let booster = Query {
        id: format!("{}-booster", query.id),
        options,
        workers: Some(0),
        profile: QueryProfile::new(query.profile.span.child("booster", SpanKind::Internal), false),
        ..query.clone()
    };
    let (planned, statement) = (booster.clone(), remote.clone());
    let lookups = launcher.executor.interruptible(&query.account, move |interrupt| {
        placer.with_engines(&planned.federation, |engines, _| {
            place_joins(&whole, &statement, engines, &planned.options, interrupt)
        })
    });
    let Some(lookups) = lookups.await? else { return Ok(()) };
    let job = Job { schema: Arc::new(Schema::empty()), ..booster.job(&lookups) };
    let mut run = launcher.launch(&job).await?;

    // The window is measured in time. Cached pages take none, so only pages read from disk count.
    let window = wait.page.mul_f64(wait.pool_pages as f64 * WINDOW_FRACTION);
    let mut passed = Duration::ZERO;
    while run.next_batch().await?.is_some() {
        if run.lookup_time(&remote.engine)? - passed > window {
            let Some(_) = stalled(query, &remote, CATCH_UP_DELAY).await else { break };
            passed = run.lookup_time(&remote.engine)?;
        }
    }
    Ok(())
}
