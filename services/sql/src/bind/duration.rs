//! The days and hours of a sum or a mean of durations.
//!
//! PostgreSQL adds days and hours separately, so two differences of 20 hours make `40:00:00`. An
//! Arrow duration has only a length. So each computed duration gets a twin attribute of interval
//! type, and expressions that read its fields read the twin. Unused twins are pruned like any other
//! attribute.

use std::collections::HashMap;
use std::mem::take;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::{
    Expr, Operator as Sign, WindowFunctionDefinition, binary_expr, cast,
};
use tributary_functions::time::{interval_avg, interval_sum};
use tributary_ir::{Aggregate, Attribute, Attributes, Fragment, GroupingSets, Operator, column};

use super::types::INTERVAL;

const READ_FIELDS: &str =
    "date_part date_trunc interval_div interval_fields interval_mul justify_days to_char";

pub(crate) fn with_duration_fields(
    tree: Fragment,
    attributes: &mut Attributes,
) -> Result<Fragment> {
    let has_times = |it: &Operator| it.introduces().iter().any(|it| it.data_type().is_temporal());
    match tree.any(&has_times) {
        true => Twins { attributes, known: HashMap::new() }.added(tree),
        false => Ok(tree),
    }
}

fn is_duration(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Duration(_))
}

struct Twins<'a> {
    attributes: &'a mut Attributes,
    /// The twins, by the name of the duration attribute.
    known: HashMap<String, Attribute>,
}

impl Twins<'_> {
    fn added(&mut self, tree: Fragment) -> Result<Fragment> {
        let (mut operator, inputs) = tree.map_inputs(|it| self.added(it))?.into_parts();
        for expr in operator.exprs_mut() {
            *expr = take(expr).transform_up(|it| self.with_fields(it, &inputs))?.data;
        }
        if let Operator::Compute(definitions)
        | Operator::Window(definitions)
        | Operator::Aggregate(Aggregate { functions: definitions, .. })
        | Operator::GroupingSets(GroupingSets { functions: definitions, .. }) = &mut operator
        {
            for at in 0..definitions.len() {
                let (duration, value) = &definitions[at];
                let is_wanted = is_duration(duration.data_type()) && !value.is_volatile();
                if let Some(twin) = is_wanted.then(|| self.twin(value, &inputs)).flatten() {
                    let attribute = self.attributes.fresh(duration.name(), &INTERVAL);
                    self.known.insert(duration.name().clone(), attribute.clone());
                    definitions.push((attribute, twin));
                }
            }
        }
        Ok(Fragment::new(operator, inputs))
    }

    /// Replaces durations with their twins in a cast or call that reads its operands' fields.
    fn with_fields(&self, mut expr: Expr, inputs: &[Fragment]) -> Result<Transformed<Expr>> {
        let operands = match &mut expr {
            Expr::Cast(it)
                if it.field.data_type().is_string() || *it.field.data_type() == INTERVAL =>
            {
                std::slice::from_mut(it.expr.as_mut())
            }
            Expr::ScalarFunction(call) if reads_fields(call.name(), &call.args) => {
                call.args.as_mut_slice()
            }
            _ => &mut [],
        };
        for operand in operands {
            if let Some(twin) = self.twin(operand, inputs) {
                *operand = twin;
            }
        }
        Ok(Transformed::yes(expr))
    }

    /// The duration as an interval, if its fields differ from those that a plain cast would give.
    fn twin(&self, value: &Expr, inputs: &[Fragment]) -> Option<Expr> {
        let interval = |it: &Expr| {
            let is_duration = self.attributes.type_of(it).is_ok_and(|of| is_duration(&of));
            is_duration.then(|| self.twin(it, inputs).unwrap_or_else(|| cast(it.clone(), INTERVAL)))
        };
        let aggregate = |name: &str| match name {
            "sum" => Some(interval_sum()),
            "interval_avg" => Some(interval_avg()),
            _ => None,
        };
        match value {
            Expr::Column(it) => {
                let twin = self.known.get(&it.name)?;
                inputs.iter().any(|it| it.has(twin.name())).then(|| column(twin))
            }
            Expr::BinaryExpr(it) if matches!(it.op, Sign::Plus | Sign::Minus) => {
                let right = interval(&it.right)?;
                Some(binary_expr(interval(&it.left)?, it.op, right))
            }
            Expr::AggregateFunction(call) if !call.params.distinct => {
                let mut call = call.clone();
                call.func = aggregate(call.func.name())?;
                call.params.args = vec![interval(call.params.args.first()?)?];
                Some(Expr::AggregateFunction(call))
            }
            Expr::WindowFunction(call) if !call.params.distinct => {
                let mut call = call.clone();
                call.fun = WindowFunctionDefinition::AggregateUDF(aggregate(call.fun.name())?);
                call.params.args = vec![interval(call.params.args.first()?)?];
                Some(Expr::WindowFunction(call))
            }
            _ => None,
        }
    }
}

/// DataFusion's patterns for `to_char`, such as `pretty`, are for durations.
fn reads_fields(function: &str, arguments: &[Expr]) -> bool {
    let pattern = arguments.last().and_then(|it| it.as_literal()?.try_as_str()?);
    let names_fields = |pattern: &str| {
        let pattern = pattern.to_uppercase();
        !pattern.contains('%') && ["DD", "HH", "SSSS"].iter().any(|it| pattern.contains(it))
    };
    READ_FIELDS.split(' ').any(|it| it == function)
        && (function != "to_char" || pattern.is_some_and(names_fields))
}
