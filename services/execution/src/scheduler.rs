//! The threads that plan queries and run their operators, divided fairly among users.
//!
//! They are not the runtime's threads, so however busy they are, the process still answers its
//! clients, its sources and its health checks at once. A free thread goes to the user who has the
//! fewest, and among that user's queries to the one that has the fewest.

use std::cell::{Cell, RefCell};
use std::collections::{HashMap, VecDeque};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError, mpsc};
use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};

use async_task::{Builder, Runnable, Task};
use tokio::runtime::Handle;

/// Plans are trees, walked by recursion. Only the part of a stack that is used takes memory.
pub const STACK_BYTES: usize = 64 << 20;
/// Not every kernel can step aside, so a query that has hardly begun may take its user this many
/// threads past `--threads`. As many again are kept for users who have none.
const EXTRA_THREADS: usize = 2;
/// A query has hardly begun until it has run for this long.
const YOUNG_MICROS: u64 = 20_000;
const MAX_TURN: Duration = Duration::from_millis(20);
const MAX_IDLE_TIME: Duration = Duration::from_secs(30);
/// A kernel that has stepped aside may hold a lock that the others need, so it goes on after this long.
const MAX_PARKED_TIME: Duration = Duration::from_secs(2);

thread_local! {
    /// Set while one of the scheduler's threads runs a task.
    static CURRENT: RefCell<Option<Arc<ThreadShare>>> = const { RefCell::new(None) };
    static TURN_BEGAN: Cell<Option<Instant>> = const { Cell::new(None) };
}

pub(crate) struct Scheduler {
    threads: usize,
    state: Mutex<State>,
    work: Condvar,
    next_query: AtomicU64,
}

/// One run's part of the threads.
pub(crate) struct ThreadShare {
    scheduler: Arc<Scheduler>,
    runtime: Handle,
    id: u64,
    user: Arc<str>,
    micros: AtomicU64,
    /// Kept here for the times when the query has no task in the scheduler.
    last_turn: AtomicU64,
}

#[derive(Default)]
struct State {
    /// Only the users who have a task that is ready or running.
    users: HashMap<Arc<str>, User>,
    running: usize,
    /// Threads that are in the middle of a task, but have stepped aside.
    parked: usize,
    started: usize,
    idle: usize,
    turns: u64,
}

#[derive(Default)]
struct User {
    queries: HashMap<u64, Query>,
    usage: Usage,
}

struct Query {
    share: Arc<ThreadShare>,
    ready: VecDeque<Ready>,
    usage: Usage,
}

enum Ready {
    Task(Runnable),
    Parked(ThreadId, mpsc::Sender<()>),
}

/// The least goes first.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Usage {
    running: usize,
    last_turn: u64,
}

impl Scheduler {
    pub(crate) fn new(threads: usize) -> Arc<Self> {
        Arc::new(Self {
            threads,
            state: Mutex::default(),
            work: Condvar::new(),
            next_query: 0.into(),
        })
    }

    /// Tasks run inside the current runtime, so that their timers and sockets are its own.
    pub(crate) fn share(self: &Arc<Self>, user: &str) -> Arc<ThreadShare> {
        let (scheduler, id) = (Arc::clone(self), self.next_query.fetch_add(1, Relaxed));
        let (runtime, user) = (Handle::current(), user.into());
        Arc::new(ThreadShare {
            scheduler,
            runtime,
            id,
            user,
            micros: 0.into(),
            last_turn: 0.into(),
        })
    }

    fn schedule(self: &Arc<Self>, share: &Arc<ThreadShare>, task: Ready) {
        let mut state = self.state();
        let queries = &mut state.users.entry(Arc::clone(&share.user)).or_default().queries;
        let new = || Query {
            share: Arc::clone(share),
            ready: VecDeque::new(),
            usage: Usage { running: 0, last_turn: share.last_turn.load(Relaxed) },
        };
        queries.entry(share.id).or_insert_with(new).ready.push_back(task);
        self.wake(&mut state);
    }

