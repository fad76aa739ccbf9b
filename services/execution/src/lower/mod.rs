//! Turns a placed plan into one that DataFusion can run.
//!
//! Most operators become DataFusion's logical nodes, and its planner chooses their algorithms.
//! Statements and joins become [`prebuilt`] nodes, since placement has already decided everything
//! about them.

mod aggregates;
mod columns;
mod exchanges;
mod joins;
mod operators;
mod pacing;
mod prebuilt;
mod repeated;
mod sharing;
mod sources;
mod windows;

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use datafusion::arrow::datatypes::Schema;
use datafusion::common::Result;
use datafusion::common::tree_node::TreeNode;
use datafusion::execution::SessionState;
use datafusion::logical_expr::utils::split_conjunction_owned;
use datafusion::logical_expr::{Expr, LogicalPlan};
use futures::FutureExt;
use futures::future::BoxFuture;
use tributary_functions::limits::multiplies;
use tributary_ir::{Operator, Recursive, Unnest, can_fail, column};
use tributary_optimizer::{Placed, Step};

use columns::{narrowed, project, renamed, schema_of};
pub(crate) use pacing::Pacing;
pub(crate) use prebuilt::PhysicalPlanner;

use crate::cluster::delivery::Delivery;
use crate::cluster::shared_stages::SharedStage;
use crate::cluster::stages::Stages;
use crate::connections::Connections;
use crate::job::Job;
use crate::operators::checked::checked_conjunction;
use crate::operators::deliver::{DeliverExec, signal_schema};
use crate::operators::measure::MeasureExec;
use crate::operators::opaque::OpaqueExec;
use crate::operators::page::{End, IsWhole, PageExec};
use crate::operators::recursive::{RecursiveExec, WorkTable, WorkTableExec};
use crate::operators::replay_scan::KeptStage;
use crate::operators::segment::SegmentExec;
use crate::operators::shared::{SharedExec, SharedRows};
use crate::operators::with_limits;
use crate::operators::with_scan::{WithRows, WithScanExec};
use crate::resources::Resources;

/// Operators above one another that DataFusion plans together. See [`SegmentExec`].
const SEGMENT_DEPTH: usize = 32;
const MAX_STACKED_COMPUTES: usize = 2;

#[derive(Clone, Copy)]
pub(crate) struct Lowering<'a> {
    pub(crate) job: &'a Job<'a>,
    pub(crate) resources: Resources,
    pub(crate) state: &'a SessionState,
    pub(crate) connections: &'a Connections,
    /// Set if the plan runs on workers.
    pub(crate) stages: Option<&'a Stages>,
    /// Whether this part of the plan will be cut into stages. A key join's probe side will not.
    pub(crate) distributed: bool,
    /// In a key join's probe side: among how many tasks the keys are divided.
    pub(crate) key_tasks: usize,
    pub(crate) common: &'a Mutex<Common>,
    pub(crate) pacing: &'a Pacing,
    /// The operators above this one in its segment.
    pub(crate) depth: usize,
}

/// The shared results and work tables that several operators of a plan use, by id.
#[derive(Default)]
pub(crate) struct Common {
    shared: HashMap<usize, SharedRows>,
    work_tables: HashMap<usize, WorkTable>,
    with_rows: HashMap<usize, WithRows>,
    pages: HashMap<usize, IsWhole>,
    /// These two take the place of `shared` and `with_rows` on workers.
    kept_shared: HashMap<usize, Arc<KeptStage>>,
    kept_with: HashMap<usize, (Arc<KeptStage>, Vec<usize>)>,
    pub(crate) stages: Vec<SharedStage>,
    /// The engine and id of each remote node that will not run.
    pub(crate) left_out: Vec<(String, usize)>,
}

impl<'a> Lowering<'a> {
    pub(crate) async fn plan(self) -> Result<LogicalPlan> {
        let placement = self.job.placement;
        // One attribute can be several of the query's columns.
        let outputs =
            placement.outputs.iter().enumerate().map(|(at, it)| column(it).alias(format!("#{at}")));
        project(self.node(&placement.root).await?, outputs)
    }

    /// The same rows, for a client that fetches them from the workers.
    pub(crate) async fn delivering_plan(self, delivery: Delivery) -> Result<LogicalPlan> {
        let result = Arc::clone(&self.job.schema);
        prebuilt::node(signal_schema().fields(), vec![self.plan().await?], move |inputs| {
            DeliverExec::plan(Arc::clone(&result), delivery.idle_timeout, inputs)
        })
    }

