//! Code that several connectors share: decoding rows, pooling connections, sampling and TLS.
//!
//! It knows no engine in particular. Nothing outside the connectors depends on this crate.

pub mod arrow_types;
mod config;
pub mod conform;
pub mod decode;
mod error;
pub mod limited;
mod lock_timeout;
pub mod outline;
pub mod pool;
pub mod probe;
pub mod sample;
pub mod service;
pub mod tls;

pub use config::EngineConfig;
pub use error::ConnectorError;
pub use lock_timeout::LockTimeout;
