//! Writes aggregate functions as an early step and a step that merges its rows.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::common::tree_node::TreeNode;
use datafusion::functions_aggregate::expr_fn::{bool_and, bool_or, count, max, min, sum};
use datafusion::logical_expr::Operator::{Divide, Modulo};
use datafusion::logical_expr::expr::{AggregateFunction, AggregateFunctionParams};
use datafusion::logical_expr::{Expr, ExprSchemable, cast, lit, when};
use itertools::Itertools;
use tributary_functions::decimal::{DIVIDE, MULTIPLY, TO_DOUBLE};
use tributary_ir::{Aggregate, Attribute, Definition, Fragment, Operator, can_fail, column};

use crate::prune::prune;
use tributary_ir::Attributes;

/// An aggregate as it is written.
pub(super) struct Whole<'a> {
    pub(super) aggregate: &'a Aggregate,
    pub(super) calls: Vec<&'a AggregateFunction>,
    pub(super) input: &'a Fragment,
    columns: &'a [Attribute],
}

impl<'a> Whole<'a> {
    pub(super) fn of(tree: &'a Fragment) -> Option<Self> {
        let (Operator::Aggregate(aggregate), [input]) = (&*tree.operator, &tree.inputs[..]) else {
            return None;
        };
        let calls = aggregate.functions.iter().map(call).collect::<Option<_>>()?;
        Some(Self { aggregate, calls, input, columns: &tree.columns })
    }

    /// The attributes that the arguments of some of its functions read, in order of their names.
    pub(super) fn arguments(&self, of: fn(&AggregateFunction) -> bool) -> Vec<&'a str> {
        let arguments = self.calls.iter().filter(|it| of(it)).flat_map(|it| &it.params.args);
        arguments.flat_map(Expr::column_refs).map(|it| it.name()).sorted().dedup().collect()
    }

    pub(super) fn has_distinct(&self) -> bool {
        self.calls.iter().any(|it| it.params.distinct)
    }
}

fn call((_, function): &Definition) -> Option<&AggregateFunction> {
    if let Expr::AggregateFunction(call) = function { Some(call) } else { None }
}

/// Whether its results for several parts of a group can be merged.
pub(super) fn is_splittable(call: &AggregateFunction, result: &Attribute) -> bool {
    let AggregateFunctionParams { args, distinct, order_by, .. } = &call.params;
    let known = match call.func.name() {
        // The binder has made a mean of decimals a sum and a count.
        "avg" => *result.data_type() == DataType::Float64,
        name => matches!(name, "sum" | "count" | "min" | "max" | "bool_and" | "bool_or"),
    };
    known && args.len() == 1 && !distinct && order_by.is_empty()
}

pub(super) fn ignores_duplicates(call: &AggregateFunction) -> bool {
    call.params.distinct || matches!(call.func.name(), "min" | "max" | "bool_and" | "bool_or")
}

/// Whether only the input that has its arguments can be aggregated early.
pub(super) fn is_summed(call: &AggregateFunction) -> bool {
    !ignores_duplicates(call) && call.func.name() != "count"
}

fn filtered(mut function: Expr, filter: Option<&Expr>) -> Expr {
    if let Expr::AggregateFunction(call) = &mut function {
        call.params.filter = filter.cloned().map(Box::new);
    }
    function
}

/// The functions of an early aggregate, those that merge its rows, and the original functions in
/// terms of the merged values. `None` unless all can be split.
pub(crate) fn in_two_steps(
    functions: &[Definition],
    attributes: &mut Attributes,
) -> Result<Option<[Vec<Definition>; 3]>> {
    let mut steps = Steps::new(attributes);
    for function in functions {
        let splittable = call(function).filter(|it| is_splittable(it, &function.0));
        let Some(call) = splittable else { return Ok(None) };
        steps.add(call, None, &function.0)?;
    }
    Ok(Some([steps.parts, steps.merges, steps.results]))
}

/// Whether an argument has a value in every row, even in those that the join would have dropped.
pub(crate) fn is_total(argument: &Expr, attributes: &Attributes) -> bool {
    let may_fail = |part: &Expr| match part {
        Expr::BinaryExpr(it) => matches!(it.op, Divide | Modulo) && it.right.as_literal().is_none(),
        Expr::Cast(it) => attributes.type_of(&it.expr).is_ok_and(|from| !from.is_numeric()),
        Expr::ScalarFunction(call) if call.name() == DIVIDE => {
            call.args.get(1).is_none_or(|it| it.as_literal().is_none())
        }
        Expr::ScalarFunction(call) => !matches!(call.name(), MULTIPLY | TO_DOUBLE),
        _ => false,
    };
    !can_fail(argument, attributes) || argument.exists(|it| Ok(may_fail(it))).is_ok_and(|it| !it)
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

    /// The early step tests the call's own `FILTER`, and the merging step tests `later`.
    pub(super) fn add(
        &mut self,
        call: &AggregateFunction,
        later: Option<Expr>,
        result: &Attribute,
    ) -> Result<()> {
        let mut split = |early: fn(Expr) -> Expr, merge: fn(Expr) -> Expr| {
            let early = filtered(early(call.params.args[0].clone()), call.params.filter.as_deref());
            self.merged(early, |part| filtered(merge(part), later.as_ref()))
        };
        let value = match call.func.name() {
            "min" => split(min, min)?,
            "max" => split(max, max)?,
            "sum" => split(sum, sum)?,
            "bool_and" => split(bool_and, bool_and)?,
            "bool_or" => split(bool_or, bool_or)?,
            "count" => or_else(split(count, sum)?, 0)?,
            _ => split(sum, sum)? / cast(split(count, sum)?, DataType::Float64),
        };
        self.give(result, value)
    }

    /// Counts the rows that pass a filter of the merging step. If the early step `gets_nulls`, a
    /// row that an outer join has filled stands for itself.
    pub(super) fn add_count(
        &mut self,
        filter: Option<Expr>,
        gets_nulls: bool,
        result: &Attribute,
    ) -> Result<()> {
        let part = defined(&mut self.parts, "part", count(lit(1_i64)), self.attributes)?;
        let rows = if gets_nulls { or_else(part, 1)? } else { part };
        let merge = filtered(sum(rows), filter.as_ref());
        let counted = defined(&mut self.merges, "whole", merge, self.attributes)?;
        self.give(result, or_else(counted, 0)?)
    }

    /// A function that the merging step computes by itself.
    pub(super) fn add_unchanged(&mut self, function: Expr, result: &Attribute) -> Result<()> {
        let whole = self.attributes.fresh("whole", result.data_type());
        self.results.push((Arc::clone(result), column(&whole)));
        self.merges.push((whole, function));
        Ok(())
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
    pub(super) fn finish(self, whole: &Whole<'_>, early: Fragment) -> Fragment {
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

fn or_else(count: Expr, default: i64) -> Result<Expr> {
    when(count.clone().is_null(), lit(default)).otherwise(count)
}
