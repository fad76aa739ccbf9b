//! The leaf that runs statements in an engine.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::execution_plan::SchedulingType;
use datafusion::physical_plan::metrics::{ExecutionPlanMetricsSet, MetricsSet};
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, EmptyRecordBatchStream, ExecutionPlan, PlanProperties,
};
use tributary_connector_api::{Read, TableRef};
use tributary_ir::{SourceRequest, SourceStatement};

use super::pump::{Part, Pump};
use super::{plan_basics, streaming};
use crate::actuals::{Meter, counter};
use crate::leases::Leases;
use crate::observe::TraceContext;
use crate::statistics::StatisticsReporter;

/// The statements of one remote node, and the shape of their rows.
#[derive(Clone, Debug)]
pub(crate) struct RemoteRead {
    pub(crate) node: usize,
    pub(crate) engine: String,
    pub(crate) schema: SchemaRef,
    pub(crate) origins: Vec<String>,
    pub(crate) tables: Vec<TableRef>,
    /// Together the partitions give each row once. `None` is a partition with no rows.
    pub(crate) partitions: Vec<Option<Split>>,
    /// How many statements there are in all tasks together.
    pub(crate) parts: usize,
    /// A statement that waits for shipped keys. A key join binds it, and fills `partitions`.
    pub(crate) keyed: Option<SourceStatement>,
    /// Whether that join runs in several tasks, each with a part of the keys.
    pub(crate) is_spread: bool,
    /// The statements that read every row instead, if the keys are too many. Empty if `keyed` does.
    pub(crate) slices: Vec<String>,
    /// See [`Read::by_index`].
    pub(crate) by_index: bool,
}

/// What one partition reads.
#[derive(Clone, Debug)]
pub(crate) enum Split {
    /// A statement of the plan that takes no keys. The process that runs it binds it.
    Planned(SourceStatement),
    /// A statement that a key join in this process has bound.
    Bound(SourceRequest),
    /// One of [`RemoteRead::slices`]. The run was not admitted for it, so it may take a spare connection.
    Fallback(SourceStatement),
}

impl RemoteRead {
    pub(super) fn read(&self, request: SourceRequest, leases: &Leases) -> Read {
        Read {
            request,
            schema: Arc::clone(&self.schema),
            origins: self.origins.clone(),
            by_index: self.by_index,
            tables: self.tables.clone(),
            snapshot: None,
            query_id: leases.query_id.clone(),
        }
    }
}

#[derive(Debug)]
pub(crate) struct RemoteExec {
    pub(crate) request: RemoteRead,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

impl RemoteExec {
    pub(crate) fn plan(request: RemoteRead) -> Arc<dyn ExecutionPlan> {
        let properties = streaming(Arc::clone(&request.schema), request.partitions.len());
        let properties = Arc::new(properties.with_scheduling_type(SchedulingType::Cooperative));
        Arc::new(Self { request, properties, metrics: ExecutionPlanMetricsSet::new() })
    }

    /// The partitions that one of several tasks runs. They are dealt out starting from the node's
    /// id, so that nodes with a single statement go to different tasks.
    pub(crate) fn for_task(&self, task: usize, tasks: usize) -> Arc<dyn ExecutionPlan> {
        let mut request = self.request.clone();
        for (at, split) in request.partitions.iter_mut().enumerate() {
            split.take_if(|_| (at + request.node) % tasks != task);
        }
        Self::plan(request)
    }
}

impl DisplayAs for RemoteExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "RemoteExec: {}", self.request.engine)
    }
}

impl ExecutionPlan for RemoteExec {
    plan_basics!(leaf "RemoteExec");

    /// Starts the statement at once, so that the source works while we are busy elsewhere.
    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let RemoteRead { node, engine, schema, partitions, parts, is_spread, .. } = &self.request;
        let leases = Leases::of(&context)?;
        let lease = leases.engine(engine)?;
        // The statements of a key join are known only here, where they all run.
        let statements = partitions.iter().flatten().count().max(*parts);
        let Some(Some(split)) = partitions.get(partition) else {
            if statements == 0 && !is_spread {
                lease.finish(*node, 0);
            }
            return Ok(Box::pin(EmptyRecordBatchStream::new(Arc::clone(schema))));
        };
        let request = match split {
            Split::Planned(statement) | Split::Fallback(statement) => {
                lease.connector.dialect().bind(statement, None)
            }
            Split::Bound(request) => Ok(request.clone()),
        };
        let request = request.map_err(|it| internal_datafusion_err!("{engine}: {it}"))?;
        counter(&self.metrics, "statements", *node, &leases.process).add(1);
        let read = self.request.read(request, &leases);
        let reporter = StatisticsReporter {
            on_statement_end: Arc::clone(&leases.on_statement_end),
            node: *node,
            parts: *parts,
        };
        let meter = Meter::start(&self.metrics, *node, &leases.process);
        let (engine, trace, runtime) =
            (engine.clone(), TraceContext::of(&context)?, context.runtime_env());
        // A spread join reports its statements itself, once for each task.
        let part =
            (!is_spread).then(|| Part { lease: Arc::clone(&lease), node: *node, statements });
        let takes_spares = matches!(split, Split::Fallback(_));
        Ok(Pump { engine, trace, leases, lease, takes_spares, part, meter, reporter, runtime }
            .start(read))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }
}
