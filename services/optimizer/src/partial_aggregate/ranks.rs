//! Takes the first rows of each group in one input of a join, before they are joined.
//!
//! ```text
//! Filter n <= 3                               Filter n <= 3
//!   Window n = rank() by sku, order by at       Window n = rank() by sku, order by at
//!     Join id = product               =>          Join id = product
//!       products                                    products
//!       prices                                      Filter m <= 3
//!                                                     Window m = rank() by product, order by at
//!                                                       prices
//! ```
//!
//! The early window partitions by everything else that is read from its input. So wherever a row
//! that it drops would have gone, the rows that outrank it go too. It needs all the sort keys.

use std::collections::HashSet;

use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::{Expr, lit};
use itertools::Itertools;
use tributary_ir::{Fragment, Operator, column};

use super::descent::{Descent, grouping};
use super::is_volatile;
use crate::prune::prune;
use crate::ranking::TopRanks;
use crate::search::Search;

/// Takes the window, and gives another input for it.
pub(crate) fn ranked_early(
    top: &TopRanks<'_>,
    window: &Fragment,
    search: &Search<'_>,
) -> Result<Option<Fragment>> {
    // Columns alone, since an expression could fail or would have to see an outer join's NULLs.
    let sorted = top.order().iter().map(|it| Some(it.expr.try_as_col()?.name()));
    let Some(sorted) = sorted.collect::<Option<Vec<_>>>() else { return Ok(None) };
    let input = &window.inputs[0];
    let descent = Descent::to(&sorted, input, search);
    if is_volatile(&window.operator) || !descent.passed.iter().any(|(it, _)| it.inputs.len() > 1) {
        return Ok(None);
    }
    let operators = descent.operators();
    let partitioned = top.partition().iter().flat_map(Expr::column_refs).map(|it| it.name());
    let read = operators.iter().flat_map(Operator::reads).chain(partitioned).collect();
    let Some(groups) = grouping(&descent.target.columns, &HashSet::new(), &read) else {
        return Ok(None);
    };
    let mut call = top.call.clone();
    call.params.partition_by = groups.iter().map(column).collect_vec();
    let rank = search.attributes.borrow_mut().define("rank", call.into())?;
    let end = ScalarValue::from(top.end as u64).cast_to(rank.0.data_type())?;
    let is_early = column(&rank.0).lt_eq(lit(end));
    let early = descent.target.clone().then(Operator::Window(vec![rank])).filter(vec![is_early]);
    Ok(Some(prune(&descent.rebuilt(operators, early), &input.columns)))
}
