//! A worker's end of the `WorkerControl` service: what a planner asks of it besides running stages.

use std::sync::Arc;

use futures::StreamExt;
use futures::stream::BoxStream;
use tonic::{Request, Response, Status, Streaming};
use tributary_proto::worker_control_server::WorkerControl;
use tributary_proto::{Instruction, Load, ProbeRequest, Report, instruction};

use super::runs::Runs;

pub(super) struct Control {
    pub(super) runs: Arc<Runs>,
    /// What a probe is told, apart from the number of queries.
    pub(super) offer: Load,
}

#[tonic::async_trait]
impl WorkerControl for Control {
    type WatchStream = BoxStream<'static, Result<Report, Status>>;

    async fn probe(&self, _: Request<ProbeRequest>) -> Result<Response<Load>, Status> {
        let draining = || Status::unavailable("this worker is shutting down");
        let queries = self.runs.queries().ok_or_else(draining)?;
        Ok(Response::new(Load { queries, ..self.offer.clone() }))
    }

    async fn watch(
        &self,
        call: Request<Streaming<Instruction>>,
    ) -> Result<Response<Self::WatchStream>, Status> {
        let mut instructions = call.into_inner();
        let first = instructions.message().await?.and_then(|it| it.kind);
        let Some(instruction::Kind::Terms(terms)) = first else {
            return Err(Status::invalid_argument("the call did not begin with its terms"));
        };
        let reports = self.runs.watch(&terms, instructions);
        Ok(Response::new(reports.map(|kind| Report { kind: Some(kind) }).map(Ok).boxed()))
    }
}
