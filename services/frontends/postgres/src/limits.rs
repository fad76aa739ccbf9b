//! What one client may hold. `docs/postgres.md` states the same figures.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use crate::error::{Error, Result, code};

/// From the first byte to the end of the login.
pub(crate) const STARTUP_TIMEOUT: Duration = Duration::from_secs(30);
pub(crate) const STARTUP_BYTES: usize = 10_000;
/// An OIDC token can be this long.
pub(crate) const PASSWORD_BYTES: usize = 64 << 10;
/// Fits the longest statement or parameters, so that those past their own limits get an error
/// that leaves the connection open.
pub(crate) const MESSAGE_BYTES: usize = 16 << 20;
pub(crate) const COLUMNS: usize = i16::MAX as usize;
/// Of each of statements, portals and savepoints, on one connection.
const HELD_ITEMS: usize = 10_000;
const HELD_BYTES: usize = 64 << 20;
const CONNECTIONS_PER_USER: usize = 10_000;

/// Fails if a connection may not hold things of these sizes.
pub(crate) fn check_held(what: &str, sizes: impl Iterator<Item = usize>) -> Result<()> {
    let (count, bytes) = sizes.fold((0, 0), |(count, bytes), size| (count + 1, bytes + size));
    if count > HELD_ITEMS || bytes > HELD_BYTES {
        let mebibytes = HELD_BYTES >> 20;
        let message =
            format!("a connection may hold {HELD_ITEMS} {what}, of {mebibytes} MiB in all");
        return Err(Error::new(code::PROGRAM_LIMIT_EXCEEDED, message));
    }
    Ok(())
}

/// How many connections each user has open.
#[derive(Clone, Default)]
pub(crate) struct Connections(Arc<Mutex<HashMap<String, usize>>>);

/// Counts as one of a user's connections until it is dropped.
pub(crate) struct Slot {
    connections: Connections,
    user: String,
}

impl Connections {
    pub(crate) fn admit(&self, user: &str) -> Result<Slot> {
        let mut counts = self.counts();
        let count = counts.entry(user.to_owned()).or_default();
        if *count >= CONNECTIONS_PER_USER {
            let message =
                format!("a user may have {CONNECTIONS_PER_USER} connections to a planner");
            return Err(Error::new(code::TOO_MANY_CONNECTIONS, message));
        }
        *count += 1;
        Ok(Slot { connections: self.clone(), user: user.to_owned() })
    }

    fn counts(&self) -> MutexGuard<'_, HashMap<String, usize>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        let mut counts = self.connections.counts();
        match counts.get_mut(&self.user) {
            Some(count @ 2..) => *count -= 1,
            _ => _ = counts.remove(&self.user),
        }
    }
}
