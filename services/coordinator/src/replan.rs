//! Watches an attempt for signs that its plan was a mistake, and looks for a much better one.

use std::future::pending;
use std::sync::Arc;
use std::time::Instant;

use futures::FutureExt;
use futures::future::BoxFuture;
use tributary_connector_api::StorageWait;
use tributary_optimizer::{Options, Placement, Remote};

use crate::error::Result;
use crate::feedback::Observer;
use crate::planning::Planning;
use crate::query::Query;
use crate::reused::ReusedResults;
use crate::stall::any_stalled;

/// Starting again must promise to be this many times as fast as going on.
const MIN_SPEEDUP: f64 = 1.5;
/// A statement that has outlasted most of its estimate is taken to need this fraction of it still.
const MIN_FRACTION_LEFT: f64 = 0.25;

pub(crate) struct Replan {
    pub(crate) placement: Placement,
    pub(crate) options: Options,
    pub(crate) reused: ReusedResults,
    /// It completes "Planned again, since …".
    pub(crate) reason: String,
}

pub(crate) enum Surprise<'a> {
    FewerRows,
    SlowStorage(&'a Remote, StorageWait),
}

pub(crate) struct Replanner<'a> {
    placement: &'a Placement,
    observer: &'a Observer,
    stall: BoxFuture<'a, Option<(&'a Remote, StorageWait)>>,
    started: Instant,
    options: Options,
    reused: ReusedResults,
}

impl<'a> Replanner<'a> {
    pub(crate) fn new(
        query: &'a Query,
        placement: &'a Placement,
        observer: &'a Observer,
        reused: ReusedResults,
    ) -> Self {
        let (stall, options) = (any_stalled(query, placement).boxed(), query.options.clone());
        Self { placement, observer, stall, started: Instant::now(), options, reused }
    }

    pub(crate) async fn next_surprise(&mut self) -> Surprise<'a> {
        loop {
            let stall = tokio::select! {
                () = self.observer.fewer_rows() => return Surprise::FewerRows,
                stall = &mut self.stall => stall,
            };
            self.stall = pending().boxed();
            if let Some((remote, wait)) = stall {
                return Surprise::SlowStorage(remote, wait);
            }
        }
    }

    /// `None` if going on is still the best choice.
    pub(crate) async fn consider(
        &mut self,
        surprise: Surprise<'_>,
        planning: &Arc<Planning>,
    ) -> Result<Option<Replan>> {
        let (seconds, reason) = match surprise {
            Surprise::FewerRows => {
                self.reused.add(self.placement, self.observer.take_small_results());
                let reason = "a statement gave far fewer rows than estimated".to_owned();
                (self.observer.longest_awaited(), reason)
            }
            Surprise::SlowStorage(remote, wait) => {
                self.options.slow_storage.insert(remote.engine.clone(), wait.page);
                let reason = format!("{} takes {:.1?} to read a page", remote.engine, wait.page);
                (remote.pages * wait.page.as_secs_f64(), reason)
            }
        };
        let left =
            (seconds - self.started.elapsed().as_secs_f64()).max(seconds * MIN_FRACTION_LEFT);
        if left <= 0.0 {
            return Ok(None);
        }
        let placement = planning.again(self.options.clone()).await?;
        Ok((self.reused.seconds_of(&placement) * MIN_SPEEDUP < left).then(|| Replan {
            placement,
            options: self.options.clone(),
            reused: self.reused.clone(),
            reason,
        }))
    }
}
