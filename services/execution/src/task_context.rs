//! What the tasks of one run share in one process, and how they find it.
//!
//! Every poll of a run's tasks goes through [`QueryContext::poll`], which makes the context the
//! thread's current one. Tasks that are spawned meanwhile inherit it. So a kernel deep inside an
//! operator can count its memory, see that its query has stopped, and let other tasks run.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use datafusion::common::runtime::{JoinSetTracer, set_join_set_tracer};
use datafusion::common::{DataFusionError, Result, internal_datafusion_err};
use datafusion::execution::memory_pool::MemoryPool;
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::stream::{
    RecordBatchReceiverStreamBuilder, RecordBatchStreamAdapter,
};
use futures::future::BoxFuture;
use futures::{FutureExt, StreamExt, stream};
use tokio::runtime::{Handle, RuntimeFlavor};
use tributary_functions::limits::{self, Scope};
use tributary_proto::LeaseTerms;

use crate::failure::RowsTooWide;
use crate::job::Account;
use crate::resources::{MIN_WIDE_ROW_BYTES, Process};
use crate::scheduler::{self, ThreadShare};
use crate::spill::Disk;
use crate::stop::{Reason, Stop};

/// An operator lets other tasks run once a poll has lasted this long.
const TIME_SLICE: Duration = Duration::from_millis(10);

thread_local! {
    static CURRENT: RefCell<Option<Arc<QueryContext>>> = const { RefCell::new(None) };
    /// When the current poll began.
    static TURN: Cell<Option<Instant>> = const { Cell::new(None) };
}

pub(crate) struct QueryContext {
    pub(crate) account: Account,
    /// The process's runtime, with this run's share of the memory pool.
    pub(crate) runtime: Arc<RuntimeEnv>,
    pub(crate) disk: Disk,
    /// `None` if its tasks do so little that they run on the runtime's own threads.
    threads: Option<Arc<ThreadShare>>,
    stop: Arc<Stop>,
    /// The bytes of a row that batches were sized for.
    planned_width: f64,
    seen_width: AtomicUsize,
}

impl QueryContext {
    pub(crate) fn new(process: &Process, terms: &LeaseTerms, is_light: bool) -> Arc<Self> {
        let memory_limit = terms.memory_limit.map(|it| it as usize);
        let (user, max_source_rows) = (terms.user.clone(), terms.max_source_rows);
        let (account, stop) = (Account { user, memory_limit, max_source_rows }, Arc::default());
        let mut runtime = RuntimeEnv::clone(&process.runtime);
        runtime.memory_pool = process.memory.pool_for(&account, &stop);
        Arc::new(Self {
            account,
            runtime: Arc::new(runtime),
            disk: process.disk.clone(),
            threads: (!is_light).then(|| process.scheduler.share(&terms.user)),
            stop,
            planned_width: terms.widest_row,
            seen_width: 0.into(),
        })
    }

    pub(crate) fn of(context: &TaskContext) -> Result<Arc<Self>> {
        let query = context.session_config().get_extension();
        query.ok_or_else(|| internal_datafusion_err!("the plan runs without its query"))
    }

    /// Makes the run's kernels and operators fail at their next checkpoint.
    pub(crate) fn stop(&self) {
        self.stop.request(Reason::Ended);
    }

    pub(crate) async fn stopped(&self) {
        self.stop.requested().await;
    }

    /// Runs `work` as a part of this query.
    pub(crate) fn enter<T>(self: &Arc<Self>, work: impl FnOnce() -> T) -> T {
        struct Restore(Option<Arc<QueryContext>>, Option<Instant>);
        impl Drop for Restore {
            fn drop(&mut self) {
                CURRENT.set(self.0.take());
                TURN.set(self.1);
            }
        }
        let _restore =
            Restore(CURRENT.replace(Some(Arc::clone(self))), TURN.replace(Some(Instant::now())));
        limits::within(Arc::clone(self) as Arc<dyn Scope>, work)
    }

