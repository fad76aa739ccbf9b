//! Logs in, sends commands, and fetches their results.

use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use arrow_flight::decode::FlightRecordBatchStream;
use arrow_flight::error::FlightError;
use arrow_flight::flight_service_client::FlightServiceClient;
use arrow_flight::sql::{CommandStatementQuery, ProstMessageExt};
use arrow_flight::{FlightDescriptor, FlightEndpoint, HandshakeRequest};
use datafusion::arrow::array::RecordBatch;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use http::header::AUTHORIZATION;
use http::{HeaderMap, HeaderValue};
use prost::Message;
use tokio::sync::OnceCell;
use tonic::metadata::MetadataMap;
use tonic::transport::{Channel, ClientTlsConfig, Endpoint};
use tonic::{Code, Request, Status};
use tributary_connector_api::Fault;
use tributary_connector_common::ConnectorError;
use tributary_connector_common::{service, tls};
use tributary_crds::{Secrets, ServiceSpec, Tls, TlsMode};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// A server that vanishes is noticed by a ping. gRPC servers hang up on more frequent ones.
const PING_INTERVAL: Duration = Duration::from_secs(300);
const MAX_MESSAGE_BYTES: usize = 1 << 30;
const STREAM_WINDOW: u32 = 4 << 20;
/// The largest window that HTTP/2 allows. All statements share one connection, so a statement whose
/// rows are not needed yet must not fill the connection's window.
const CONNECTION_WINDOW: u32 = i32::MAX as u32;

pub(crate) type Batches = BoxStream<'static, Result<RecordBatch, ConnectorError>>;
type Service = FlightServiceClient<Channel>;

pub(crate) struct Client {
    endpoint: Endpoint,
    /// Made on first use, since it needs a runtime. It reconnects by itself.
    channel: OnceCell<Channel>,
    credentials: Option<HeaderValue>,
    has_password: bool,
    /// The token that the last handshake gave in return for the password.
    session: Mutex<Option<HeaderValue>>,
}

pub(crate) fn failure(status: Status) -> ConnectorError {
    // Only a status that was made on our side, from a broken connection, has a source.
    if let Some(cause) = std::error::Error::source(&status) {
        return ConnectorError::new(Fault::Unavailable, service::root_cause(cause));
    }
    let fault = match status.code() {
        Code::Unavailable => Fault::Unavailable,
        Code::Unauthenticated | Code::PermissionDenied => Fault::Misconfigured,
        Code::ResourceExhausted => Fault::Exhausted,
        _ => Fault::Statement,
    };
    let said = Some(status.message()).filter(|message| !message.is_empty());
    ConnectorError::new(fault, said.unwrap_or(status.code().description()))
}

fn request<T>(message: T, authorization: Option<&HeaderValue>) -> Request<T> {
    let headers: HeaderMap =
        authorization.map(|value| (AUTHORIZATION, value.clone())).into_iter().collect();
    Request::from_parts(MetadataMap::from_headers(headers), Default::default(), message)
}

fn endpoint(spec: &ServiceSpec, secrets: &Secrets) -> Result<Endpoint, ConnectorError> {
    let unusable = || {
        ConnectorError::new(
            Fault::Misconfigured,
            "url must be grpc://HOST:PORT or grpc+tls://HOST:PORT",
        )
    };
    let at = |scheme, address| {
        Endpoint::try_from(format!("{scheme}://{address}")).map_err(|_| unusable())
    };
    let endpoint = match spec.url.split_once("://").ok_or_else(unusable)? {
        ("grpc" | "grpc+tcp" | "http", address) => at("http", address)?,
        ("grpc+tls" | "https", address) => {
            let tls = Tls { mode: TlsMode::VerifyFull, ca: spec.ca.clone(), ..Tls::default() };
            let mut roots = rustls::RootCertStore::empty();
            roots.add_parsable_certificates(tls::Policy::of(tls, secrets)?.authorities().to_vec());
            let config = ClientTlsConfig::new().trust_anchors(roots.roots);
            at("https", address)?.tls_config(config).map_err(|_| unusable())?
        }
        _ => return Err(unusable()),
    };
    Ok(endpoint
        .connect_timeout(CONNECT_TIMEOUT)
        .http2_keep_alive_interval(PING_INTERVAL)
        .initial_stream_window_size(STREAM_WINDOW)
        .initial_connection_window_size(CONNECTION_WINDOW))
}

