//! How files on Google Cloud Storage and on Azure are reached.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Settings;
use crate::{Credential, Invalid};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct GcsSpec {
    /// The server's URL. Default: GOOGLE_BASE_URL, else Google's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub endpoint: Option<String>,
    /// Where a service account's JSON key is kept. With no credential, requests are anonymous.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub service_account_key: Option<Credential>,
    /// Where an OAuth access token is kept.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub token: Option<Credential>,
    /// Use the identity of the pod or the machine. This may ask its metadata service.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub workload_identity: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct AzureSpec {
    /// The storage account. Default: AZURE_STORAGE_ACCOUNT_NAME.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub account: Option<String>,
    /// The account's URL. Default: AZURE_STORAGE_ENDPOINT, else https://ACCOUNT.blob.core.windows.net.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub endpoint: Option<String>,
    /// Where the account's key is kept. With no credential, requests are anonymous.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub account_key: Option<Credential>,
    /// Where a shared access signature is kept.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sas_token: Option<Credential>,
    /// Where a service principal's secret is kept. It needs tenantId and clientId.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub client_secret: Option<Credential>,
    /// The service principal's tenant.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tenant_id: Option<String>,
    /// The service principal's application.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub client_id: Option<String>,
    /// Use the identity of the pod or the machine. This may ask its metadata service.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub workload_identity: bool,
}

impl Settings for GcsSpec {
    fn validate(&self) -> Result<(), Invalid> {
        let ways = self.credentials().len() + usize::from(self.workload_identity);
        let why = "must have at most one of serviceAccountKey, token and workloadIdentity";
        Invalid::unless(ways <= 1, "", why)
    }

    fn credentials(&self) -> Vec<&Credential> {
        [&self.service_account_key, &self.token].into_iter().flatten().collect()
    }
}

impl Settings for AzureSpec {
    fn validate(&self) -> Result<(), Invalid> {
        let ways = self.credentials().len() + usize::from(self.workload_identity);
        let why =
            "must have at most one of accountKey, sasToken, clientSecret and workloadIdentity";
        Invalid::unless(ways <= 1, "", why)?;
        let is_principal = self.client_secret.is_some();
        Invalid::unless(
            [&self.tenant_id, &self.client_id].iter().all(|id| id.is_some() == is_principal),
            "clientSecret",
            "must be given together with tenantId and clientId",
        )
    }

    fn credentials(&self) -> Vec<&Credential> {
        [&self.account_key, &self.sas_token, &self.client_secret].into_iter().flatten().collect()
    }
}
