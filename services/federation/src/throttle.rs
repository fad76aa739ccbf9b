//! A rate limit that allows a short burst.

use std::time::Duration;

use tokio::time::Instant;

/// A token bucket, kept as the time at which it will be full again.
#[derive(Debug, Default)]
pub struct Throttle {
    full_at: Option<Instant>,
}

/// `burst` events at once, and then one in each `period`.
#[derive(Clone, Copy, Debug)]
pub struct Rate {
    pub burst: u32,
    pub period: Duration,
}

impl Throttle {
    /// How long the next event must wait.
    pub fn delay(&self, Rate { burst, period }: Rate) -> Duration {
        let owed = self.full_at.map(|at| at.saturating_duration_since(Instant::now()));
        owed.unwrap_or_default().saturating_sub(period * burst.saturating_sub(1))
    }

    /// Counts an event, even one that must wait.
    pub fn take(&mut self, rate: Rate) {
        let now = Instant::now();
        self.full_at = Some(self.full_at.map_or(now, |at| at.max(now)) + rate.period);
    }

    /// Counts an event if it need not wait.
    pub fn try_take(&mut self, rate: Rate) -> bool {
        let is_allowed = self.delay(rate).is_zero();
        if is_allowed {
            self.take(rate);
        }
        is_allowed
    }
}
