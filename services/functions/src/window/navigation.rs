//! DataFusion's `lag`, `lead`, `first_value`, `last_value` and `nth_value`, in a form that survives
//! serialization to a worker: never reversed, and with `IGNORE NULLS` in the name.

use std::sync::Arc;

use datafusion::arrow::datatypes::FieldRef;
use datafusion::common::{Result, plan_err};
use datafusion::logical_expr::function::{
    ExpressionArgs, PartitionEvaluatorArgs, WindowUDFFieldArgs,
};
use datafusion::logical_expr::{
    LimitEffect, PartitionEvaluator, Signature, WindowUDF, WindowUDFImpl,
};
use datafusion::physical_expr::PhysicalExpr;

#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) struct Navigation {
    name: String,
    pub(super) function: Arc<WindowUDF>,
    pub(super) ignores_nulls: bool,
}

impl Navigation {
    pub(super) fn udwf(function: Arc<WindowUDF>, ignores_nulls: bool) -> Arc<WindowUDF> {
        let name = format!("{}_{}", function.name(), null_treatment(ignores_nulls));
        Arc::new(Self { name, function, ignores_nulls }.into())
    }
}

pub(super) fn null_treatment(ignores_nulls: bool) -> &'static str {
    if ignores_nulls { "ignore_nulls" } else { "respect_nulls" }
}

impl WindowUDFImpl for Navigation {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        self.function.signature()
    }

    fn field(&self, call: WindowUDFFieldArgs) -> Result<FieldRef> {
        if call.input_fields().is_empty() {
            return plan_err!("{} needs an argument", self.function.name());
        }
        self.function.field(call)
    }

    fn expressions(&self, call: ExpressionArgs) -> Vec<Arc<dyn PhysicalExpr>> {
        self.function.expressions(call)
    }

    fn partition_evaluator(
        &self,
        call: PartitionEvaluatorArgs,
    ) -> Result<Box<dyn PartitionEvaluator>> {
        let (arguments, fields) = (call.input_exprs(), call.input_fields());
        let call = PartitionEvaluatorArgs::new(arguments, fields, false, self.ignores_nulls);
        self.function.partition_evaluator_factory(call)
    }

    fn limit_effect(&self, arguments: &[Arc<dyn PhysicalExpr>]) -> LimitEffect {
        match self.ignores_nulls {
            true => LimitEffect::Unknown,
            false => self.function.inner().limit_effect(arguments),
        }
    }
}
