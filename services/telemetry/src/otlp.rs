//! OTLP exporters, as the standard `OTEL_*` variables describe them.

use std::sync::LazyLock;
use std::time::Duration;
use std::{env, fs, io};

use async_trait::async_trait;
use opentelemetry_http::{Bytes, HttpClient, HttpError, Request, Response};
use opentelemetry_otlp::tonic_types::transport::{Certificate, ClientTlsConfig, Identity};
use opentelemetry_otlp::{
    MetricExporter, RetryPolicy, SpanExporter, WithHttpConfig, WithTonicConfig,
};
use tokio::runtime::{self, Handle, Runtime};

use crate::Role;

type Result<T> = std::result::Result<T, HttpError>;
type Pem = Vec<u8>;

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(10);

/// Exports do their I/O here, so that they use no query thread and outlive the main runtime.
static RUNTIME: LazyLock<io::Result<Runtime>> = LazyLock::new(|| {
    runtime::Builder::new_multi_thread().worker_threads(1).thread_name("otlp").enable_all().build()
});

pub(crate) fn span_exporter(role: Role) -> Result<Option<SpanExporter>> {
    let Some(transport) = Signal("TRACES").transport()? else { return Ok(None) };
    // A command does not retry, since its user is waiting for it to exit.
    let retries = match role {
        Role::Command => RetryPolicy::disabled(),
        _ => RetryPolicy::recommended(),
    };
    let (builder, _entered) = (SpanExporter::builder(), export_runtime()?.enter());
    Ok(Some(match transport {
        Transport::Grpc(tls) => {
            builder.with_tonic().with_tls_config(*tls).with_retry_policy(retries).build()?
        }
        Transport::Http(client) => {
            builder.with_http().with_http_client(client).with_retry_policy(retries).build()?
        }
    }))
}

pub(crate) fn metric_exporter() -> Result<Option<MetricExporter>> {
    let Some(transport) = Signal("METRICS").transport()? else { return Ok(None) };
    let (builder, _entered) = (MetricExporter::builder(), export_runtime()?.enter());
    Ok(Some(match transport {
        Transport::Grpc(tls) => builder.with_tonic().with_tls_config(*tls).build()?,
        Transport::Http(client) => builder.with_http().with_http_client(client).build()?,
    }))
}

/// The environment variable `OTEL_{name}`. An empty variable counts as unset.
pub(crate) fn variable(name: &str) -> Option<String> {
    env::var(format!("OTEL_{name}")).ok().filter(|value| !value.trim().is_empty())
}

fn export_runtime() -> Result<&'static Handle> {
    Ok(RUNTIME.as_ref().map_err(ToString::to_string)?.handle())
}

enum Transport {
    Grpc(Box<ClientTlsConfig>),
    Http(Client),
}

/// `TRACES` or `METRICS`.
struct Signal(&'static str);

impl Signal {
    fn option(&self, name: &str) -> Option<String> {
        variable(&format!("EXPORTER_OTLP_{}_{name}", self.0))
            .or_else(|| variable(&format!("EXPORTER_OTLP_{name}")))
    }

    /// Nothing is sent unless an endpoint or the exporter is named.
    fn is_enabled(&self) -> bool {
        let is_disabled =
            variable("SDK_DISABLED").is_some_and(|it| it.eq_ignore_ascii_case("true"));
        let is_asked_for = match variable(&format!("{}_EXPORTER", self.0)) {
            Some(names) => names.split(',').any(|name| name.trim().eq_ignore_ascii_case("otlp")),
            None => self.option("ENDPOINT").is_some(),
        };
        is_asked_for && !is_disabled
    }

    fn transport(&self) -> Result<Option<Transport>> {
        if !self.is_enabled() {
            return Ok(None);
        }
        let read = |path| fs::read(&path).map_err(|error| format!("cannot read {path}: {error}"));
        let authority = self.option("CERTIFICATE").map(read).transpose()?;
        let identity = match (self.option("CLIENT_CERTIFICATE"), self.option("CLIENT_KEY")) {
            (Some(certificate), Some(key)) => Some([read(certificate)?, read(key)?]),
            (None, None) => None,
            _ => return Err("OTLP needs both CLIENT_CERTIFICATE and CLIENT_KEY, or neither".into()),
        };
        match self.option("PROTOCOL").map(|it| it.trim().to_lowercase()).as_deref() {
            None | Some("http/protobuf") => {
                Ok(Some(Transport::Http(self.client(authority, identity)?)))
            }
            Some("grpc") => {
                Ok(Some(Transport::Grpc(Box::new(self.tls_config(authority, identity)))))
            }
            Some(other) => {
                Err(format!("the OTLP protocol is grpc or http/protobuf, not {other}").into())
            }
        }
    }

    fn tls_config(&self, authority: Option<Pem>, identity: Option<[Pem; 2]>) -> ClientTlsConfig {
        let is_plain = self.option("ENDPOINT").is_none_or(|it| it.starts_with("http://"));
        let config = match authority {
            Some(pem) => ClientTlsConfig::new().ca_certificate(Certificate::from_pem(pem)),
            None if is_plain => ClientTlsConfig::new(),
            None => ClientTlsConfig::new().with_native_roots(),
        };
        match identity {
            Some([certificate, key]) => config.identity(Identity::from_pem(certificate, key)),
            None => config,
        }
    }

    fn client(&self, authority: Option<Pem>, identity: Option<[Pem; 2]>) -> Result<Client> {
        let timeout = self.option("TIMEOUT").and_then(|millis| millis.parse().ok());
        let timeout = timeout.map_or(DEFAULT_TIMEOUT, Duration::from_millis);
        let mut client = reqwest::Client::builder().timeout(timeout);
        for certificate in reqwest::Certificate::from_pem_bundle(&authority.unwrap_or_default())? {
            client = client.add_root_certificate(certificate);
        }
        if let Some(parts) = identity {
            client = client.identity(reqwest::Identity::from_pem(&parts.join(&b'\n'))?);
        }
        Ok(Client(client.build()?))
    }
}

#[derive(Debug)]
struct Client(reqwest::Client);

#[async_trait]
impl HttpClient for Client {
    async fn send_bytes(&self, request: Request<Bytes>) -> Result<Response<Bytes>> {
        let (client, request) = (self.0.clone(), reqwest::Request::try_from(request)?);
        let exchange = async move {
            let answer = client.execute(request).await?;
            let (status, headers) = (answer.status(), answer.headers().clone());
            let mut response = Response::new(answer.bytes().await?);
            (*response.status_mut(), *response.headers_mut()) = (status, headers);
            Ok(response)
        };
        let exchange = export_runtime()?.spawn(exchange);
        exchange.await?
    }
}
