//! Requests to Solr's HTTP interface.

use std::time::Duration;

use http::header::AUTHORIZATION;
use reqwest::redirect::Policy;
use reqwest::{RequestBuilder, StatusCode};
use serde_json::Value;
use tributary_connector_api::Fault;
use tributary_connector_common::ConnectorError;
use tributary_connector_common::{service, tls};
use tributary_crds::{Secrets, ServiceSpec, Tls, TlsMode};
use url::Url;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const READ_TIMEOUT: Duration = Duration::from_secs(600);

#[derive(Clone)]
pub(crate) struct Client {
    http: reqwest::Client,
    base: Url,
}

fn misconfigured(why: impl ToString) -> ConnectorError {
    ConnectorError::new(Fault::Misconfigured, why)
}

impl Client {
    pub(crate) fn new(spec: &ServiceSpec, secrets: &Secrets) -> Result<Self, ConnectorError> {
        let base =
            Url::parse(&spec.url).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
        let mut base =
            base.ok_or_else(|| misconfigured("url must be like http://HOST:8983/solr"))?;
        if base.path() == "/" {
            base.set_path("/solr");
        }
        let policy = tls::Policy::of(
            Tls { mode: TlsMode::VerifyFull, ca: spec.ca.clone(), ..Tls::default() },
            secrets,
        )?;
        let headers = service::authorization(spec, secrets)?.map(|value| (AUTHORIZATION, value));
        let http = reqwest::Client::builder()
            .use_preconfigured_tls(policy.client_config().map_err(misconfigured)?)
            .default_headers(headers.into_iter().collect())
            .user_agent("tributary")
            .redirect(Policy::none())
            .no_proxy()
            .connect_timeout(CONNECT_TIMEOUT)
            .read_timeout(READ_TIMEOUT);
        Ok(Self { http: http.build().map_err(misconfigured)?, base })
    }

    fn url(&self, path: &[&str]) -> Url {
        let mut url = self.base.clone();
        if let Ok(mut segments) = url.path_segments_mut() {
            segments.pop_if_empty().extend(path);
        }
        url
    }

    pub(crate) async fn get(
        &self,
        path: &[&str],
        query: &[(&str, &str)],
    ) -> Result<Value, ConnectorError> {
        self.answer(self.http.get(self.url(path)).query(query).query(&[("wt", "json")])).await
    }

    /// One of a collection's configuration files, if we may read it.
    pub(crate) async fn file(&self, collection: &str, name: &str) -> Option<String> {
        let request = self.http.get(self.url(&[collection, "admin", "file"]));
        let response = request.query(&[("file", name)]).send().await.ok()?;
        response.error_for_status().ok()?.text().await.ok()
    }

    /// Searches a collection, whatever defaults its handler has, and accepts only a whole answer.
    pub(crate) async fn select(
        &self,
        collection: &str,
        given: &[(&str, String)],
    ) -> Result<Value, ConnectorError> {
        const FIXED: [(&str, &str); 4] = [
            ("q", "*:*"),
            // A request with any filter of its own replaces the default ones.
            ("fq", "*:*"),
            // Otherwise `${…}` in a user's text would be replaced.
            ("expandMacros", "false"),
            ("start", "0"),
        ];
        let answer = self.answer(self.search(collection).query(&FIXED).form(given)).await?;
        let Some(header) = answer.get("responseHeader") else {
            return self.check_has_no_limits(collection).await.map(|()| answer);
        };
        let is_set = |flag| header.get(flag).is_some_and(|value| value != false);
        let is_partial = is_set("partialResults")
            || is_set("segmentTerminatedEarly")
            || is_set("maxHitsTerminatedEarly")
            || answer["response"]["numFoundExact"] == false;
        match is_partial {
            true => {
                Err(ConnectorError::new(Fault::Statement, "it gave up before it had all results"))
            }
            false => Ok(answer),
        }
    }

    fn search(&self, collection: &str) -> RequestBuilder {
        const FIXED: [(&str, &str); 9] = [
            ("defType", "lucene"),
            ("group", "false"),
            ("shards.tolerant", "false"),
            ("segmentTerminateEarly", "false"),
            ("minExactCount", "2147483647"),
            // Only the header tells of a partial answer.
            ("omitHeader", "false"),
            ("echoParams", "none"),
            ("indent", "false"),
            ("wt", "json"),
        ];
        self.http.post(self.url(&[collection, "select"])).query(&FIXED)
    }

    /// For a handler that forces `omitHeader`: fails unless nothing lets a search end early. Solr
    /// fills these macros with the parameters in force, and echoes the query when debugging.
    async fn check_has_no_limits(&self, collection: &str) -> Result<(), ConnectorError> {
        const LIMITS: &str = "${timeAllowed:} ${cpuAllowed:} ${memAllowed:} ${maxHitsAllowed:} \
            ${shards.tolerant} ${segmentTerminateEarly} ${minExactCount}";
        const NO_LIMITS: &str = "    false false 2147483647";
        let query = |limits| format!("{{!lucene limits='{limits}'}}-*:*");
        let asked = query(LIMITS);
        let probe = [("q", &*asked), ("expandMacros", "true"), ("debug", "query"), ("rows", "0")];
        let echo = self.answer(self.search(collection).form(&probe)).await?;
        match echo["debug"]["rawquerystring"] == query(NO_LIMITS) {
            true => Ok(()),
            false => Err(misconfigured(format!(
                "the /select handler of \"{collection}\" may give partial results, and hides that \
                 with omitHeader; remove omitHeader from its invariants"
            ))),
        }
    }

    async fn answer(&self, request: RequestBuilder) -> Result<Value, ConnectorError> {
        let lost = |error: reqwest::Error| {
            ConnectorError::new(
                Fault::Unavailable,
                format!("{}: {}", self.base, service::root_cause(&error)),
            )
        };
        let response = request.send().await.map_err(lost)?;
        let (status, path) = (response.status(), response.url().path().to_owned());
        let body: Option<Value> =
            serde_json::from_slice(&response.bytes().await.map_err(lost)?).ok();
        let fault = match (status, &body) {
            (StatusCode::OK, Some(_)) => return Ok(body.unwrap_or_default()),
            (StatusCode::OK, None) => {
                return Err(misconfigured(format!("{} is not Solr", self.base)));
            }
            (StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN, _) => Fault::Misconfigured,
            (StatusCode::BAD_GATEWAY | StatusCode::SERVICE_UNAVAILABLE, _) => Fault::Unavailable,
            _ => Fault::Statement,
        };
        let said = body.as_ref().and_then(|body| body["error"]["msg"].as_str());
        let said = said.map_or_else(|| format!("{status} for {path}"), str::to_owned);
        Err(ConnectorError::new(fault, said).classify_by_message())
    }
}
