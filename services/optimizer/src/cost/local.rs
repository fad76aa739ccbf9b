//! What our own columnar operators take, in seconds of one core.

use datafusion::logical_expr::Expr;
use tributary_catalog::Costs;
use tributary_ir::{Aggregate, Attribute, Definition, Join, Operator, column};

use super::{Cost, comparisons, effort};
use crate::plan::{Method, Plan};

// The constants of the local model. Times are seconds of one core. Each constant is a guess: no
// measurement is recorded for it.

/// Decoding a row from an engine, apart from its values.
const DECODE_ROW: f64 = 50e-9;
/// Decoding one value.
const DECODE_VALUE: f64 = 15e-9;
/// One unit of [`effort`] for one row.
const EFFORT: f64 = 2e-9;
/// Copying one value into an output batch.
const COPY_VALUE: f64 = 4e-9;
/// Inserting a row into a join's hash table.
const BUILD_ROW: f64 = 50e-9;
/// Probing that table with one row.
const PROBE_ROW: f64 = 15e-9;
/// Adding a row to its group.
const GROUP_ROW: f64 = 25e-9;
/// Making a new group.
const NEW_GROUP: f64 = 80e-9;
/// Adding a value to its group's set, for an aggregate with `DISTINCT`.
const DISTINCT_VALUE: f64 = 60e-9;
/// Making such a set. Integers need none, since all groups share one.
const NEW_SET: f64 = 1e-6;
/// One comparison of a sort.
const COMPARISON: f64 = 8e-9;
/// Sorting one key out of the build side and writing it into a statement.
const SHIP_KEY: f64 = 150e-9;
/// The rows that a statement buffers before anything reads them: about four batches.
const BUFFERED_ROWS: f64 = 32_000.0;
/// The rows of a shared subquery are held in memory, so more than this many are penalized.
const MAX_SHARED_ROWS: f64 = 1e6;

pub(super) fn decoding(rows: f64, values: f64) -> f64 {
    rows * (DECODE_ROW + values * DECODE_VALUE)
}

/// A table that DataFusion reads itself, such as a Parquet file.
pub(crate) fn scan(costs: &Costs, rows: f64, values: usize) -> Cost {
    let seconds = rows * (costs.scan_row + values as f64 * costs.output_value);
    Cost { local_work: seconds, ..Cost::default().blocking(costs.startup).streaming(seconds) }
}

pub(crate) fn operator(operator: &Operator, inputs: &[&Plan], rows: f64) -> Cost {
    let before = inputs.iter().map(|input| input.cost).reduce(Cost::beside).unwrap_or_default();
    let rows_in: f64 = inputs.iter().map(|input| input.rows).sum();
    let evaluation =
        |definitions: &[(_, _)]| rows_in * effort(definitions.iter().map(|it| &it.1)) * EFFORT;
    let after = match operator {
        Operator::Filter(predicates) => before.streaming(rows_in * effort(predicates) * EFFORT),
        Operator::Compute(definitions) => before.streaming(evaluation(definitions)),
        Operator::Aggregate(Aggregate { functions, .. }) => {
            let distinct = |(_, function): &Definition| match function {
                Expr::AggregateFunction(call) if call.params.distinct => {
                    let is_integer = |it: &Attribute| {
                        it.data_type().is_integer() && call.params.args == [column(it)]
                    };
                    let has_one_set = inputs[0].columns.iter().any(is_integer);
                    rows_in * DISTINCT_VALUE + if has_one_set { 0.0 } else { rows * NEW_SET }
                }
                _ => 0.0,
            };
            let distinct: f64 = functions.iter().map(distinct).sum();
            before
                .blocking(rows_in * GROUP_ROW + evaluation(functions) + rows * NEW_GROUP + distinct)
        }
        Operator::Limit(limit) if !limit.order.is_empty() => {
            before.blocking(comparisons(rows_in, rows) * COMPARISON)
        }
        Operator::Sort(_) | Operator::Window(_) => {
            before.blocking(comparisons(rows, rows) * COMPARISON)
        }
        Operator::Shared { uses, .. } => {
            let (fraction, too_large) = (1.0 / *uses as f64, u32::from(rows > MAX_SHARED_ROWS));
            let Cost { work, local_work, penalty, .. } = before;
            let own = Cost {
                work: work * fraction,
                local_work: local_work * fraction,
                penalty: penalty + too_large,
                ..before
            };
            return own.blocking(rows * COPY_VALUE);
        }
        _ => before.streaming(rows * COPY_VALUE),
    };
    ours(before, after)
}

pub(crate) fn join(
    join: &Join,
    method: &Method,
    has_keys: bool,
    [build, probe]: [&Plan; 2],
    output_values: f64,
) -> Cost {
    let built =
        build.cost.blocking(build.rows * (BUILD_ROW + build.columns.len() as f64 * COPY_VALUE));
    let matching = match has_keys {
        true => probe.rows * PROBE_ROW,
        false => probe.rows * build.rows * (1.0 + effort(&join.conditions)) * EFFORT,
    };
    let before = build.cost.beside(probe.cost);
    let inputs = match method {
        Method::Keys(shipping) => built.blocking(shipping.expected * SHIP_KEY).then(probe.cost),
        Method::Merge => {
            let sorting = comparisons(build.rows, build.rows) + comparisons(probe.rows, probe.rows);
            before.blocking(sorting * COMPARISON)
        }
        // While we build, the probe side's source works until its buffers are full.
        Method::Hash => {
            let Cost { first, last, .. } = probe.cost;
            let stalls_at = first + (last - first) * (BUFFERED_ROWS / probe.rows).min(1.0);
            Cost {
                first: built.last.max(first),
                last: last + (built.last - stalls_at).max(0.0),
                ..built.beside(probe.cost)
            }
        }
    };
    ours(before, inputs.streaming(matching + output_values * COPY_VALUE))
}

/// Counts the work that `after` adds to `before` as local work.
fn ours(before: Cost, after: Cost) -> Cost {
    Cost { local_work: before.local_work + (after.work - before.work), ..after }
}