    /// Has a thread take the next task, if one may run now.
    fn wake(self: &Arc<Self>, state: &mut State) {
        if self.next(state).is_none() {
            return;
        }
        if state.idle > 0 {
            self.work.notify_one();
        } else if state.started == state.running + state.parked {
            let this = Arc::clone(self);
            let thread = thread::Builder::new().name("query".into()).stack_size(STACK_BYTES);
            match thread.spawn(move || this.serve()) {
                Ok(_) => state.started += 1,
                Err(error) => tracing::error!(%error, "cannot start a thread for queries"),
            }
        }
    }

    /// The query whose task runs next.
    fn next(&self, state: &State) -> Option<Arc<ThreadShare>> {
        // Kernels that were parked for too long run beyond their user's share, and must not block others.
        let most = self.threads + EXTRA_THREADS;
        if state.users.values().map(|it| it.usage.running.min(most)).sum::<usize>()
            >= most + EXTRA_THREADS
        {
            return None;
        }
        let may_run = |(user, query): &(&User, &Query)| {
            let is_young =
                || query.usage.running == 0 && query.share.micros.load(Relaxed) < YOUNG_MICROS;
            !query.ready.is_empty()
                && (state.running < self.threads
                    || user.usage.running == 0
                    || user.usage.running < most && is_young())
        };
        let queries =
            state.users.values().flat_map(|user| user.queries.values().map(move |it| (user, it)));
        let (_, query) =
            queries.filter(may_run).min_by_key(|(user, query)| (user.usage, query.usage))?;
        Some(Arc::clone(&query.share))
    }

    fn serve(self: Arc<Self>) {
        let mut state = self.state();
        loop {
            if let Some(share) = self.next(&state)
                && let Some(ready) = state.begin(&share, |_| true)
            {
                let Ready::Task(task) = ready else { continue };
                self.wake(&mut state);
                drop(state);
                let started = Instant::now();
                CURRENT.set(Some(Arc::clone(&share)));
                TURN_BEGAN.set(Some(started));
                // This also gives the task the budget by which DataFusion's operators yield.
                share.runtime.block_on(async { task.run() });
                CURRENT.set(None);
                share.micros.fetch_add(started.elapsed().as_micros() as u64, Relaxed);
                state = self.state();
                state.end(&share);
                continue;
            }
            state.idle += 1;
            let (woken, wait) = self
                .work
                .wait_timeout(state, MAX_IDLE_TIME)
                .unwrap_or_else(PoisonError::into_inner);
            state = woken;
            state.idle -= 1;
            if wait.timed_out() && self.next(&state).is_none() {
                state.started -= 1;
                return;
            }
        }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl State {
    /// Counts the first of the query's tasks that is `wanted` as running, and wakes it if it is parked.
    fn begin(&mut self, share: &ThreadShare, wanted: impl Fn(&Ready) -> bool) -> Option<Ready> {
        let user = self.users.get_mut(&share.user)?;
        let query = user.queries.get_mut(&share.id)?;
        let task = query.ready.remove(query.ready.iter().position(wanted)?)?;
        if let Ready::Parked(_, resume) = &task {
            self.parked -= 1;
            resume.send(()).ok();
        }
        self.running += 1;
        self.turns += 1;
        share.last_turn.store(self.turns, Relaxed);
        for usage in [&mut user.usage, &mut query.usage] {
            *usage = Usage { running: usage.running + 1, last_turn: self.turns };
        }
        Some(task)
    }

    fn end(&mut self, share: &ThreadShare) {
        self.running -= 1;
        let Some(user) = self.users.get_mut(&share.user) else { return };
        let Some(query) = user.queries.get_mut(&share.id) else { return };
        user.usage.running -= 1;
        query.usage.running -= 1;
        if query.usage.running == 0 && query.ready.is_empty() {
            user.queries.remove(&share.id);
        }
        if user.queries.is_empty() {
            self.users.remove(&share.user);
        }
    }
}

impl ThreadShare {
    /// Starts `work` at once. Dropping the task stops it, and a panic passes to whoever awaits it.
    pub(crate) fn spawn<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl Future<Output = T> + Send + 'static,
    ) -> Task<T> {
        let share = Arc::clone(self);
        let schedule = move |task| share.scheduler.schedule(&share, Ready::Task(task));
        let (runnable, task) = Builder::new().propagate_panic(true).spawn(|()| work, schedule);
        runnable.schedule();
        task
    }
}

/// For work that cannot yield: lets other tasks have a turn, if this one has had its own.
pub(crate) fn take_turns() {
    if TURN_BEGAN.get().is_some_and(|began| began.elapsed() > MAX_TURN) {
        let _on_our_threads = step_aside(|| ());
    }
}

/// Lets other tasks use this thread's turn while it calls `wait`, and then waits for a new turn.
/// Off the scheduler's threads, it gives `wait` back.
pub(crate) fn step_aside<T, F: FnOnce() -> T>(wait: F) -> Result<T, F> {
    let Some(share) = CURRENT.take() else { return Err(wait) };
    share.micros.fetch_add(YOUNG_MICROS, Relaxed);
    let mut state = share.scheduler.state();
    state.end(&share);
    state.parked += 1;
    share.scheduler.wake(&mut state);
    drop(state);
    let _parked = Parked(share);
    Ok(wait())
}

/// Dropping it waits for the thread's next turn, so the counts stay right even after a panic.
struct Parked(Arc<ThreadShare>);

impl Drop for Parked {
    fn drop(&mut self) {
        let (Self(share), id, (resume, resumed)) =
            (&*self, thread::current().id(), mpsc::channel());
        share.scheduler.schedule(share, Ready::Parked(id, resume));
        if resumed.recv_timeout(MAX_PARKED_TIME).is_err() {
            share
                .scheduler
                .state()
                .begin(share, |it| matches!(it, Ready::Parked(own, _) if *own == id));
        }
        CURRENT.set(Some(Arc::clone(share)));
        TURN_BEGAN.set(Some(Instant::now()));
    }
}

#[cfg(test)]
mod tests {
    use futures::future::join_all;

