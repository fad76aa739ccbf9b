//! How large a statement may be. `docs/security.md` states the same figures.

pub(crate) const SQL_BYTES: usize = 2 << 20;
/// Brackets within brackets.
pub(crate) const NESTING: usize = 100;
/// Keywords and operators. A syntax tree is no deeper than this, so it can be dropped on our stacks.
pub(crate) const OPERATORS: usize = 100_000;
/// The depth of one expression, which a chain such as `a OR b OR c` adds to with each term.
pub(crate) const EXPRESSION_DEPTH: usize = 2_000;
/// Tables and `SELECT`s, counting those of a `WITH` query at each use.
pub(crate) const RELATIONS: usize = 2_000;
pub(crate) const PARAMETERS: usize = 65_535;
pub(crate) const PARAMETER_ROWS: usize = 10_000;
pub(crate) const PARAMETER_BYTES: usize = 8 << 20;
/// One gRPC message from a client. It leaves room for a handle that holds both text and values.
pub(crate) const MESSAGE_BYTES: usize = 32 << 20;
/// Keeps a session's cookie small.
pub(crate) const SETTING_BYTES: usize = 255;
