//! Stops an operator from writing once its Lease could have expired.
//!
//! The election learns of a lost Lease only from the API server, which a starved or cut-off process
//! may not reach for a long time. So each write is checked against this process's own clock.

use std::time::Duration;

use http::{Method, Request};
use kube::Client;
use kube::client::Body;
use tokio::sync::watch;
use tokio::time::{Instant, timeout_at};
use tower::{BoxError, service_fn};

/// Holds the time until which the Lease is surely still ours.
#[derive(Clone)]
pub(crate) struct Fence(watch::Sender<Instant>);

impl Fence {
    pub(crate) fn closed() -> Self {
        Self(watch::Sender::new(Instant::now()))
    }

    /// A client for the election. Each write opens the fence for `term` from when it was sent.
    pub(crate) fn opened_by(&self, client: Client, term: Duration) -> Client {
        let (fence, namespace) = (self.clone(), client.default_namespace().to_owned());
        let send = move |request: Request<Body>| {
            let (fence, client) = (fence.clone(), client.clone());
            async move {
                let (is_write, sent) = (request.method() != Method::GET, Instant::now());
                let response = client.send(request).await?;
                if is_write && response.status().is_success() {
                    fence.0.send_replace(sent + term);
                }
                Ok::<_, BoxError>(response)
            }
        };
        Client::new(service_fn(send), namespace)
    }

    /// A client whose writes fail while the fence is closed.
    pub(crate) fn guarding(&self, client: Client) -> Client {
        let (fence, namespace) = (self.clone(), client.default_namespace().to_owned());
        let send = move |request: Request<Body>| {
            let (fence, client) = (fence.clone(), client.clone());
            async move {
                if request.method() != Method::GET && !fence.is_open() {
                    return Err(BoxError::from("the operator's Lease may have expired"));
                }
                Ok(client.send(request).await?)
            }
        };
        Client::new(service_fn(send), namespace)
    }

    pub(crate) async fn until_open(&self) {
        drop(self.0.subscribe().wait_for(|until| Instant::now() < *until).await);
    }

    pub(crate) async fn until_closed(&self) {
        let mut renewals = self.0.subscribe();
        loop {
            let until = *renewals.borrow_and_update();
            if timeout_at(until, renewals.changed()).await.is_err() {
                return;
            }
        }
    }

    fn is_open(&self) -> bool {
        Instant::now() < *self.0.borrow()
    }
}
