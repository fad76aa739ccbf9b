//! The join that ships its build side's keys to the other side's engine.
//!
//! It holds an ordinary hash join as a template, with an empty build side and a probe side whose
//! statement has a hole. Once its one child has been read, it fills in both and runs the result.
//! The template is not a child, so that no stage boundary can come between the keys and the
//! statement.

use std::fmt;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use datafusion::common::runtime::SpawnedTask;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DataFusionError, Result, internal_datafusion_err};
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::empty::EmptyExec;
use datafusion::physical_plan::joins::HashJoinExec;
use datafusion::physical_plan::metrics::{ExecutionPlanMetricsSet, MetricsSet};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, Distribution, ExecutionPlan, ExecutionPlanProperties,
    InputDistributionRequirements, PlanProperties,
};
use futures::future::{BoxFuture, Shared, WeakShared};
use futures::{FutureExt, TryFutureExt};

use super::keys::Keys;
use super::remote::{RemoteExec, Request};
use super::{Plan, collected, plan_basics, streaming};
use crate::actuals::{counter, metrics_below};
use crate::loans::Loans;

type Filling = BoxFuture<'static, Result<Plan, Arc<DataFusionError>>>;

#[derive(Clone, Debug)]
pub(crate) struct Template {
    pub(crate) node: usize,
    pub(crate) join: Plan,
    /// Which of the join's keys are shipped.
    pub(crate) keys: Vec<usize>,
    pub(crate) most_keys: usize,
}

#[derive(Debug)]
pub(crate) struct KeyJoinExec {
    pub(crate) template: Template,
    build: Plan,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
    /// Weak, so that dropping every partition's stream stops the build side.
    filling: Mutex<Option<WeakShared<Filling>>>,
    /// The filled-in join, which all partitions share.
    filled: Arc<OnceLock<Plan>>,
}

impl KeyJoinExec {
    pub(crate) fn plan(template: Template, build: Plan) -> Plan {
        let partitions = template.join.output_partitioning().partition_count();
        let properties = Arc::new(streaming(template.join.schema(), partitions));
        Arc::new(Self {
            template,
            build,
            properties,
            metrics: ExecutionPlanMetricsSet::new(),
            filling: Mutex::default(),
            filled: Arc::default(),
        })
    }

    /// The first caller starts the build side.
    fn filled_join(&self, context: &Arc<TaskContext>) -> Shared<Filling> {
        let mut filling = self.filling.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(under_way) = filling.as_ref().and_then(WeakShared::upgrade) {
            return under_way;
        }
        if let Some(join) = self.filled.get() {
            return futures::future::ok(Arc::clone(join)).boxed().shared();
        }
        let fill = self.template.clone().fill(
            Arc::clone(&self.build),
            Arc::clone(context),
            self.metrics.clone(),
        );
        let filled = Arc::clone(&self.filled);
        let task =
            SpawnedTask::spawn(fill.map_ok(move |join| Arc::clone(filled.get_or_init(|| join))));
        let joined = task
            .join_unwind()
            .map(|it| it.map_err(|error| DataFusionError::ExecutionJoin(Box::new(error)))?);
        let started = joined.map_err(Arc::new).boxed().shared();
        *filling = started.downgrade();
        started
    }
}

impl Template {
    async fn fill(
        self,
        build: Plan,
        context: Arc<TaskContext>,
        metrics: ExecutionPlanMetricsSet,
    ) -> Result<Plan> {
        // The hash join accounts for the same batches once it has them.
        let (batches, _reserved) = collected("KeyJoin", &build, &context).await?;

        let join = find::<HashJoinExec>(&self.join)?;
        let Request { engine, keyed, statements, .. } = &find::<RemoteExec>(&self.join)?.request;
        let keyed = keyed
            .as_ref()
            .ok_or_else(|| internal_datafusion_err!("the statement takes no keys"))?;
        let exprs: Vec<_> =
            self.keys.iter().filter_map(|at| Some(Arc::clone(&join.on().get(*at)?.0))).collect();
        let keys = Keys::of(&batches, &exprs, keyed.hole.as_ref().map_or(&[], |hole| &hole.terms))?;
        let loans = Loans::of(&context)?;
        counter(&metrics, "keys", self.node, &loans.process).add(keys.len());
        let dialect = loans.engine(engine)?.connector.dialect();
        let mut texts =
            keys.statements(keyed, dialect.as_ref(), statements.len(), self.most_keys)?.into_iter();
        let statements: Vec<_> = statements.iter().map(|_| texts.next()).collect();

        let built: Plan = MemorySourceConfig::try_new_exec(&[batches], build.schema(), None)?;
        let filled = Arc::clone(&self.join).transform_up(|node| {
            Ok(Transformed::yes(match node.downcast_ref::<RemoteExec>() {
                Some(remote) => RemoteExec::plan(Request {
                    statements: statements.clone(),
                    keyed: None,
                    ..remote.request.clone()
                }),
                None if node.is::<EmptyExec>() => Arc::clone(&built),
                None => node.reset_state()?,
            }))
        })?;
        Ok(filled.data)
    }
}

fn find<T: ExecutionPlan>(plan: &Plan) -> Result<&T> {
    let below = || plan.children().into_iter().find_map(|child| find(child).ok());
    plan.downcast_ref()
        .or_else(below)
        .ok_or_else(|| internal_datafusion_err!("a key join's template is incomplete"))
}

impl DisplayAs for KeyJoinExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl ExecutionPlan for KeyJoinExec {
    plan_basics!("KeyJoinExec");

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    /// One place must see all the keys, or two could ask for the same rows.
    fn input_distribution_requirements(&self) -> InputDistributionRequirements {
        InputDistributionRequirements::new(vec![Distribution::SinglePartition])
    }

    fn children(&self) -> Vec<&Plan> {
        vec![&self.build]
    }

    fn with_new_children(self: Arc<Self>, mut children: Vec<Plan>) -> Result<Plan> {
        let build =
            children.pop().ok_or_else(|| internal_datafusion_err!("a key join has one input"))?;
        Ok(Self::plan(self.template.clone(), build))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let rows = self
            .filled_join(&context)
            .map(move |join| join.map_err(DataFusionError::Shared)?.execute(partition, context));
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), rows.try_flatten_stream())))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        let mut metrics = self.filled.get().map(metrics_below).unwrap_or_default();
        self.metrics.clone_inner().iter().for_each(|metric| metrics.push(Arc::clone(metric)));
        Some(metrics)
    }
}
