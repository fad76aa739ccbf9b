//! Prices plans in seconds.
//!
//! A plan's cost is the mean of two figures. Elapsed time counts overlapping work once, which makes
//! the slow, large input of a join the one that probes. Total work counts all of it, because cores
//! and links are shared with other queries and the sources have their own users.

pub(crate) mod engine;
mod expression_index;
pub(crate) mod local;
mod order;

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::Expr;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Cost {
    /// Seconds until the first row.
    pub(crate) first: f64,
    /// Seconds until the last row.
    pub(crate) last: f64,
    /// Seconds of work by sources, links and us together.
    pub(crate) work: f64,
    /// The part of `work` done by the operators that we run.
    pub(crate) local_work: f64,
    /// Pages that the engine reads at random, through indexes. They cost time only on slow storage.
    pub(crate) pages: f64,
    /// How many choices go against a setting or a limit. A lower penalty wins, whatever the seconds.
    pub(crate) penalty: u32,
}

impl Cost {
    pub(crate) fn is_below(&self, other: &Self) -> bool {
        (self.penalty, self.last + self.work) < (other.penalty, other.last + other.work)
    }

    pub(crate) fn with_margin(self, fraction: f64) -> Self {
        Self { work: self.work + (self.last + self.work) * fraction, ..self }
    }

    /// The cost of a scan that reads only this share of its table.
    pub(crate) fn of_part(self, share: f64) -> Self {
        let Self { first, last, work, local_work, .. } = self;
        let saved = local_work * (1.0 - share);
        Self {
            last: (last - saved).max(first.min(last)),
            work: work - saved,
            local_work: local_work - saved,
            ..self
        }
    }

    /// Adds work that is done as the rows pass.
    fn streaming(self, seconds: f64) -> Self {
        Self { last: self.last + seconds, work: self.work + seconds, ..self }
    }

    fn reading(self, pages: f64) -> Self {
        Self { pages: self.pages + pages, ..self }
    }

    /// Adds work that must end before the first row is out.
    fn blocking(self, seconds: f64) -> Self {
        let streamed = self.streaming(seconds);
        Self { first: streamed.last, ..streamed }
    }

    /// The same work, with every row that much later.
    fn delayed(self, seconds: f64) -> Self {
        Self { first: self.first + seconds, last: self.last + seconds, ..self }
    }

    /// One input after the other, with the rows of the second passing through.
    fn then(self, second: Self) -> Self {
        Self {
            first: self.last + second.first,
            last: self.last + second.last,
            ..self.beside(second)
        }
    }

    /// Two inputs at the same time.
    fn beside(self, other: Self) -> Self {
        Self {
            first: self.first.min(other.first),
            last: self.last.max(other.last),
            work: self.work + other.work,
            local_work: self.local_work + other.local_work,
            pages: self.pages + other.pages,
            penalty: self.penalty + other.penalty,
        }
    }
}

/// How hard expressions are to evaluate for one row, where a comparison counts 1. The weights are
/// guesses.
fn effort<'a>(exprs: impl IntoIterator<Item = &'a Expr>) -> f64 {
    let mut effort = 0.0;
    for expr in exprs {
        let _never_fails = expr.apply(|node| {
            effort += match node {
                Expr::Column(_) | Expr::Literal(..) | Expr::Placeholder(_) => 0.0,
                Expr::BinaryExpr(binary) if binary.op.is_numerical_operators() => 4.0,
                Expr::Like(like) if like.case_insensitive => 25.0,
                Expr::Like(_) => 5.0,
                Expr::ScalarFunction(call) => match call.name() {
                    "typed" | "untyped" => 0.0,
                    name if name.starts_with("regexp_") => 60.0,
                    "lower" | "upper" | "initcap" | "to_char" | "timezone" => 20.0,
                    _ => 5.0,
                },
                Expr::InList(_) | Expr::AggregateFunction(_) => 2.0,
                _ => 1.0,
            };
            Ok(if matches!(node, Expr::InList(_)) {
                TreeNodeRecursion::Jump
            } else {
                TreeNodeRecursion::Continue
            })
        });
    }
    effort
}

/// The comparisons that sorting takes, when only the first `kept` rows are wanted.
fn comparisons(rows: f64, kept: f64) -> f64 {
    rows + kept * rows.log2().max(1.0)
}
