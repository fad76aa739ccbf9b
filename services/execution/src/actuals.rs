//! Records what each placed node did, and gathers that from all processes for EXPLAIN ANALYZE.
//!
//! The figures travel as DataFusion metrics, named `actual/<figure>/<node>/<process>`.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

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

const WAIT_FOR_WORKERS: Duration = Duration::from_secs(10);

/// Counts the output of one partition of one node.
pub(crate) struct Meter {
    started: Instant,
    rows: Count,
    bytes: Count,
    micros: Count,
}

impl Meter {
    pub(crate) fn start(metrics: &ExecutionPlanMetricsSet, node: usize, process: &str) -> Self {
        let [rows, bytes, micros] =
            ["rows", "bytes", "micros"].map(|figure| counter(metrics, figure, node, process));
        Self { started: Instant::now(), rows, bytes, micros }
    }

    pub(crate) fn record(&self, batch: &RecordBatch) {
        self.rows.add(batch.num_rows());
        self.bytes.add(
            batch.columns().iter().filter_map(|it| it.to_data().get_slice_memory_size().ok()).sum(),
        );
        self.micros
            .add((self.started.elapsed().as_micros() as usize).saturating_sub(self.micros.value()));
    }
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

/// By node id, then by process.
pub(crate) async fn collect(
    plan: Arc<dyn ExecutionPlan>,
) -> Result<BTreeMap<usize, BTreeMap<String, Actual>>> {
    let gathered = rewrite_distributed_plan_with_metrics(plan, DistributedMetricsFormat::PerTask);
    let gathered = tokio::time::timeout(WAIT_FOR_WORKERS, gathered).await;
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
        match figure {
            "rows" => actual.rows += value,
            "bytes" => actual.bytes += value,
            "statements" => actual.statements += value,
            "at_once" => actual.at_once = Some(value),
            "keys" => actual.keys = Some(value),
            _ => actual.time = actual.time.max(Duration::from_micros(value as u64)),
        }
    }
    Ok(actuals)
}
