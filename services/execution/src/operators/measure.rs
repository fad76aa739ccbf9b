//! Counts the rows that pass, for EXPLAIN ANALYZE or for the limit on rows read from sources.

use std::fmt;
use std::sync::Arc;

use datafusion::common::{Result, internal_datafusion_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::metrics::{ExecutionPlanMetricsSet, MetricsSet};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use futures::StreamExt;

use super::plan_basics;
use crate::actuals::Meter;
use crate::leases::Leases;

#[derive(Debug)]
pub(crate) struct MeasureExec {
    pub(crate) node: usize,
    /// Whether its input reads files.
    pub(crate) is_source: bool,
    input: Arc<dyn ExecutionPlan>,
    metrics: ExecutionPlanMetricsSet,
}

impl MeasureExec {
    /// A pass-through that belongs to no placed node. DataFusion moves no filter or projection
    /// through it.
    pub(crate) fn barrier(inputs: Vec<Arc<dyn ExecutionPlan>>) -> Result<Arc<dyn ExecutionPlan>> {
        Self::plan(usize::MAX, inputs)
    }

    pub(crate) fn plan(
        node: usize,
        inputs: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Self::counting(node, false, inputs)
    }

    pub(crate) fn of_source(inputs: Vec<Arc<dyn ExecutionPlan>>) -> Result<Arc<dyn ExecutionPlan>> {
        Self::counting(usize::MAX, true, inputs)
    }

    pub(super) fn counting(
        node: usize,
        is_source: bool,
        mut inputs: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        // Every physical rule that changes the plan below comes here, so it can be stopped here.
        tributary_ir::check_interrupt()?;
        let input = inputs.pop().ok_or_else(|| internal_datafusion_err!("nothing to measure"))?;
        Ok(Arc::new(Self { node, is_source, input, metrics: ExecutionPlanMetricsSet::new() }))
    }
}

impl DisplayAs for MeasureExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl ExecutionPlan for MeasureExec {
    plan_basics!("MeasureExec");

    fn properties(&self) -> &Arc<PlanProperties> {
        self.input.properties()
    }

    fn maintains_input_order(&self) -> Vec<bool> {
        vec![true]
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![self.is_source]
    }

    fn supports_limit_pushdown(&self) -> bool {
        self.is_source
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.input]
    }

    fn with_new_children(
        self: Arc<Self>,
        children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Self::counting(self.node, self.is_source, children)
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let (leases, is_source) = (Leases::of(&context)?, self.is_source);
        let meter = Meter::start(&self.metrics, self.node, &leases.process);
        let rows = self.input.execute(partition, context)?.map(move |batch| {
            let batch = batch?;
            meter.record(&batch);
            if is_source {
                leases.count_rows(batch.num_rows() as u64)?;
            }
            Ok(batch)
        });
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), rows)))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }
}
