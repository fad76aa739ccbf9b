//! The signal that a run must stop, in one process.

use std::sync::OnceLock;

use datafusion::common::{Result, resources_err};
use tokio_util::sync::CancellationToken;

use crate::failure::RunEnded;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Reason {
    /// It has finished, failed, or been cancelled.
    Ended,
    /// Another user needs the memory that it holds.
    Evicted,
}

#[derive(Debug, Default)]
pub(crate) struct Stop {
    reason: OnceLock<Reason>,
    signal: CancellationToken,
}

impl Stop {
    /// The first reason stands.
    pub(crate) fn request(&self, reason: Reason) {
        self.reason.get_or_init(|| reason);
        self.signal.cancel();
    }

    pub(crate) async fn requested(&self) {
        self.signal.cancelled().await;
    }

    pub(crate) fn check(&self) -> Result<()> {
        match self.reason.get() {
            None => Ok(()),
            Some(Reason::Ended) => Err(RunEnded.into()),
            Some(Reason::Evicted) => resources_err!(
                "the query held more than its user's share of --memory-limit, and another user needed that memory"
            ),
        }
    }
}
