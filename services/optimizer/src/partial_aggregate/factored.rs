//! Takes factors with few values, such as rates, out of sums, so that they multiply once for each
//! value and not once for each row. Decimal arithmetic is most of what such sums cost a row store.
//!
//! ```text
//! Aggregate by shop: sum(price * (1 + tax))   =>   Aggregate by shop: sum(part * (1 + tax))
//!   sales                                            Aggregate by shop, tax: part = sum(price)
//!                                                      sales
//! ```
//!
//! That is exact for decimals alone: floats would round differently, and integers overflow sooner.

use std::collections::HashSet;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::logical_expr::expr::AggregateFunction;
use datafusion::logical_expr::utils::split_binary;
use datafusion::logical_expr::{Expr, Operator as BinaryOperator};
use itertools::Itertools;
use tributary_ir::{Aggregate, Definition, Fragment, Operator};

use super::steps::{Steps, Whole, is_splittable, is_total};
use crate::limits::{MAX_FACTOR_VALUES, MIN_FACTORED_SUMS};
use tributary_ir::Attributes;

pub(super) fn split(whole: &Whole<'_>, attributes: &mut Attributes) -> Result<Option<Fragment>> {
    let Whole { aggregate, calls, input, .. } = whole;
    let can_split = |(call, (result, _)): (&&AggregateFunction, &Definition)| {
        is_splittable(call, result) && is_total(&call.params.args[0], attributes)
    };
    if !calls.iter().zip(&aggregate.functions).all(can_split) {
        return Ok(None);
    }
    let product = |call| Product::summed_by(call, attributes, |it| has_few_values(it, attributes));
    let products = calls.iter().copied().map(product).collect_vec();
    if products.iter().flatten().count() < MIN_FACTORED_SUMS {
        return Ok(None);
    }
    let factors = products.iter().flatten().flat_map(|it| it.factor.column_refs());
    let keys: HashSet<&String> =
        factors.map(|it| &it.name).chain(aggregate.groups.iter().map(|it| it.name())).collect();
    let groups = input.columns.iter().filter(|it| keys.contains(it.name())).cloned().collect();

    let mut steps = Steps::new(attributes);
    for (((result, _), call), product) in aggregate.functions.iter().zip(calls).zip(products) {
        match product {
            Some(Product { summand, factor }) => steps.add_scaled(summand, factor, result)?,
            None => steps.add(call, None, result)?,
        }
    }
    let early = Operator::Aggregate(Aggregate { groups, functions: steps.parts() });
    Ok(Some(steps.finish(whole, Fragment::new(early, vec![Fragment::clone(input)]))))
}

pub(super) struct Product {
    pub(super) summand: Expr,
    /// Reads at least one column.
    pub(super) factor: Expr,
}

impl Product {
    /// The argument of a sum of decimals, if some of its terms are factors and some are not.
    pub(super) fn summed_by(
        call: &AggregateFunction,
        attributes: &Attributes,
        is_factor: impl Fn(&Expr) -> bool,
    ) -> Option<Self> {
        let terms = split_binary(call.params.args.first()?, BinaryOperator::Multiply);
        let is_decimal =
            |it: &&Expr| matches!(attributes.type_of(it), Ok(DataType::Decimal128(..)));
        let is_plain_sum =
            call.func.name() == "sum" && call.params.filter.is_none() && !call.params.distinct;
        (is_plain_sum && terms.iter().all(is_decimal)).then_some(())?;
        let (factors, summands): (Vec<_>, Vec<_>) = terms.into_iter().cloned().partition(is_factor);
        let [summand, factor] = [summands, factors].map(|it| it.into_iter().reduce(|a, b| a * b));
        Some(Self { summand: summand?, factor: factor.filter(Expr::any_column_refs)? })
    }
}

fn has_few_values(term: &Expr, attributes: &Attributes) -> bool {
    term.column_refs().iter().all(|column| {
        let distinct = attributes.origin(&column.name).and_then(|it| it.statistics().distinct);
        let is_exact = attributes.get(&column.name).is_some_and(|it| !it.data_type().is_floating());
        is_exact && distinct.is_some_and(|it| it <= MAX_FACTOR_VALUES)
    })
}
