//! Code that several connectors share: decoding rows, pooling connections, sampling and TLS.
//!
//! A connector may use any of it, or none. Nothing outside the connectors depends on this crate.

pub mod arrow_types;
pub mod decode;
pub mod failure;
pub mod limited;
pub mod pool;
pub mod probe;
pub mod sample;
pub mod service;
pub mod tls;
