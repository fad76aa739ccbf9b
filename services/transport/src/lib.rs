//! Listening sockets, TLS and the cluster key, for planners and workers alike. Certificates and
//! keys are read again when their files change. This crate knows nothing of what is sent.

mod key;
mod listener;
mod reloading;
mod tls;

pub use key::{ClusterKey, KeyError};
pub use listener::{Connection, accept, next_socket};
pub use reloading::Reloading;
pub use tls::{ClusterTls, ServerTls, TlsError};
