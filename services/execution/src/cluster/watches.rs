//! A planner's end of the call that it keeps open to each of a run's workers. Over it the worker
//! borrows a connection for each statement, and reports what it has read.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Duration;

use datafusion::common::runtime::JoinSet;
use datafusion::common::{DataFusionError, internal_datafusion_err};
use futures::future::{AbortHandle, abortable};
use futures::stream::FuturesUnordered;
use futures::{FutureExt, StreamExt};
use tokio::sync::mpsc;
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::{Status, Streaming};
use tributary_connector_api::SourceError;
use tributary_proto::instruction::Kind as Instruction;
use tributary_proto::report::Kind as Report;
use tributary_proto::{self as wire, Borrow, LeaseTerms, Lent, NodeProgress, Recall};

use super::channels::Channels;
use super::workers::Workers;
use crate::connections::{Allotment, Borrower, Connections};
use crate::failure::Failure;
use crate::leases::Leases;

const RECALL_INTERVAL: Duration = Duration::from_millis(50);

struct Instructions(mpsc::UnboundedSender<wire::Instruction>);

impl Instructions {
    /// A call that has ended is noticed by its reports.
    fn send(&self, instruction: Instruction) {
        self.0.send(wire::Instruction { kind: Some(instruction) }).ok();
    }
}

/// Dropping it ends the calls, and takes back what the workers have borrowed.
pub(crate) struct Watches {
    calls: JoinSet<Result<Option<Status>, Failure>>,
    broken: Option<Status>,
}

struct Watch {
    engines: BTreeMap<String, Arc<Allotment>>,
    leases: Arc<Leases>,
}

impl Watches {
    pub(crate) fn start(
        workers: &Workers,
        terms: &LeaseTerms,
        connections: &Connections,
        leases: &Arc<Leases>,
    ) -> Self {
        let mut calls = JoinSet::new();
        for address in &workers.addresses {
            let watch = Watch { engines: connections.engines.clone(), leases: Arc::clone(leases) };
            calls.spawn(watch.run(workers.channels.clone(), address.clone(), terms.clone()));
        }
        Self { calls, broken: None }
    }

    /// Completes if a worker cannot be given what it needs.
    pub(crate) async fn failure(&mut self) -> Failure {
        while let Some(ended) = self.calls.join_next().await {
            match ended {
                Ok(Ok(status)) => self.broken = self.broken.take().or(status),
                Ok(Err(failure)) => return failure,
                Err(panic) => return DataFusionError::ExecutionJoin(Box::new(panic)).into(),
            }
        }
        std::future::pending().await
    }

    /// The failure of a call, if any has failed or broken off.
    pub(crate) fn broken(&mut self) -> Option<Failure> {
        self.failure().now_or_never().or_else(|| self.broken.as_ref().map(lost))
    }
}

impl Watch {
    /// A call that breaks off gives its status and no failure, since the worker may have done its part.
    async fn run(
        self,
        channels: Channels,
        address: String,
        terms: LeaseTerms,
    ) -> Result<Option<Status>, Failure> {
        let (instructions, queued) = mpsc::unbounded_channel();
        let (instructions, sent) =
            (Instructions(instructions), UnboundedReceiverStream::new(queued));
        instructions.send(Instruction::Terms(terms));
        let mut worker = channels.control(&address).map_err(|it| lost(&it))?;
        let reports = worker.watch(sent).await.map_err(|it| lost(&it))?;
        self.serve(reports.into_inner(), &instructions).await
    }

    async fn serve(
        &self,
        mut reports: Streaming<wire::Report>,
        instructions: &Instructions,
    ) -> Result<Option<Status>, Failure> {
        let (mut lending, mut loans) = (FuturesUnordered::new(), HashMap::<_, AbortHandle>::new());
        loop {
            let report = tokio::select! {
                Some(lent) = lending.next() => match lent {
                    Ok(refusal) => return Err(Failure::Source(refusal)),
                    Err(_returned) => continue,
                },
                report = reports.message() => match report {
                    Ok(Some(report)) => report.kind,
                    ended => return Ok(ended.err()),
                },
            };
            match report {
                Some(Report::Borrow(Borrow { loan, engine })) => {
                    let (lent, handle) = abortable(lend(self.engine(&engine)?, loan, instructions));
                    lending.push(lent);
                    loans.insert(loan, handle);
                }
                Some(Report::Returned(loan)) => {
                    loans.remove(&loan).iter().for_each(|it| it.abort())
                }
                Some(Report::Finished(NodeProgress { engine, node, statements })) => {
                    self.engine(&engine)?.finish(node as usize, statements as usize);
                }
                Some(Report::RowsRead(rows)) => self.leases.count_rows(rows)?,
                Some(Report::Ended(ended)) => (self.leases.on_statement_end)(ended, None),
                None => {}
            }
        }
    }

    fn engine(&self, name: &str) -> Result<&Arc<Allotment>, DataFusionError> {
        self.engines.get(name).ok_or_else(|| internal_datafusion_err!("{name} is not in the plan"))
    }
}

/// Holds a connection for a worker until it is aborted. It returns only if there is none to lend.
async fn lend(allotment: &Arc<Allotment>, id: u64, instructions: &Instructions) -> SourceError {
    let loan = match allotment.lend(Borrower { is_local: false, takes_spares: false }).await {
        Ok(loan) => loan,
        Err(refusal) => return refusal,
    };
    instructions.send(Instruction::Lent(Lent { loan: id, snapshot: loan.token() }));
    let mut is_needed = false;
    loop {
        tokio::time::sleep(RECALL_INTERVAL).await;
        if allotment.is_contended() != is_needed {
            is_needed = !is_needed;
            instructions.send(Instruction::Recall(Recall { loan: id, is_needed }));
        }
    }
}

fn lost(status: &Status) -> Failure {
    Failure::WorkerLost(status.message().to_owned())
}
