//! How large a statement may be. `docs/security.md` states the same figures.

pub const SQL_BYTES: usize = 2 << 20;
/// Brackets within brackets.
pub(crate) const NESTING: usize = 100;
/// Keywords and operators. This bounds a syntax tree's depth, so dropping it cannot overflow the
/// stack.
pub(crate) const OPERATORS: usize = 100_000;
/// The depth of one expression. Each term of a chain such as `a OR b OR c` adds a level.
pub(crate) const EXPRESSION_DEPTH: usize = 2_000;
/// Tables and `SELECT`s, counting those of a view or a `WITH` query at each use.
pub const RELATIONS: usize = 2_000;
pub(crate) const PARAMETERS: usize = 65_535;
pub(crate) const GROUPING_SETS: usize = 4_096;
/// Expression nodes that the binder duplicates, where SQL uses one operand several times.
pub(crate) const REPEATED_OPERATORS: usize = 1_000_000;
