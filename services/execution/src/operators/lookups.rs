//! Out-of-order lookups: a key join that does not wait for its build side to end.
//!
//! Rows are cut into small pieces as they arrive. Each piece is a task that asks for its own keys
//! and joins what it finds, so the next join's lookups start while this one's are still in flight.
//! A task gives its connection up before it passes rows on, so it never blocks another task.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Instant;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::runtime::JoinSet;
use datafusion::common::{DataFusionError, Result};
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::execute_stream;
use datafusion::physical_plan::metrics::{Count, ExecutionPlanMetricsSet};
use datafusion::physical_plan::stream::RecordBatchReceiverStreamBuilder;
use futures::{StreamExt, TryStreamExt, stream};
use tokio::sync::OnceCell;
use tokio::sync::mpsc::Sender;
use tokio::task::JoinError;
use tributary_ir::SourceRequest;

use super::bounded::with_limits_below_join;
use super::pace::{Lookup, Pace};
use super::template::Template;
use super::{Plan, collected};
use crate::actuals::{Meter, counter, metrics_below};
use crate::leases::{Connection, Lease, Leases};
use crate::observe::TraceContext;

const BUFFERED_BATCHES: usize = 4;

type Output = Sender<Result<RecordBatch>>;

pub(super) struct Lookups {
    template: Template,
    context: Arc<TaskContext>,
    leases: Arc<Leases>,
    lease: Arc<Lease>,
    metrics: ExecutionPlanMetricsSet,
    keys: Count,
    statements: Count,
    at_once: Count,
    in_flight: AtomicUsize,
}

impl Lookups {
    pub(super) fn new(
        template: &Template,
        context: Arc<TaskContext>,
        metrics: &ExecutionPlanMetricsSet,
    ) -> Result<Self> {
        let (leases, request) = (Leases::of(&context)?, template.request()?);
        Ok(Self {
            template: template.clone(),
            context,
            lease: leases.engine(&request.engine)?,
            metrics: metrics.clone(),
            keys: counter(metrics, "keys", template.node, &leases.process),
            statements: counter(metrics, "statements", request.node, &leases.process),
            at_once: counter(metrics, "at_once", template.node, &leases.process),
            in_flight: AtomicUsize::new(0),
            leases,
        })
    }

    pub(super) fn start(self, build: SendableRecordBatchStream) -> SendableRecordBatchStream {
        let schema = self.template.join.schema();
        let mut builder = RecordBatchReceiverStreamBuilder::new(schema, BUFFERED_BATCHES);
        let lease = Arc::clone(&self.lease);
        builder.spawn(lease.until_revoked(Arc::new(self).run(build, builder.tx())));
        builder.build()
    }

    async fn run(
        self: Arc<Self>,
        mut build: SendableRecordBatchStream,
        output: Output,
    ) -> Result<()> {
        let (dialect, request) = (self.lease.connector.dialect(), self.template.request()?);
        let _parts = self.template.task_parts(&self.context)?;
        let mut pace = Pace::new(self.template.lookups.unwrap_or(0) as usize);
        let mut tasks = JoinSet::new();
        // No connection is taken before there are keys, which may be long in coming.
        let (limit, max_statement_bytes) =
            (OnceCell::new(), || self.template.max_statement_bytes(&self.leases));
        while let Some(mut rest) = build.try_next().await? {
            let max_bytes = *limit.get_or_try_init(max_statement_bytes).await?;
            while rest.num_rows() > 0 {
                while let Some(ended) = match tasks.len() < pace.in_flight {
                    true => tasks.try_join_next(),
                    false => tasks.join_next().await,
                } {
                    pace.record(&outcome(ended)?);
                }
                let piece = rest.slice(0, pace.rows.min(rest.num_rows()));
                let keys = self.template.keys_of(std::slice::from_ref(&piece), request)?;
                self.keys.add(keys.len());
                let within_bounds = self.keys.value() <= self.template.max_keys;
                let Some(requests) =
                    keys.requests(dialect.as_ref(), 1, max_bytes).filter(|_| within_bounds)
                else {
                    let rows = stream::iter([Ok(rest)]).chain(build);
                    // The scan is taken for the node's last statement.
                    join_all(tasks).await?;
                    let join = self.template.scanning(rows, &self.leases).await?;
                    return self.join(join, &output).await;
                };
                rest = rest.slice(piece.num_rows(), rest.num_rows() - piece.num_rows());
                let connection = self.lease.connection_or_spare().await?;
                let in_flight = self.in_flight.fetch_add(1, Ordering::Relaxed) + 1;
                self.at_once.add(in_flight.saturating_sub(self.at_once.value()));
                let this = Arc::clone(&self);
                tasks.spawn(this.look_up(piece, requests, connection, output.clone()));
            }
        }
        join_all(tasks).await?;
        if !request.is_spread {
            self.lease.finish(request.node, 0);
        }
        Ok(())
    }

    /// A piece whose keys are all NULL has no `requests`. It has several if one would be too long.
    async fn look_up(
        self: Arc<Self>,
        piece: RecordBatch,
        requests: Vec<SourceRequest>,
        mut connection: Connection,
        output: Output,
    ) -> Result<Lookup> {
        let (request, started) = (self.template.request()?, Instant::now());
        let meter = Meter::start(&self.metrics, request.node, &self.leases.process);
        let (mut rows, mut reserved) = (Vec::new(), Vec::new());
        for bound in requests {
            self.statements.add(1);
            let read = request.read(bound, &self.leases);
            let found = TraceContext::of(&self.context)?
                .read(&request.engine, &mut connection, read)
                .await?;
            let found = found.err_into().inspect_ok(|batch| meter.record(batch));
            let (batches, memory) = collected("Lookup", found, &self.context).await?;
            rows.extend(batches);
            reserved.push(memory);
        }
        meter.end();
        self.in_flight.fetch_sub(1, Ordering::Relaxed);
        drop(connection);
        let found: usize = rows.iter().map(RecordBatch::num_rows).sum();
        self.leases.count_rows(found as u64)?;
        let lookup = Lookup { time: started.elapsed(), build_rows: piece.num_rows(), found };
        self.lease.add_lookup_time(lookup.time);

        let mut partitions = vec![Vec::new(); request.partitions.len().max(1)];
        partitions[0] = rows;
        let rows: Plan =
            MemorySourceConfig::try_new_exec(&partitions, Arc::clone(&request.schema), None)?;
        let join = self.template.filled(stream::iter([Ok(piece)]), |_| Ok(Arc::clone(&rows)))?;
        self.join(with_limits_below_join(join)?, &output).await?;
        Ok(lookup)
    }

    async fn join(&self, join: Plan, output: &Output) -> Result<()> {
        let mut rows = execute_stream(Arc::clone(&join), Arc::clone(&self.context))?;
        while let Some(batch) = rows.try_next().await?
            && output.send(Ok(batch)).await.is_ok()
        {}
        let metrics = metrics_below(&join);
        let ours = metrics.iter().filter(|metric| metric.value().name().starts_with("actual/"));
        ours.for_each(|metric| self.metrics.register(Arc::clone(metric)));
        Ok(())
    }
}

async fn join_all(mut tasks: JoinSet<Result<Lookup>>) -> Result<()> {
    while let Some(ended) = tasks.join_next().await {
        outcome(ended)?;
    }
    Ok(())
}

fn outcome(ended: Result<Result<Lookup>, JoinError>) -> Result<Lookup> {
    ended.map_err(|error| DataFusionError::ExecutionJoin(Box::new(error)))?
}
