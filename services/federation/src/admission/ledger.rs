//! Who holds an engine's connections, and who may have the next one.
//!
//! A few connections are a reserve for short queries. A query that was expected to be short and
//! proves long is preempted if it keeps one of those from another.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::ticket::{Claim, Ticket};

/// A short query that has held connections for this long counts as long.
pub const OVERDUE_AFTER: Duration = Duration::from_millis(500);
const MAX_RESERVE: usize = 4;
/// A query may take up to this many free connections, or half of them if that is more.
const MIN_PERMIT_SIZE: usize = 4;

#[derive(Debug)]
pub(super) struct Ledger {
    pub(super) capacity: usize,
    /// Oldest first.
    holdings: Vec<Holding>,
}

#[derive(Debug)]
struct Holding {
    claim: Claim,
    connections: usize,
    since: Instant,
}

impl Holding {
    fn is_overdue(&self, now: Instant) -> bool {
        self.claim.is_short && now - self.since >= OVERDUE_AFTER
    }

    fn is_long(&self, now: Instant) -> bool {
        !self.claim.is_short || self.is_overdue(now)
    }
}

impl Ledger {
    pub(super) fn new(capacity: usize) -> Self {
        Self { capacity, holdings: Vec::new() }
    }

    pub(super) fn busy(&self) -> usize {
        self.held_by(|_| true)
    }

    pub(super) fn add(&mut self, claim: &Claim, connections: usize, now: Instant) {
        match self.holdings.iter_mut().find(|it| Arc::ptr_eq(&it.claim.ticket, &claim.ticket)) {
            Some(holding) => holding.connections += connections,
            None => self.holdings.push(Holding { claim: claim.clone(), connections, since: now }),
        }
    }

    pub(super) fn remove(&mut self, ticket: &Arc<Ticket>, connections: usize) {
        self.holdings.retain_mut(|it| {
            it.connections -= if Arc::ptr_eq(&it.claim.ticket, ticket) { connections } else { 0 };
            it.connections > 0
        });
    }

    /// Whether the claim may have a connection now.
    pub(super) fn admits(&self, claim: &Claim, now: Instant) -> bool {
        let (free, own) = (self.capacity.saturating_sub(self.busy()), self.held_by_user(claim));
        if claim.is_short {
            // One user's short queries leave the last connection to other users.
            return free > usize::from(self.reserve() > 1 && own >= self.for_long_queries());
        }
        // A user who holds nothing need not wait for another user's long queries to end.
        let limit = self.for_long_queries() + if own == 0 { self.reserve() / 2 } else { 0 };
        let breaks_deadlock = || {
            claim.ticket.is_stuck()
                && self.holdings.iter().all(|it| !it.is_long(now) || it.claim.ticket.is_stuck())
        };
        free > 0 && (self.held_by(|it| it.is_long(now)) < limit || breaks_deadlock())
    }

    /// The claim with the lowest rank goes first. Short queries on tables whose queries are overdue,
    /// as they are if a table is locked, come after the others.
    pub(super) fn rank(&self, claim: &Claim, now: Instant) -> impl Ord + use<> {
        let is_alike = |it: &Holding| it.is_overdue(now) && it.claim.tables == claim.tables;
        (self.held_by_user(claim), claim.is_short && self.held_by(is_alike) > 0, claim.since)
    }

    /// How many of the `wanted` connections an admitted claim gets, while `waiting` also want some.
    pub(super) fn size<'a>(
        &'a self,
        claim: &'a Claim,
        wanted: usize,
        waiting: impl Iterator<Item = &'a Claim>,
    ) -> usize {
        if wanted <= 1 {
            return 1;
        }
        let claims = self.holdings.iter().map(|it| &it.claim).chain(waiting).chain([claim]);
        let mut users: HashSet<_> = claims.map(|it| it.ticket.user.as_str()).collect();
        users.retain(|user| !user.is_empty() || *user == claim.ticket.user);
        let share = self.for_long_queries().div_ceil(users.len());
        let free = self.capacity.saturating_sub(self.busy());
        let most = [
            free.min(MIN_PERMIT_SIZE).max(free / 2),
            free.saturating_sub(self.reserve()),
            share.saturating_sub(self.held_by_user(claim)),
        ];
        most.into_iter().fold(wanted, usize::min).max(1)
    }

    /// Asks the newest overdue queries to leave, until long queries are out of the reserve.
    pub(super) fn preempt(&self, now: Instant) {
        let stays = |it: &Holding| !it.claim.ticket.preempted.is_cancelled();
        let mut long = self.held_by(|it| it.is_long(now) && stays(it));
        for holding in self.holdings.iter().rev().filter(|it| it.is_overdue(now) && stays(it)) {
            if long > self.for_long_queries() && holding.claim.ticket.is_preemptible() {
                holding.claim.ticket.preempted.cancel();
                long -= holding.connections;
            }
        }
    }

    /// Whether every connection is held by a query that is itself waiting for one.
    pub(super) fn is_deadlocked(&self) -> bool {
        self.busy() >= self.capacity && self.holdings.iter().all(|it| it.claim.ticket.is_stuck())
    }

    fn reserve(&self) -> usize {
        if self.capacity < 3 { 0 } else { (self.capacity / 4).clamp(1, MAX_RESERVE) }
    }

    fn for_long_queries(&self) -> usize {
        self.capacity - self.reserve()
    }

    fn held_by_user(&self, claim: &Claim) -> usize {
        self.held_by(|it| it.claim.ticket.user == claim.ticket.user)
    }

    fn held_by(&self, counts: impl Fn(&Holding) -> bool) -> usize {
        self.holdings.iter().filter(|it| counts(it)).map(|it| it.connections).sum()
    }
}
