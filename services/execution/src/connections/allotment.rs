//! One run's connections to one engine.
//!
//! A run keeps no connection idle for long. Permits that no statement takes go back to the engine's
//! queue, and so does a snapshot that no statement has read in. A later statement waits for them
//! again, ahead of newer queries. A snapshot that has been read in stays until the last statement.

use std::collections::HashMap;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError, Weak};
use std::time::Duration;

use itertools::Itertools;
use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, sleep};
use tributary_connector_api::{Connector, Fault, Footprint, SourceError, TableRef};
use tributary_federation::{AdmissionQueue, Claim, OVERDUE_AFTER, Permit, Running};

use super::holder::SnapshotHolder;

const MAX_IDLE_TIME: Duration = Duration::from_millis(250);
/// A run that is queued for this long at another engine may be waiting for one that is queued here.
const MAX_WAIT_ELSEWHERE: Duration = Duration::from_secs(5);

/// What a plan needs of one engine.
pub struct Needs {
    pub query_id: String,
    pub engine: String,
    pub connector: Arc<dyn Connector>,
    pub generation: i64,
    pub queue: Arc<AdmissionQueue>,
    pub claim: Claim,
    /// The statements that must share a snapshot, each with its tables. Empty if none is needed.
    pub sharing: Vec<(String, Vec<TableRef>)>,
    /// The ids of its remote nodes. `None` if one of them may run any number of times.
    pub nodes: Option<Vec<usize>>,
}

pub struct Allotment {
    pub(super) needs: Needs,
    admitted: Instant,
    /// How many connections the run was admitted with.
    size: usize,
    /// Set if the engine gave a snapshot: whether other connections can read in it.
    is_exported: OnceLock<bool>,
    /// One for each statement that may run at a time, besides the one on the snapshot's connection.
    turns: Arc<Semaphore>,
    opening: tokio::sync::Mutex<()>,
    /// How many statements are waiting for a connection.
    waiting: AtomicUsize,
    restocked: Notify,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// Each with the time since which it has been idle.
    stock: Vec<(Permit, Instant)>,
    holder: Option<Arc<SnapshotHolder>>,
    /// When the snapshot was opened, until a statement reads in it.
    unread_since: Option<Instant>,
    /// For each node that has not finished, how many of its statements have.
    unfinished: HashMap<usize, usize>,
    is_closed: bool,
}

#[derive(Clone, Copy)]
pub(crate) struct Borrower {
    /// Only a statement in the planner can use the snapshot's own connection.
    pub(crate) is_local: bool,
    /// A short statement may also take a connection beyond the run's own.
    pub(crate) takes_spares: bool,
}

/// The right to run one statement.
pub(crate) struct Loan {
    pub(crate) allotment: Arc<Allotment>,
    pub(crate) holder: Option<Arc<SnapshotHolder>>,
    /// `None` on the snapshot's own connection.
    permit: Option<Permit>,
    /// `None` on a spare connection.
    turn: Option<OwnedSemaphorePermit>,
    _running: Running,
}

impl Allotment {
    /// `may_idle` is false if the run's only statement starts at once.
    pub fn new(needs: Needs, permit: Permit, may_idle: bool) -> Arc<Self> {
        let (admitted, size) = (Instant::now(), permit.connections());
        let state = State {
            stock: permit.split().into_iter().map(|it| (it, admitted)).collect(),
            unfinished: needs.nodes.iter().flatten().map(|node| (*node, 0)).collect(),
            ..State::default()
        };
        let allotment = Arc::new(Self {
            needs,
            admitted,
            size,
            is_exported: OnceLock::new(),
            turns: Arc::new(Semaphore::new(0)),
            opening: tokio::sync::Mutex::default(),
            waiting: 0.into(),
            restocked: Notify::new(),
            state: Mutex::new(state),
        });
        if may_idle {
            tokio::spawn(return_idle(Arc::downgrade(&allotment)));
        }
        allotment
    }