    /// A plan whose columns are exactly the node's.
    fn node(self, node: &'a Placed) -> BoxFuture<'a, Result<LogicalPlan>> {
        // The query's sort may be below any number of `With`s, and must stay in the top segment.
        let is_with =
            matches!(&node.step, Step::Operator(it) if matches!(**it, Operator::With { .. }));
        if self.depth < SEGMENT_DEPTH || self.distributed || node.inputs.is_empty() {
            return Self { depth: self.depth + usize::from(!is_with), ..self }.step(node);
        }
        async move {
            let segment = Self { depth: 0, ..self }.step(node).await?;
            prebuilt::leaf(SegmentExec::plan(self.pacing.physical(segment, self.state).await?))
        }
        .boxed()
    }

    fn step(self, node: &'a Placed) -> BoxFuture<'a, Result<LogicalPlan>> {
        async move {
            let plan = match &node.step {
                Step::Remote(remote) => match self.reused(node)? {
                    Some(rows) => rows,
                    None => return self.remote(node, remote),
                },
                Step::Scan { engine, scan } => self.scan(engine, scan, &[]).await?,
                Step::Join(join) => self.join(node, join).await?,
                Step::Operator(operator) => self.operator(node, operator).await?,
            };
            self.pacing.pause().await;
            let plan = narrowed(plan, &node.columns)?;
            if !self.job.is_measured {
                return Ok(plan);
            }
            let id = node.id;
            prebuilt::node(&node.columns, vec![plan], move |inputs| MeasureExec::plan(id, inputs))
        }
        .boxed()
    }

    fn common(self) -> MutexGuard<'a, Common> {
        self.common.lock().unwrap_or_else(PoisonError::into_inner)
    }

    async fn operator(self, node: &'a Placed, operator: &Operator) -> Result<LogicalPlan> {
        match (self.stages, operator, node.inputs.as_slice()) {
            (Some(stages), Operator::Shared { id, columns, .. }, [input]) => {
                return self.shared_on_workers(stages, (*id, columns), input).await;
            }
            (Some(stages), Operator::With { id, columns }, [body, definition]) => {
                return self.with_on_workers(stages, (*id, columns), [body, definition]).await;
            }
            (Some(_), Operator::WithScan { id, columns }, _) => {
                return self.with_scan_on_workers(*id, columns);
            }
            _ => {}
        }
        // Each use of a recursive `WITH` query has the same id, and a work table of its own.
        let work_table = WorkTable::default();
        if let Operator::Recursive(recursive) = operator {
            self.common().work_tables.insert(recursive.id, work_table.clone());
        }
        let mut inputs = self.inputs(node, operator).await?;
        match operator {
            Operator::Recursive(Recursive { is_distinct, outputs, .. }) => {
                let (columns, is_distinct) =
                    (outputs.iter().map(|it| Arc::clone(&it.0)), *is_distinct);
                prebuilt::node(
                    &columns.collect::<Vec<_>>(),
                    operators::branches(outputs, inputs, is_distinct)?,
                    move |inputs| RecursiveExec::plan(&work_table, is_distinct, inputs),
                )
            }
            Operator::WorkTable { id, columns } => {
                let table = self.common().work_tables.entry(*id).or_default().clone();
                let schema = Arc::new(Schema::new(columns.clone()));
                prebuilt::node(columns, inputs, move |_| {
                    Ok(WorkTableExec::plan(&table, Arc::clone(&schema)))
                })
            }
            Operator::Shared { id, columns, .. } => {
                let rows = self.common().shared.entry(*id).or_default().clone();
                rows.add_use(node);
                let input = narrowed(inputs.remove(0), columns)?;
                prebuilt::node(columns, vec![input], move |inputs| SharedExec::plan(&rows, inputs))
            }
            Operator::With { id, columns } => {
                let (columns, numbers): (Vec<_>, _) = columns.iter().cloned().unzip();
                let plan = self.pacing.physical(narrowed(inputs.remove(1), &columns)?, self.state);
                let plan = with_limits(plan.await?)?;
                let rows = SharedExec::plan(&SharedRows::default(), vec![plan])?;
                self.common().with_rows.entry(*id).or_default().get_or_init(|| (rows, numbers));
                Ok(inputs.remove(0))
            }
            Operator::WithScan { id, columns } => {
                let scan =
                    WithScanExec::plan(self.common().with_rows.entry(*id).or_default(), columns);
                prebuilt::leaf(scan)
            }
            Operator::Page(page) => self.page(node, page.id, End::Page(page.clone()), inputs),
            Operator::PageCheck { id, rows } => self.page(node, *id, End::Check(*rows), inputs),
            Operator::SecurityBarrier => {
                prebuilt::node(&node.inputs[0].columns, inputs, MeasureExec::barrier)
            }
            _ => plain(node, operator, inputs),
        }
    }

    fn page(
        self,
        node: &Placed,
        id: usize,
        end: End,
        inputs: Vec<LogicalPlan>,
    ) -> Result<LogicalPlan> {
        let is_whole = Arc::clone(self.common().pages.entry(id).or_default());
        prebuilt::node(&node.inputs[0].columns, inputs, move |it| {
            PageExec::plan(&end, &is_whole, it)
        })
    }

    async fn inputs(self, node: &'a Placed, operator: &Operator) -> Result<Vec<LogicalPlan>> {
        let mut inputs = Vec::new();
        for input in &node.inputs {
            inputs.push(match (operator, &input.step) {
                // The reader uses the predicates to skip files. The filter still checks each row.
                (Operator::Filter(predicates), Step::Scan { engine, scan }) => {
                    let all = checked_conjunction(predicates, &*schema_of(&input.columns)?)?;
                    let hints = all.map(split_conjunction_owned).unwrap_or_default();
                    self.scan(engine, scan, &hints).await?
                }
                _ => self.node(input).await?,
            });
        }
        Ok(inputs)
    }
}

/// An operator that DataFusion has a logical node for.
fn plain(node: &Placed, operator: &Operator, mut inputs: Vec<LogicalPlan>) -> Result<LogicalPlan> {
    let parts = match &inputs[..] {
        [input] => repeated::split(operator, input.schema())?,
        _ => None,
    };
    let stays_above = |it| must_stay_above(it, &node.inputs, &inputs);
    let is_stacked =
        matches!(operator, Operator::Compute(_)) && computes_below(node, MAX_STACKED_COMPUTES);
    if is_stacked
        || stays_above(operator)
        || parts.as_ref().is_some_and(|[values, _]| stays_above(values))
    {
        inputs = vec![prebuilt::node(&node.inputs[0].columns, inputs, MeasureExec::barrier)?];
    }
    if sorts(operator) && node.inputs.iter().any(comes_from_join) {
        inputs = vec![prebuilt::node(&node.inputs[0].columns, inputs, OpaqueExec::plan)?];
    }
    let Some([values, reader]) = &parts else {
        return operators::lower(operator, inputs, &node.columns);
    };
    operators::lower(reader, vec![operators::lower(values, inputs, &[])?], &node.columns)
}

/// Whether the operator could fail on rows that its input removes. Without a barrier, DataFusion
/// would merge the operator into a filter in the input, or move it below one.
fn must_stay_above(operator: &Operator, placed: &[Placed], lowered: &[LogicalPlan]) -> bool {
    let ([placed], [lowered]) = (placed, lowered) else { return false };
    let fails = |expr| can_fail(expr, lowered.schema());
    match operator {
        // A scan would compute the values itself, for a whole batch at once.
        Operator::Compute(definitions) | Operator::Unnest(Unnest { lists: definitions, .. })
            if definitions.iter().any(|(_, expr)| may_build_much(expr)) =>
        {
            true
        }
        _ if placed.inputs.is_empty() => false,
        Operator::Filter(predicates) => predicates.iter().any(fails),
        Operator::Compute(definitions) | Operator::Unnest(Unnest { lists: definitions, .. }) => {
            definitions.iter().any(|(_, expr)| fails(expr))
        }
        _ => false,
    }
}

/// Whether the expression, or a part of it, is likely to be far larger than what it reads.
fn may_build_much(expr: &Expr) -> bool {
    expr.exists(|it| Ok(multiplies(it, false))).unwrap_or(true)
}

/// Whether some path down from the node has `count` more `Compute`s. DataFusion writes each into any
/// filter that it moves through them, however large that grows, so a barrier must part them.
fn computes_below(node: &Placed, count: usize) -> bool {
    count == 0
        || node.inputs.iter().any(|input| {
            let computes =
                matches!(&input.step, Step::Operator(it) if matches!(**it, Operator::Compute(_)));
            computes_below(input, count - usize::from(computes))
        })
}

fn sorts(operator: &Operator) -> bool {
    matches!(operator, Operator::Sort(_))
        || matches!(operator, Operator::Limit(limit) if !limit.order.is_empty())
}

/// Whether DataFusion could move a sort of this node's rows below a join. It would drop the keys
/// that are constant there, and then refuse its own plan as unsorted.
fn comes_from_join(node: &Placed) -> bool {
    match &node.step {
        Step::Join(_) => true,
        Step::Operator(operator) if matches!(**operator, Operator::Aggregate(_)) => false,
        _ => node.inputs.iter().any(comes_from_join),
    }
}
