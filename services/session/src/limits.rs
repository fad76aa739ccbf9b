//! How large a request may be. `docs/security.md` states the same figures.

pub use tributary_sql::limits::{RELATIONS, SQL_BYTES};

pub const PARAMETER_ROWS: usize = 10_000;
pub const PARAMETER_BYTES: usize = 8 << 20;
/// Keeps a session's cookie small.
pub(crate) const SETTING_BYTES: usize = 255;
