//! How long a statement may wait for a lock.

use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use tributary_connector_api::{DEFAULT_LOCK_TIMEOUT, LOCK_WAIT_STEP};

/// PostgreSQL counts milliseconds in 31 bits.
const MAX_LOCK_TIMEOUT: Duration = Duration::from_secs(24 * 24 * 3600);

/// The QueryEngine's `limits.lockTimeout`, or else the server's own setting, or else the default.
pub struct LockTimeout {
    chosen: Option<Duration>,
    of_server: Mutex<Option<Duration>>,
}

impl LockTimeout {
    pub fn new(chosen: Option<Duration>) -> Self {
        Self { chosen, of_server: Mutex::default() }
    }

    /// Notes what the server has set for our user. `None` if it has set nothing.
    pub fn learn(&self, of_server: Option<Duration>) {
        *self.of_server.lock().unwrap_or_else(PoisonError::into_inner) = of_server;
    }

    pub fn whole(&self) -> Duration {
        let of_server = *self.of_server.lock().unwrap_or_else(PoisonError::into_inner);
        let timeout = self.chosen.or(of_server).unwrap_or(DEFAULT_LOCK_TIMEOUT);
        timeout.clamp(Duration::from_millis(1), MAX_LOCK_TIMEOUT)
    }

    /// How long to wait where the caller can try again. See [`LOCK_WAIT_STEP`].
    pub fn step(&self) -> Duration {
        self.whole().min(LOCK_WAIT_STEP)
    }
}
