//! A logical node that already knows its physical plan.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::common::{DFSchemaRef, Result};
use datafusion::execution::context::QueryPlanner;
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::logical_expr::{
    Expr, Extension, LogicalPlan, UserDefinedLogicalNode, UserDefinedLogicalNodeCore,
};
use datafusion::physical_planner::{
    self, DefaultPhysicalPlanner, ExtensionPlanner, PhysicalPlanner as _,
};
use tributary_ir::{Attribute, check_interrupt};

use crate::operators::Plan;

/// `build` gets the physical plans of `inputs`.
pub(super) fn node(
    columns: &[Attribute],
    inputs: Vec<LogicalPlan>,
    build: impl Fn(Vec<Plan>) -> Result<Plan> + Send + Sync + 'static,
) -> Result<LogicalPlan> {
    let node =
        Prebuilt { schema: super::schema_of(columns)?, inputs, build: Build(Arc::new(build)) };
    Ok(LogicalPlan::Extension(Extension { node: Arc::new(node) }))
}

pub(super) fn leaf(plan: Plan) -> Result<LogicalPlan> {
    node(plan.schema().fields(), Vec::new(), move |_| Ok(Arc::clone(&plan)))
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Prebuilt {
    schema: DFSchemaRef,
    inputs: Vec<LogicalPlan>,
    build: Build,
}

/// Equal only to itself.
#[derive(Clone)]
struct Build(Arc<dyn Fn(Vec<Plan>) -> Result<Plan> + Send + Sync>);

impl PartialEq for Build {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl Eq for Build {}

impl Hash for Build {
    fn hash<H: Hasher>(&self, _: &mut H) {}
}

impl fmt::Debug for Build {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("..")
    }
}

impl PartialOrd for Prebuilt {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        (self == other).then_some(Ordering::Equal)
    }
}

impl UserDefinedLogicalNodeCore for Prebuilt {
    fn name(&self) -> &str {
        "Prebuilt"
    }

    fn inputs(&self) -> Vec<&LogicalPlan> {
        self.inputs.iter().collect()
    }

    fn schema(&self) -> &DFSchemaRef {
        &self.schema
    }

    fn expressions(&self) -> Vec<Expr> {
        Vec::new()
    }

    fn fmt_for_explain(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Prebuilt")
    }

    fn with_exprs_and_inputs(&self, _: Vec<Expr>, inputs: Vec<LogicalPlan>) -> Result<Self> {
        Ok(Self { schema: Arc::clone(&self.schema), inputs, build: self.build.clone() })
    }
}

/// DataFusion's physical planner, extended to handle prebuilt nodes.
#[derive(Debug)]
pub(crate) struct PhysicalPlanner;

#[async_trait]
impl QueryPlanner for PhysicalPlanner {
    async fn create_physical_plan(
        &self,
        plan: &LogicalPlan,
        session: &dyn Session,
    ) -> Result<Plan> {
        DefaultPhysicalPlanner::with_extension_planners(vec![Arc::new(Self)])
            .create_physical_plan(plan, session)
            .await
    }
}

#[async_trait]
impl ExtensionPlanner for PhysicalPlanner {
    async fn plan_extension(
        &self,
        _: &dyn physical_planner::PhysicalPlanner,
        node: &dyn UserDefinedLogicalNode,
        _: &[&LogicalPlan],
        inputs: &[Plan],
        _: &dyn Session,
        _: &PhysicalPlanningContext,
    ) -> Result<Option<Plan>> {
        check_interrupt()?;
        node.as_any()
            .downcast_ref::<Prebuilt>()
            .map(|node| (node.build.0)(inputs.to_vec()))
            .transpose()
    }
}
