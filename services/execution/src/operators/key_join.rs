//! The join that ships its build side's keys to the other side's engine.
//!
//! Once its one child has been read, it fills in its [`Template`] and runs that. The template is
//! not a child, so that no stage boundary can come between the keys and the statement. A join that
//! does not wait for the child's end is run by [`Lookups`].
//!
//! On workers the join may be spread: the build side is shuffled by the shipped keys, so each task
//! has keys that no other has, asks for their rows, and joins them.

use std::fmt;
use std::sync::{Arc, OnceLock};

use datafusion::common::{Result, internal_datafusion_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::metrics::{ExecutionPlanMetricsSet, MetricsSet};
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, Distribution, ExecutionPlan, ExecutionPlanProperties,
    InputDistributionRequirements, PlanProperties, execute_stream,
};
use futures::{FutureExt, StreamExt, TryFutureExt, stream};

use super::bounded_join::gather::{BuildSide, Gathered, gather};
use super::common::{Common, at_once};
use super::lookups::Lookups;
use super::pump::Part;
use super::started::with_schema;
use super::template::Template;
use super::{Plan, plan_basics, streaming};
use crate::actuals::{counter, metrics_below};
use crate::leases::Leases;

#[derive(Debug)]
pub(crate) struct KeyJoinExec {
    pub(crate) template: Template,
    build: Plan,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
    /// The filled-in join, which all partitions share.
    filling: Common<(Plan, Arc<Vec<Part>>)>,
    /// The same join once it is ready, kept for its metrics.
    filled: Arc<OnceLock<Plan>>,
}

impl KeyJoinExec {
    pub(crate) fn plan(template: Template, build: Plan) -> Plan {
        // DataFusion takes a single partition to hold every row, which one task's share does not.
        let partitions = busy_partitions(&template).max(1 + usize::from(template.is_spread()));
        let properties = Arc::new(streaming(template.join.schema(), partitions));
        Arc::new(Self {
            template,
            build,
            properties,
            metrics: ExecutionPlanMetricsSet::new(),
            filling: Common::new(),
            filled: Arc::default(),
        })
    }
}

/// How many partitions have rows.
fn busy_partitions(template: &Template) -> usize {
    match template.lookups {
        Some(_) => 1,
        None => template.join.output_partitioning().partition_count(),
    }
}

async fn fill(
    template: Template,
    build: SendableRecordBatchStream,
    context: Arc<TaskContext>,
    metrics: ExecutionPlanMetricsSet,
) -> Result<Plan> {
    let leases = Leases::of(&context)?;
    // The hash join accounts for the same batches once it has them.
    let (join, keys) = match gather(build, &context, true).await? {
        Gathered::Whole(BuildSide { batches, .. }) => template.restricted(batches, &leases).await?,
        Gathered::TooLarge(rows) => return template.scanning(rows, &leases).await,
    };
    counter(&metrics, "keys", template.node, &leases.process).add(keys);
    Ok(join)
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

    /// One task must see all the rows of a key, or two could ask for the same rows.
    fn input_distribution_requirements(&self) -> InputDistributionRequirements {
        InputDistributionRequirements::new(vec![match self.template.shipped() {
            Ok(keys) if self.template.is_spread() => {
                Distribution::KeyPartitioned(keys.into_iter().cloned().collect())
            }
            _ => Distribution::SinglePartition,
        }])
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
        let partitions = busy_partitions(&self.template);
        if partition >= partitions {
            return Ok(with_schema(self.schema(), stream::empty()));
        }
        if self.template.lookups.is_some() {
            let build = execute_stream(Arc::clone(&self.build), Arc::clone(&context))?;
            return Ok(Lookups::new(&self.template, context, &self.metrics)?.start(build));
        }
        let join = self.filling.share(partitions, || {
            let build = execute_stream(Arc::clone(&self.build), Arc::clone(&context))?;
            let join =
                fill(self.template.clone(), build, Arc::clone(&context), self.metrics.clone());
            let filled = Arc::clone(&self.filled);
            let parts = Arc::new(self.template.task_parts(&context)?);
            let join = join.inspect_ok(move |join| drop(filled.set(Arc::clone(join))));
            Ok(join.map_ok(|join| (join, parts)))
        })?;
        let rows = at_once(join.map(move |filled| {
            let (join, parts) = filled?;
            let release = stream::once(async move { drop(parts) }).filter_map(async |()| None);
            Ok(join.execute(partition, context)?.chain(release))
        }));
        Ok(with_schema(self.schema(), rows.try_flatten_stream()))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        let mut metrics = self.filled.get().map(metrics_below).unwrap_or_default();
        self.metrics.clone_inner().iter().for_each(|metric| metrics.push(Arc::clone(metric)));
        Some(metrics)
    }
}
