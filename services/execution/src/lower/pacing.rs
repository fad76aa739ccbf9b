//! Keeps the lowering of a large plan from holding an async thread, and lets it be stopped.
//!
//! A small plan is lowered where its query runs, since a thread hop would cost more than the work.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use datafusion::common::{DataFusionError, Result};
use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;
use tokio::runtime::Handle;
use tokio::task::{block_in_place, spawn_blocking, yield_now};
use tributary_ir::{Interrupt, size};
use tributary_optimizer::{Placed, Placement, Step};

use crate::operators::Plan;
use crate::operators::segment::joined_up;

/// The most columns and expression nodes of a small plan.
const MAX_SMALL_WEIGHT: usize = 600;
/// What an operator weighs without them.
const OPERATOR_WEIGHT: usize = 10;
/// How long lowering goes on before it gives its caller a chance to drop it.
const TIME_SLICE: Duration = Duration::from_millis(20);

pub(crate) struct Pacing {
    is_large: bool,
    last_pause: Mutex<Instant>,
}

fn weight(node: &Placed) -> usize {
    let exprs = match &node.step {
        Step::Operator(operator) => operator.exprs().into_iter().map(size).sum(),
        Step::Join(placed) => placed.join.conditions.iter().map(size).sum(),
        Step::Remote(_) | Step::Scan { .. } => 0,
    };
    OPERATOR_WEIGHT + node.columns.len() + exprs
}

impl Pacing {
    pub(crate) fn of(placement: &Placement) -> Self {
        let weight: usize = placement.root.nodes().into_iter().map(weight).sum();
        Self { is_large: weight > MAX_SMALL_WEIGHT, last_pause: Mutex::new(Instant::now()) }
    }

    /// Runs `work`, which borrows from the query and so cannot move to another thread. The thread's
    /// other tasks move instead.
    pub(crate) async fn run<T>(&self, work: impl Future<Output = T>) -> T {
        if !self.is_large {
            return work.await;
        }
        let mut work = pin!(work);
        poll_fn(|context| block_in_place(|| work.as_mut().poll(context))).await
    }

    pub(super) async fn pause(&self) {
        let last_pause = || self.last_pause.lock().unwrap_or_else(PoisonError::into_inner);
        if self.is_large && last_pause().elapsed() > TIME_SLICE {
            yield_now().await;
            *last_pause() = Instant::now();
        }
    }

    /// Runs DataFusion's planner. It never pauses, so a large plan gets a thread and an interrupt.
    pub(crate) async fn physical(&self, plan: LogicalPlan, state: &SessionState) -> Result<Plan> {
        let planned = async move |state: &SessionState| {
            joined_up(state.query_planner().create_physical_plan(&plan, state).await?)
        };
        if !self.is_large {
            return planned(state).await;
        }
        let (state, interrupt) = (state.clone(), Interrupt::default());
        let _guard = interrupt.raise_on_drop();
        let work = move || interrupt.during(|| Handle::current().block_on(planned(&state)));
        spawn_blocking(work).await.map_err(|it| DataFusionError::ExecutionJoin(Box::new(it)))?
    }
}
