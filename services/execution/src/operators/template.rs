//! A hash join whose inputs are filled in once the keys to ship are known.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::empty::EmptyExec;
use datafusion::physical_plan::joins::HashJoinExec;
use tributary_fragment::Dialect;

use super::keys::Keys;
use super::remote::{RemoteExec, Request};
use super::started::{StartedExec, with_schema};
use super::{Plan, Rows, with_bounded_joins};

#[derive(Clone, Debug)]
pub(crate) struct Template {
    pub(crate) node: usize,
    /// With an empty build side, and a probe side whose statement has a hole.
    pub(crate) join: Plan,
    /// Which of the join's keys are shipped.
    pub(crate) keys: Vec<usize>,
    pub(crate) most_keys: usize,
    /// Set if keys are looked up as they arrive: how many statements are in flight at first.
    pub(crate) lookups: Option<u32>,
}

impl Template {
    pub(super) fn request(&self) -> Result<&Request> {
        Ok(&find::<RemoteExec>(&self.join)?.request)
    }

    pub(super) fn keys_of(&self, build: &[RecordBatch]) -> Result<Keys<'_>> {
        let on = find::<HashJoinExec>(&self.join)?.on();
        let exprs: Vec<_> = self.keys.iter().filter_map(|at| Some(&on.get(*at)?.0)).collect();
        let keyed = self.request()?.keyed.as_ref();
        let keyed = keyed.ok_or_else(|| internal_datafusion_err!("the statement takes no keys"))?;
        Keys::of(build, &exprs, keyed)
    }

    /// The leaf that runs these statements, of which there is at most one for each partition.
    pub(super) fn reading(&self, texts: Vec<String>) -> Result<Plan> {
        let (request, mut texts) = (self.request()?, texts.into_iter());
        let statements = request.statements.iter().map(|_| texts.next()).collect();
        Ok(RemoteExec::plan(Request { statements, keyed: None, ..request.clone() }))
    }

    /// The join of any number of `build` rows with all that the statement has.
    pub(super) fn scanning(&self, build: impl Rows, dialect: &dyn Dialect) -> Result<Plan> {
        let scan = self.reading(vec![self.keys_of(&[])?.scan(dialect)?])?;
        with_bounded_joins(self.filled(build, scan)?)
    }

    /// `found` takes the place of the statement.
    pub(super) fn filled(&self, build: impl Rows, found: Plan) -> Result<Plan> {
        let built = StartedExec::once(with_schema(find::<EmptyExec>(&self.join)?.schema(), build));
        let filled = Arc::clone(&self.join).transform_up(|node| {
            Ok(Transformed::yes(match node {
                _ if node.is::<RemoteExec>() => Arc::clone(&found),
                _ if node.is::<EmptyExec>() => Arc::clone(&built),
                other => other.reset_state()?,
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
