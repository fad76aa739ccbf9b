//! The settings of an Iceberg REST catalog.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{AzureSpec, FilesSpec, GcsSpec, S3Spec, Settings};
use crate::{Credential, Invalid};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct IcebergSpec {
    /// The catalog's URL, up to the /v1 in its calls.
    #[schemars(length(min = 1))]
    pub url: String,
    /// The warehouse to ask the catalog for, if it has several.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub warehouse: Option<String>,
    /// Where a bearer token is kept.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub token: Option<Credential>,
    /// Gets tokens by OAuth's client credentials flow, in place of a fixed token.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub oauth: Option<OAuthSpec>,
    /// Where the PEM certificates of the authorities to trust are kept. Default: the system's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ca: Option<Credential>,
    /// The folder or the bucket that holds the tables. Nothing outside it is read. It is needed to
    /// read local files, or to use the process's own credentials, unless the catalog is on localhost.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub path: Option<String>,
    /// How to reach tables on S3. A key that the catalog vends is used in place of this one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub s3: Option<S3Spec>,
    /// The same for Google Cloud Storage.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gcs: Option<GcsSpec>,
    /// The same for Azure.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub azure: Option<AzureSpec>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct OAuthSpec {
    /// The client to sign in as.
    pub client_id: String,
    /// Where the client's secret is kept.
    pub client_secret: Credential,
    /// Default: the catalog's own /v1/oauth/tokens.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub token_url: Option<String>,
    /// Default: catalog.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scope: Option<String>,
}

impl IcebergSpec {
    /// See [`FilesSpec::redirects_identity`].
    pub fn redirects_identity(&self) -> bool {
        let (gcs, azure) = (self.gcs.clone(), self.azure.clone());
        FilesSpec { gcs, azure, ..FilesSpec::default() }.redirects_identity()
    }

    pub fn credentials(&self) -> Vec<&Credential> {
        let keys = self.s3.iter();
        let keys =
            keys.flat_map(|it| [&it.access_key_id, &it.secret_access_key, &it.session_token]);
        let clouds = self
            .gcs
            .iter()
            .flat_map(Settings::credentials)
            .chain(self.azure.iter().flat_map(Settings::credentials));
        let secret = self.oauth.iter().map(|it| &it.client_secret);
        [&self.token, &self.ca]
            .into_iter()
            .chain(keys)
            .flatten()
            .chain(secret)
            .chain(clouds)
            .collect()
    }
}

impl Settings for IcebergSpec {
    fn validate(&self) -> Result<(), Invalid> {
        let token_url = self.oauth.as_ref().and_then(|it| it.token_url.as_ref());
        for (field, url) in [("url", Some(&self.url)), ("oauth.tokenUrl", token_url)] {
            let is_plain = |url: &String| {
                (url.starts_with("http://") || url.starts_with("https://"))
                    && !url.contains(['@', '?', '#'])
            };
            let why = "must be like https://HOST/PATH, with no user, password or query";
            Invalid::unless(url.is_none_or(is_plain), field, why)?;
        }
        Invalid::unless(
            self.token.is_none() || self.oauth.is_none(),
            "token",
            "cannot go with oauth",
        )?;
        Invalid::unless(self.path.as_deref() != Some(""), "path", "must not be empty")?;
        self.gcs.iter().try_for_each(|it| it.validate().map_err(|why| why.within("gcs")))?;
        self.azure.iter().try_for_each(|it| it.validate().map_err(|why| why.within("azure")))?;
        self.s3.iter().try_for_each(|s3| s3.validate().map_err(|invalid| invalid.within("s3")))
    }

    fn credentials(&self) -> Vec<&Credential> {
        Self::credentials(self)
    }
}
