//! The error of loading manifests.

/// Every fault that was found, one a line.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}", .0.join("\n"))]
pub struct ManifestError(pub(super) Vec<String>);

impl From<String> for ManifestError {
    fn from(fault: String) -> Self {
        Self(vec![fault])
    }
}
