//! What a session asks for: preparing, running and explaining bound plans.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::execution::SessionState;
use futures::stream::BoxStream;
use tokio::sync::watch;
use tributary_catalog::VirtualTable;
use tributary_execution::{Account, Executor};
use tributary_federation::Federation;
use tributary_ir::QueryPlan;
use tributary_optimizer::Options;

use crate::admission::Sharers;
use crate::copies::seconds_if_copied;
use crate::error::Result;
use crate::launcher::Launcher;
use crate::placer::Placer;
use crate::prepared::PreparedPlans;
use crate::query::Query;
use crate::query_execution::QueryExecution;
use crate::result::result;
use crate::result_cache::ResultCache;

pub struct CoordinatorConfig {
    pub executor: Executor,
    /// How many planners share each engine's connections.
    pub planners: watch::Receiver<u32>,
    /// Whether an operator shares them too.
    pub has_operator: bool,
}

#[derive(Clone)]
pub struct Coordinator {
    launcher: Arc<Launcher>,
    placer: Arc<Placer>,
    results: Arc<ResultCache>,
}

impl Coordinator {
    pub fn new(CoordinatorConfig { executor, planners, has_operator }: CoordinatorConfig) -> Self {
        let results = Arc::new(ResultCache::new(executor.memory_limit()));
        let launcher = Arc::new(Launcher { executor, planners, has_operator });
        Self { launcher, placer: Arc::default(), results }
    }

    /// The functions to bind with.
    pub fn session_state(&self) -> &SessionState {
        self.launcher.executor.session_state()
    }

    /// See [`Executor::interruptible`].
    pub async fn interruptible<T: Send + 'static>(
        &self,
        account: &Account,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> T {
        self.launcher.executor.interruptible(account, |_| work()).await
    }

    pub fn sharers(&self) -> Sharers {
        self.launcher.sharers()
    }

    /// The addresses of all the workers that this process knows of.
    pub fn workers(&self) -> Vec<String> {
        self.launcher.executor.known_workers()
    }

    /// Plans for any values of a plan's typed parameters. `None` if planning needs the values.
    /// It blocks while it searches.
    pub fn prepare(
        &self,
        plan: &QueryPlan,
        federation: &Federation,
        options: &Options,
    ) -> Result<Option<Arc<PreparedPlans>>> {
        let Some(plans) = PreparedPlans::new(plan, self.session_state())? else { return Ok(None) };
        plans.search(&self.placer, federation, options)?;
        Ok(Some(Arc::new(plans)))
    }

    /// The estimated seconds of a plan, if the tables that are `copied` were read from a
    /// Materialization. It blocks while it searches.
    pub fn estimate(
        &self,
        plan: &QueryPlan,
        copied: &dyn Fn(&VirtualTable) -> bool,
        federation: &Federation,
    ) -> Result<f64> {
        Ok(seconds_if_copied(plan, copied, federation, (&self.placer, self.session_state()))?)
    }

    /// The query starts when the stream is first polled. Dropping the stream cancels it.
    pub fn run(&self, query: Query) -> BoxStream<'static, Result<RecordBatch>> {
        let federation = Arc::clone(&query.federation);
        let execution = self.execution(query).with_cache(&self.results);
        result(execution, Arc::clone(&self.launcher), federation)
    }

    /// Whether the query's rows would leave from the workers, if it were run now.
    pub async fn can_deliver(&self, query: Query) -> Result<bool> {
        self.execution(query).can_deliver().await
    }

    /// The plan for people. With `analyze` the query is run, and its rows are discarded.
    pub async fn explain(&self, query: Query, analyze: bool) -> Result<String> {
        let execution = self.execution(query);
        if analyze { execution.explain_analyze().await } else { execution.explain().await }
    }

    /// Like [`Self::explain`], but it shows no figures, and only what `visible` has of the query.
    pub async fn explain_restricted(
        &self,
        query: Query,
        visible: Arc<QueryPlan>,
        analyze: bool,
    ) -> Result<String> {
        self.execution(query).explain_restricted(visible, analyze).await
    }

    fn execution(&self, query: Query) -> QueryExecution {
        QueryExecution::new(Arc::clone(&self.launcher), Arc::clone(&self.placer), query)
    }
}
