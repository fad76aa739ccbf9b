//! When a process runs discovery jobs.

use std::time::Duration;

use tokio::time::Instant;

/// How long a planner waits for the operator to publish a schema before it discovers it itself.
const PUBLICATION_TIMEOUT: Duration = Duration::from_secs(15);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Schedule {
    Never,
    /// At the start, by `refreshInterval`, after a failure, and on request.
    Regular,
    /// As `Regular`, and every engine is also probed periodically.
    WithHealthChecks,
    /// Use the schemas that the operator publishes. Discover a DataSource only on request or when
    /// its publication is late, and from then on as `Regular` until the next publication.
    FromOperator,
}

impl Schedule {
    /// When to discover a DataSource that is new or has changed.
    pub(super) fn first_job_at(self) -> Option<Instant> {
        match self {
            Self::Never => None,
            Self::Regular | Self::WithHealthChecks => Some(Instant::now()),
            Self::FromOperator => Some(Instant::now() + PUBLICATION_TIMEOUT),
        }
    }

    /// When to try an engine that is new or has failed, even if no DataSource needs it.
    pub(super) fn probe(self, delay: Duration) -> Option<Instant> {
        matches!(self, Self::Regular | Self::WithHealthChecks).then(|| Instant::now() + delay)
    }
}
