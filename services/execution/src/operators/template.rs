//! A hash join whose inputs are filled in once the keys to ship are known.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::execution::TaskContext;
use datafusion::physical_plan::empty::EmptyExec;
use datafusion::physical_plan::joins::HashJoinExec;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::{ExecutionPlan, Partitioning, PhysicalExpr};
use datafusion_distributed::DistributedTaskContext;
use futures::{StreamExt, stream};
use tributary_connector_api::Footprint;
use tributary_ir::SourceStatement;

use super::file_keys::with_file_keys;
use super::keys::Keys;
use super::pump::Part;
use super::remote::{RemoteExec, RemoteRead, Split};
use super::started::{StartedExec, with_schema};
use super::{Plan, Rows, with_limits};
use crate::leases::Leases;

/// For a longer list, an engine may give its index up and scan. MySQL does when the list outgrows
/// its range optimizer's memory.
const MAX_KEYS_PER_PART: usize = 30_000;

#[derive(Clone, Debug)]
pub(crate) struct Template {
    pub(crate) node: usize,
    /// Its build side is empty. Its probe side has one statement with a runtime filter, or one for
    /// each branch of a union. A scan of a lake table may take the place of any.
    pub(crate) join: Plan,
    /// Which of the join's keys are shipped.
    pub(crate) keys: Vec<usize>,
    /// With more keys than this, every row is read instead.
    pub(crate) max_keys: usize,
    /// Set if keys are looked up as they arrive: how many statements are in flight at first.
    pub(crate) lookups: Option<u32>,
}

impl Template {
    /// The first remote node. A join by lookups has only one.
    pub(super) fn request(&self) -> Result<&RemoteRead> {
        Ok(&find::<RemoteExec>(&self.join)?.request)
    }

    /// Whether each task of its stage runs it, for a part of the keys.
    pub(crate) fn is_spread(&self) -> bool {
        keyed(&self.join).iter().any(|it| it.is_spread)
    }

    /// For a spread join: dropping these says that this task will send no more statements.
    pub(super) fn task_parts(&self, context: &Arc<TaskContext>) -> Result<Vec<Part>> {
        let (leases, task) = (Leases::of(context)?, DistributedTaskContext::from_ctx(context));
        let part = |request: &RemoteRead| {
            let lease = leases.engine(&request.engine)?;
            Ok(Part { lease, node: request.node, statements: task.task_count })
        };
        keyed(&self.join).into_iter().filter(|it| it.is_spread).map(part).collect()
    }

    /// The build side's expressions for the keys that are shipped.
    pub(super) fn shipped(&self) -> Result<Vec<&Arc<dyn PhysicalExpr>>> {
        let on = find::<HashJoinExec>(&self.join)?.on();
        Ok(self.keys.iter().filter_map(|at| Some(&on.get(*at)?.0)).collect())
    }

    /// The smallest limit on a statement's length among the engines that are sent keys.
    pub(super) async fn max_statement_bytes(&self, leases: &Leases) -> Result<usize> {
        let engines: BTreeSet<_> = keyed(&self.join).iter().map(|it| it.engine.clone()).collect();
        let mut least = usize::MAX;
        for engine in engines {
            let lease = leases.engine(&engine)?;
            let _connection = lease.connection_or_spare().await?;
            least = least.min(lease.connector.max_statement_bytes().await?);
        }
        Ok(least)
    }

