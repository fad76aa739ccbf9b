//! Tables whose rows are built only once it is known which of them a query needs.

use std::fmt::Debug;

use datafusion::arrow::array::{ArrayRef, BooleanArray};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::Result;

/// A table that the planner process can list, such as `information_schema.columns`.
pub trait Listing: Debug + Send + Sync {
    fn schema(&self) -> SchemaRef;

    fn candidates(&self) -> Box<dyn Candidates + '_>;
}

/// What is left of a listing. At first each candidate stands for a group of rows, such as all the
/// columns of one table. [`Self::expand`] replaces the groups with their rows.
pub trait Candidates {
    fn count(&self) -> usize;

    /// Whether a column has one value for each candidate. After expanding, every column has.
    fn is_known(&self, column: usize) -> bool;

    /// The values of a known column.
    fn values(&self, column: usize) -> Result<ArrayRef>;

    /// Keeps the candidates for which `keep` is true.
    fn retain(&mut self, keep: &BooleanArray);

    fn expand(&mut self);
}
