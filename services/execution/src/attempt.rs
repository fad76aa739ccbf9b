//! One run of a placed plan.

use std::sync::{Arc, Mutex};

use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, SessionState, TaskContext};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{ExecutionPlan, execute_stream};
use datafusion::prelude::SessionConfig;
use futures::{StreamExt, TryStreamExt, future, stream};
use tributary_optimizer::Placement;
use tributary_proto::LoanTerms;

use crate::cluster::{Workers, stages};
use crate::connections::Connections;
use crate::failure::{cause, retyped};
use crate::feedback::{Observer, Tell};
use crate::loans::Loans;
use crate::lower::Lowering;
use crate::observe::{Trail, count_failure};
use crate::operators::with_bounded_joins;
use crate::salvage::Salvage;
use crate::session::{batch_rows, widest_row};
use crate::{Query, Resources};

/// Below this much work of our own, handing batches between threads costs more than it saves.
const WORTH_THREADS: f64 = 0.01;

pub(crate) struct Attempt<'a> {
    pub(crate) query: &'a Query,
    pub(crate) state: &'a SessionState,
    pub(crate) placement: &'a Placement,
    pub(crate) resources: Resources,
    /// Whether every node counts its rows.
    pub(crate) measured: bool,
    pub(crate) observer: Option<&'a Arc<Observer>>,
    pub(crate) salvage: Option<&'a Salvage>,
}

pub(crate) struct Running {
    pub(crate) rows: SendableRecordBatchStream,
    pub(crate) plan: Arc<dyn ExecutionPlan>,
    pub(crate) workers: Vec<String>,
    pub(crate) loans: Arc<Loans>,
}

impl Running {
    /// Keeps `held` until the last row has been read, or until the stream is dropped.
    pub(crate) fn holding(self, held: impl Send + 'static) -> Self {
        let release = stream::once(async move { drop(held) }).filter_map(|()| future::ready(None));
        let rows = RecordBatchStreamAdapter::new(self.rows.schema(), self.rows.chain(release));
        Self { rows: Box::pin(rows), ..self }
    }
}

impl Attempt<'_> {
    /// Runs until the first row, so that a failure up to there has shown nothing to the client.
    pub(crate) async fn start(
        &self,
        mut connections: Connections,
        workers: Workers,
        schema: &SchemaRef,
    ) -> Result<Running> {
        let Query { id, federation, .. } = self.query;
        connections.open_snapshots(id).await.inspect_err(|error| {
            cause(error).map(count_failure);
        })?;
        let (plan, mut config, workers) = self.plan(&connections, workers).await?;
        let processes =
            workers.len() + usize::from(workers.is_empty() || stages::head_reads_sources(&plan));
        let (demand, widest_row) = (workers.demand(), widest_row(self.placement));
        let terms = LoanTerms { demand, widest_row, ..connections.terms(id, processes) };
        let observer = self.observer.cloned();
        let tell: Tell = Arc::new(move |ended, batches| {
            if let Some(observer) = &observer {
                observer.hear(ended, batches);
            }
        });
        let watches = workers.watch(&terms, &tell);
        let loans = Loans::new(&terms, federation, "planner".into(), Some(&connections), tell)?;
        config.set_extension(Arc::clone(&loans));
        let trail = Trail::begin(self.query, &mut config);
        if !workers.is_empty() {
            stages::send_terms(&mut config, &terms, &trail.span)?;
        }
        let held = (Recall(Arc::clone(&loans), trail), connections, watches);

        let output = Arc::clone(schema);
        let mut rows = execute_stream(Arc::clone(&plan), self.task_context(config, widest_row))?
            .map_err(retyped)
            .try_filter(|batch| future::ready(batch.num_rows() > 0))
            .map(move |batch| conformed(&batch?, &output))
            .fuse();
        let first = rows.try_next().await?;
        let rows = stream::iter(first.map(Ok)).chain(rows);
        let rows = Box::pin(RecordBatchStreamAdapter::new(Arc::clone(schema), rows));
        Ok(Running { rows, plan, workers: workers.addresses(), loans }.holding(held))
    }

    /// Also returns the workers that the plan ended up with: each needs a connection of its own.
    async fn plan(
        &self,
        connections: &Connections,
        mut workers: Workers,
    ) -> Result<(Arc<dyn ExecutionPlan>, SessionConfig, Workers)> {
        let (state, common) = (self.state, &Mutex::default());
        let alone = Lowering { attempt: self, state, connections, common, distributed: false };
        if workers.is_empty()
            && let Some(plan) = alone.lone_statement()?
        {
            return Ok((plan, state.config().clone(), workers));
        }
        workers.truncate(connections.most_processes());
        loop {
            let mut state = self.state.clone();
            state.mark_start_execution();
            let partitions = &mut state.config_mut().options_mut().execution.target_partitions;
            if !workers.is_empty() {
                *partitions = self.resources.threads.max(2);
            } else if self.placement.local_seconds < WORTH_THREADS {
                *partitions = 1;
            }
            let lowering = Lowering { state: &state, distributed: !workers.is_empty(), ..alone };
            let logical = lowering.plan().await?;
            if !workers.is_empty() {
                state = stages::distributing(
                    state,
                    &workers,
                    self.query.workers.is_some(),
                    self.measured,
                )?;
            }
            let plan = state.query_planner().create_physical_plan(&logical, &state).await?;
            if !stages::is_distributed(&plan) {
                workers.truncate(0);
            } else if stages::head_reads_sources(&plan)
                && workers.len() == connections.most_processes()
            {
                workers.truncate(workers.len() - 1);
                continue;
            }
            return Ok((with_bounded_joins(plan)?, state.config().clone(), workers));
        }
    }

    /// Without the session's functions, which take long to copy, and which a plan has already.
    fn task_context(&self, config: SessionConfig, widest_row: f64) -> Arc<TaskContext> {
        let runtime = Arc::clone(self.state.runtime_env());
        let config = config.with_batch_size(batch_rows(&runtime, widest_row));
        let (scalar, higher_order, aggregate, window) = Default::default();
        let id = self.query.id.clone();
        Arc::new(TaskContext::new(
            None,
            id,
            config,
            scalar,
            higher_order,
            aggregate,
            window,
            runtime,
        ))
    }
}

/// Stops the planner's own statements, even those whose streams the plan keeps, and ends the span.
struct Recall(Arc<Loans>, Arc<Trail>);

impl Drop for Recall {
    fn drop(&mut self) {
        self.0.recall();
        self.1.span.end();
    }
}

/// The batch under the column names of `schema`.
pub(crate) fn conformed(batch: &RecordBatch, schema: &SchemaRef) -> Result<RecordBatch> {
    let columns = batch.columns().iter().zip(schema.fields()).map(|(column, field)| {
        if column.data_type() == field.data_type() {
            Ok(Arc::clone(column))
        } else {
            cast(column, field.data_type())
        }
    });
    let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
    Ok(RecordBatch::try_new_with_options(
        Arc::clone(schema),
        columns.collect::<Result<_, _>>()?,
        &options,
    )?)
}
