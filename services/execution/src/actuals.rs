//! Records what each placed node did, and gathers that from all processes for EXPLAIN ANALYZE.
//!
//! The figures travel as DataFusion metrics, named `actual/<figure>/<node>/<process>`.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use datafusion::arrow::array::RecordBatch;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, exec_datafusion_err};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::metrics::{
    Count, ExecutionPlanMetricsSet, MetricBuilder, MetricsSet,
};
use datafusion_distributed::{
    DistributedLeafExec, DistributedMetricsFormat, rewrite_distributed_plan_with_metrics,
};
use itertools::Itertools;
use tributary_optimizer::Actual;

const WORKER_METRICS_TIMEOUT: Duration = Duration::from_secs(10);

/// Counts the output of one partition of one node.
pub(crate) struct Meter {
    rows: Count,
    bytes: Count,
    first_rows: Count,
    ended: Count,
}

impl Meter {
    pub(crate) fn start(metrics: &ExecutionPlanMetricsSet, node: usize, process: &str) -> Self {
        let [rows, bytes, began, first_rows, ended] =
            ["rows", "bytes", "began", "first_rows", "ended"]
                .map(|figure| counter(metrics, figure, node, process));
        stamp(&began);
        Self { rows, bytes, first_rows, ended }
    }

    pub(crate) fn record(&self, batch: &RecordBatch) {
        self.rows.add(batch.num_rows());
        self.bytes.add(arrow_bytes(batch));
        if self.first_rows.value() == 0 {
            stamp(&self.first_rows);
        }
        stamp(&self.ended);
    }

    pub(crate) fn end(&self) {
        stamp(&self.ended);
    }
}

/// Sets a counter to the microseconds since 1970. Only one thread at a time may stamp a counter.
fn stamp(moment: &Count) {
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
    moment.add((now.as_micros() as usize).saturating_sub(moment.value()));
}

/// The size of the batch's own rows, however large the buffers that it shares.
pub(crate) fn arrow_bytes(batch: &RecordBatch) -> usize {
    batch.columns().iter().filter_map(|it| it.to_data().get_slice_memory_size().ok()).sum()
}

pub(crate) fn counter(
    metrics: &ExecutionPlanMetricsSet,
    figure: &str,
    node: usize,
    process: &str,
) -> Count {
    MetricBuilder::new(metrics).global_counter(format!("actual/{figure}/{node}/{process}"))
}

/// The metrics of a plan and of everything below it.
pub(crate) fn metrics_below(plan: &Arc<dyn ExecutionPlan>) -> MetricsSet {
    let mut all = MetricsSet::new();
    let _never_fails = plan.apply(|node| {
        let variants =
            node.downcast_ref::<DistributedLeafExec>().map(DistributedLeafExec::variants);
        let nodes = variants.filter(|_| node.metrics().is_none_or(|it| it.iter().next().is_none()));
        for metrics in
            nodes.unwrap_or(std::slice::from_ref(node)).iter().filter_map(|it| it.metrics())
        {
            metrics.iter().for_each(|metric| all.push(Arc::clone(metric)));
        }
        Ok(TreeNodeRecursion::Continue)
    });
    all
}

/// Collects the figures from all processes, keyed by node id and then by process.
pub(crate) async fn collect(
    plan: Arc<dyn ExecutionPlan>,
) -> Result<BTreeMap<usize, BTreeMap<String, Actual>>> {
    let gathered = rewrite_distributed_plan_with_metrics(plan, DistributedMetricsFormat::PerTask);
    let gathered = tokio::time::timeout(WORKER_METRICS_TIMEOUT, gathered).await;
    let plan =
        gathered.map_err(|_| exec_datafusion_err!("a worker did not report its figures"))??;
    let mut actuals: BTreeMap<usize, BTreeMap<String, Actual>> = BTreeMap::new();
    for metric in metrics_below(&plan).iter().map(|metric| metric.value()) {
        let Some(("actual", figure, node, process)) = metric.name().splitn(4, '/').collect_tuple()
        else {
            continue;
        };
        let Ok(node) = node.parse() else { continue };
        let actual = actuals.entry(node).or_default().entry(process.to_owned()).or_default();
        let value = metric.as_usize();
        let moment = (value > 0).then(|| UNIX_EPOCH + Duration::from_micros(value as u64));
        let earlier = |known: Option<SystemTime>| known.into_iter().chain(moment).min();
        match figure {
            "rows" => actual.rows += value,
            "bytes" => actual.bytes += value,
            "statements" => actual.statements += value,
            "at_once" => actual.at_once = Some(value),
            "keys" => *actual.keys.get_or_insert(0) += value,
            "began" => actual.began = earlier(actual.began),
            "first_rows" => actual.first_rows = earlier(actual.first_rows),
            _ => actual.ended = actual.ended.max(moment),
        }
    }
    Ok(actuals)
}
