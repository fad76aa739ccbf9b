//! How large a statement may be. `docs/security.md` states the same figures.

pub const SQL_BYTES: usize = 2 << 20;
/// Brackets within brackets.
pub(crate) const NESTING: usize = 100;
/// Keywords and operators. This bounds a syntax tree's depth, so dropping it cannot overflow the
/// stack.
pub(crate) const OPERATORS: usize = 100_000;
/// The depth of one expression. Each term of a chain such as `a OR b OR c` adds a level.
pub(crate) const EXPRESSION_DEPTH: usize = 2_000;
/// Tables and `SELECT`s, counting those of a small view or a `WITH` query at each use.
pub const RELATIONS: usize = 2_000;
pub(crate) const PARAMETERS: usize = 65_535;
pub(crate) const GROUPING_SETS: usize = 4_096;
/// Expression nodes that are bound or copied. SQL that uses an operand twice doubles them.
pub(crate) const BOUND_OPERATORS: usize = 400_000;
/// A view or a `WITH` query with more tables and `SELECT`s than this is not copied to its uses.
pub(crate) const COPIED_RELATIONS: usize = 64;
/// Nor is one with more expression nodes and columns than this.
pub(crate) const COPIED_OPERATORS: usize = 10_000;
/// Operators above one another in the bound tree, which every later phase walks by recursion.
pub(crate) const PLAN_DEPTH: usize = 5_000;
/// Columns of one select list or `FROM` clause, with the fields of their structs.
pub(crate) const COLUMNS: usize = 32_768;
/// Columns of the bound tree, each counted at every operator that may have to pass it on.
pub(crate) const PASSED_COLUMNS: usize = 32_000_000;
