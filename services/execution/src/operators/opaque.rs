//! Passes rows on, and hides what DataFusion has inferred about their values and order.
//!
//! After `WHERE v = 6`, DataFusion treats `v` as constant, and so neither sorts nor groups by it.
//! It keeps that assumption after an outer join or a `ROLLUP` has put NULLs into the column.
//!
//! DataFusion also assumes that a join of inputs sorted by `a` and by `b` is sorted by `a, b`, even
//! where several rows have the same `a`. And it moves a sort into the branches of a union, drops
//! the keys that are constant in each branch, and then rejects its own plan as unsorted.

use std::fmt;
use std::sync::Arc;

use datafusion::common::{Result, internal_datafusion_err};
use datafusion::config::ConfigOptions;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::EquivalenceProperties;
use datafusion::physical_plan::execution_plan::CardinalityEffect;
use datafusion::physical_plan::filter_pushdown::{FilterDescription, FilterPushdownPhase};
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, PhysicalExpr,
    PlanProperties,
};

use super::{Plan, plan_basics};

#[derive(Debug)]
pub(crate) struct OpaqueExec {
    input: Plan,
    properties: Arc<PlanProperties>,
}

impl OpaqueExec {
    pub(crate) fn plan(mut inputs: Vec<Plan>) -> Result<Plan> {
        // Every physical rule that changes the plan below comes here, so it can be stopped here.
        tributary_ir::check_interrupt()?;
        let input = inputs.pop().ok_or_else(|| internal_datafusion_err!("an input is missing"))?;
        let properties = Arc::new(PlanProperties::new(
            EquivalenceProperties::new(input.schema()),
            input.output_partitioning().clone(),
            input.pipeline_behavior(),
            input.boundedness(),
        ));
        Ok(Arc::new(Self { input, properties }))
    }
}

impl DisplayAs for OpaqueExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// Does not claim to keep its input's order, or DataFusion would push a sort below it and drop it.
impl ExecutionPlan for OpaqueExec {
    plan_basics!("OpaqueExec");

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false]
    }

    fn supports_limit_pushdown(&self) -> bool {
        true
    }

    fn cardinality_effect(&self) -> CardinalityEffect {
        CardinalityEffect::Equal
    }

    fn gather_filters_for_pushdown(
        &self,
        _: FilterPushdownPhase,
        filters: Vec<Arc<dyn PhysicalExpr>>,
        _: &ConfigOptions,
    ) -> Result<FilterDescription> {
        FilterDescription::from_children(filters, &self.children())
    }

    fn children(&self) -> Vec<&Plan> {
        vec![&self.input]
    }

    fn with_new_children(self: Arc<Self>, children: Vec<Plan>) -> Result<Plan> {
        Self::plan(children)
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        self.input.execute(partition, context)
    }
}
