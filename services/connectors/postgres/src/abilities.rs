//! What a server can compute as we do. Discovery leaves that in each table's locator.

use std::sync::Arc;

use postgres_protocol::escape::escape_identifier;
use serde::{Deserialize, Serialize};
use tributary_catalog::CaseRules;
use tributary_connector_common::ConnectorError;
use tributary_connector_common::probe::optional;
use tributary_ir::sql::ScalarCall;

use crate::server::Server;

pub(crate) const DEFAULT_COLLATION: &str = "\"default\"";

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Abilities {
    /// The major version.
    pub version: u32,
    /// The name of a collation whose cases and classes of characters are those of C.UTF-8.
    #[serde(rename = "collation")]
    pub our_collation: Option<String>,
}

impl Abilities {
    pub(crate) fn of(call: &ScalarCall<'_>) -> Self {
        match call.locator() {
            Some(locator) => serde_json::from_str(locator).unwrap_or_default(),
            // Only staged rows are read. A server that lacks the collation refuses the statement,
            // and the query then does without staging.
            None if call.is_checked => {
                Self { version: u32::MAX, our_collation: Some("C.utf8".to_owned()) }
            }
            None => Self::default(),
        }
    }

    /// `candidates` are the names of collations that should be like C.UTF-8, best first.
    pub(crate) async fn find(
        server: &Arc<Server>,
        version: u32,
        candidates: Vec<String>,
    ) -> Result<Self, ConnectorError> {
        for name in candidates {
            if case_rules(server, &escape_identifier(&name)).await? == Some(CaseRules::Simple) {
                return Ok(Self { version, our_collation: Some(name) });
            }
        }
        Ok(Self { version, our_collation: None })
    }

    pub(crate) fn locator(&self) -> Option<String> {
        serde_json::to_string(self).ok()
    }
}

/// Asks what a collation makes of the letters on which locales disagree. `None` for any rules but
/// those that we know, such as Lithuanian's.
pub(crate) async fn case_rules(
    server: &Arc<Server>,
    collation: &str,
) -> Result<Option<CaseRules>, ConnectorError> {
    let question = format!("SELECT lower('I İ \u{212a} Ì ΑΣ' COLLATE {collation})");
    let answer = optional(server.values(&question).await)?.unwrap_or_default().concat();
    Ok(match answer.as_str() {
        "i İ \u{212a} Ì ΑΣ" => Some(CaseRules::Ascii),
        "i i k ì ασ" => Some(CaseRules::Simple),
        "i i\u{307} k ì ας" => Some(CaseRules::Full),
        "ı i k ì ασ" | "ı i k ì ας" => Some(CaseRules::Turkic),
        _ => None,
    })
}
