//! Both ends of the `PlannerControl` service, by which planners pass cancels to one another.

use std::error::Error;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use futures::future::BoxFuture;
use futures::stream::FuturesUnordered;
use futures::{FutureExt, StreamExt};
use tokio::net::{TcpListener, lookup_host};
use tokio::sync::Semaphore;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use tonic::transport::{Endpoint, Server};
use tonic::{Request, Response, Status};
use tributary_proto::cancel_order::Target;
use tributary_proto::planner_control_client::PlannerControlClient;
use tributary_proto::planner_control_server::{PlannerControl, PlannerControlServer};
use tributary_proto::{CancelOrder, CancelReply, SealedCancelOrder};
use tributary_session::{Peers, QueryService, Reach, Sealed, unix_seconds};
use tributary_transport::{ClusterKey, ClusterTls, accept};

const HOLDER: &str = "planners";
const CALL_TIMEOUT: Duration = Duration::from_secs(3);
/// Long enough to tolerate clock skew.
const ORDER_SECONDS: u64 = 300;
/// Anyone can send a cancel key without logging in, so only this many are passed on at a time.
const MAX_KEYS_IN_FLIGHT: usize = 64;

type Failure = Box<dyn Error + Send + Sync>;

/// The planners that have this one's cluster key, as far as it knows them.
pub struct OtherPlanners {
    /// Each as `HOST:PORT`. A host stands for all its addresses, and may include this planner.
    names: Vec<String>,
    key: ClusterKey,
    tls: Option<ClusterTls>,
    keys_in_flight: Semaphore,
}

impl OtherPlanners {
    pub fn new(names: Vec<String>, key: ClusterKey, tls: Option<ClusterTls>) -> Arc<Self> {
        Arc::new(Self { names, key, tls, keys_in_flight: Semaphore::new(MAX_KEYS_IN_FLIGHT) })
    }

    /// Takes other planners' cancels for as long as the process lives, so also while it drains.
    pub fn listen(&self, listener: TcpListener, queries: Arc<QueryService>) {
        let tls = self.tls.as_ref().map(ClusterTls::server);
        let service = PlannerControlServer::new(Control { queries, key: self.key.clone() });
        let connections = accept(listener, tls, CancellationToken::new());
        tokio::spawn(async move {
            if let Err(error) = Server::builder().serve_with_incoming(service, connections).await {
                tracing::error!(%error, "cancels from other planners are not served");
            }
        });
    }

    async fn broadcast(&self, target: Target) -> Reach {
        let mut reach = Reach { is_found: false, is_complete: !self.names.is_empty() };
        let _in_flight = match target {
            Target::CancelKey(_) => self.keys_in_flight.acquire().await.ok(),
            Target::Query(_) => None,
        };
        let order = CancelOrder { target: Some(target), expires: unix_seconds() + ORDER_SECONDS };
        let order = SealedCancelOrder { sealed: order.seal(&self.key, HOLDER) };
        let mut calls = FuturesUnordered::new();
        for name in &self.names {
            let found = within_timeout(name, async { Ok(lookup_host(name).await?) }).await;
            reach.is_complete &= found.is_some();
            let call = |address| within_timeout(name, self.call(address, order.clone()));
            calls.extend(found.into_iter().flatten().map(call));
        }
        while !reach.is_found
            && let Some(reply) = calls.next().await
        {
            reach.is_complete &= reply.is_some();
            reach.is_found = reply == Some(true);
        }
        reach
    }

    async fn call(&self, address: SocketAddr, order: SealedCancelOrder) -> Result<bool, Failure> {
        let endpoint = match &self.tls {
            Some(tls) => Endpoint::from_shared(format!("https://{address}"))?
                .tls_config(tls.client().as_ref().clone())?,
            None => Endpoint::from_shared(format!("http://{address}"))?,
        };
        let mut planner = PlannerControlClient::new(endpoint.connect().await?);
        Ok(planner.cancel(order).await?.into_inner().is_found)
    }
}

impl Peers for OtherPlanners {
    fn cancel(&self, target: Target) -> BoxFuture<'_, Reach> {
        self.broadcast(target).boxed()
    }
}

async fn within_timeout<T>(
    peer: &str,
    call: impl Future<Output = Result<T, Failure>>,
) -> Option<T> {
    let outcome = timeout(CALL_TIMEOUT, call).await.unwrap_or_else(|late| Err(late.into()));
    outcome
        .inspect_err(|error| tracing::warn!(peer, %error, "a cancel did not reach a planner"))
        .ok()
}

struct Control {
    queries: Arc<QueryService>,
    key: ClusterKey,
}

#[tonic::async_trait]
impl PlannerControl for Control {
    async fn cancel(
        &self,
        call: Request<SealedCancelOrder>,
    ) -> Result<Response<CancelReply>, Status> {
        let order = CancelOrder::unseal(&call.get_ref().sealed, &self.key, HOLDER);
        let target = order.filter(|it| it.expires > unix_seconds()).and_then(|it| it.target);
        let target = target.ok_or_else(|| {
            Status::unauthenticated("the caller does not have this planner's cluster key")
        })?;
        Ok(Response::new(CancelReply { is_found: self.queries.cancel_here(&target) }))
    }
}