    /// Opens the snapshot, if the run needs one. That decides how many statements can run at once.
    pub(super) async fn prepare(&self) -> Result<(), SourceError> {
        if !self.needs.sharing.is_empty()
            && let Some(holder) = self.open_snapshot().await?
        {
            self.is_exported.get_or_init(|| !holder.is_alone());
            let mut state = self.state();
            (state.holder, state.unread_since) = (Some(holder), Some(Instant::now()));
        }
        self.turns.add_permits(self.lendable());
        Ok(())
    }

    /// Makes it safe to run a statement in slices, if that can be done. A run's only statement holds
    /// no snapshot, so one is opened for it now, before it has read anything.
    pub(crate) async fn allow_slices(&self, whole: Footprint<'_>) -> Result<bool, SourceError> {
        if self.has_snapshot() || !self.needs.connector.dialect().slices_need_snapshot() {
            return Ok(true);
        }
        if !self.needs.sharing.is_empty() {
            return Ok(false);
        }
        let Some(holder) = self.open_snapshot_for(&[whole]).await? else { return Ok(false) };
        self.is_exported.get_or_init(|| !holder.is_alone());
        self.turns.forget_permits(self.size - self.lendable());
        let mut state = self.state();
        state.holder = (!state.is_closed).then_some(holder);
        Ok(true)
    }

    pub(super) fn has_snapshot(&self) -> bool {
        self.is_exported.get().is_some()
    }

    /// The connections that any process can read on: all but the one that holds the snapshot.
    pub(super) fn lendable(&self) -> usize {
        self.is_exported.get().map_or(self.size, |it| if *it { self.size - 1 } else { 0 })
    }

    pub(crate) async fn lend(self: &Arc<Self>, borrower: Borrower) -> Result<Loan, SourceError> {
        let holder = self.holder().await?;
        let is_alone = holder.as_ref().is_some_and(|it| it.is_alone());
        if is_alone && !borrower.is_local {
            return Err(self.must_restart("its snapshot cannot be shared with workers"));
        }
        let on_holder = async {
            let holder = holder.as_ref().filter(|_| borrower.is_local)?;
            Arc::clone(&holder.turn).acquire_owned().await.ok()
        };
        let own = async {
            let turn = Arc::clone(&self.turns).acquire_owned().await.ok();
            self.permit().await.map(|permit| (Some(permit), turn))
        };
        // It waits behind every query that is waiting now, so none of them starves.
        let spare = async {
            self.needs.queue.resume(&Claim { since: Instant::now(), ..self.claim() }).await
        };
        // This future is polled last, so only a statement that finds nothing free counts as waiting.
        let waiting = async {
            self.waiting.fetch_add(1, Relaxed);
            let _waiting = Waiting(&self.waiting);
            std::future::pending().await
        };
        let (permit, turn) = tokio::select! {
            biased;
            Some(turn) = on_holder => (None, Some(turn)),
            own = own, if !is_alone => own?,
            Some(spare) = spare, if !is_alone && borrower.takes_spares => (Some(spare), None),
            never = waiting => never,
        };
        let (allotment, _running) = (Arc::clone(self), self.needs.claim.ticket.running());
        Ok(Loan { allotment, holder, permit, turn, _running })
    }

    /// Whether the run cannot go on until one of its statements gives its connection up. A run that
    /// waits for its client is in no hurry.
    pub(crate) fn is_contended(&self) -> bool {
        let ticket = &self.needs.claim.ticket;
        (self.waiting.load(Relaxed) > 0 || ticket.has_waited(MAX_WAIT_ELSEWHERE))
            && !ticket.is_unread()
    }

    /// Notes that one of a node's `statements` has ended. After the last, the run lets the engine go.
    pub(crate) fn finish(&self, node: usize, statements: usize) {
        let mut state = self.state();
        let Some(ended) = state.unfinished.get_mut(&node) else { return };
        *ended += 1;
        if *ended >= statements {
            state.unfinished.remove(&node);
        }
        if state.unfinished.is_empty() {
            drop(state);
            self.close();
        }
    }

    /// Gives everything back. A statement that is still running keeps its loan, and the snapshot.
    pub(super) fn close(&self) {
        let closed = State { is_closed: true, ..State::default() };
        let _held = std::mem::replace(&mut *self.state(), closed);
    }

