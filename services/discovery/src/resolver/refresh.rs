//! Limits how often users can have a DataSource discovered again.

use std::time::Duration;

use tokio::time::Instant;
use tributary_federation::{Rate, Throttle};

const BURST: u32 = 3;
const MIN_ASKED_PERIOD: Duration = Duration::from_secs(1);
const MIN_GUESSED_PERIOD: Duration = Duration::from_secs(5);

/// Why a DataSource should be discovered again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RefreshReason {
    /// Its tables are known to be out of date, or a user says so. Past the limit, this waits.
    Asked,
    /// A query has an unknown name, which may well be a typo. Past the limit, this is dropped.
    Guessed,
}

#[derive(Default)]
pub(super) struct RefreshLimit {
    asked: Throttle,
    guessed: Throttle,
    /// When the refresh that has been granted, and has not begun, is due.
    granted: Option<Instant>,
    /// How long the last discovery took. A slow one is repeated less often.
    pub(super) took: Duration,
}

impl RefreshLimit {
    /// When the refresh may begin, if at all. Requests share a refresh that has not begun.
    pub(super) fn request(&mut self, reason: RefreshReason) -> Option<Instant> {
        if self.granted.is_none() {
            self.granted = self.delay(reason).map(|delay| Instant::now() + delay);
        }
        self.granted
    }

    pub(super) fn begin(&mut self) {
        self.granted = None;
    }

    fn delay(&mut self, reason: RefreshReason) -> Option<Duration> {
        let rate = |period| Rate { burst: BURST, period };
        match reason {
            RefreshReason::Asked => {
                let rate = rate(MIN_ASKED_PERIOD.max(self.took * 2));
                let delay = self.asked.delay(rate);
                self.asked.take(rate);
                Some(delay)
            }
            RefreshReason::Guessed => {
                let rate = rate(MIN_GUESSED_PERIOD.max(self.took * 10));
                self.guessed.try_take(rate).then_some(Duration::ZERO)
            }
        }
    }
}
