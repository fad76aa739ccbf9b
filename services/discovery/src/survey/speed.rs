//! Times a few small statements, and corrects an engine's typical speeds where they are far off.
//!
//! Each statement adds one operator to an earlier one, over the first rows of one table, and the
//! difference in time is that operator's.

use std::sync::Arc;
use std::time::Duration;

use datafusion::arrow::array::{AsArray, RecordBatch};
use datafusion::arrow::datatypes::{DataType, Int64Type};
use datafusion::functions_aggregate::expr_fn::count;
use futures::TryStreamExt;
use itertools::Itertools;
use tokio::time::{Instant, timeout_at};
use tributary_catalog::{Costs, Semantics, Table};
use tributary_connector_api::Connector;
use tributary_ir::{Aggregate, Fragment, Join, JoinKind, Limit, Operator, column};

use super::Survey;

/// The time for all the statements together. A speed that is not measured by then stays typical.
const TIMEOUT: Duration = Duration::from_secs(2);
const SCANNED_ROWS: usize = 50_000;
/// With fewer rows, a statement's time is mostly its start-up time.
const MIN_ROWS: f64 = 10_000.0;
const FETCHED_ROWS: usize = 10_000;
const FETCHED_COLUMNS: usize = 4;
/// These measurements are short, so one counts only if it is off from the typical by this factor.
const MIN_SIGNIFICANT_FACTOR: f64 = 3.0;
/// A row that is joined with itself is built, probed and passed on.
const JOIN_STEPS: f64 = 3.0;

/// The engine's costs, from one of its `tables`. Uses one connection at a time.
pub(crate) async fn measure(connector: &dyn Connector, tables: &[Arc<Table>]) -> Costs {
    let mut costs = connector.costs();
    // Prefer a table with an index or slices. Any other may be a view, which can do all its work
    // before its first row.
    let rank = |it: &&Arc<Table>| (it.slicing.is_some() || !it.indexes.is_empty(), it.rows as u64);
    if let Some(table) = tables.iter().max_by_key(rank) {
        let timer = Timer { survey: Survey { connector, table }, end: Instant::now() + TIMEOUT };
        timer.correct(&mut costs).await;
    }
    costs
}

struct Timer<'a> {
    survey: Survey<'a>,
    end: Instant,
}

impl Timer<'_> {
    /// Stops at the first thing that the engine cannot do, or has no time for.
    async fn correct(&self, costs: &mut Costs) -> Option<()> {
        let Survey { connector, table } = self.survey;
        if connector.dialect().is_scanned_by_us(table) {
            let (startup, _) = self.best_time(|| async { connector.version().await.ok() }).await?;
            costs.startup *= factor(startup, costs.startup);
            return Some(());
        }
        let positions = || 0..table.columns.len();
        let fetched = positions().filter(|at| table.columns[*at].data_type != DataType::Binary);
        let fetched = fetched.take(FETCHED_COLUMNS).collect_vec();
        let (startup, _) = self.run(&self.first(1, "a", &fetched)?).await?;
        costs.startup *= factor(startup, costs.startup);
        // A difference that is small beside the start-up time may be that time's own variation.
        let excess = |time: f64, base: f64| Some(time - base).filter(|it| *it > startup);

        (table.rows >= MIN_ROWS).then_some(())?;
        let (time, batches) = self.run(&self.first(FETCHED_ROWS, "a", &fetched)?).await?;
        let rows: usize = batches.iter().map(RecordBatch::num_rows).sum();
        (rows == FETCHED_ROWS).then_some(())?;
        if let Some(time) = excess(time, startup) {
            // Encoding and sending overlap, so the slower cannot be told from the other.
            let arrays = batches.iter().flat_map(RecordBatch::columns);
            let bytes: usize =
                arrays.filter_map(|it| it.to_data().get_slice_memory_size().ok()).sum();
            let encoding = (rows * (fetched.len() + 1)) as f64 * costs.output_value;
            let slower = factor(time, encoding.max(bytes as f64 / costs.bandwidth));
            costs.output_value *= slower;
            costs.bandwidth /= slower;
        }

        let key = positions().find(|at| {
            let column = &table.columns[*at];
            column.data_type.is_integer() && column.semantics == Semantics::Exact
        })?;
        let [left, right] = ["a", "b"].map(|tag| self.first(SCANNED_ROWS, tag, &[key]));
        let (left, right) = (left?, right?);
        let (scanning, rows) = self.count(left.clone()).await.filter(|it| it.1 >= MIN_ROWS)?;
        if let Some(time) = excess(scanning, startup) {
            let slower = factor(time, rows * costs.scan_row);
            costs.scan_row *= slower;
            costs.lookup *= slower;
        }

        let by_key = Aggregate { groups: left.columns.clone(), functions: Vec::new() };
        let grouped = self.survey.apply(Operator::Aggregate(by_key), vec![left.clone()])?;
        let (grouping, groups) = self.count(grouped).await?;
        if let Some(time) = excess(grouping, scanning) {
            let slower = factor(time, (rows + groups * Costs::GROUP_IN_ROWS) * costs.aggregate_row);
            costs.aggregate_row *= slower;
            costs.sort_row *= slower;
        }

        // A semi join gives no more rows than it takes, however often a key repeats.
        let conditions = vec![column(&left.columns[0]).eq(column(&right.columns[0]))];
        let join = Operator::Join(Join { kind: JoinKind::Semi, conditions });
        let (joining, _) = self.count(self.survey.apply(join, vec![left, right])?).await?;
        let time = excess(joining, 2.0 * scanning - startup)?;
        costs.join_row *= factor(time, rows * JOIN_STEPS * costs.join_row);
        Some(())
    }

    fn first(&self, rows: usize, tag: &str, positions: &[usize]) -> Option<Fragment> {
        let limit = Limit { order: Vec::new(), skip: 0, fetch: Some(rows) };
        self.survey.apply(Operator::Limit(limit), vec![self.survey.scan(tag, positions)])
    }

    /// The time that the engine takes to count the input's values, and their number.
    async fn count(&self, input: Fragment) -> Option<(f64, f64)> {
        let counting =
            self.survey.total(count(column(&input.columns[0])), DataType::Int64, input)?;
        let (time, batches) = self.run(&counting).await?;
        let counts = batches.iter().filter_map(|it| it.column(0).as_primitive_opt::<Int64Type>());
        Some((time, counts.flatten().flatten().next()? as f64))
    }

    async fn run(&self, fragment: &Fragment) -> Option<(f64, Vec<RecordBatch>)> {
        let read = || async { self.survey.read(fragment).await.ok()?.try_collect().await.ok() };
        self.best_time(read).await
    }

    /// The better of two runs, since the first may find caches cold.
    async fn best_time<T, F>(&self, work: impl Fn() -> F) -> Option<(f64, T)>
    where
        F: Future<Output = Option<T>>,
    {
        let started = Instant::now();
        timeout_at(self.end, work()).await.ok()??;
        let first = started.elapsed();
        let outcome = timeout_at(self.end, work()).await.ok()??;
        Some((first.min(started.elapsed() - first).as_secs_f64(), outcome))
    }
}

/// How many times as long as expected something took: a power of two, so that the catalog does not
/// change with every measurement.
fn factor(seconds: f64, expected: f64) -> f64 {
    match seconds / expected {
        ratio if ratio.max(ratio.recip()) < MIN_SIGNIFICANT_FACTOR => 1.0,
        ratio => ratio.log2().round().clamp(-6.0, 10.0).exp2(),
    }
}
