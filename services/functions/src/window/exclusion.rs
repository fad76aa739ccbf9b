//! `EXCLUDE`, for which DataFusion's frames have no field. The function carries it instead.

use std::sync::Arc;

use datafusion::arrow::datatypes::FieldRef;
use datafusion::common::{Result, internal_err};
use datafusion::logical_expr::expr::WindowFunction;
use datafusion::logical_expr::function::{PartitionEvaluatorArgs, WindowUDFFieldArgs};
use datafusion::logical_expr::{
    Expr, PartitionEvaluator, Signature, Volatility, WindowFunctionDefinition, WindowUDFImpl,
};

use super::framed::{result_field, uses_frame};

/// The rows around the current one that a frame leaves out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Exclusion {
    CurrentRow,
    /// The current row and its peers.
    Group,
    /// The peers, but not the current row.
    Ties,
}

impl Exclusion {
    pub(super) const ALL: [Self; 3] = [Self::CurrentRow, Self::Group, Self::Ties];

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::CurrentRow => "current_row",
            Self::Group => "group",
            Self::Ties => "ties",
        }
    }
}

/// A coerced call with `EXCLUDE` added to its frame. Only its function changes, to one that no
/// dialect knows and that [`executable`](super::executable) replaces.
pub fn excluding(mut call: WindowFunction, exclusion: Exclusion) -> Result<Expr> {
    if uses_frame(&call.fun) {
        let excluding = Excluding {
            name: format!("{}_exclude_{}", call.fun.name(), exclusion.name()),
            signature: Signature::variadic_any(Volatility::Immutable),
            function: call.fun,
            exclusion,
        };
        call.fun = WindowFunctionDefinition::WindowUDF(Arc::new(excluding.into()));
    }
    Ok(call.into())
}

/// The call of another function over the same frame.
pub fn with_function(mut call: WindowFunction, function: WindowFunctionDefinition) -> Result<Expr> {
    let exclusion = take_exclusion(&mut call);
    call.fun = function;
    match exclusion {
        Some(exclusion) => excluding(call, exclusion),
        None => Ok(call.into()),
    }
}

/// Undoes [`excluding`].
pub(super) fn take_exclusion(call: &mut WindowFunction) -> Option<Exclusion> {
    let WindowFunctionDefinition::WindowUDF(marked) = call.fun.clone() else { return None };
    let Excluding { function, exclusion, .. } = marked.inner().downcast_ref()?;
    call.fun = function.clone();
    Some(*exclusion)
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Excluding {
    name: String,
    signature: Signature,
    function: WindowFunctionDefinition,
    exclusion: Exclusion,
}

impl WindowUDFImpl for Excluding {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn field(&self, call: WindowUDFFieldArgs) -> Result<FieldRef> {
        result_field(&self.function, call.input_fields(), call.name())
    }

    fn partition_evaluator(
        &self,
        _: PartitionEvaluatorArgs,
    ) -> Result<Box<dyn PartitionEvaluator>> {
        internal_err!("{} was not lowered", self.name)
    }
}