    /// The snapshot to read in. It is opened again if it was given back unread.
    async fn holder(&self) -> Result<Option<Arc<SnapshotHolder>>, SourceError> {
        if !self.has_snapshot() {
            return Ok(None);
        }
        let _opening = self.opening.lock().await;
        let (kept, is_closed) = {
            let mut state = self.state();
            state.unread_since = None;
            (state.holder.clone(), state.is_closed)
        };
        if kept.is_some() {
            return Ok(kept);
        }
        let opened = if is_closed { None } else { self.open_snapshot().await? };
        let opened = opened.ok_or_else(|| self.must_restart("its snapshot had ended"))?;
        let mut state = self.state();
        state.holder = (!state.is_closed).then(|| Arc::clone(&opened));
        Ok(Some(opened))
    }

    async fn open_snapshot(&self) -> Result<Option<Arc<SnapshotHolder>>, SourceError> {
        let statements = self.needs.sharing.iter().map(|(text, tables)| Footprint { text, tables });
        self.open_snapshot_for(&statements.collect_vec()).await
    }

    async fn open_snapshot_for(
        &self,
        statements: &[Footprint<'_>],
    ) -> Result<Option<Arc<SnapshotHolder>>, SourceError> {
        let Needs { connector, query_id, claim, .. } = &self.needs;
        let (permit, _running) = (self.permit().await?, claim.ticket.running());
        let Some(snapshot) = connector.snapshot(query_id, statements).await? else {
            self.restock(permit);
            return Ok(None);
        };
        Ok(Some(SnapshotHolder::new(snapshot, permit)))
    }

    async fn permit(&self) -> Result<Permit, SourceError> {
        let restocked = async {
            loop {
                let restocked = self.restocked.notified();
                if let Some((permit, _)) = self.state().stock.pop() {
                    return permit;
                }
                restocked.await;
            }
        };
        let permit = tokio::select! {
            biased;
            permit = restocked => Some(permit),
            permit = async { self.needs.queue.resume(&self.claim()).await } => permit,
        };
        permit
            .ok_or_else(|| self.must_restart("it and another waited for each other's connections"))
    }

    fn restock(&self, permit: Permit) {
        let mut state = self.state();
        if !state.is_closed {
            state.stock.push((permit, Instant::now()));
            self.restocked.notify_waiters();
        }
    }

    fn claim(&self) -> Claim {
        let is_short = self.needs.claim.is_short && self.admitted.elapsed() < OVERDUE_AFTER;
        Claim { is_short, ..self.needs.claim.clone() }
    }

    fn must_restart(&self, why: &str) -> SourceError {
        let message = format!("the query cannot go on, since {why}; run it again");
        SourceError::new(&self.needs.engine, Fault::Changed, message)
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

async fn return_idle(allotment: Weak<Allotment>) {
    loop {
        sleep(MAX_IDLE_TIME / 2).await;
        let Some(allotment) = allotment.upgrade() else { return };
        let mut state = allotment.state();
        state.stock.retain(|(_, since)| since.elapsed() < MAX_IDLE_TIME);
        if state.unread_since.take_if(|since| since.elapsed() >= MAX_IDLE_TIME).is_some() {
            state.holder = None;
        }
        if state.is_closed {
            return;
        }
    }
}

impl Loan {
    pub(crate) fn is_on_holder(&self) -> bool {
        self.permit.is_none()
    }

    /// The token by which another connection reads in the run's snapshot.
    pub(crate) fn token(&self) -> Option<String> {
        self.holder.as_ref()?.snapshot.token().map(str::to_owned)
    }
}

impl Drop for Loan {
    /// The permit is restocked before the turn passes on, so the next statement finds it.
    fn drop(&mut self) {
        if let Some(permit) = self.permit.take().filter(|_| self.turn.is_some()) {
            self.allotment.restock(permit);
        }
    }
}

struct Waiting<'a>(&'a AtomicUsize);

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Relaxed);
    }
}
