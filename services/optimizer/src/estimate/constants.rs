//! What the estimator assumes where statistics say nothing.
//!
//! Each constant is a guess: no measurement is recorded for it. A selectivity is a fraction of rows.

/// Rows of a table function or the like.
pub(super) const UNKNOWN_ROWS: f64 = 1000.0;
/// Elements of a list that is not a literal.
pub(super) const UNKNOWN_LIST_LENGTH: f64 = 10.0;
/// Bytes of a value of variable width.
pub(super) const UNKNOWN_WIDTH: f64 = 24.0;
/// A column has its table's rows to this power as distinct values.
pub(super) const UNKNOWN_DISTINCT_EXPONENT: f64 = 0.75;
/// But it has at least this many distinct values, if its table has the rows.
pub(super) const MIN_UNKNOWN_DISTINCT: f64 = 200.0;

/// Selectivity of a predicate of no known form.
pub(super) const UNKNOWN_PREDICATE: f64 = 0.25;
/// Selectivity of a boolean column, and of a semi join without keys.
pub(super) const UNKNOWN_CONDITION: f64 = 0.5;
/// Selectivity of `a < b` and the like.
pub(super) const UNKNOWN_ORDER: f64 = 0.4;
/// Selectivity of a threshold on a computed value, as in `HAVING`, which usually keeps unusual rows.
pub(super) const UNKNOWN_THRESHOLD: f64 = 0.1;
/// Selectivity of `LIKE`.
pub(super) const UNKNOWN_PATTERN: f64 = 0.05;
/// Selectivity of `IS NULL`.
pub(super) const UNKNOWN_NULLS: f64 = 0.1;

/// Least selectivity of a range. Statistics lag behind the data, so no range counts as empty.
pub(super) const MIN_RANGE_SELECTIVITY: f64 = 1e-6;
/// Least selectivity of a negation or of `IS NULL`.
pub(super) const MIN_NEGATION_SELECTIVITY: f64 = 0.01;
/// Greatest selectivity of an `IN` list.
pub(super) const MAX_LIST_SELECTIVITY: f64 = 0.99;
/// Least selectivity of an anti join, which is usually written because some rows do miss.
pub(super) const MIN_ANTI_JOIN_SELECTIVITY: f64 = 0.1;

/// Items of an `IN` list that are looked up in the statistics. The rest count as equally common.
pub(super) const MAX_LIST_LOOKUPS: usize = 100;
/// A column counts as sorted if its correlation with the stored order is above this.
pub(super) const MIN_SORTED_CORRELATION: f64 = 0.99;
/// Histogram bounds that are needed as a sample to try a pattern on.
pub(super) const MIN_PATTERN_SAMPLE: f64 = 10.0;
/// A pattern that matches none of those bounds counts as matching this many.
pub(super) const MIN_PATTERN_HITS: f64 = 0.2;
/// Selectivity of a test for a part of an array or a document.
pub(super) const UNKNOWN_CONTAINMENT: f64 = 0.005;
/// A function keeps its column's values apart if this share of its sampled values occur only once.
pub(super) const MIN_SHARE_KEPT_APART: f64 = 0.9;
/// The expressions of one query that are computed for a sample, and the operators that each may have.
pub(super) const MAX_SAMPLED_EXPRESSIONS: usize = 64;
pub(super) const MAX_SAMPLED_SIZE: usize = 64;
