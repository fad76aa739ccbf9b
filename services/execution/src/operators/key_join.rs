//! The join that ships its build side's keys to the other side's engine.
//!
//! Once its one child has been read, it fills in its [`Template`] and runs that. The template is
//! not a child, so that no stage boundary can come between the keys and the statement. A join that
//! does not wait for the child's end is run by [`Lookups`].

use std::fmt;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use datafusion::common::runtime::SpawnedTask;
use datafusion::common::{DataFusionError, Result, internal_datafusion_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::metrics::{ExecutionPlanMetricsSet, MetricsSet};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, Distribution, ExecutionPlan, ExecutionPlanProperties,
    InputDistributionRequirements, PlanProperties, execute_stream,
};
use futures::future::{BoxFuture, Shared, WeakShared};
use futures::{FutureExt, TryFutureExt};

use super::lookups::Lookups;
use super::template::Template;
use super::{Plan, collected, plan_basics, streaming};
use crate::actuals::{counter, metrics_below};
use crate::loans::Loans;

type Filling = BoxFuture<'static, Result<Plan, Arc<DataFusionError>>>;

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
        let partitions = match template.lookups {
            Some(_) => 1,
            None => template.join.output_partitioning().partition_count(),
        };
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
        let fill = fill(
            self.template.clone(),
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

async fn fill(
    template: Template,
    build: Plan,
    context: Arc<TaskContext>,
    metrics: ExecutionPlanMetricsSet,
) -> Result<Plan> {
    // The hash join accounts for the same batches once it has them.
    let rows = execute_stream(build, Arc::clone(&context))?;
    let (batches, _reserved) = collected("KeyJoin", rows, &context).await?;

    let (keys, request) = (template.keys_of(&batches)?, template.request()?);
    let loans = Loans::of(&context)?;
    counter(&metrics, "keys", template.node, &loans.process).add(keys.len());
    let dialect = loans.engine(&request.engine)?.connector.dialect();
    let restricted = (keys.len() <= template.most_keys)
        .then(|| keys.statements(dialect.as_ref(), request.statements.len()));
    let statements = match restricted.flatten() {
        Some(statements) => statements,
        None => vec![keys.scan(dialect.as_ref())?],
    };
    template.filled(batches, template.reading(statements)?)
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
        if self.template.lookups.is_some() {
            let build = execute_stream(Arc::clone(&self.build), Arc::clone(&context))?;
            return Ok(Lookups::new(&self.template, context, &self.metrics)?.start(build));
        }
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
