//! Asks the optimizer for plans, with all that this planner knows beyond the catalog.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use datafusion::error::Result;
use tributary_federation::Federation;
use tributary_ir::{ColumnsOnly, Dialect};
use tributary_optimizer::{Engines, Feedback};

use crate::feedback::FeedbackStore;
use crate::lock_watch::QueuedQueries;

/// How long an engine that failed is passed over for the tables that have another.
const OUTAGE_BACKOFF: Duration = Duration::from_secs(10);

#[derive(Default)]
pub(crate) struct Placer {
    pub(crate) feedback: Arc<FeedbackStore>,
    pub(crate) queued: QueuedQueries,
    /// When each engine was last found unavailable.
    outages: Mutex<HashMap<String, Instant>>,
}

impl Placer {
    /// Passes over an engine for a while, wherever a table has another copy.
    pub(crate) fn avoid(&self, engine: &str) {
        self.outages().insert(engine.to_owned(), Instant::now());
    }

    /// Whether an engine has failed lately, or is known to be down.
    pub(crate) fn is_out(&self, federation: &Federation, engine: &str) -> bool {
        self.outages().get(engine).is_some_and(|since| since.elapsed() < OUTAGE_BACKOFF)
            || federation.outage(engine).is_some()
    }

    /// Calls `place` without the failing engines. If that fails, as it does for a table with no other
    /// copy, calls it again with all the engines.
    pub(crate) fn with_engines<T>(
        &self,
        federation: &Federation,
        place: impl Fn(&Engines<'_>, &Arc<Feedback>) -> Result<T>,
    ) -> Result<T> {
        // An engine that could not be set up reports why once the plan asks it for connections.
        let stand_in: Arc<dyn Dialect> =
            Arc::new(ColumnsOnly { write: |_, _| String::new(), is_scanned_by_us: |_| false });
        let connectors = federation.connectors.iter();
        let dialects = connectors.map(|(name, it)| {
            (name.as_str(), it.as_ref().map_or(Arc::clone(&stand_in), |it| it.dialect()))
        });
        let (catalog, feedback) =
            (&federation.catalog, &self.feedback.current(&federation.catalog));
        let all = Engines { catalog, dialects: dialects.collect(), feedback };

        let mut healthy = Engines { dialects: all.dialects.clone(), ..all };
        healthy
            .dialects
            .retain(|name, _| federation.connector(name).is_ok() && !self.is_out(federation, name));
        match place(&healthy, feedback) {
            Err(_) if healthy.dialects.len() < all.dialects.len() => place(&all, feedback),
            placed => placed,
        }
    }

    fn outages(&self) -> MutexGuard<'_, HashMap<String, Instant>> {
        self.outages.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
