//! One run of a placed plan.

use std::sync::{Arc, Mutex};

use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::error::Result;
use datafusion::execution::{SendableRecordBatchStream, SessionState};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{ExecutionPlan, execute_stream};
use futures::{StreamExt, TryStreamExt, future, stream};
use tributary_optimizer::Placement;

use crate::cluster::{Workers, stages};
use crate::connections::Connections;
use crate::failure::retyped;
use crate::feedback::Observer;
use crate::loans::Loans;
use crate::lower::Lowering;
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
        connections.open_snapshots().await?;
        let (plan, mut state, workers) = self.plan(&connections, workers).await?;
        let processes =
            workers.len() + usize::from(workers.is_empty() || stages::head_reads_sources(&plan));
        let terms = connections.terms(&self.query.id, processes);
        let observer = self.observer.filter(|_| workers.is_empty()).cloned();
        let loans = Loans::in_planner(&terms, &self.query.federation, observer)?;
        state.config_mut().set_extension(Arc::clone(&loans));
        let held = (Recall(Arc::clone(&loans)), connections);
        if !workers.is_empty() {
            stages::send_terms(state.config_mut(), &terms)?;
        }

        let output = Arc::clone(schema);
        let mut rows = execute_stream(Arc::clone(&plan), state.task_ctx())?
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
    ) -> Result<(Arc<dyn ExecutionPlan>, SessionState, Workers)> {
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
            let lowering = Lowering {
                attempt: self,
                state: &state,
                connections,
                shared: &Mutex::default(),
                distributed: !workers.is_empty(),
            };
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
            return Ok((plan, state, workers));
        }
    }
}

/// Stops the planner's own statements, even those whose streams the plan keeps.
struct Recall(Arc<Loans>);

impl Drop for Recall {
    fn drop(&mut self) {
        self.0.recall();
    }
}

/// The batch under the query's column names.
fn conformed(batch: &RecordBatch, schema: &SchemaRef) -> Result<RecordBatch> {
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
