//! A worker's end of the `WorkerControl` service: what a planner asks of it besides running stages.

use std::sync::Arc;

use futures::StreamExt;
use futures::stream::BoxStream;
use tonic::{Request, Response, Status, Streaming};
use tributary_proto::worker_control_server::WorkerControl;
use tributary_proto::{Instruction, Load, ProbeRequest, Report, instruction};

use super::runs::Runs;

pub(super) struct Control(pub(super) Arc<Runs>);

#[tonic::async_trait]
impl WorkerControl for Control {
    type WatchStream = BoxStream<'static, Result<Report, Status>>;

    async fn probe(&self, _: Request<ProbeRequest>) -> Result<Response<Load>, Status> {
        let load = self.0.load().map(Response::new);
        load.ok_or_else(|| Status::unavailable("this worker is shutting down"))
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
        let reports = self.0.watch(&terms, instructions);
        Ok(Response::new(reports.map(|kind| Report { kind: Some(kind) }).map(Ok).boxed()))
    }
}
