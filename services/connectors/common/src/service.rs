//! What engines that are reached by a URL have in common.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use http::HeaderValue;
use tributary_connector_api::Fault;
use tributary_crds::{Secrets, ServiceSpec};

use crate::ConnectorError;

/// The value of the `Authorization` header, if the spec has credentials.
pub fn authorization(
    spec: &ServiceSpec,
    secrets: &Secrets,
) -> Result<Option<HeaderValue>, ConnectorError> {
    let [password, token] = [&spec.password, &spec.token].map(|at| secrets.get(at.as_ref()?));
    let text = match (&spec.user, token) {
        (Some(user), _) => {
            let pair = format!("{user}:{}", password.unwrap_or_default());
            format!("Basic {}", BASE64_STANDARD.encode(pair))
        }
        (None, Some(token)) => format!("Bearer {}", token.trim()),
        (None, None) => return Ok(None),
    };
    let mut value = HeaderValue::try_from(text).map_err(|_| {
        ConnectorError::new(Fault::Misconfigured, "the token cannot be sent in a header")
    })?;
    value.set_sensitive(true);
    Ok(Some(value))
}

/// The innermost cause, which is the one that says what happened.
pub fn root_cause(error: &(dyn std::error::Error + 'static)) -> String {
    let causes = std::iter::successors(Some(error), |error| error.source());
    causes.last().unwrap_or(error).to_string()
}
