//! A Flight SQL client that keeps a planner's cookie.

use std::io::{IsTerminal, stdin};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Error, Result, anyhow, bail};
use arrow_flight::FlightDescriptor;
use arrow_flight::decode::FlightRecordBatchStream;
use arrow_flight::error::FlightError;
use arrow_flight::flight_service_client::FlightServiceClient;
use arrow_flight::sql::{CommandStatementQuery, ProstMessageExt};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use clap::Args;
use futures::future::ready;
use futures::{StreamExt, TryStreamExt, stream};
use percent_encoding::percent_decode_str;
use prost::Message;
use tokio::sync::mpsc;
use tonic::metadata::{MetadataKey, MetadataMap};
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint};
use tonic::{Request, Response, Status};
use tributary_flight::HEADER_PREFIX;
use tributary_session::SettingValues;
use url::{Position, Url};

use super::Answer;
use crate::flags::secret;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Args, Default)]
#[command(next_help_heading = "Server")]
pub(crate) struct ServerFlags {
    /// Run on this planner: grpc://HOST:PORT, or grpc+tls://HOST:PORT. TRIBUTARY_TOKEN holds a
    /// bearer token for it
    #[arg(long = "server", env = "TRIBUTARY_SERVER", hide_env_values = true, value_name = "URL")]
    pub url: Option<String>,
    /// Who to be. The password is TRIBUTARY_PASSWORD, or is asked for
    #[arg(long, env = "TRIBUTARY_USER", value_name = "NAME")]
    pub user: Option<String>,
    /// Trust this certificate authority (PEM) in place of the system's
    #[arg(long, env = "TRIBUTARY_TLS_CA", value_name = "FILE")]
    pub tls_ca: Option<PathBuf>,
}

pub(crate) struct Remote {
    client: FlightServiceClient<Channel>,
    /// Sent with every call.
    headers: MetadataMap,
}

impl Remote {
    pub(crate) async fn connect(flags: ServerFlags, values: &SettingValues) -> Result<Self> {
        let text = flags.url.unwrap_or_default();
        let text = if text.contains("://") { text } else { format!("grpc://{text}") };
        let url = Url::parse(&text).context("--server is not a URL")?;
        let address = &url[Position::BeforeHost..Position::AfterPort];
        let endpoint = match url.scheme() {
            "grpc" | "grpc+tcp" | "http" if flags.tls_ca.is_some() => {
                bail!("--tls-ca needs a server whose URL starts with grpc+tls://")
            }
            "grpc" | "grpc+tcp" | "http" => Endpoint::try_from(format!("http://{address}"))?,
            "grpc+tls" | "https" => Endpoint::try_from(format!("https://{address}"))?
                .tls_config(trust(flags.tls_ca)?)?,
            other => bail!("--server starts with grpc:// or grpc+tls://, not {other}://"),
        };
        let channel = endpoint.connect_timeout(CONNECT_TIMEOUT).connect().await;
        let channel = channel.map_err(|error| {
            anyhow!("cannot connect to {address}: {}", Error::new(error).root_cause())
        })?;

        let mut headers = MetadataMap::new();
        if let Some(credentials) = credentials(&url, flags.user)? {
            headers.insert("authorization", credentials.parse().context("TRIBUTARY_TOKEN")?);
        }
        for (setting, value) in values.iter() {
            let name = MetadataKey::from_bytes(format!("{HEADER_PREFIX}{setting}").as_bytes())?;
            headers.insert(name, value.parse().with_context(|| format!("--set {setting}"))?);
        }
        let client = FlightServiceClient::new(channel).max_decoding_message_size(usize::MAX);
        Ok(Self { client, headers })
    }

    pub(super) fn add_header(&mut self, name: &str, value: &str) -> Result<()> {
        self.headers.insert(MetadataKey::from_bytes(name.as_bytes())?, value.parse()?);
        Ok(())
    }

    pub(super) async fn execute(&mut self, sql: &str) -> Result<Answer> {
        let command = CommandStatementQuery { query: sql.to_owned(), transaction_id: None };
        let request = self.request(FlightDescriptor::new_cmd(command.as_any().encode_to_vec()));
        let reply = self.client.get_flight_info(request).await;
        let endpoint = self.receive(reply)?.endpoint.into_iter().next();
        let ticket =
            endpoint.and_then(|endpoint| endpoint.ticket).context("no ticket came back")?;

        let request = self.request(ticket);
        let reply = self.client.do_get(request).await;
        let messages = self.receive(reply)?.map_err(FlightError::from);
        let (keep, mut kept) = mpsc::unbounded_channel();
        let messages = messages.try_filter(move |message| {
            let is_profile = message.data_header.is_empty();
            if is_profile {
                keep.send(message.app_metadata.clone()).ok();
            }
            ready(!is_profile)
        });
        let mut batches = FlightRecordBatchStream::new_from_flight_data(messages);
        let first = batches.try_next().await.map_err(server_message)?;
        let schema = batches.schema().context("no schema came back")?.clone();
        let batches = stream::iter(first.map(Ok)).chain(batches.map_err(server_message)).boxed();
        let profile = Box::new(move || serde_json::from_slice(&kept.try_recv().ok()?).ok());
        Ok(Answer { schema, batches, profile })
    }

    fn request<T>(&self, message: T) -> Request<T> {
        Request::from_parts(self.headers.clone(), Default::default(), message)
    }

    fn receive<T>(&mut self, reply: Result<Response<T>, Status>) -> Result<T> {
        let headers = reply.as_ref().map_or_else(Status::metadata, Response::metadata);
        if let Some(cookie) = headers.get("set-cookie") {
            self.headers.insert("cookie", cookie.clone());
        }
        reply.map(Response::into_inner).map_err(|status| server_message(status.into()))
    }
}

fn server_message(error: FlightError) -> Error {
    match error {
        FlightError::Tonic(status) => anyhow!("{}", status.message()),
        other => other.into(),
    }
}

fn trust(authority: Option<PathBuf>) -> Result<ClientTlsConfig> {
    let config = ClientTlsConfig::new();
    let Some(path) = authority else {
        let mut roots = rustls::RootCertStore::empty();
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        return Ok(config.trust_anchors(roots.roots));
    };
    let pem = std::fs::read(&path).with_context(|| format!("cannot read {}", path.display()))?;
    Ok(config.ca_certificate(Certificate::from_pem(pem)))
}

/// The value of the `authorization` header.
fn credentials(url: &Url, user: Option<String>) -> Result<Option<String>> {
    let decoded = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
    let Some(user) = user.or(Some(decoded(url.username())).filter(|name| !name.is_empty())) else {
        return Ok(secret("TRIBUTARY_TOKEN")?.map(|token| format!("Bearer {}", token.trim())));
    };
    let password = match url.password().map(decoded).or(secret("TRIBUTARY_PASSWORD")?) {
        Some(password) => password,
        None if stdin().is_terminal() => rpassword::prompt_password("Password: ")?,
        None => bail!("put the password of {user} in TRIBUTARY_PASSWORD"),
    };
    Ok(Some(format!("Basic {}", BASE64_STANDARD.encode(format!("{user}:{password}")))))
}
