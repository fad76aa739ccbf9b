//! `lag`, `lead` and `ntile` with arguments that may differ from row to row, or be NULL.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{Result, plan_err};
use datafusion::logical_expr::function::{PartitionEvaluatorArgs, WindowUDFFieldArgs};
use datafusion::logical_expr::{
    PartitionEvaluator, Signature, Volatility, WindowUDF, WindowUDFImpl,
};

use super::Planned;
use super::navigation::null_treatment;

const FUNCTIONS: [&str; 3] = ["lag", "lead", "ntile"];

#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) struct Varying {
    name: String,
    signature: Signature,
    pub(super) function: &'static str,
    pub(super) ignores_nulls: bool,
}

impl Varying {
    pub(super) fn named(function: &str, ignores_nulls: bool) -> Option<Arc<WindowUDF>> {
        let function = FUNCTIONS.into_iter().find(|it| *it == function)?;
        let name = format!("varying_{function}_{}", null_treatment(ignores_nulls));
        let signature = Signature::variadic_any(Volatility::Immutable);
        Some(Arc::new(Self { name, signature, function, ignores_nulls }.into()))
    }

    pub(super) fn all() -> impl Iterator<Item = Arc<WindowUDF>> {
        let variants = |name| [false, true].map(|it| Self::named(name, it));
        FUNCTIONS.into_iter().flat_map(variants).flatten()
    }
}

impl WindowUDFImpl for Varying {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn field(&self, call: WindowUDFFieldArgs) -> Result<FieldRef> {
        let data_type = match (self.function, call.input_fields()) {
            ("ntile", [_]) => &DataType::UInt64,
            ("lag" | "lead", [value, _] | [value, _, _]) => value.data_type(),
            _ => return plan_err!("{} has the wrong number of arguments", self.name),
        };
        Ok(Arc::new(Field::new(call.name(), data_type.clone(), true)))
    }

    fn partition_evaluator(
        &self,
        _: PartitionEvaluatorArgs,
    ) -> Result<Box<dyn PartitionEvaluator>> {
        Ok(Box::new(Planned))
    }
}
