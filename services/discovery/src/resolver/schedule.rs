//! When a process runs discovery jobs.

use std::time::Duration;

use tokio::time::Instant;

/// How long a planner waits for the operator to publish a schema before it discovers it itself.
const PATIENCE_FOR_OPERATOR: Duration = Duration::from_secs(15);

/// When engines are visited.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Schedule {
    Never,
    /// At the start, by `refreshInterval`, after a failure, and on request.
    Regular,
    /// As `Regular`, and every engine is also asked now and then whether it is up.
    Watchful,
    /// The operator's publications serve. A DataSource is visited on request, or when its
    /// publication is late, and from then on as `Regular` until the next one.
    Following,
}

impl Schedule {
    /// When to visit a DataSource that is new or has changed.
    pub(super) fn first_visit(self) -> Option<Instant> {
        match self {
            Self::Never => None,
            Self::Regular | Self::Watchful => Some(Instant::now()),
            Self::Following => Some(Instant::now() + PATIENCE_FOR_OPERATOR),
        }
    }

    /// When to try an engine that is new or has failed, even if no DataSource needs it.
    pub(super) fn probe(self, delay: Duration) -> Option<Instant> {
        matches!(self, Self::Regular | Self::Watchful).then(|| Instant::now() + delay)
    }
}
