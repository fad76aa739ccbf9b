//! The queries that a worker is taking part in.
//!
//! A planner keeps one call open for each task until the query ends, however it ends. The closing
//! of those calls is the only reliable sign of the end: datafusion-distributed keeps a finished
//! task and its resources until its task cache next evicts entries.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError, Weak};
use std::task::Poll;
use std::time::Duration;

use datafusion::common::Result;
use datafusion_distributed::{ExecuteTaskRequest, ProducerHead, TaskKey, Worker};
use futures::{Stream, StreamExt, stream};
use http::Request;
use http_body_util::BodyExt;
use tokio::sync::{Notify, mpsc};
use tonic::Streaming;
use tonic::body::Body;
use tributary_federation::Federation;
use tributary_proto::report::Kind as Report;
use tributary_proto::{Instruction, LeaseTerms};

use super::outlets::Outlets;
use super::stages::received_terms;
use super::uplink::Uplink;
use crate::failure::RunEnded;
use crate::leases::{Leases, Origin};
use crate::observe::Stage;
use crate::resources::Process;
use crate::spill::Disk;
use crate::task_context::QueryContext;

/// The task cache evicts entries only when it is used, and at most once in this interval.
const EVICTION_INTERVAL: Duration = Duration::from_millis(400);

#[derive(Default)]
pub(super) struct Runs {
    by_id: Mutex<HashMap<String, Weak<Run>>>,
    ended: Arc<Notify>,
    draining: AtomicBool,
}

/// One run of a query on this worker. All of its tasks share the run's source connections.
pub(super) struct Run {
    leases: OnceLock<Arc<Leases>>,
    query: OnceLock<Arc<QueryContext>>,
    demand: f64,
    stages: Mutex<Vec<Stage>>,
    pub(super) outlets: Arc<Outlets>,
    uplink: Arc<Uplink>,
    /// The uplink's reports, until the planner's call takes them.
    unwatched: Mutex<Option<mpsc::UnboundedReceiver<Report>>>,
    ended: Arc<Notify>,
}

impl Runs {
    /// Keeps the call's run alive for as long as the request is open.
    pub(super) fn attach(&self, call: Request<Body>) -> Request<Body> {
        let Ok(terms) = received_terms(call.headers()) else { return call };
        let run = self.join(&terms);
        call.map(|body| {
            Body::new(body.map_frame(move |frame| {
                let _held = &run;
                frame
            }))
        })
    }

    /// Follows the planner's instructions, and streams reports to it. The stream keeps the run alive.
    pub(super) fn watch(
        &self,
        terms: &LeaseTerms,
        mut instructions: Streaming<Instruction>,
    ) -> impl Stream<Item = Report> + use<> {
        let watched = Watched(self.join(terms));
        let mut reports = lock(&watched.0.unwatched).take();
        stream::poll_fn(move |context| {
            let Watched(run) = &watched;
            while let Poll::Ready(instruction) = instructions.poll_next_unpin(context) {
                let Some(Ok(Instruction { kind })) = instruction else { return None.into() };
                kind.into_iter().for_each(|it| run.uplink.follow(it));
            }
            reports.as_mut().map_or(None.into(), |reports| reports.poll_recv(context))
        })
    }

    fn join(&self, terms: &LeaseTerms) -> Arc<Run> {
        let mut runs = lock(&self.by_id);
        runs.retain(|_, run| run.strong_count() > 0);
        let run = runs.get(&terms.run_id).and_then(Weak::upgrade).unwrap_or_else(|| {
            let (uplink, unwatched) = Uplink::new();
            Arc::new(Run {
                leases: OnceLock::new(),
                query: OnceLock::new(),
                demand: terms.demand,
                stages: Mutex::default(),
                outlets: Arc::default(),
                uplink,
                unwatched: Mutex::new(Some(unwatched)),
                ended: Arc::clone(&self.ended),
            })
        });
        runs.insert(terms.run_id.clone(), Arc::downgrade(&run));
        run
    }

    pub(super) fn get(&self, run_id: &str) -> Result<Arc<Run>> {
        let run = lock(&self.by_id).get(run_id).and_then(Weak::upgrade);
        run.ok_or_else(|| RunEnded.into())
    }

    fn all(&self) -> Vec<Arc<Run>> {
        lock(&self.by_id).values().filter_map(Weak::upgrade).collect()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.all().is_empty()
    }

    pub(super) fn demand(&self) -> f64 {
        self.all().iter().fold(0.0, |sum, run| sum + run.demand)
    }

    /// `None` once the worker is draining.
    pub(super) fn queries(&self) -> Option<u32> {
        (!self.draining.load(Ordering::Relaxed)).then(|| self.all().len() as u32)
    }

    pub(super) fn start_draining(&self) {
        self.draining.store(true, Ordering::Relaxed);
    }

    /// After each run, requests a nonexistent task, which makes the task cache free finished tasks.
    pub(super) fn keep_tidy(&self, worker: Worker) -> impl Future<Output = ()> + use<> {
        let ended = Arc::clone(&self.ended);
        let nothing = || ExecuteTaskRequest {
            task_key: TaskKey { query_id: uuid::Uuid::nil(), stage_id: 0, task_number: 0 },
            target_partition_start: 0,
            target_partition_end: 0,
            producer_head: ProducerHead::None,
        };
        async move {
            loop {
                ended.notified().await;
                // The first request marks finished tasks, and later requests free them.
                for _ in 0..4 {
                    let _never_arrives =
                        tokio::time::timeout(EVICTION_INTERVAL, worker.execute_task(nothing()))
                            .await;
                }
            }
        }
    }
}

/// A run with its planner's call.
struct Watched(Arc<Run>);

impl Drop for Watched {
    fn drop(&mut self) {
        self.0.uplink.hang_up();
    }
}

impl Run {
    pub(super) fn query(&self, process: &Process, terms: &LeaseTerms) -> Arc<QueryContext> {
        Arc::clone(self.query.get_or_init(|| QueryContext::new(process, terms, false)))
    }

    /// Adds a stage, which ends with the run. Returns the connections that it may use.
    pub(super) fn admit(
        &self,
        stage: Stage,
        terms: &LeaseTerms,
        federation: &Federation,
        process: (String, Disk),
    ) -> Result<Arc<Leases>> {
        lock(&self.stages).push(stage);
        let (uplink, origin) = (Arc::clone(&self.uplink), Origin::Worker(&self.uplink));
        let on_statement_end = Arc::new(move |ended, _| uplink.statement_ended(ended));
        let first = Leases::new(terms, federation, process, origin, on_statement_end)?;
        Ok(Arc::clone(self.leases.get_or_init(|| first)))
    }
}

impl Drop for Run {
    fn drop(&mut self) {
        if let Some(query) = self.query.get() {
            query.stop();
        }
        if let Some(leases) = self.leases.get() {
            leases.revoke();
            self.ended.notify_one();
        }
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
