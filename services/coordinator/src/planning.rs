//! Makes one query's plans, off the async threads, since a search can take long.

use std::sync::{Arc, OnceLock};

use tributary_ir::{QueryPlan, param};
use tributary_optimizer::{Interrupt, Options, Placement, explain_restricted, place};

use crate::error::Result;
use crate::launcher::Launcher;
use crate::normalized::normalized;
use crate::placer::Placer;
use crate::query::Query;

pub(crate) struct Planning {
    launcher: Arc<Launcher>,
    placer: Arc<Placer>,
    query: Query,
    /// Made once, so that every attempt has the same `now()`.
    normalized: OnceLock<QueryPlan>,
}

impl Planning {
    pub(crate) fn new(launcher: Arc<Launcher>, placer: Arc<Placer>, query: Query) -> Arc<Self> {
        Arc::new(Self { launcher, placer, query, normalized: OnceLock::new() })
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
            planning.search(options, interrupt)
        })
        .await
    }

    /// A plan under the options that earlier attempts have led to.
    pub(crate) async fn again(self: &Arc<Self>, options: Options) -> Result<Placement> {
        self.blocking(move |planning, interrupt| planning.search(&options, interrupt)).await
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

    fn search(&self, options: &Options, interrupt: &Interrupt) -> Result<Placement> {
        let (plan, federation) = (self.normalized(interrupt)?, &self.query.federation);
        Ok(self
            .placer
            .with_engines(federation, |engines, _| place(plan, engines, options, interrupt))?)
    }

    fn normalized(&self, interrupt: &Interrupt) -> Result<&QueryPlan> {
        if let Some(plan) = self.normalized.get() {
            return Ok(plan);
        }
        let plan = self.normalize(&self.query.plan, interrupt)?;
        Ok(self.normalized.get_or_init(|| plan))
    }

    fn normalize(&self, plan: &QueryPlan, interrupt: &Interrupt) -> Result<QueryPlan> {
        let mut plan = plan.clone();
        if let Some(parameters) = &self.query.parameters {
            plan.tree.rewrite_exprs(&mut |expr| param::bound(expr, &parameters.values))?;
        }
        Ok(normalized(plan, self.launcher.executor.session_state(), interrupt)?)
    }
}
