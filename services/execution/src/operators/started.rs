//! Hands streams that are already running to an operator that expects a plan.

use std::collections::HashMap;
use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, Partitioning, PlanProperties,
};

use super::{Plan, Rows, plan_basics, streaming};

pub(super) struct StartedExec {
    properties: Arc<PlanProperties>,
    /// Never executed from here. A join searches this plan for scans that its keys can filter.
    origin: Option<Plan>,
    streams: Mutex<HashMap<usize, SendableRecordBatchStream>>,
}

impl StartedExec {
    /// Stands in for `origin`. Each partition is [given](Self::give) its stream before it runs.
    pub(super) fn in_place_of(origin: &Plan) -> Arc<Self> {
        let (properties, origin) = (Arc::clone(origin.properties()), Some(Arc::clone(origin)));
        Arc::new(Self { properties, origin, streams: Mutex::default() })
    }

    /// Stands in for any one partition of `origin`, as partition 0.
    pub(super) fn one_partition_of(origin: &Plan) -> Arc<Self> {
        let one = Partitioning::UnknownPartitioning(1);
        let properties = Arc::new(origin.properties().as_ref().clone().with_partitioning(one));
        Arc::new(Self { properties, origin: None, streams: Mutex::default() })
    }

    /// A plan of one partition, which can run once.
    pub(super) fn once(rows: SendableRecordBatchStream) -> Plan {
        let properties = Arc::new(streaming(rows.schema(), 1));
        Arc::new(Self { properties, origin: None, streams: Mutex::new([(0, rows)].into()) })
    }

    pub(super) fn give(&self, partition: usize, rows: SendableRecordBatchStream) {
        self.streams().insert(partition, rows);
    }

    fn streams(&self) -> MutexGuard<'_, HashMap<usize, SendableRecordBatchStream>> {
        self.streams.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub(super) fn with_schema(schema: SchemaRef, rows: impl Rows) -> SendableRecordBatchStream {
    Box::pin(RecordBatchStreamAdapter::new(schema, rows))
}

impl fmt::Debug for StartedExec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl DisplayAs for StartedExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl ExecutionPlan for StartedExec {
    plan_basics!("StartedExec");

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Plan> {
        self.origin.iter().collect()
    }

    fn with_new_children(self: Arc<Self>, _: Vec<Plan>) -> Result<Plan> {
        Ok(self)
    }

    fn execute(&self, partition: usize, _: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let rows = self.streams().remove(&partition);
        rows.ok_or_else(|| internal_datafusion_err!("partition {partition} has no stream"))
    }
}
