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
use datafusion::error::Result;
use futures::TryStreamExt;
use tributary_optimizer::{JoinMethod, Options, Placement, Pushdown, Remote, place_joins};
use tributary_telemetry::SpanKind;

use crate::stall::{may_stall, patience, stalled};
use crate::{Executor, Logbook, Query};

/// How much of the pool may hold pages that the statement has yet to use.
const WINDOW_SHARE: f64 = 0.25;
const CATCHING_UP: Duration = Duration::from_millis(2);

/// One for each statement that may need it. Dropping them stops them.
pub(crate) fn boosters(
    executor: &Executor,
    query: &Query,
    placement: &Placement,
) -> Vec<SpawnedTask<()>> {
    let engines = &query.federation.catalog.engines;
    let is_boosted = |remote: &Remote| {
        engines.get(&remote.engine).is_some_and(|engine| engine.wishes.booster)
            && remote.statement.hole.is_none()
            && may_stall(remote)
    };
    let remotes = placement.remotes().map(|(_, remote)| remote);
    let spawn = |remote: &Remote| {
        let (executor, query) = (executor.clone(), query.clone());
        let (placement, remote) = (placement.clone(), remote.clone());
        SpawnedTask::spawn(async move {
            if let Err(error) = boost(&executor, &query, &placement, &remote).await {
                tracing::debug!(query_id = query.id, %error, "going on without the booster");
            }
        })
    };
    remotes.filter(|remote| is_boosted(remote)).map(spawn).collect()
}

async fn boost(
    executor: &Executor,
    query: &Query,
    whole: &Placement,
    remote: &Remote,
) -> Result<()> {
    let Some(wait) = stalled(query, remote, patience(remote)).await else { return Ok(()) };
    let options = Options {
        pushdown: Pushdown::Auto,
        join_method: JoinMethod::Lookup,
        engine: Some(remote.engine.clone()),
        slow_storage: [(remote.engine.clone(), wait.page)].into(),
        ..Options::default()
    };
    let apart = executor.placer().with_engines(&query.federation, |engines, _| {
        place_joins(whole, remote, engines, &options)
    })?;
    let Some(apart) = apart else { return Ok(()) };
    let helper = Query {
        id: format!("{}-booster", query.id),
        placement: options,
        workers: Some(0),
        logbook: Logbook::new(query.logbook.span.child("booster", SpanKind::Internal), false),
        ..query.clone()
    };
    let no_columns = Arc::new(Schema::empty());
    let attempt = executor.attempt(&helper, &apart);
    let (connections, workers) = executor.admit(&helper, &apart).await?;
    let mut running = attempt.start(connections, workers, &no_columns).await?;
    let loan = running.loans.engine(&remote.engine)?;

    // Pages that were in memory took no time, so time counts those that were really read.
    let window = wait.page.mul_f64(wait.pool_pages as f64 * WINDOW_SHARE);
    let mut passed = Duration::ZERO;
    while running.rows.try_next().await?.is_some() {
        if loan.lookup_time() - passed > window {
            let Some(_) = stalled(query, remote, CATCHING_UP).await else { break };
            passed = loan.lookup_time();
        }
    }
    Ok(())
}
