//! A client for the calls of Iceberg's REST catalog that read.

mod http;

use std::collections::HashMap;
use std::sync::Arc;

use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::value::RawValue;
use tokio::sync::OnceCell;
use tributary_connector_api::Fault;
use tributary_connector_common::ConnectorError;
use tributary_crds::{IcebergSpec, Secrets};

use http::Http;

/// Joins the levels of a namespace in a URL.
const LEVEL_SEPARATOR: &str = "\u{1f}";
/// These bound a listing that never ends.
const MAX_PAGES: usize = 10_000;
const MAX_NAMESPACES: usize = 10_000;

type Result<T> = std::result::Result<T, ConnectorError>;
pub type Properties = HashMap<String, String>;

pub struct Client {
    http: Http,
    warehouse: Option<String>,
    configuration: OnceCell<Configuration>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Configuration {
    defaults: Properties,
    overrides: Properties,
}

/// A table as the catalog has it at one moment.
pub struct Loaded {
    pub location: String,
    /// How to reach its files, with any credentials that the catalog vends.
    pub storage: Properties,
    pub(crate) metadata: Arc<str>,
}

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
struct Page {
    next_page_token: Option<String>,
    #[serde(default)]
    namespaces: Vec<Vec<String>>,
    #[serde(default)]
    identifiers: Vec<Identifier>,
}

#[derive(Deserialize)]
struct Identifier {
    name: String,
}

impl Client {
    /// Does no I/O.
    pub fn new(spec: &IcebergSpec, secrets: &Secrets) -> Result<Self> {
        let (warehouse, configuration) = (spec.warehouse.clone(), OnceCell::new());
        Ok(Self { http: Http::new(spec, secrets)?, warehouse, configuration })
    }

    /// Whether the catalog runs on this machine.
    pub fn is_local(&self) -> bool {
        self.http.is_loopback()
    }

    /// Asks the catalog something that it can answer at once.
    pub async fn ping(&self) -> Result<()> {
        self.fetch_configuration().await.map(drop)
    }

    async fn fetch_configuration(&self) -> Result<Configuration> {
        let query = self.warehouse.as_deref().map(|it| ("warehouse", it));
        self.http.get(&["config"], query.as_slice()).await
    }

    async fn configuration(&self) -> Result<&Configuration> {
        self.configuration.get_or_try_init(|| self.fetch_configuration()).await
    }

    async fn get<T: DeserializeOwned>(&self, path: &[&str], query: &[(&str, &str)]) -> Result<T> {
        let Configuration { defaults, overrides } = self.configuration().await?;
        let prefix = overrides.get("prefix").or(defaults.get("prefix"));
        self.http.get_under(prefix.map_or("", String::as_str), path, query).await
    }

    async fn pages(&self, path: &[&str], parent: Option<&str>) -> Result<Vec<Page>> {
        let mut pages: Vec<Page> = Vec::new();
        while pages.len() < MAX_PAGES {
            let token = pages.last().and_then(|page| page.next_page_token.as_deref());
            if !pages.is_empty() && token.is_none_or(str::is_empty) {
                return Ok(pages);
            }
            let query = [("parent", parent), ("pageToken", token)];
            let query: Vec<_> = query.iter().filter_map(|(key, it)| Some((*key, (*it)?))).collect();
            let page = self.get(path, &query).await?;
            pages.push(page);
        }
        Err(ConnectorError::new(Fault::Statement, format!("a listing has over {MAX_PAGES} pages")))
    }

    /// Every namespace at any depth, each as its levels.
    pub async fn namespaces(&self) -> Result<Vec<Vec<String>>> {
        let (mut found, mut pending) = (Vec::new(), vec![Vec::new()]);
        while let Some(parent) = pending.pop() {
            let name = (!parent.is_empty()).then(|| parent.join(LEVEL_SEPARATOR));
            let pages = match self.pages(&["namespaces"], name.as_deref()).await {
                // A catalog may have no nested namespaces, or not let us list them.
                Err(error) if name.is_some() && error.fault != Fault::Unavailable => continue,
                pages => pages?,
            };
            let children = pages.into_iter().flat_map(|page| page.namespaces);
            for child in children.filter(|it| it.len() > parent.len() && it.starts_with(&parent)) {
                pending.push(child.clone());
                found.push(child);
            }
            if found.len() > MAX_NAMESPACES {
                let why = format!("the catalog has over {MAX_NAMESPACES} namespaces");
                return Err(ConnectorError::new(Fault::Statement, why));
            }
        }
        Ok(found)
    }

    pub async fn tables(&self, namespace: &[String]) -> Result<Vec<String>> {
        let namespace = namespace.join(LEVEL_SEPARATOR);
        let pages = self.pages(&["namespaces", &namespace, "tables"], None).await?;
        Ok(pages.into_iter().flat_map(|page| page.identifiers).map(|it| it.name).collect())
    }

    pub async fn load(&self, namespace: &[String], table: &str) -> Result<Loaded> {
        #[derive(Deserialize)]
        #[serde(rename_all = "kebab-case")]
        struct Answer {
            metadata: Box<RawValue>,
            config: Option<Properties>,
            storage_credentials: Option<Vec<Vended>>,
        }
        #[derive(Deserialize)]
        struct Vended {
            prefix: String,
            config: Properties,
        }
        #[derive(Deserialize)]
        struct Located {
            location: String,
        }
        let namespace = namespace.join(LEVEL_SEPARATOR);
        let answer: Answer = self.get(&["namespaces", &namespace, "tables", table], &[]).await?;
        let Located { location } = serde_json::from_str(answer.metadata.get()).map_err(|why| {
            ConnectorError::new(Fault::Statement, format!("{table} has corrupt metadata: {why}"))
        })?;
        let folder = format!("{}/", location.trim_end_matches('/'));
        let vended = answer.storage_credentials.into_iter().flatten();
        let vended =
            vended.filter(|it| folder.starts_with(&it.prefix)).max_by_key(|it| it.prefix.len());
        let Configuration { defaults, overrides } = self.configuration().await?;
        let layers = [
            Some(defaults.clone()),
            Some(overrides.clone()),
            answer.config,
            vended.map(|it| it.config),
        ];
        let storage = layers.into_iter().flatten().flatten().collect();
        Ok(Loaded { location, storage, metadata: answer.metadata.get().into() })
    }
}
