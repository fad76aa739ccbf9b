//! Listening sockets and TLS, for planners and workers alike, with certificates that are read again
//! when their files change. This crate knows nothing of what is sent.

mod listener;
mod reloading;
mod tls;

pub use listener::{Connection, accept};
pub use reloading::Reloading;
pub use tls::{ClusterTls, ServerTls, TlsError};
