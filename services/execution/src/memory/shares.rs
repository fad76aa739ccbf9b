//! Who holds how much memory, and who may have more.
//!
//! A user may have whatever the others leave. Each other user is left room to double, up to an equal
//! share, so a user who needs more pushes a larger one back until they are even. Operators that can
//! spill divide their user's room equally, after those that cannot.
//!
//! Memory comes back only when its holder next spills. A small query does not wait for that: the
//! pool is overdrawn by a little instead.

use std::collections::HashMap;
use std::sync::Arc;

use itertools::Itertools;

use crate::job::Account;
use crate::stop::Stop;

/// A query is small if it holds under this fraction (1/n) of the limit, and under this many bytes.
const SMALL: (usize, usize) = (8, 32 << 20);
/// Likewise, by how much the limit may be overdrawn.
const OVERDRAFT: (usize, usize) = (4, 64 << 20);

pub(super) struct Request<'a> {
    pub(super) account: &'a Account,
    pub(super) query: u64,
    /// What the operator has already.
    pub(super) held: usize,
    pub(super) bytes: usize,
    pub(super) can_spill: bool,
    /// It asks for all the memory that there is, and does with what it gets, as a sort's merge does.
    pub(super) is_greedy: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Granted,
    PastUserLimit,
    PastShare,
    /// It is within the user's equal share, which others have taken.
    HeldByOthers,
}

#[derive(Debug)]
pub(super) struct Books {
    limit: Option<usize>,
    total: usize,
    users: HashMap<String, User>,
    next_query: u64,
}

#[derive(Debug, Default)]
struct User {
    used: usize,
    /// The part of `used` that operators which can spill hold, and how many those are.
    spillable: usize,
    spillers: usize,
    queries: HashMap<u64, Query>,
}

#[derive(Debug)]
struct Query {
    used: usize,
    stop: Arc<Stop>,
}

fn part(limit: usize, (divisor, most): (usize, usize)) -> usize {
    (limit / divisor).min(most)
}

impl User {
    /// Whether the request is within the `room` that all of this user's operators have.
    fn has_room(&self, request: &Request<'_>, room: usize) -> bool {
        let left = room.saturating_sub(self.used - self.spillable);
        // An operator copies its rows to sort them for spilling, so none may have over half.
        let each = (left / self.spillers.max(1)).min(room / 2);
        match request.can_spill {
            true => request.held.saturating_add(request.bytes) <= each,
            false => request.bytes <= left,
        }
    }
}

impl Books {
    pub(super) fn new(limit: Option<usize>) -> Self {
        Self { limit, total: 0, users: HashMap::new(), next_query: 0 }
    }

    pub(super) fn total(&self) -> usize {
        self.total
    }

    pub(super) fn used_by(&self, user: &str) -> usize {
        self.users.get(user).map_or(0, |it| it.used)
    }

    pub(super) fn open(&mut self, user: &str, stop: Arc<Stop>) -> u64 {
        self.next_query += 1;
        let user = self.users.entry(user.to_owned()).or_default();
        user.queries.insert(self.next_query, Query { used: 0, stop });
        self.next_query
    }

    pub(super) fn close(&mut self, name: &str, query: u64) {
        let Some(user) = self.users.get_mut(name) else { return };
        user.queries.remove(&query);
        if user.queries.is_empty() {
            self.users.remove(name);
        }
    }

    pub(super) fn count_spillers(&mut self, user: &str, change: isize) {
        if let Some(user) = self.users.get_mut(user) {
            user.spillers = user.spillers.saturating_add_signed(change);
        }
    }

    pub(super) fn add(&mut self, request: &Request<'_>) {
        self.adjust(request, |it| *it += request.bytes);
    }

    pub(super) fn remove(&mut self, request: &Request<'_>) {
        self.adjust(request, |it| *it = it.saturating_sub(request.bytes));
    }

