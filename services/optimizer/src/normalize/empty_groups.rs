//! Gives aggregates their values for no rows, where an outer join stands in for an empty group.

use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::{Expr, lit, when};
use tributary_ir::{Attributes, Definition, column};

/// Every other aggregate of no rows is NULL.
const COUNTS: [&str; 3] = ["approx_distinct", "count", "regr_count"];

/// Gives the counts new attributes, and returns what defines the old ones above the outer join.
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
