//! Which connector serves which kind of engine.

use std::sync::Arc;

use tributary_crds::{QueryEngineSpec, Secrets};

use crate::{Connector, Fault, SourceError};

/// Makes the connector for a spec whose paths are absolute. It does no I/O.
pub fn connect(
    name: &str,
    spec: &QueryEngineSpec,
    _secrets: &Secrets,
) -> Result<Arc<dyn Connector>, SourceError> {
    let message = format!("this build has no connector for {}", spec.kind_name());
    Err(SourceError::new(name, Fault::Misconfigured, message))
}
