//! How large a request may be. `docs/security.md` states the same figures.

pub(crate) use tributary_sql::limits::{RELATIONS, SQL_BYTES};

pub(crate) const PARAMETER_ROWS: usize = 10_000;
pub(crate) const PARAMETER_BYTES: usize = 8 << 20;
/// One gRPC message from a client. It leaves room for a handle that holds both text and values.
pub(crate) const MESSAGE_BYTES: usize = 32 << 20;
/// Keeps a session's cookie small.
pub(crate) const SETTING_BYTES: usize = 255;