    /// Polls one of the query's tasks.
    fn poll<T>(
        self: &Arc<Self>,
        context: &mut Context<'_>,
        poll: impl FnOnce(&mut Context<'_>) -> Poll<T>,
    ) -> Poll<T> {
        if CURRENT.with_borrow(|it| it.as_ref().is_some_and(|it| Arc::ptr_eq(it, self))) {
            return poll(context);
        }
        self.enter(|| poll(context))
    }

    /// The rows of the run's last operator in this process.
    pub(crate) fn drive(
        self: Arc<Self>,
        mut rows: SendableRecordBatchStream,
    ) -> SendableRecordBatchStream {
        let schema = rows.schema();
        let rows = stream::poll_fn(move |context| {
            let next = self.poll(context, |context| rows.poll_next_unpin(context));
            next.map_err(|error| self.explained(error))
        });
        Box::pin(RecordBatchStreamAdapter::new(schema, rows))
    }

    /// Like [`Self::drive`], but on a task of its own and one batch ahead. The reader's task then
    /// runs no kernel, so it is free to notice a timeout and drop the run.
    pub(crate) fn spawn(
        self: Arc<Self>,
        rows: SendableRecordBatchStream,
    ) -> SendableRecordBatchStream {
        let mut builder = RecordBatchReceiverStreamBuilder::new(rows.schema(), 1);
        let (batches, stop, mut rows) =
            (builder.tx(), Arc::clone(&self.stop), Arc::clone(&self).drive(rows));
        let forward = async move {
            while let Ok(room) = batches.reserve().await
                && let Some(next) = rows.next().await
            {
                let has_failed = next.is_err();
                room.send(next);
                if has_failed {
                    break;
                }
            }
        };
        let task = async move {
            tokio::select! {
                biased;
                () = stop.requested() => stop.check(),
                () = forward => Ok(()),
            }
        };
        self.enter(|| builder.spawn(task));
        builder.build()
    }

    /// Says so if memory ran out while rows were far wider than the batches were sized for.
    fn explained(&self, error: DataFusionError) -> DataFusionError {
        let seen = self.seen_width.load(Relaxed);
        match error.find_root() {
            DataFusionError::ResourcesExhausted(why) if seen as f64 > 2.0 * self.planned_width => {
                tracing::debug!(user = self.account.user, seen, "rows are wider than planned");
                RowsTooWide { row_bytes: seen.max(MIN_WIDE_ROW_BYTES), why: why.clone() }.into()
            }
            _ => error,
        }
    }
}

impl Scope for QueryContext {
    fn checkpoint(&self, _steps: usize) -> Result<()> {
        scheduler::take_turns();
        self.stop.check()
    }

    fn step_aside(&self) {
        blocking(|| ());
    }

    fn memory_pool(&self) -> &Arc<dyn MemoryPool> {
        &self.runtime.memory_pool
    }

    fn saw_wide_rows(&self, row_bytes: usize) {
        self.seen_width.fetch_max(row_bytes, Relaxed);
    }
}

/// Waits while other tasks go on. `None` if there is no other thread for them.
pub(crate) fn blocking<T>(wait: impl FnOnce() -> T) -> Option<T> {
    let off_the_scheduler = |wait| {
        let flavor = Handle::try_current().map(|it| it.runtime_flavor());
        matches!(flavor, Ok(RuntimeFlavor::MultiThread)).then(|| tokio::task::block_in_place(wait))
    };
    scheduler::step_aside(wait).map_or_else(off_the_scheduler, Some)
}

/// Between two batches: yields if this task has had its turn, and fails if its query has stopped.
pub(crate) async fn pause() -> Result<()> {
    if TURN.get().is_some_and(|began| began.elapsed() > TIME_SLICE) {
        tokio::task::yield_now().await;
    }
    CURRENT.with_borrow(|query| query.as_ref().map_or(Ok(()), |it| it.stop.check()))
}

/// Has each task that DataFusion spawns inherit the current query, and run on its threads.
pub(crate) fn follow_spawned_tasks() {
    let _already_set = set_join_set_tracer(&Inherit);
}

struct Inherit;

type Output = Box<dyn Any + Send>;

impl JoinSetTracer for Inherit {
    fn trace_future(&self, mut task: BoxFuture<'static, Output>) -> BoxFuture<'static, Output> {
        let Some(query) = CURRENT.with_borrow(Clone::clone) else { return task };
        let threads = query.threads.clone();
        let task = poll_fn(move |context| query.poll(context, |context| task.poll_unpin(context)));
        match threads {
            Some(threads) => threads.spawn(task).boxed(),
            None => task.boxed(),
        }
    }

    fn trace_block(
        &self,
        work: Box<dyn FnOnce() -> Output + Send>,
    ) -> Box<dyn FnOnce() -> Output + Send> {
        work
    }
}
