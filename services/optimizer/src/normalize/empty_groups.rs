//! Makes counts 0 instead of NULL where an unmatched row of an outer join represents an empty
//! group.

use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::{Expr, lit, when};
use tributary_ir::{Attributes, Definition, column};

/// The aggregates that return 0 for no rows. All others return NULL.
const COUNTS: [&str; 3] = ["approx_distinct", "count", "regr_count"];

/// Gives each count a new attribute. Returns definitions, to compute above the outer join, that set
/// each original attribute to the count, or to 0 if the count is NULL.
pub(super) fn with_zeros(
    functions: &mut [Definition],
    attributes: &mut Attributes,
) -> Result<Vec<Definition>> {
    let mut results = Vec::new();
    for (attribute, function) in functions {
        if matches!(function, Expr::AggregateFunction(call) if COUNTS.contains(&call.func.name())) {
            let result = std::mem::replace(attribute, attributes.like(attribute));
            let zero = lit(ScalarValue::new_zero(result.data_type())?);
            results.push((
                result,
                when(column(attribute).is_null(), zero).otherwise(column(attribute))?,
            ));
        }
    }
    Ok(results)
}
