//! The queries that a worker is taking part in.
//!
//! A planner keeps one call open for each task until the query ends, however it ends. That is the
//! only sure sign: datafusion-distributed keeps a finished task, and all it holds, until its cache
//! is next tidied.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, OnceLock, PoisonError, Weak};
use std::time::Duration;

use datafusion::common::{Result, exec_datafusion_err};
use datafusion_distributed::{ExecuteTaskRequest, ProducerHead, TaskKey, Worker};
use http::Request;
use http_body_util::BodyExt;
use tokio::sync::Notify;
use tonic::body::Body;

use super::stages::received_terms;
use crate::loans::Loans;

/// The cache tidies itself when it is used, but not more often than this.
const TIDY_AFTER: Duration = Duration::from_millis(400);

#[derive(Default)]
pub(super) struct Runs {
    by_id: Mutex<HashMap<String, Weak<Run>>>,
    ended: Arc<Notify>,
}

/// All the tasks of a run in this process share its connections.
struct Run {
    loans: OnceLock<Arc<Loans>>,
    ended: Arc<Notify>,
}

impl Runs {
    /// Keeps the call's run going for as long as its request is open.
    pub(super) fn attach(&self, call: Request<Body>) -> Request<Body> {
        let Ok(terms) = received_terms(call.headers()) else { return call };
        let mut runs = self.by_id.lock().unwrap_or_else(PoisonError::into_inner);
        runs.retain(|_, run| run.strong_count() > 0);
        let run = runs.get(&terms.run_id).and_then(Weak::upgrade);
        let run = run.unwrap_or_else(|| {
            Arc::new(Run { loans: OnceLock::new(), ended: Arc::clone(&self.ended) })
        });
        runs.insert(terms.run_id, Arc::downgrade(&run));
        call.map(|body| {
            Body::new(body.map_frame(move |frame| {
                let _held = &run;
                frame
            }))
        })
    }

    /// The run's loans, which are `first` if it has none yet.
    pub(super) fn loans(&self, run_id: &str, first: Arc<Loans>) -> Result<Arc<Loans>> {
        let run = self
            .by_id
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .get(run_id)
            .and_then(Weak::upgrade);
        let run = run.ok_or_else(|| exec_datafusion_err!("the query has ended"))?;
        Ok(Arc::clone(run.loans.get_or_init(|| first)))
    }

    pub(super) fn is_empty(&self) -> bool {
        self.by_id
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .values()
            .all(|run| run.strong_count() == 0)
    }

    /// After each run, asks for a task that does not exist, so that the cache frees those that ended.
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
                // The first use notices what has ended, and later ones free it.
                for _ in 0..4 {
                    let _never_arrives =
                        tokio::time::timeout(TIDY_AFTER, worker.execute_task(nothing())).await;
                }
            }
        }
    }
}

impl Drop for Run {
    fn drop(&mut self) {
        if let Some(loans) = self.loans.get() {
            loans.recall();
            self.ended.notify_one();
        }
    }
}
