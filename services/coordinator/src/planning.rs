//! Makes one query's plans, off the async threads, since a search can take long.

use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use tributary_ir::{QueryPlan, param};
use tributary_optimizer::{Interrupt, Options, Placement, explain_restricted, place};

use crate::copies::Reading;
use crate::error::Result;
use crate::launcher::Launcher;
use crate::normalized::normalized;
use crate::placer::Placer;
use crate::query::Query;

pub(crate) struct Planning {
    pub(crate) launcher: Arc<Launcher>,
    pub(crate) placer: Arc<Placer>,
    pub(crate) query: Query,
    /// Made once, so that every attempt has the same `now()`.
    normalized: OnceLock<QueryPlan>,
    /// The same for [`Freshness::over_copied_views`](crate::Freshness::over_copied_views).
    normalized_over_views: OnceLock<QueryPlan>,
    /// What [`Self::again`] reads.
    reading: Mutex<Reading>,
}

impl Planning {
    pub(crate) fn new(launcher: Arc<Launcher>, placer: Arc<Placer>, query: Query) -> Arc<Self> {
        let (normalized, normalized_over_views, reading) = Default::default();
        Arc::new(Self { launcher, placer, query, normalized, normalized_over_views, reading })
    }

    /// The plan for the first attempt, which a prepared statement may have ready.
    pub(crate) async fn first(self: &Arc<Self>) -> Result<Placement> {
        let Query { parameters, federation, options, profile, .. } = &self.query;
        // Going to another thread and back would take longer than choosing.
        if let Some(parameters) = parameters {
            let _planning = profile.planning();
            if let Some(kept) = parameters.choose_kept(&self.placer, federation, options)? {
                return Ok(kept);
            }
        }
        self.blocking(|planning, interrupt| {
            let Query { parameters, federation, options, .. } = &planning.query;
            if let Some(parameters) = parameters
                && let Some(chosen) =
                    parameters.choose(&planning.placer, federation, options, interrupt)?
            {
                return Ok(chosen);
            }
            planning.search(&Reading::default(), options, interrupt)
        })
        .await
    }

    /// A plan under the options that earlier attempts have led to.
    pub(crate) async fn again(self: &Arc<Self>, options: Options) -> Result<Placement> {
        let reading = self.reading.lock().unwrap_or_else(PoisonError::into_inner).clone();
        self.over(reading, options).await
    }

    pub(crate) async fn over(
        self: &Arc<Self>,
        reading: Reading,
        options: Options,
    ) -> Result<Placement> {
        self.blocking(move |planning, interrupt| planning.search(&reading, &options, interrupt))
            .await
    }

    /// Later plans read these copies, which have been proved fresh enough.
    pub(crate) fn settle_on(&self, reading: Reading) {
        *self.reading.lock().unwrap_or_else(PoisonError::into_inner) = reading;
    }

    /// The text of [`explain_restricted`], given the query as its user may see it.
    pub(crate) async fn explain_restricted(
        self: &Arc<Self>,
        visible: Arc<QueryPlan>,
        placement: Placement,
    ) -> Result<String> {
        self.blocking(move |planning, interrupt| {
            Ok(explain_restricted(&planning.normalize(&visible, interrupt)?.tree, &placement)?)
        })
        .await
    }

    async fn blocking<T: Send + 'static>(
        self: &Arc<Self>,
        plan: impl FnOnce(&Self, &Interrupt) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let (_planning, this) = (self.query.profile.planning(), Arc::clone(self));
        let plan = move |interrupt: &_| plan(&this, interrupt);
        self.launcher.executor.interruptible(&self.query.account, plan).await
    }

    fn search(
        &self,
        reading: &Reading,
        options: &Options,
        interrupt: &Interrupt,
    ) -> Result<Placement> {
        let plan = reading.applied_to(self.normalized(reading.has_views, interrupt)?);
        let (plan, federation) = (plan.as_ref(), &self.query.federation);
        Ok(self
            .placer
            .with_engines(federation, |engines, _| place(plan, engines, options, interrupt))?)
    }

    fn normalized(&self, over_views: bool, interrupt: &Interrupt) -> Result<&QueryPlan> {
        let (bound, kept) = match &self.query.freshness.over_copied_views {
            Some(plan) if over_views => (plan, &self.normalized_over_views),
            _ => (&self.query.plan, &self.normalized),
        };
        if let Some(plan) = kept.get() {
            return Ok(plan);
        }
        let plan = self.normalize(bound, interrupt)?;
        Ok(kept.get_or_init(|| plan))
    }

    fn normalize(&self, plan: &QueryPlan, interrupt: &Interrupt) -> Result<QueryPlan> {
        let mut plan = plan.clone();
        if let Some(parameters) = &self.query.parameters {
            plan.tree.rewrite_exprs(&mut |expr| param::bound(expr, &parameters.values))?;
        }
        Ok(normalized(plan, self.launcher.executor.session_state(), interrupt)?)
    }
}
