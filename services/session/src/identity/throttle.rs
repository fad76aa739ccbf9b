//! Slows the guessing of passwords.
//!
//! Failures are counted for each pair of address and user name, so that one client's stale password
//! locks out nobody else. A higher limit for each address stops an attacker who tries many names.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::hash::{BuildHasher, RandomState};
use std::net::IpAddr;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use crate::{Error, ErrorKind, Result};

const WINDOW: Duration = Duration::from_secs(60);
const FAILURES_PER_NAME: u32 = 10;
const FAILURES_PER_ADDRESS: u32 = 100;
/// Expired counts are removed once the map has this many entries.
const SWEEP_AT: usize = 10_000;

#[derive(Default)]
pub(super) struct Throttle {
    hasher: RandomState,
    /// By the hash of an address, or of an address and a name.
    failures: Mutex<HashMap<u64, Count>>,
    /// The number of attempts in progress, by the hash of an address and a name.
    open: Mutex<HashMap<u64, u32>>,
}

struct Count {
    since: Instant,
    failures: u32,
}

/// A login attempt that counts as a failure when dropped, unless it was marked as succeeded.
pub(super) struct LoginAttempt<'a> {
    throttle: &'a Throttle,
    keys: [u64; 2],
    has_succeeded: bool,
}

impl Throttle {
    fn keys(&self, peer: Option<IpAddr>, name: &str) -> [u64; 2] {
        [self.hasher.hash_one((peer, name)), self.hasher.hash_one(peer)]
    }

    fn failures(&self) -> MutexGuard<'_, HashMap<u64, Count>> {
        self.failures.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn check(&self, peer: Option<IpAddr>, name: &str) -> Result<()> {
        let failures = self.failures();
        let limits = [FAILURES_PER_NAME, FAILURES_PER_ADDRESS];
        for (key, limit) in self.keys(peer, name).iter().zip(limits) {
            if let Some(count) = failures.get(key).filter(|count| count.failures >= limit)
                && let Some(wait) = WINDOW.checked_sub(count.since.elapsed())
            {
                let message =
                    format!("too many failed logins; try again in {}s", wait.as_secs() + 1);
                return Err(Error::new(ErrorKind::ResourceExhausted, message));
            }
        }
        Ok(())
    }

    pub(super) fn begin_attempt(&self, peer: Option<IpAddr>, name: &str) -> LoginAttempt<'_> {
        let keys = self.keys(peer, name);
        *self.open().entry(keys[0]).or_default() += 1;
        LoginAttempt { throttle: self, keys, has_succeeded: false }
    }

    pub(super) fn has_pending_attempt(&self, peer: Option<IpAddr>, name: &str) -> bool {
        self.open().contains_key(&self.keys(peer, name)[0])
    }

    fn open(&self) -> MutexGuard<'_, HashMap<u64, u32>> {
        self.open.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl LoginAttempt<'_> {
    pub(super) fn succeed(mut self) {
        self.has_succeeded = true;
    }

    fn count_failure(&self) {
        let mut failures = self.throttle.failures();
        if failures.len() >= SWEEP_AT {
            failures.retain(|_, count| count.since.elapsed() < WINDOW);
        }
        for key in self.keys {
            let fresh = || Count { since: Instant::now(), failures: 0 };
            let count = failures.entry(key).or_insert_with(fresh);
            if count.since.elapsed() >= WINDOW {
                *count = fresh();
            }
            count.failures += 1;
        }
    }
}

impl Drop for LoginAttempt<'_> {
    fn drop(&mut self) {
        if !self.has_succeeded {
            self.count_failure();
        }
        if let Entry::Occupied(mut attempts) = self.throttle.open().entry(self.keys[0]) {
            *attempts.get_mut() -= 1;
            if *attempts.get() == 0 {
                attempts.remove();
            }
        }
    }
}
