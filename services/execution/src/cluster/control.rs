//! A worker's end of the `WorkerControl` service: what a planner asks of it besides running stages.

use std::sync::Arc;

use futures::StreamExt;
use futures::stream::BoxStream;
use tonic::{Request, Response, Status};
use tributary_proto::worker_control_server::WorkerControl;
use tributary_proto::{LeaseTerms, Load, ProbeRequest, StatementEnded};

use super::runs::Runs;

pub(super) struct Control(pub(super) Arc<Runs>);

#[tonic::async_trait]
impl WorkerControl for Control {
    type WatchStream = BoxStream<'static, Result<StatementEnded, Status>>;

    async fn probe(&self, _: Request<ProbeRequest>) -> Result<Response<Load>, Status> {
        let load = self.0.load().map(Response::new);
        load.ok_or_else(|| Status::unavailable("this worker is shutting down"))
    }

    async fn watch(
        &self,
        terms: Request<LeaseTerms>,
    ) -> Result<Response<Self::WatchStream>, Status> {
        Ok(Response::new(self.0.watch(terms.get_ref()).map(Ok).boxed()))
    }
}
