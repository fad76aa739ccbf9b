//! An aggregate, `first_value`, `last_value` or `nth_value`, over frames that we find ourselves.
//!
//! A window function sees only its arguments. So the arguments of `framed_sum` are the [`Settings`]
//! as constants, the `FILTER`, the arguments of `sum`, and the sort keys.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, UInt64Array};
use datafusion::arrow::compute::take;
use datafusion::arrow::datatypes::{Field, FieldRef};
use datafusion::common::cast::as_boolean_array;
use datafusion::common::{Result, ScalarValue, exec_err, plan_datafusion_err};
use datafusion::logical_expr::WindowFunctionDefinition::{AggregateUDF, WindowUDF};
use datafusion::logical_expr::expr::{NullTreatment, WindowFunction, WindowFunctionParams};
use datafusion::logical_expr::function::{
    ExpressionArgs, PartitionEvaluatorArgs, WindowUDFFieldArgs,
};
use datafusion::logical_expr::type_coercion::functions::fields_with_udf;
use datafusion::logical_expr::{
    self as logical, Accumulator, PartitionEvaluator, Signature, Volatility, WindowFrame,
    WindowFunctionDefinition, WindowUDFImpl, lit,
};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::Literal;

use super::aggregate::passing;
use super::exclusion::Exclusion;
use super::frame::{Frame, Parts, Selection};
use super::settings::Settings;
use super::sliding::{Aggregate, sliced, with_greatest_nan};
use super::varying::integers;

/// Where the function's own arguments start: after the settings and the filter.
const FIRST_ARGUMENT: usize = Settings::COUNT + 1;

pub(super) fn uses_frame(function: &WindowFunctionDefinition) -> bool {
    matches!(function, AggregateUDF(_))
        || matches!(function.name(), "first_value" | "last_value" | "nth_value")
}

pub(super) fn result_field(
    function: &WindowFunctionDefinition,
    arguments: &[FieldRef],
    name: &str,
) -> Result<FieldRef> {
    let result = match function {
        AggregateUDF(it) => it.return_field(&fields_with_udf(arguments, it.as_ref())?)?,
        WindowUDF(_) => function.return_field(arguments, name)?,
    };
    Ok(Arc::new(Field::clone(&result).with_name(name)))
}

pub(super) fn framed(call: WindowFunction, exclusion: Option<Exclusion>) -> WindowFunction {
    let WindowFunction { fun, params } = call;
    let is_descending = params.order_by.first().is_some_and(|it| !it.asc);
    let settings = Settings {
        frame: Frame { bounds: params.window_frame, exclusion, is_descending },
        is_distinct: params.distinct,
        ignores_nulls: params.null_treatment == Some(NullTreatment::IgnoreNulls),
    };
    let arity = params.args.len();
    let args = (settings.encode(arity).into_iter().map(lit))
        .chain([params.filter.map_or(lit(true), |it| *it)])
        .chain(params.args)
        .chain(params.order_by.iter().map(|it| it.expr.clone()))
        .collect();
    let params = WindowFunctionParams {
        args,
        window_frame: WindowFrame::new(None),
        filter: None,
        null_treatment: None,
        distinct: false,
        ..params
    };
    WindowFunction { fun: WindowUDF(Framed::udwf(fun)), params }
}

#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) struct Framed {
    name: String,
    signature: Signature,
    function: WindowFunctionDefinition,
}

impl Framed {
    pub(super) fn udwf(function: WindowFunctionDefinition) -> Arc<logical::WindowUDF> {
        // `first_value` is the name of an aggregate too.
        let kind = if matches!(function, AggregateUDF(_)) { "aggregate_" } else { "" };
        let name = format!("framed_{kind}{}", function.name());
        let signature = Signature::variadic_any(Volatility::Immutable);
        Arc::new(Self { name, signature, function }.into())
    }
}

impl WindowUDFImpl for Framed {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn field(&self, call: WindowUDFFieldArgs) -> Result<FieldRef> {
        let arguments = own_arguments(call.input_fields())?;
        result_field(&self.function, &call.input_fields()[arguments], call.name())
    }

    fn expressions(&self, call: ExpressionArgs) -> Vec<Arc<dyn PhysicalExpr>> {
        call.input_exprs().iter().skip(Settings::COUNT).cloned().collect()
    }

    fn partition_evaluator(
        &self,
        call: PartitionEvaluatorArgs,
    ) -> Result<Box<dyn PartitionEvaluator>> {
        let own = own_arguments(call.input_fields())?;
        let (arguments, fields) = (&call.input_exprs()[own.clone()], &call.input_fields()[own]);
        let constants = call.input_exprs().iter().take(Settings::COUNT).map_while(constant);
        let Settings { frame, is_distinct, ignores_nulls } =
            Settings::decode(&constants.collect::<Vec<_>>()).ok_or_else(malformed)?;
        let function = match &self.function {
            AggregateUDF(it) => Function::Aggregate(Aggregate::new(
                it,
                arguments,
                fields,
                is_distinct,
                ignores_nulls,
            )?),
            WindowUDF(it) => {
                let position = match (it.name(), arguments.get(1).and_then(constant)) {
                    ("first_value", _) => Some(1),
                    ("last_value", _) => Some(-1),
                    (_, Some(ScalarValue::Int64(Some(from_the_end @ ..0)))) => Some(*from_the_end),
                    _ => None,
                };
                Function::Value { position, ignores_nulls }
            }
        };
        Ok(Box::new(Evaluator { frame, function, arity: arguments.len() }))
    }
}

