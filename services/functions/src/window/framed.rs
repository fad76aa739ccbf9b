//! An aggregate, `first_value`, `last_value` or `nth_value`, with a frame that DataFusion cannot carry.
//!
//! The arguments of `framed_sum` are the [`Settings`] as constants, the `FILTER`, and the arguments
//! of `sum`.

use std::sync::Arc;

use datafusion::arrow::datatypes::{Field, FieldRef};
use datafusion::common::Result;
use datafusion::logical_expr::WindowFunctionDefinition::{AggregateUDF, WindowUDF};
use datafusion::logical_expr::expr::{NullTreatment, WindowFunction, WindowFunctionParams};
use datafusion::logical_expr::function::{PartitionEvaluatorArgs, WindowUDFFieldArgs};
use datafusion::logical_expr::type_coercion::functions::fields_with_udf;
use datafusion::logical_expr::{
    self as logical, PartitionEvaluator, Signature, Volatility, WindowFrame,
    WindowFunctionDefinition, WindowUDFImpl, lit,
};

use super::Planned;
use super::exclusion::Exclusion;
use super::settings::Settings;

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
    let settings = Settings {
        bounds: params.window_frame,
        exclusion,
        is_distinct: params.distinct,
        ignores_nulls: params.null_treatment == Some(NullTreatment::IgnoreNulls),
    };
    let args = (settings.encode().into_iter().map(lit))
        .chain([params.filter.map_or(lit(true), |it| *it)])
        .chain(params.args)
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
    pub(super) function: WindowFunctionDefinition,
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
        let arguments = call.input_fields().get(FIRST_ARGUMENT..).unwrap_or_default();
        result_field(&self.function, arguments, call.name())
    }

    fn partition_evaluator(
        &self,
        _: PartitionEvaluatorArgs,
    ) -> Result<Box<dyn PartitionEvaluator>> {
        Ok(Box::new(Planned))
    }
}
