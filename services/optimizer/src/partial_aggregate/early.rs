//! Aggregates one input early, so that fewer of its rows leave their engine.
//!
//! ```text
//! Aggregate by city, month: sum(total), count(DISTINCT id)
//!   Compute month = date_trunc('month', at)
//!     Join id = customer                      Aggregate by city, month: sum(part), count(DISTINCT id)
//!       customers                     =>        Join id = customer
//!       orders                                    customers
//!                                                 Aggregate by customer, month: part = sum(total)
//!                                                   Compute month = date_trunc('month', at)
//!                                                     orders
//! ```
//!
//! The early aggregate groups by everything else that is read from its input, so each of its rows
//! joins exactly as all the rows it stands for would. A function that ignores duplicates can then
//! stay as it is, and a count adds up how many rows each stands for. A sum must have its argument in that
//! input, apart from any factor of a product of decimals. On a side that an outer join fills with NULLs the argument must be a plain column:
//! `sum(coalesce(x, 1))` must also see the filled rows.

use std::collections::HashSet;
use std::mem::take;

use datafusion::common::Result;
use datafusion::logical_expr::expr::AggregateFunction;
use datafusion::logical_expr::{Expr, lit};
use itertools::Itertools;
use tributary_ir::{Aggregate, Attribute, Fragment, Operator, can_fail, column};

use super::descent::{Descent, grouping};
use super::factored::Product;
use super::steps::{Steps, Whole, ignores_duplicates, is_splittable, is_total};
use crate::constraints::unique_keys;
use crate::hoist::Hoister;
use crate::search::Search;

/// What becomes of one function.
enum Part {
    /// The early step computes it. The second is a `FILTER` that only the later step can test.
    Early(AggregateFunction, Option<Expr>),
    /// The early step sums the summand, and the later step multiplies that by the factor.
    Scaled(Product),
    /// It counts the rows for which this holds.
    Counted(Option<Expr>),
    Unchanged(Expr),
}

pub(super) fn split(
    whole: &Whole<'_>,
    descent: &Descent<'_>,
    search: &Search<'_>,
) -> Result<Option<Fragment>> {
    let known = search.revealed(descent.target);
    let part = |(call, function): (&&AggregateFunction, &(Attribute, Expr))| {
        Part::of(call, function, descent, &known, search)
    };
    let parts = whole.calls.iter().zip(&whole.aggregate.functions).map(part);
    let Some(mut parts) = parts.collect::<Option<Vec<_>>>() else { return Ok(None) };

    let mut operators = descent.operators();
    let can_compute = |it: &Expr| !descent.gets_nulls() && search.can_compute(descent.target, it);
    let (input, attributes) = (&descent.target.columns, &search.attributes);
    let mut hoister = Hoister { input, attributes, can_compute: &can_compute, values: Vec::new() };
    let later = parts.iter_mut().filter_map(Part::later);
    for expr in operators.iter_mut().flat_map(Operator::exprs_mut).chain(later) {
        *expr = hoister.hoisted(take(expr))?;
    }
    let target = descent.target.clone().compute(hoister.values);

    let later = parts.iter_mut().filter_map(Part::later).flat_map(|it| Expr::column_refs(it));
    let read = operators.iter().flat_map(Operator::reads).chain(later.map(|it| it.name()));
    let keys: HashSet<_> = whole.aggregate.groups.iter().map(|it| it.name().as_str()).collect();
    // Without groups it would make a row out of none.
    let groups = grouping(&target.columns, &keys, &read.collect()).filter(|it| !it.is_empty());
    let Some(groups) = groups else { return Ok(None) };
    let is_grouped = |name: &&str| groups.iter().any(|it| it.name() == name);
    if unique_keys(&known).iter().any(|key| key.iter().all(is_grouped)) {
        return Ok(None);
    }

    // With no join between the steps, each group gets each value of this one column once.
    let others = groups.iter().filter(|it| !keys.contains(it.name().as_str()));
    let once = others.exactly_one().ok().filter(|_| operators.is_empty()).map(column);
    let mut attributes = attributes.borrow_mut();
    let mut steps = Steps::new(&mut attributes);
    for (part, (result, _)) in parts.into_iter().zip(&whole.aggregate.functions) {
        match part {
            Part::Early(call, filter) => steps.add(&call, filter, result)?,
            Part::Scaled(it) => steps.add_scaled(it.summand, it.factor, result)?,
            Part::Counted(filter) => steps.add_count(filter, descent.gets_nulls(), result)?,
            Part::Unchanged(mut function) => {
                if let Expr::AggregateFunction(call) = &mut function
                    && call.func.name() == "count"
                    && call.params.args == once.as_slice()
                {
                    call.params.distinct = false;
                }
                steps.add_unchanged(function, result)?;
            }
        }
    }
    let early = target.then(Operator::Aggregate(Aggregate { groups, functions: steps.parts() }));
    Ok(Some(steps.finish(whole, descent.rebuilt(operators, early))))
}

impl Part {
    /// `target` is the descent's, with what is known of its tables.
    fn of(
        call: &AggregateFunction,
        (result, function): &(Attribute, Expr),
        descent: &Descent<'_>,
        target: &Fragment,
        search: &Search<'_>,
    ) -> Option<Self> {
        let is_early = |expr: &Expr| {
            expr.column_refs().iter().all(|it| target.has(&it.name))
                && (descent.passed.is_empty() || is_total(expr, &search.attributes.borrow()))
                && search.can_compute(descent.target, expr)
        };
        let filter = call.params.filter.as_deref().cloned();
        match call.params.args.as_slice() {
            _ if function.is_volatile() => None,
            [argument]
                if is_splittable(call, result)
                    && is_early(argument)
                    // A `FILTER` must stay with an argument that it guards.
                    && (filter.iter().all(is_early) || !can_fail(argument, &*search.attributes.borrow()))
                    && (!descent.gets_nulls() || argument.try_as_col().is_some()) =>
            {
                let (mut early, later) = (call.clone(), filter.filter(|it| !is_early(it)));
                early.params.filter.take_if(|_| later.is_some());
                // The column need not be read then.
                if call.func.name() == "count"
                    && argument.try_as_col().is_some()
                    && target.is_never_null(argument)
                {
                    early.params.args = vec![lit(1_i64)];
                }
                Some(Self::Early(early, later))
            }
            _ if ignores_duplicates(call) => Some(Self::Unchanged(function.clone())),
            [argument] if call.func.name() == "count" => {
                let has_value = argument
                    .as_literal()
                    .is_none_or(|it| it.is_null())
                    .then(|| argument.clone().is_not_null());
                // A `FILTER` guards an argument that can fail, and `AND` would not.
                let is_safe = filter.is_none() || !can_fail(argument, &*search.attributes.borrow());
                is_safe
                    .then(|| Self::Counted(filter.into_iter().chain(has_value).reduce(Expr::and)))
            }
            _ if descent.gets_nulls() => None,
            _ => {
                let is_factor = |it: &Expr| !it.column_refs().iter().all(|it| target.has(&it.name));
                let product = Product::summed_by(call, &search.attributes.borrow(), is_factor)?;
                (product.summand.any_column_refs() && is_early(&product.summand))
                    .then_some(Self::Scaled(product))
            }
        }
    }

    /// What the later step computes from the rows themselves.
    fn later(&mut self) -> Option<&mut Expr> {
        match self {
            Self::Early(_, filter) | Self::Counted(filter) => filter.as_mut(),
            Self::Scaled(Product { factor: later, .. }) | Self::Unchanged(later) => Some(later),
        }
    }
}
