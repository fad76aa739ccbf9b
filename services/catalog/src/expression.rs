//! Indexes that are more than a sorted list of whole columns.

use serde::{Deserialize, Serialize};

use crate::ColumnStatistics;

/// A key of an index that is computed from one column, or is searched otherwise than by order.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct IndexedExpression {
    /// The name of the column that it reads.
    pub column: String,
    /// Its functions, operators and constants, sorted: `["->>", "lower", "os"]`. A cast to anything
    /// but text is `cast`. An expression with the same outline is taken for the same one, which
    /// steers plans and never decides an answer.
    pub outline: Vec<String>,
    /// The same words with each operator before its operands, `$` for the column, and each cast's
    /// type, as in `cast int4`. An expression with the same form is the same one.
    pub form: Vec<String>,
    pub method: IndexMethod,
    /// Whether the index can be searched by this key alone.
    pub is_leading: bool,
    pub is_partial: bool,
    /// Set if the engine's own case mapping is known, for an index that depends on it.
    pub case: Option<CaseMapping>,
    pub statistics: Option<ColumnStatistics>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum IndexMethod {
    /// Finds equal values and ranges.
    Ordered,
    /// Finds the arrays and documents that contain something.
    Inverted,
    /// Finds the texts that match a pattern.
    Trigram,
}

/// How an index maps the case of letters.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CaseMapping {
    pub case: Case,
    pub rules: CaseRules,
    /// Set if the column's own equality maps the case: the engine's name for that operator.
    pub equality: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Case {
    Lower,
    Upper,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum CaseRules {
    /// Only `A` to `Z` have a case.
    Ascii,
    /// Each letter maps to one, as with us.
    Simple,
    /// As in ICU: `İ` becomes two characters, a final `Σ` becomes `ς`, and `ß` becomes `SS`.
    Full,
    /// Either of those two, but `I` pairs with `ı`, and `İ` with `i`.
    Turkic,
}

/// The column by whose ranges or values a table is stored in parts, which a filter can skip.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Partitioning {
    pub column: String,
    pub partitions: u32,
}
