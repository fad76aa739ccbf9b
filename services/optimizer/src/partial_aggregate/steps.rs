//! Writes aggregate functions as an early step and a step that merges its rows.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::common::tree_node::TreeNode;
use datafusion::functions_aggregate::expr_fn::{count, max, min, sum};
use datafusion::logical_expr::Operator::{Divide, Modulo};
use datafusion::logical_expr::expr::{AggregateFunction, AggregateFunctionParams};
use datafusion::logical_expr::{Expr, ExprSchemable, cast, lit, when};
use tributary_functions::decimal::{DIVIDE, MULTIPLY, TO_DOUBLE};
use tributary_ir::{Aggregate, Attribute, Definition, Fragment, Operator, column};

use crate::prune::prune;
use tributary_ir::Attributes;

/// An aggregate whose every function can be split.
pub(super) struct Splittable<'a> {
    pub(super) aggregate: &'a Aggregate,
    pub(super) calls: Vec<&'a AggregateFunction>,
    pub(super) input: &'a Fragment,
    columns: &'a [Attribute],
}

pub(super) fn splittable<'a>(
    tree: &'a Fragment,
    attributes: &Attributes,
) -> Option<Splittable<'a>> {
    let (Operator::Aggregate(aggregate), [input]) =
        (tree.operator.as_ref(), tree.inputs.as_slice())
    else {
        return None;
    };
    let call = |it: &'a Definition| {
        splittable_call(it).filter(|it| is_total(&it.params.args[0], attributes))
    };
    let calls = aggregate.functions.iter().map(call).collect::<Option<_>>()?;
    Some(Splittable { aggregate, calls, input, columns: &tree.columns })
}

fn splittable_call((result, function): &Definition) -> Option<&AggregateFunction> {
    let Expr::AggregateFunction(call) = function else { return None };
    let AggregateFunctionParams { args, distinct, filter, order_by, .. } = &call.params;
    let plain = args.len() == 1 && !distinct && filter.is_none() && order_by.is_empty();
    let known = match call.func.name() {
        // The binder has made a mean of decimals a sum and a count.
        "avg" => *result.data_type() == DataType::Float64,
        name => matches!(name, "sum" | "count" | "min" | "max"),
    };
    (plain && known).then_some(call)
}

/// The functions of an early aggregate, those that merge its rows, and the original functions in
/// terms of the merged values. `None` unless all can be split.
pub(crate) fn in_two_steps(
    functions: &[Definition],
    attributes: &mut Attributes,
) -> Result<Option<[Vec<Definition>; 3]>> {
    let mut steps = Steps::new(attributes);
    for function in functions {
        let Some(call) = splittable_call(function) else { return Ok(None) };
        steps.add(call, &function.0)?;
    }
    Ok(Some([steps.parts, steps.merges, steps.results]))
}

/// Whether an argument has a value in every row, even in those that the join would have dropped.
fn is_total(argument: &Expr, attributes: &Attributes) -> bool {
    let may_fail = |part: &Expr| match part {
        Expr::BinaryExpr(it) => matches!(it.op, Divide | Modulo) && it.right.as_literal().is_none(),
        Expr::Cast(it) => attributes.type_of(&it.expr).is_ok_and(|from| !from.is_numeric()),
        Expr::ScalarFunction(call) if call.name() == DIVIDE => {
            call.args.get(1).is_none_or(|it| it.as_literal().is_none())
        }
        Expr::ScalarFunction(call) => !matches!(call.name(), MULTIPLY | TO_DOUBLE),
        _ => false,
    };
    argument.exists(|part| Ok(may_fail(part))).is_ok_and(|fails| !fails)
}

pub(super) struct Steps<'a> {
    attributes: &'a mut Attributes,
    /// The functions of the early aggregate.
    parts: Vec<Definition>,
    /// The functions that merge the early aggregate's rows.
    merges: Vec<Definition>,
    /// The original functions, in terms of the merged values.
    results: Vec<Definition>,
}

impl<'a> Steps<'a> {
    pub(super) fn new(attributes: &'a mut Attributes) -> Self {
        Self { attributes, parts: Vec::new(), merges: Vec::new(), results: Vec::new() }
    }

    pub(super) fn add(&mut self, call: &AggregateFunction, result: &Attribute) -> Result<()> {
        let argument = call.params.args[0].clone();
        let value = match call.func.name() {
            "min" => self.merged(min(argument), min)?,
            "max" => self.merged(max(argument), max)?,
            "sum" => self.merged(sum(argument), sum)?,
            "count" => {
                let counted = self.merged(count(argument), sum)?;
                when(counted.clone().is_null(), lit(0_i64)).otherwise(counted)?
            }
            _ => {
                self.merged(sum(argument.clone()), sum)?
                    / cast(self.merged(count(argument), sum)?, DataType::Float64)
            }
        };
        self.give(result, value)
    }

    /// A sum of `summand * factor`, where the early aggregate groups by all that `factor` reads.
    pub(super) fn add_scaled(
        &mut self,
        summand: Expr,
        factor: Expr,
        result: &Attribute,
    ) -> Result<()> {
        let value = self.merged(sum(summand), |part| sum(part * factor))?;
        self.give(result, value)
    }

    pub(super) fn parts(&self) -> Vec<Definition> {
        self.parts.clone()
    }

    /// The tree that replaces `whole`: the `early` aggregate, and the steps that merge its rows.
    pub(super) fn finish(self, whole: &Splittable<'_>, early: Fragment) -> Fragment {
        let merged = Aggregate { groups: whole.aggregate.groups.clone(), functions: self.merges };
        let merged = Fragment::new(Operator::Aggregate(merged), vec![early]);
        prune(&Fragment::new(Operator::Compute(self.results), vec![merged]), whole.columns)
    }

    fn give(&mut self, result: &Attribute, value: Expr) -> Result<()> {
        let value = value.cast_to(result.data_type(), self.attributes)?;
        self.results.push((Arc::clone(result), value));
        Ok(())
    }

    fn merged(&mut self, early: Expr, merge: impl FnOnce(Expr) -> Expr) -> Result<Expr> {
        let part = defined(&mut self.parts, "part", early, self.attributes)?;
        defined(&mut self.merges, "whole", merge(part), self.attributes)
    }
}

/// The column for `function`. Adds the function to `known` unless it is already there.
fn defined(
    known: &mut Vec<Definition>,
    name: &str,
    function: Expr,
    attributes: &mut Attributes,
) -> Result<Expr> {
    if let Some((attribute, _)) = known.iter().find(|(_, it)| *it == function) {
        return Ok(column(attribute));
    }
    let definition = attributes.define(name, function)?;
    let value = column(&definition.0);
    known.push(definition);
    Ok(value)
}
