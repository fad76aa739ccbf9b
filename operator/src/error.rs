//! Why the operator, or one reconcile, failed.

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Kubernetes(#[from] kube::Error),
    #[error("cannot elect a leader: {0}")]
    Election(#[from] kube_lease_manager::LeaseManagerError),
    #[error("the {0} template is not a PodTemplateSpec in JSON: {1}")]
    Template(&'static str, serde_json::Error),
    #[error("cannot encode the schema: {0}")]
    Publication(#[from] std::io::Error),
    #[error(transparent)]
    Task(#[from] tokio::task::JoinError),
}
