//! Opens the store that holds a catalog's table, with the credentials that the catalog vends.
//!
//! A catalog chooses where its tables are. So our own disk and our own credentials serve it only
//! under the engine's `path`, or if it runs on this machine. Each process asks the catalog itself,
//! and no plan holds a credential.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use tributary_connector_api::{Fault, SourceError};
use tributary_connector_common::EngineConfig;
use tributary_crds::{AzureSpec, Credential, FilesSpec, GcsSpec, IcebergSpec, S3Spec, Secrets};
use tributary_iceberg::rest::{Client, Loaded, Properties};

use crate::store::{Store, normalized};

/// Vended credentials expire, so a long scan asks for new ones this often.
const MAX_CREDENTIALS_AGE: Duration = Duration::from_secs(60);

pub(super) struct Catalog {
    pub client: Client,
    engine: String,
    spec: IcebergSpec,
    secrets: Secrets,
    /// By namespace and table.
    stores: Mutex<HashMap<(Vec<String>, String), Opened>>,
}

struct Opened {
    settings: (FilesSpec, Secrets),
    store: Arc<Store>,
    at: Instant,
}

/// The settings that a catalog gives for a table's storage.
struct Vended<'a> {
    properties: &'a Properties,
    secrets: Vec<(Credential, String)>,
}

impl Vended<'_> {
    fn text(&self, name: &str) -> Option<String> {
        self.properties.get(name).cloned()
    }

    fn secret(&mut self, name: &str) -> Option<Credential> {
        let credential = Credential::Env(name.to_owned());
        self.secrets.push((credential.clone(), self.text(name)?));
        Some(credential)
    }

    fn gcs(&mut self, own: GcsSpec) -> GcsSpec {
        match self.secret("gcs.oauth2.token") {
            None => own,
            token => GcsSpec { endpoint: own.endpoint, token, ..GcsSpec::default() },
        }
    }

    /// A signature is vended for the host in `abfss://CONTAINER@HOST/PATH`, or for its account.
    fn azure(&mut self, own: AzureSpec, location: &str) -> AzureSpec {
        let host = location.split(['@', '/']).nth(3).unwrap_or_default();
        let account = host.split('.').next().unwrap_or_default();
        let mut names = [host, account].into_iter();
        match names.find_map(|name| self.secret(&format!("adls.sas-token.{name}"))) {
            None => own,
            sas_token => {
                let (account, endpoint) = (Some(account.to_owned()), own.endpoint);
                AzureSpec { account, endpoint, sas_token, ..AzureSpec::default() }
            }
        }
    }

    /// A catalog that vends no key chooses the endpoint only if it `is_local`, since ours goes there.
    fn s3(&mut self, own: S3Spec, is_local: bool) -> S3Spec {
        let endpoint = own.endpoint.clone().or(self.text("s3.endpoint"));
        let region = own.region.clone().or(self.text("s3.region")).or(self.text("client.region"));
        match self.secret("s3.access-key-id") {
            None if is_local => S3Spec { endpoint, region, ..own },
            None => S3Spec { region, ..own },
            access_key_id => S3Spec {
                endpoint,
                region,
                access_key_id,
                secret_access_key: self.secret("s3.secret-access-key"),
                session_token: self.secret("s3.session-token"),
                instance_role: false,
            },
        }
    }
}

impl Catalog {
    pub(super) fn new(spec: &IcebergSpec, engine: &EngineConfig) -> Result<Self, SourceError> {
        Ok(Self {
            client: Client::new(spec, engine.secrets).map_err(|it| it.of(engine.name))?,
            engine: engine.name.to_owned(),
            spec: spec.clone(),
            secrets: engine.secrets.clone(),
            stores: Mutex::default(),
        })
    }

    pub(super) fn engine(&self) -> &str {
        &self.engine
    }

    fn stores(&self) -> MutexGuard<'_, HashMap<(Vec<String>, String), Opened>> {
        self.stores.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) async fn store(
        &self,
        namespace: &[String],
        name: &str,
    ) -> Result<Arc<Store>, SourceError> {
        let key = (namespace.to_vec(), name.to_owned());
        let fresh = |it: &Opened| (it.at.elapsed() < MAX_CREDENTIALS_AGE).then(|| it.store.clone());
        let known = self.stores().get(&key).and_then(fresh);
        match known {
            Some(store) => Ok(store),
            None => Ok(self.load(namespace, name).await?.0),
        }
    }

    /// Asks the catalog for a table's current metadata.
    pub(super) async fn load(
        &self,
        namespace: &[String],
        name: &str,
    ) -> Result<(Arc<Store>, Loaded), SourceError> {
        let table = self.client.load(namespace, name).await.map_err(|it| it.of(&self.engine))?;
        let settings = self.settings(&table);
        let settings =
            settings.map_err(|why| SourceError::new(&self.engine, Fault::Misconfigured, why))?;
        // Tables with the same settings share a store, and with it their connections.
        let known =
            self.stores().values().find(|it| it.settings == settings).map(|it| it.store.clone());
        let store = match known {
            Some(store) => store,
            None => Arc::new(Store::new(&self.engine, &settings.0, &settings.1)?),
        };
        let mut stores = self.stores();
        stores.retain(|_, it| it.at.elapsed() < 10 * MAX_CREDENTIALS_AGE);
        let opened = Opened { settings, store: store.clone(), at: Instant::now() };
        stores.insert((namespace.to_vec(), name.to_owned()), opened);
        Ok((store, table))
    }

    fn settings(&self, table: &Loaded) -> Result<(FilesSpec, Secrets), String> {
        let location = normalized(&table.location);
        let bucket = location
            .contains("://")
            .then(|| location.splitn(4, '/').take(3).collect::<Vec<_>>().join("/"));
        if bucket.is_none() && !location.starts_with('/') {
            return Err(format!("the table's location, {location}, is not absolute"));
        }
        let path = self.spec.path.clone().or(bucket).unwrap_or_else(|| location.clone());
        let mut vended = Vended { properties: &table.storage, secrets: Vec::new() };
        let mut files = FilesSpec { path, ..FilesSpec::default() };
        let has_key = match files.path.split_once("://") {
            Some(("s3", _)) => files
                .s3
                .insert(vended.s3(self.spec.s3.clone().unwrap_or_default(), self.client.is_local()))
                .access_key_id
                .is_some(),
            Some(("gs", _)) => {
                let gcs = files.gcs.insert(vended.gcs(self.spec.gcs.clone().unwrap_or_default()));
                gcs.token.is_some() || gcs.service_account_key.is_some()
            }
            Some(("az", _)) => {
                let own = self.spec.azure.clone().unwrap_or_default();
                let azure = files.azure.insert(vended.azure(own, &table.location));
                [&azure.sas_token, &azure.account_key, &azure.client_secret]
                    .iter()
                    .any(|it| it.is_some())
            }
            _ => false,
        };
        if !has_key && self.spec.path.is_none() && !self.client.is_local() {
            return Err(format!(
                "the catalog vends no credentials for {location}; give the engine some, or set \
                 iceberg.path to the folder or the bucket that holds the tables"
            ));
        }
        let own = self.spec.credentials().into_iter();
        let own = own.filter_map(|it| Some((it.clone(), self.secrets.get(it)?.to_owned())));
        Ok((files, own.chain(vended.secrets).collect()))
    }
}