    pub(super) fn keys_of<'r>(
        &self,
        build: &[RecordBatch],
        request: &'r RemoteRead,
    ) -> Result<Keys<'r>> {
        let keyed = request.keyed.as_ref();
        let keyed = keyed.ok_or_else(|| internal_datafusion_err!("the statement takes no keys"))?;
        Keys::of(build, &self.shipped()?, keyed)
    }

    /// The join of `build` with the rows that have its keys. Also returns the number of keys.
    pub(super) async fn restricted(
        &self,
        build: Vec<RecordBatch>,
        leases: &Leases,
    ) -> Result<(Plan, usize)> {
        let (join, mut count) = with_file_keys(&self.join, &self.keys, &build, self.max_keys)?;
        let max_bytes = self.max_statement_bytes(leases).await?;
        let mut probes = HashMap::new();
        for request in keyed(&self.join) {
            let dialect = leases.engine(&request.engine)?.connector.dialect();
            let keys = self.keys_of(&build, request)?;
            count = count.max(keys.len());
            let parts = parts(request, keys.len());
            let bound = (keys.len() <= self.max_keys)
                .then(|| keys.requests(dialect.as_ref(), parts, max_bytes));
            // Without an index, each further statement would be one more scan.
            let bound = bound.flatten().filter(|bound| request.by_index || bound.len() <= parts);
            let probe = match bound {
                Some(bound) => reading(request, bound.into_iter().map(Split::Bound))?,
                None => self.reading_all(request, leases).await?,
            };
            probes.insert(request.node, probe);
        }
        Ok((Self { join, ..self.clone() }.joined(stream::iter(build).map(Ok), probes)?, count))
    }

    /// The join of any number of `build` rows with every row of the probe side. No keys are shipped.
    pub(super) async fn scanning(&self, build: impl Rows, leases: &Leases) -> Result<Plan> {
        let mut probes = HashMap::new();
        for request in keyed(&self.join) {
            probes.insert(request.node, self.reading_all(request, leases).await?);
        }
        self.joined(build, probes)
    }

    async fn reading_all(&self, request: &RemoteRead, leases: &Leases) -> Result<Plan> {
        let lease = leases.engine(&request.engine)?;
        let whole = self.keys_of(&[], request)?.all_rows(lease.connector.dialect().as_ref())?;
        let text = whole.text().into_owned();
        let footprint = Footprint { text: &text, tables: &request.tables };
        let scan = RemoteRead { by_index: false, ..request.clone() };
        if request.slices.is_empty() || !lease.allow_slices(footprint).await? {
            return reading(&scan, [Split::Bound(whole)]);
        }
        let slices = request.slices.iter().cloned().map(SourceStatement::whole);
        reading(&scan, slices.map(Split::Fallback))
    }

    /// `probes` has the plan for each statement that takes keys, by node.
    fn joined(&self, build: impl Rows, mut probes: HashMap<usize, Plan>) -> Result<Plan> {
        let missing = || internal_datafusion_err!("a key join's statement has no plan");
        with_limits(self.filled(build, |it| probes.remove(&it.node).ok_or_else(missing))?)
    }

    /// The join of `build` with the plans that `probe` gives for the statements that take keys.
    pub(super) fn filled(
        &self,
        build: impl Rows,
        mut probe: impl FnMut(&RemoteRead) -> Result<Plan>,
    ) -> Result<Plan> {
        let built = StartedExec::once(with_schema(find::<EmptyExec>(&self.join)?.schema(), build));
        // The build side is the first leaf.
        let mut built = Some(built);
        let filled = Arc::clone(&self.join).transform_up(|node| {
            Ok(Transformed::yes(match (built.take(), node.downcast_ref()) {
                (Some(built), _) => built,
                (_, Some(RemoteExec { request, .. })) if request.keyed.is_some() => probe(request)?,
                _ => node.reset_state()?,
            }))
        })?;
        Ok(filled.data)
    }
}

/// How many statements to divide the keys among. A node with one partition gets one, which is
/// divided only if it is too long. Any other gets the same number for each of its partitions.
fn parts(request: &RemoteRead, keys: usize) -> usize {
    match request.partitions.len() {
        partitions @ 2.. => keys.div_ceil(MAX_KEYS_PER_PART).max(1).next_multiple_of(partitions),
        _ => 1,
    }
}

/// The statements that take keys.
fn keyed(plan: &Plan) -> Vec<&RemoteRead> {
    match plan.downcast_ref() {
        Some(RemoteExec { request, .. }) if request.keyed.is_some() => vec![request],
        _ => plan.children().into_iter().flat_map(keyed).collect(),
    }
}

/// The plan that runs the `splits`, with as many partitions as the node has.
fn reading(request: &RemoteRead, splits: impl IntoIterator<Item = Split>) -> Result<Plan> {
    let partitions = request.partitions.len();
    let mut splits: Vec<_> = splits.into_iter().map(Some).collect();
    let has_more = splits.len() > partitions;
    splits.resize(splits.len().max(partitions), None);
    let remote =
        RemoteExec::plan(RemoteRead { partitions: splits, keyed: None, ..request.clone() });
    Ok(match has_more {
        true => {
            Arc::new(RepartitionExec::try_new(remote, Partitioning::RoundRobinBatch(partitions))?)
        }
        false => remote,
    })
}

fn find<T: ExecutionPlan>(plan: &Plan) -> Result<&T> {
    let below = || plan.children().into_iter().find_map(|child| find(child).ok());
    plan.downcast_ref()
        .or_else(below)
        .ok_or_else(|| internal_datafusion_err!("a key join's template is incomplete"))
}