fn own_arguments(fields: &[FieldRef]) -> Result<Range<usize>> {
    let end = Settings::arity(fields).map(|it| FIRST_ARGUMENT + it);
    Ok(FIRST_ARGUMENT..end.filter(|it| *it <= fields.len()).ok_or_else(malformed)?)
}

fn constant(argument: &Arc<dyn PhysicalExpr>) -> Option<&ScalarValue> {
    argument.downcast_ref::<Literal>().map(Literal::value)
}

fn malformed() -> datafusion::common::DataFusionError {
    plan_datafusion_err!("the arguments of this window function do not describe a frame")
}

#[derive(Debug)]
enum Function {
    Aggregate(Aggregate),
    /// A negative position counts from the frame's end. `None` means the second argument gives it.
    Value {
        position: Option<i64>,
        ignores_nulls: bool,
    },
}

#[derive(Debug)]
struct Evaluator {
    frame: Frame,
    function: Function,
    arity: usize,
}

impl PartitionEvaluator for Evaluator {
    fn evaluate_all(&mut self, columns: &[ArrayRef], rows: usize) -> Result<ArrayRef> {
        let (filter, columns) = columns.split_first().ok_or_else(malformed)?;
        let (arguments, keys) = columns.split_at_checked(self.arity).ok_or_else(malformed)?;
        let frames = self.frame.of_each_row(keys, rows)?;
        match (&self.function, arguments) {
            (Function::Aggregate(aggregate), _) => {
                let passes = as_boolean_array(filter)?.iter().map(|it| it == Some(true));
                let selection = Selection::new(passes);
                let frames = frames.into_iter().map(|it| selection.ranks(it));
                let arguments = passing(arguments, filter)?;
                ScalarValue::iter_to_array(match self.frame.exclusion {
                    Some(_) => aggregate_parts(aggregate, &arguments, frames)?,
                    None => aggregate_whole(aggregate, &arguments, frames)?,
                })
            }
            (Function::Value { position: Some(position), ignores_nulls }, [values, ..]) => {
                pick(values, *ignores_nulls, frames, std::iter::repeat(Some(*position)))
            }
            (Function::Value { position: None, ignores_nulls }, [values, positions]) => {
                let positions = integers(positions)?;
                if positions.iter().flatten().any(|it| it <= 0) {
                    return exec_err!("argument of nth_value must be greater than zero");
                }
                pick(values, *ignores_nulls, frames, positions.iter())
            }
            _ => Err(malformed()),
        }
    }
}

fn pick(
    values: &ArrayRef,
    ignores_nulls: bool,
    frames: Vec<Parts>,
    positions: impl Iterator<Item = Option<i64>>,
) -> Result<ArrayRef> {
    let candidates = Selection::candidates(values, ignores_nulls);
    let row = |(frame, position): (Parts, Option<i64>)| {
        let [before, current, after] = candidates.ranks(frame);
        let mut ranks = before.chain(current).chain(after);
        let skipped = usize::try_from(position?.unsigned_abs() - 1).ok()?;
        let rank = if position? > 0 { ranks.nth(skipped) } else { ranks.nth_back(skipped) };
        Some(candidates.row(rank?)? as u64)
    };
    let rows: UInt64Array = frames.into_iter().zip(positions).map(row).collect();
    Ok(take(values, &rows, None)?)
}

/// For frames that exclude nothing.
fn aggregate_whole(
    aggregate: &Aggregate,
    arguments: &[ArrayRef],
    frames: impl Iterator<Item = Parts>,
) -> Result<Vec<ScalarValue>> {
    let (mut total, mut held) = (aggregate.sliding_accumulator()?, 0..0);
    once_for_equal_frames(frames, |[rows, ..]| {
        slide(total.as_mut(), arguments, &mut held, rows)?;
        total.evaluate()
    })
}

/// The rows on each side of the excluded ones slide on their own.
fn aggregate_parts(
    aggregate: &Aggregate,
    arguments: &[ArrayRef],
    frames: impl Iterator<Item = Parts>,
) -> Result<Vec<ScalarValue>> {
    let (mut earlier, mut held_earlier) = (aggregate.queue()?, 0..0);
    let (mut later, mut held_later) = (aggregate.queue()?, 0..0);
    once_for_equal_frames(frames, |[before, current, after]| {
        slide(&mut earlier, arguments, &mut held_earlier, before)?;
        slide(&mut later, arguments, &mut held_later, after)?;
        let mut total = aggregate.accumulator()?;
        earlier.add_to(total.as_mut())?;
        if !current.is_empty() {
            total.update_batch(&sliced(arguments, current.start, current.len()))?;
        }
        later.add_to(total.as_mut())?;
        total.evaluate()
    })
}

fn once_for_equal_frames(
    frames: impl Iterator<Item = Parts>,
    mut evaluate: impl FnMut(Parts) -> Result<ScalarValue>,
) -> Result<Vec<ScalarValue>> {
    let (mut results, mut previous) = (Vec::<ScalarValue>::new(), None);
    for frame in frames {
        results.push(match results.last() {
            Some(result) if previous.as_ref() == Some(&frame) => result.clone(),
            _ => with_greatest_nan(evaluate(frame.clone())?),
        });
        previous = Some(frame);
    }
    Ok(results)
}

fn slide(
    total: &mut dyn Accumulator,
    arguments: &[ArrayRef],
    held: &mut Range<usize>,
    wanted: Range<usize>,
) -> Result<()> {
    if wanted.end > held.end {
        total.update_batch(&sliced(arguments, held.end, wanted.end - held.end))?;
    }
    if wanted.start > held.start {
        total.retract_batch(&sliced(arguments, held.start, wanted.start - held.start))?;
    }
    *held = wanted;
    Ok(())
}
