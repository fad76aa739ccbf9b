//! Connections to workers, from planners and other workers, and the pass that authenticates a call.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use async_trait::async_trait;
use base64::prelude::{BASE64_STANDARD, Engine};
use datafusion::common::{Result, config_datafusion_err};
use datafusion_distributed::grpc::{BoxCloneSyncChannel, create_worker_client};
use datafusion_distributed::{ChannelResolver, WorkerChannel};
use http::{HeaderName, HeaderValue};
use tonic::Status;
use tonic::transport::{Channel, ClientTlsConfig, Endpoint};
use tower::ServiceExt;
use tributary_proto::worker_control_client::WorkerControlClient;
use tributary_transport::{ClusterKey, ClusterTls};
use url::Url;

pub(super) const PASS_HEADER: &str = "x-tributary-worker-pass";
/// Tells a worker by which address it is known.
pub(super) const ADDRESS_HEADER: &str = "x-tributary-worker-address";

/// A peer that does not answer a ping in time is taken to be gone.
pub(super) const PING_INTERVAL: Duration = Duration::from_secs(3);
pub(super) const PING_TIMEOUT: Duration = Duration::from_secs(10);
pub(super) const STREAM_WINDOW: u32 = 2 << 20;
/// As large as HTTP/2 allows, so that streams that are not being read cannot starve the others.
pub(super) const CONNECTION_WINDOW: u32 = i32::MAX as u32;

/// With the usual 16 KiB, each batch would take dozens of writes.
const FRAME_BYTES: u32 = 1 << 20;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);
/// Long enough to tolerate clock skew.
const PASS_LIFETIME: Duration = Duration::from_secs(300);
/// Bounds the channel cache, since workers come and go under new addresses.
const MAX_CHANNELS: usize = 1024;

#[derive(Clone)]
pub(super) struct Channels {
    open: Arc<Mutex<HashMap<Url, Open>>>,
    key: Option<ClusterKey>,
    tls: Option<ClusterTls>,
}

struct Open {
    channel: Channel,
    /// A channel reconnects with its original certificates, so it is replaced when they change.
    tls: Option<Arc<ClientTlsConfig>>,
}

impl Channels {
    pub(super) fn new(key: Option<ClusterKey>, tls: Option<ClusterTls>) -> Self {
        Self { open: Arc::default(), key, tls }
    }

    pub(super) fn url(&self, address: &str) -> Result<Url> {
        Url::parse(&format!("http://{address}"))
            .map_err(|it| config_datafusion_err!("worker {address}: {it}"))
    }

    pub(super) fn control(
        &self,
        address: &str,
    ) -> Result<WorkerControlClient<BoxCloneSyncChannel>, Status> {
        let channel = self.url(address).and_then(|url| self.with_pass(&url));
        channel.map(WorkerControlClient::new).map_err(|it| Status::unavailable(it.to_string()))
    }

    fn with_pass(&self, url: &Url) -> Result<BoxCloneSyncChannel> {
        let (key, address) = (self.key.clone(), HeaderValue::try_from(url.authority()).ok());
        let channel = self.channel(url)?.map_request(move |mut request: http::Request<_>| {
            let headers = request.headers_mut();
            if let Some(Ok(pass)) = key.as_ref().map(|key| HeaderValue::try_from(pass(key))) {
                headers.insert(PASS_HEADER, pass);
            }
            headers.extend(address.clone().map(|it| (HeaderName::from_static(ADDRESS_HEADER), it)));
            request
        });
        Ok(BoxCloneSyncChannel::new(channel))
    }

    fn channel(&self, url: &Url) -> Result<Channel> {
        let mut open = self.open.lock().unwrap_or_else(PoisonError::into_inner);
        let tls = self.tls.as_ref().map(ClusterTls::client);
        let is_current =
            |it: &&Open| it.tls.as_ref().map(Arc::as_ptr) == tls.as_ref().map(Arc::as_ptr);
        if let Some(current) = open.get(url).filter(is_current) {
            return Ok(current.channel.clone());
        }
        if open.len() >= MAX_CHANNELS {
            open.clear();
        }
        let endpoint = match tls.as_deref() {
            Some(tls) => Endpoint::from_shared(url.as_str().replacen("http", "https", 1))
                .and_then(|endpoint| endpoint.tls_config(tls.clone())),
            None => Endpoint::from_shared(url.to_string()),
        };
        let channel = endpoint
            .map_err(|it| config_datafusion_err!("worker {url}: {it}"))?
            .connect_timeout(CONNECT_TIMEOUT)
            .http2_keep_alive_interval(PING_INTERVAL)
            .keep_alive_timeout(PING_TIMEOUT)
            .initial_stream_window_size(STREAM_WINDOW)
            .initial_connection_window_size(CONNECTION_WINDOW)
            .max_frame_size(FRAME_BYTES)
            .connect_lazy();
        open.insert(url.clone(), Open { channel: channel.clone(), tls });
        Ok(channel)
    }
}

#[async_trait]
impl ChannelResolver for Channels {
    async fn get_worker_client_for_url(&self, url: &Url) -> Result<Box<dyn WorkerChannel>> {
        self.with_pass(url).map(create_worker_client)
    }
}

/// A signed expiry time, which proves that the caller has the key without revealing the key.
fn pass(key: &ClusterKey) -> String {
    let expiry = (now() + PASS_LIFETIME).as_secs().to_be_bytes();
    BASE64_STANDARD.encode([&expiry[..], &key.sign(PASS_HEADER, &expiry)].concat())
}

pub(super) fn is_valid_pass(key: &ClusterKey, pass: &[u8]) -> bool {
    let pass = BASE64_STANDARD.decode(pass).unwrap_or_default();
    pass.split_first_chunk().is_some_and(|(expiry, signature)| {
        key.verify(PASS_HEADER, expiry, signature) && u64::from_be_bytes(*expiry) > now().as_secs()
    })
}

fn now() -> Duration {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default()
}
