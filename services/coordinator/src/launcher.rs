//! The one way to start a plan, be it a query's own, a staging step or a booster.

use tokio::sync::watch;
use tributary_execution::{Connections, Executor, Job, Run, Workers};

use crate::admission::{Applicant, Sharers, request_connections};
use crate::error::Result;

pub(crate) struct Launcher {
    pub(crate) executor: Executor,
    pub(crate) planners: watch::Receiver<u32>,
    pub(crate) has_operator: bool,
}

impl Launcher {
    pub(crate) fn sharers(&self) -> Sharers {
        Sharers { planners: *self.planners.borrow(), has_operator: self.has_operator }
    }

    /// Takes workers, and waits for connections.
    pub(crate) async fn admit(
        &self,
        job: &Job<'_>,
        applicant: &Applicant,
    ) -> Result<(Connections, Workers)> {
        let _queued = job.profile.queueing();
        let workers = self.executor.take_workers(job).await;
        let threads = workers.threads().unwrap_or(self.executor.threads());
        Ok((request_connections(job, applicant, &workers, threads, self.sharers()).await?, workers))
    }

    /// Starts a plan that cannot be preempted, and so stays out of the engines' reserves.
    pub(crate) async fn launch(&self, job: &Job<'_>) -> Result<Run> {
        let (connections, workers) = self.admit(job, &Applicant::long(&job.account.user)).await?;
        Ok(self.executor.start(job, connections, workers).await?)
    }
}
