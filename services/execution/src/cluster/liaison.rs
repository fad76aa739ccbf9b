//! Both ends of the `Liaison` service: what a planner asks of a worker besides running stages.

use std::convert::Infallible;
use std::sync::Arc;
use std::task::{Context, Poll};

use datafusion_distributed::grpc::BoxCloneSyncChannel;
use futures::future::{BoxFuture, ready};
use futures::{FutureExt, StreamExt};
use http::uri::PathAndQuery;
use tonic::body::Body;
use tonic::server::NamedService;
use tonic::{Request, Response, Status, Streaming, client, server};
use tonic_prost::ProstCodec;
use tower::{Service, service_fn};
use tributary_proto::{Load, LoanTerms, ProbeRequest, StatementEnded};

use super::runs::Runs;

const PROBE: &str = "/tributary.v1.Liaison/Probe";
const WATCH: &str = "/tributary.v1.Liaison/Watch";

pub(super) struct LiaisonClient(client::Grpc<BoxCloneSyncChannel>);

impl LiaisonClient {
    pub(super) async fn ready(channel: BoxCloneSyncChannel) -> Result<Self, Status> {
        let mut client = client::Grpc::new(channel);
        client.ready().await.map_err(|error| Status::unavailable(error.to_string()))?;
        Ok(Self(client))
    }

    pub(super) async fn probe(mut self) -> Result<Load, Status> {
        let (request, path) = (Request::new(ProbeRequest {}), PathAndQuery::from_static(PROBE));
        Ok(self.0.unary(request, path, ProstCodec::default()).await?.into_inner())
    }

    pub(super) async fn watch(
        mut self,
        terms: LoanTerms,
    ) -> Result<Streaming<StatementEnded>, Status> {
        let (request, path) = (Request::new(terms), PathAndQuery::from_static(WATCH));
        Ok(self.0.server_streaming(request, path, ProstCodec::default()).await?.into_inner())
    }
}

#[derive(Clone)]
pub(super) struct LiaisonServer(pub(super) Arc<Runs>);

impl NamedService for LiaisonServer {
    const NAME: &'static str = "tributary.v1.Liaison";
}

impl Service<http::Request<Body>> for LiaisonServer {
    type Response = http::Response<Body>;
    type Error = Infallible;
    type Future = BoxFuture<'static, Result<Self::Response, Infallible>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, call: http::Request<Body>) -> Self::Future {
        let (probed, watched) = (Arc::clone(&self.0), Arc::clone(&self.0));
        let probe = service_fn(move |_: Request<ProbeRequest>| {
            let load = probed.load().map(Response::new);
            ready(load.ok_or_else(|| Status::unavailable("this worker is shutting down")))
        });
        let watch = service_fn(move |terms: Request<LoanTerms>| {
            ready(Ok::<_, Status>(Response::new(watched.watch(terms.get_ref()).map(Ok))))
        });
        let answer = async move {
            Ok(match call.uri().path() {
                PROBE => server::Grpc::new(ProstCodec::default()).unary(probe, call).await,
                WATCH => {
                    server::Grpc::new(ProstCodec::default()).server_streaming(watch, call).await
                }
                _ => Status::unimplemented("no such call").into_http(),
            })
        };
        answer.boxed()
    }
}
