//! Keeps small results, for a later run of the same statement by the same user.
//!
//! A result is reused while `max_staleness` allows. It is also reused if the query would read only
//! copies, which are fresh enough and have the very files that they had.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::{Duration, SystemTime};

use datafusion::arrow::array::RecordBatch;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::{Expr, Volatility};
use lru::LruCache;
use tributary_federation::Federation;
use tributary_ir::QueryPlan;
use tributary_telemetry::metrics::materializations as metrics;

use crate::query::Query;

const MAX_BYTES: usize = 64 << 20;
/// The cache takes at most one in this many bytes of a memory limit.
const MEMORY_LIMIT_PARTS: usize = 32;
/// One result takes at most one in this many bytes of the cache.
const RESULT_PARTS: usize = 16;
/// What an entry takes besides its rows.
const ENTRY_BYTES: usize = 1024;

/// A digest of all that decides a result besides the catalog: statement, values, settings and user.
pub type ResultKey = [u8; 32];

pub(crate) struct ResultCache {
    capacity: usize,
    entries: Mutex<(LruCache<ResultKey, Entry>, usize)>,
}

struct Entry {
    /// A change of any table, view or policy makes another.
    federation: Weak<Federation>,
    /// The result has every commit that was made before this.
    as_of: SystemTime,
    /// Of the copies that it was computed from. `None` if anything else went into it.
    revision: Option<u64>,
    batches: Vec<RecordBatch>,
    bytes: usize,
}

/// One query's use of the cache.
pub(crate) struct Recording {
    cache: Arc<ResultCache>,
    key: ResultKey,
    is_immutable: bool,
    max_staleness: Duration,
    entry: Entry,
}

impl ResultCache {
    pub(crate) fn new(memory_limit: Option<usize>) -> Self {
        let capacity = memory_limit.map_or(MAX_BYTES, |it| MAX_BYTES.min(it / MEMORY_LIMIT_PARTS));
        Self { capacity, entries: Mutex::new((LruCache::unbounded(), 0)) }
    }

    /// `None` if the query's result must not be kept.
    pub(crate) fn recording(
        self: &Arc<Self>,
        query: &Query,
        submitted: SystemTime,
    ) -> Option<Recording> {
        let key = query.freshness.result_key?;
        let volatility = volatility(&query.plan);
        let is_plain = query.delivery.is_none() && !query.profile.is_profiled;
        (is_plain && volatility != Volatility::Volatile).then(|| Recording {
            cache: Arc::clone(self),
            key,
            is_immutable: volatility == Volatility::Immutable,
            max_staleness: query.freshness.max_staleness,
            entry: Entry {
                federation: Arc::downgrade(&query.federation),
                as_of: submitted,
                revision: None,
                batches: Vec::new(),
                bytes: ENTRY_BYTES,
            },
        })
    }

    fn entries(&self) -> MutexGuard<'_, (LruCache<ResultKey, Entry>, usize)> {
        self.entries.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Recording {
    /// An earlier result that `max_staleness` allows.
    pub(crate) fn recent(&self) -> Option<Vec<RecordBatch>> {
        let age = |it: &Entry| self.entry.as_of.duration_since(it.as_of);
        self.find(|it| {
            !self.max_staleness.is_zero() && age(it).is_ok_and(|it| it <= self.max_staleness)
        })
    }

    /// Notes what the query is about to read, and returns an earlier result of just that.
    pub(crate) fn reads(
        &mut self,
        as_of: SystemTime,
        revision: Option<u64>,
    ) -> Option<Vec<RecordBatch>> {
        (self.entry.as_of, self.entry.revision) = (as_of, revision.filter(|_| self.is_immutable));
        self.find(|it| it.revision.is_some() && it.revision == self.entry.revision)
    }

    fn find(&self, is_valid: impl Fn(&Entry) -> bool) -> Option<Vec<RecordBatch>> {
        let mut entries = self.cache.entries();
        let entry = entries.0.get(&self.key)?;
        let is_valid = entry.federation.ptr_eq(&self.entry.federation) && is_valid(entry);
        is_valid.then(|| entry.batches.clone()).inspect(|_| metrics::reused_result())
    }

    /// `None` once the result is not worth keeping.
    pub(crate) fn with(mut self, batch: &RecordBatch) -> Option<Self> {
        self.entry.bytes += batch.get_array_memory_size();
        self.entry.batches.push(batch.clone());
        (self.entry.bytes <= self.cache.capacity / RESULT_PARTS && self.can_be_reused())
            .then_some(self)
    }

    /// Call it only once the result is whole.
    pub(crate) fn keep(self) {
        if !self.can_be_reused() {
            return;
        }
        let (entries, bytes) = &mut *self.cache.entries();
        *bytes += self.entry.bytes;
        *bytes -= entries.put(self.key, self.entry).map_or(0, |it| it.bytes);
        while *bytes > self.cache.capacity
            && let Some((_, oldest)) = entries.pop_lru()
        {
            *bytes -= oldest.bytes;
        }
    }

    fn can_be_reused(&self) -> bool {
        self.entry.revision.is_some() || !self.max_staleness.is_zero()
    }
}

fn volatility(plan: &QueryPlan) -> Volatility {
    let mut greatest = Volatility::Immutable;
    for expr in plan.tree.nodes().into_iter().flat_map(|it| it.operator.exprs()) {
        let _never_fails = expr.apply(|part| {
            if let Expr::ScalarFunction(call) = part {
                greatest = greatest.max(call.func.signature().volatility);
            }
            Ok(TreeNodeRecursion::Continue)
        });
    }
    greatest
}