    use super::*;

    #[tokio::test]
    async fn users_get_equal_turns_however_many_queries_they_run() {
        let (scheduler, turns) = (Scheduler::new(1), Arc::new([(); 2].map(|()| AtomicU64::new(0))));
        let spin = |user: usize| {
            let (share, turns) = (scheduler.share(["ann", "bob"][user]), Arc::clone(&turns));
            share.micros.store(YOUNG_MICROS, Relaxed);
            share.spawn(async move {
                while turns[1].load(Relaxed) < 100 {
                    turns[user].fetch_add(1, Relaxed);
                    std::thread::sleep(Duration::from_millis(2));
                    tokio::task::yield_now().await;
                }
            })
        };
        join_all([1, 0, 0, 0, 0, 0, 0, 0, 0].map(spin)).await;
        assert!(turns[0].load(Relaxed) < 300, "{turns:?}");
    }

    #[tokio::test]
    async fn kernels_that_never_yield_keep_out_neither_another_user_nor_a_new_query() {
        let scheduler = Scheduler::new(1);
        let (release, released) = mpsc::channel();
        let (has_begun, begun) = tokio::sync::oneshot::channel();
        let kernel = scheduler.share("ann").spawn(async move {
            has_begun.send(()).unwrap();
            released.recv().is_ok()
        });
        begun.await.unwrap();
        let old = scheduler.share("bob");
        old.micros.store(YOUNG_MICROS, Relaxed);
        assert_eq!(
            (old.spawn(async { 1 }).await, scheduler.share("ann").spawn(async { 2 }).await),
            (1, 2)
        );
        release.send(()).unwrap();
        assert!(kernel.await);
    }

    #[tokio::test]
    async fn any_number_of_kernels_take_turns_by_stepping_aside() {
        let (scheduler, begun) = (Scheduler::new(1), Arc::new(AtomicU64::new(0)));
        let kernel = |_| {
            let begun = Arc::clone(&begun);
            scheduler.share("ann").spawn(async move {
                begun.fetch_add(1, Relaxed);
                while begun.load(Relaxed) < 20 {
                    assert!(step_aside(|| ()).is_ok());
                }
            })
        };
        join_all((0..20).map(kernel)).await;
        assert_eq!(scheduler.state().parked, 0);
    }
}
