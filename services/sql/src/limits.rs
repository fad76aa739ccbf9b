//! How large a statement may be. `docs/security.md` states the same figures.

pub const SQL_BYTES: usize = 2 << 20;
/// Brackets within brackets.
pub(crate) const NESTING: usize = 100;
/// Keywords and operators. A syntax tree is no deeper than this, so it can be dropped on our stacks.
pub(crate) const OPERATORS: usize = 100_000;
/// The depth of one expression, which a chain such as `a OR b OR c` adds to with each term.
pub(crate) const EXPRESSION_DEPTH: usize = 2_000;
/// Tables and `SELECT`s, counting those of a view or a `WITH` query at each use.
pub const RELATIONS: usize = 2_000;
pub(crate) const PARAMETERS: usize = 65_535;
pub(crate) const GROUPING_SETS: usize = 4_096;
/// Operators and operands that are written out again, where SQL uses one operand several times.
pub(crate) const REPEATED_OPERATORS: usize = 1_000_000;