impl Client {
    pub(crate) fn new(spec: &ServiceSpec, secrets: &Secrets) -> Result<Self, ConnectorError> {
        Ok(Self {
            endpoint: endpoint(spec, secrets)?,
            channel: OnceCell::new(),
            credentials: service::authorization(spec, secrets)?,
            has_password: spec.user.is_some(),
            session: Mutex::default(),
        })
    }

    pub(crate) async fn query(&self, sql: &str) -> Result<Batches, ConnectorError> {
        self.run(CommandStatementQuery { query: sql.to_owned(), transaction_id: None }).await
    }

    /// Dropping the stream resets its call, which is how Flight cancels.
    pub(crate) async fn run(
        &self,
        command: impl ProstMessageExt,
    ) -> Result<Batches, ConnectorError> {
        let descriptor = FlightDescriptor::new_cmd(command.as_any().encode_to_vec());
        let channel = self.channel.get_or_init(async || self.endpoint.connect_lazy()).await;
        let mut service =
            Service::new(channel.clone()).max_decoding_message_size(MAX_MESSAGE_BYTES);

        let kept = self.session.lock().unwrap_or_else(PoisonError::into_inner).clone();
        let mut is_fresh = kept.is_none();
        let mut authorization = if is_fresh { self.log_in(&mut service).await? } else { kept };
        let info = loop {
            let call = request(descriptor.clone(), authorization.as_ref());
            match service.get_flight_info(call).await {
                Err(status) if status.code() == Code::Unauthenticated && !is_fresh => {
                    (authorization, is_fresh) = (self.log_in(&mut service).await?, true);
                }
                outcome => break outcome.map_err(failure)?.into_inner(),
            }
        };
        let parts = stream::iter(info.endpoint);
        let parts = parts.then(move |part| fetch(service.clone(), part, authorization.clone()));
        Ok(parts.try_flatten().boxed())
    }

    /// Trades the password for a token, on a server that gives one.
    async fn log_in(&self, service: &mut Service) -> Result<Option<HeaderValue>, ConnectorError> {
        if !self.has_password {
            return Ok(self.credentials.clone());
        }
        let hello = request(stream::iter([HandshakeRequest::default()]), self.credentials.as_ref());
        let token = match service.handshake(hello).await {
            Ok(reply) => {
                let (headers, mut messages, _) = reply.into_parts();
                let trailers = messages.trailers().await.map_err(failure)?.unwrap_or_default();
                [headers, trailers]
                    .into_iter()
                    .find_map(|it| it.into_headers().remove(AUTHORIZATION))
            }
            Err(status) if status.code() == Code::Unimplemented => None,
            Err(status) => return Err(failure(status)),
        };
        let session = token.or_else(|| self.credentials.clone());
        self.session.lock().unwrap_or_else(PoisonError::into_inner).clone_from(&session);
        Ok(session)
    }
}

/// The locations that an endpoint lists are ignored, so that credentials go only to the server in
/// the spec.
async fn fetch(
    mut service: Service,
    part: FlightEndpoint,
    authorization: Option<HeaderValue>,
) -> Result<Batches, ConnectorError> {
    let ticket =
        part.ticket.ok_or_else(|| ConnectorError::new(Fault::Statement, "it sent no ticket"))?;
    let messages = service
        .do_get(request(ticket, authorization.as_ref()))
        .await
        .map_err(failure)?
        .into_inner();
    let batches =
        FlightRecordBatchStream::new_from_flight_data(messages.map_err(FlightError::from));
    let failure = |error| match error {
        FlightError::Tonic(status) => failure(*status),
        other => ConnectorError::new(Fault::Value, other),
    };
    Ok(batches.map_err(failure).boxed())
}