    fn adjust(&mut self, request: &Request<'_>, change: impl Fn(&mut usize)) {
        let Some(user) = self.users.get_mut(&request.account.user) else { return };
        let query = user.queries.get_mut(&request.query).map(|it| &mut it.used);
        let spillable = request.can_spill.then_some(&mut user.spillable);
        [&mut self.total, &mut user.used]
            .into_iter()
            .chain(query)
            .chain(spillable)
            .for_each(change);
    }

    /// The other users who hold any memory.
    fn others<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a User> {
        self.users.iter().filter(move |(it, user)| *it != name && user.used > 0).map(|it| it.1)
    }

    fn equal_share(&self, name: &str, limit: usize) -> usize {
        limit / (self.others(name).count() + 1)
    }

    fn left_by_others(&self, name: &str, limit: usize) -> usize {
        let share = self.equal_share(name, limit);
        let claims = self.others(name).map(|it| it.used.max(share.min(2 * it.used)));
        limit.saturating_sub(claims.sum()).max(part(limit, SMALL))
    }

    /// How much all of the user's queries may hold at the moment.
    pub(super) fn room(&self, account: &Account) -> Option<usize> {
        let left = self.limit.map(|limit| self.left_by_others(&account.user, limit));
        left.into_iter().chain(account.memory_limit).min()
    }

    /// Books the request if it is granted.
    pub(super) fn request(&mut self, request: &Request<'_>) -> Verdict {
        let verdict = self.judge(request);
        if verdict == Verdict::Granted {
            self.add(request);
        }
        verdict
    }

    fn judge(&self, request: &Request<'_>) -> Verdict {
        let (name, with) = (&request.account.user, |it: usize| it.saturating_add(request.bytes));
        let Some(user) = self.users.get(name) else { return Verdict::PastShare };
        let query = user.queries.get(&request.query).map_or(0, |it| it.used);
        let fits = |room: usize, all: usize, limit: usize| {
            let is_within = with(all) <= limit.saturating_add(part(limit, OVERDRAFT));
            // An operator cannot spill before it has been given its first rows.
            let is_starting = request.can_spill && with(request.held) <= part(limit, SMALL) / 4;
            // A small operator must not fail because a greedy one beside it came first.
            let size = if request.can_spill || request.is_greedy { query } else { request.held };
            // Many small queries must not add up to another user's share.
            let is_small = with(size) <= part(limit, SMALL)
                && (room == limit || with(user.used) <= room + part(limit, SMALL));
            (is_within && is_small) || ((is_within || is_starting) && user.has_room(request, room))
        };
        if request.account.memory_limit.is_some_and(|own| !fits(own, user.used, own)) {
            return Verdict::PastUserLimit;
        }
        let Some(limit) = self.limit else { return Verdict::Granted };
        let share = self.equal_share(name, limit);
        if with(user.used) <= share.min(part(limit, SMALL))
            || fits(self.left_by_others(name, limit), self.total, limit)
        {
            Verdict::Granted
        } else if !request.can_spill
            && with(user.used) <= share
            && self.others(name).any(|it| it.used > share)
        {
            Verdict::HeldByOthers
        } else {
            Verdict::PastShare
        }
    }

    /// The largest queries of users above their share, as many as the request needs stopped.
    pub(super) fn victims(&self, request: &Request<'_>) -> Vec<Arc<Stop>> {
        let (Some(limit), Verdict::HeldByOthers) = (self.limit, self.judge(request)) else {
            return Vec::new();
        };
        let share = self.equal_share(&request.account.user, limit);
        let mut lacking = (self.total + request.bytes).saturating_sub(limit);
        let mut victims = Vec::new();
        for user in self.others(&request.account.user).sorted_by_key(|it| usize::MAX - it.used) {
            let mut kept = user.used;
            for query in user.queries.values().sorted_by_key(|it| usize::MAX - it.used) {
                if lacking > 0 && kept > share {
                    victims.push(Arc::clone(&query.stop));
                    (kept, lacking) = (kept - query.used, lacking.saturating_sub(query.used));
                }
            }
        }
        victims
    }
}
