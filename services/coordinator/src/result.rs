//! Gives a query's rows to its client, and spools them if the client keeps a source waiting.

use std::sync::Arc;
use std::time::Duration;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::runtime::SpawnedTask;
use futures::stream::BoxStream;
use futures::{StreamExt, future, stream};
use tokio::sync::mpsc;
use tributary_execution::Pressure;
use tributary_federation::Federation;

use crate::error::Result;
use crate::launcher::Launcher;
use crate::query_execution::QueryExecution;

type Batches = BoxStream<'static, Result<RecordBatch>>;

/// Stalled statements are spooled sooner, which usually frees the sources with less to write.
const MAX_STALL: Duration = Duration::from_secs(3);

enum State {
    Unstarted(Box<QueryExecution>),
    /// Most results are one batch, and need no task of their own.
    GaveOne(Box<QueryExecution>),
    Spooling(Batches),
}

pub(crate) fn result(
    execution: QueryExecution,
    launcher: Arc<Launcher>,
    federation: Arc<Federation>,
) -> Batches {
    let next = move |state| {
        let (launcher, federation) = (Arc::clone(&launcher), Arc::clone(&federation));
        async move {
            Ok(match state {
                State::Unstarted(mut it) => it.next_batch().await?.zip(Some(State::GaveOne(it))),
                State::GaveOne(mut it) => (it.next_batch().await?)
                    .map(|batch| (batch, State::Spooling(spooled(it, &launcher, federation)))),
                State::Spooling(mut rest) => {
                    rest.next().await.transpose()?.zip(Some(State::Spooling(rest)))
                }
            })
        }
    };
    stream::try_unfold(State::Unstarted(execution.into()), next).boxed()
}

/// Runs the rest of the query on a task, which goes on while the client reads nothing.
fn spooled(
    execution: Box<QueryExecution>,
    launcher: &Launcher,
    federation: Arc<Federation>,
) -> Batches {
    let (ticket, (sender, mut receiver)) = (execution.ticket(), mpsc::channel(1));
    let queues: Vec<_> = execution.engines().map(|it| federation.queues.of(it)).collect();
    let read = Arc::clone(&ticket);
    let pressure = move |stall| {
        ticket.set_unread(true);
        let is_wanted = stall >= MAX_STALL || queues.iter().any(|it| it.queued() > 0);
        if is_wanted && ticket.holds_connections() { Pressure::Wanted } else { Pressure::None }
    };
    let next = async |mut execution: Box<QueryExecution>| {
        Ok(execution.next_batch().await?.map(|batch| (batch, execution)))
    };
    let (mut spool, rows) = (
        launcher.executor.spool(sender, move |_| read.set_unread(false)),
        stream::try_unfold(execution, next).boxed(),
    );
    let task = SpawnedTask::spawn(async move {
        spool.fill(rows, pressure).await?;
        spool.drain().await
    });
    let error = stream::once(task).filter_map(|ended| {
        future::ready(ended.unwrap_or_else(|panic| Err(panic.into())).err().map(Err))
    });
    stream::poll_fn(move |context| receiver.poll_recv(context)).chain(error).boxed()
}
