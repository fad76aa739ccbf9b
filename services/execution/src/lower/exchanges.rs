//! Decides how the two sides of a join meet, in a plan that runs on workers.

use datafusion::common::JoinType;
use datafusion::logical_expr::Expr;
use tributary_ir::{Join, Operator};
use tributary_optimizer::{Placed, Step};

use super::Lowering;

/// So few rows take less time to build a table from than the streams of a shuffle take to set up.
const FEW_ROWS: f64 = 20_000.0;
/// The most build rows whose keys are sent to every task, to filter the probe side.
const MAX_FILTERING_ROWS: f64 = 2_000_000.0;
/// A filter may turn out to remove nothing, so it must cost far less than the shuffle that it spares.
const MIN_FILTER_GAIN: f64 = 4.0;

impl Lowering<'_> {
    fn tasks(self) -> f64 {
        self.stages.filter(|_| self.distributed).map_or(1.0, |it| it.tasks as f64)
    }

    /// Whether shuffling both sides is less work than building the same table in every task.
    pub(super) fn is_too_large_to_broadcast(self, build: &Placed, probe: &Placed) -> bool {
        build.rows > FEW_ROWS && build.rows * (self.tasks() - 1.0) > probe.rows
    }

    /// Whether to drop the probe rows that have no match before they are shuffled. Every task gets the
    /// build side's keys for that.
    pub(super) fn filters_before_shuffle(
        self,
        (join, join_type): (&Join, JoinType),
        is_partitioned: bool,
        [build, probe]: [&Placed; 2],
    ) -> bool {
        // A task cannot tell that a build row has no match in any other, so these are never broadcast.
        let is_shuffled = match join_type {
            JoinType::Left | JoinType::LeftSemi | JoinType::LeftAnti | JoinType::LeftMark => true,
            JoinType::Inner | JoinType::RightSemi => is_partitioned,
            _ => return false,
        };
        is_shuffled
            && self.tasks() > 1.0
            && build.rows <= MAX_FILTERING_ROWS
            && build.rows.max(FEW_ROWS / self.tasks()) * self.tasks() * MIN_FILTER_GAIN < probe.rows
            && !join.conditions.iter().any(Expr::is_volatile)
    }

    /// Among how many tasks a key join can divide its keys. Each task runs the whole probe side, so all
    /// of that must be statements that cost next to nothing without keys.
    pub(super) fn tasks_for_keys(self, join_type: JoinType, probe: &Placed) -> usize {
        let is_divisible = |node: &&Placed| match &node.step {
            Step::Remote(remote) => {
                remote.statement.runtime_filter.is_some()
                    && remote.finds_keys_by_index
                    && self.connections.parts(node.id, remote, true) > 1
            }
            Step::Operator(operator) => {
                !node.inputs.is_empty()
                    && !matches!(**operator, Operator::Limit(_))
                    && !operator.exprs().into_iter().any(Expr::is_volatile)
            }
            Step::Scan { .. } | Step::Join(_) => false,
        };
        let keeps_unmatched_probe_rows = matches!(
            join_type,
            JoinType::Right | JoinType::Full | JoinType::RightAnti | JoinType::RightMark
        );
        match !keeps_unmatched_probe_rows && probe.nodes().iter().all(is_divisible) {
            true => self.tasks() as usize,
            false => 1,
        }
    }
}
