//! The functions that read the catalog. They know only what the user sees, so a hidden object's id
//! or name gives what a missing one's does.

mod call;
mod definitions;
mod names;
mod privileges;
mod server;

use std::collections::HashMap;
use std::fmt::{self, Debug};
use std::hash::{Hash, Hasher};
use std::sync::{Arc, LazyLock};

use datafusion::arrow::array::new_empty_array;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{DataFusionError, Result};
use datafusion::logical_expr::{
    ColumnarValue, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};
use datafusion::scalar::ScalarValue;
use itertools::Itertools;
use tributary_sql::CatalogFunction;

use call::{Call, Outcome, Stop};
pub(super) use definitions::index_definition;

use super::Snapshot;
use super::cell::{Cell, held_as};

type Kernel = Arc<dyn Fn(&Call) -> Outcome<ScalarValue> + Send + Sync>;

#[derive(Clone)]
struct Definition {
    parameters: Vec<DataType>,
    required: usize,
    result: &'static str,
    kernel: Kernel,
}

#[derive(Default)]
struct Functions(HashMap<&'static str, Definition>);

impl Functions {
    /// `signature` is like `f g(oid int4?) text`: names, parameters and the result. A `?` marks an
    /// optional parameter.
    fn add<V: Cell + 'static>(&mut self, signature: &'static str, kernel: fn(&Call) -> Outcome<V>) {
        let Some((names, parameters, result)) = signature.split(['(', ')']).collect_tuple() else {
            return;
        };
        let parameters = parameters.split_whitespace();
        let definition = Definition {
            required: parameters.clone().filter(|it| !it.ends_with('?')).count(),
            parameters: parameters.map(|it| held_as(it.trim_end_matches('?'))).collect(),
            result: result.trim(),
            kernel: Arc::new(move |call| kernel(call).map(|it| V::scalar(Some(it)))),
        };
        self.0.extend(names.split_whitespace().map(|name| (name, definition.clone())));
    }
}

static FUNCTIONS: LazyLock<Functions> = LazyLock::new(|| {
    let mut all = Functions::default();
    for add in [definitions::add, names::add, privileges::add, server::add] {
        add(&mut all);
    }
    all
});

pub(crate) fn function(
    name: &str,
    snapshot: impl FnOnce() -> Option<Arc<Snapshot>>,
) -> Option<CatalogFunction> {
    let (name, definition) = FUNCTIONS.0.get_key_value(name)?;
    let signature = Signature::user_defined(Volatility::Stable);
    let udf = Udf { name, definition, signature, snapshot: snapshot()? };
    Some(CatalogFunction {
        udf: Arc::new(ScalarUDF::new_from_impl(udf)),
        parameters: definition.parameters.clone(),
        required: definition.required,
        result: definition.result.trim_start_matches('_'),
    })
}

/// Workers do not know it, so a stage that calls it runs on the planner.
struct Udf {
    name: &'static str,
    definition: &'static Definition,
    signature: Signature,
    snapshot: Arc<Snapshot>,
}

impl ScalarUDFImpl for Udf {
    fn name(&self) -> &str {
        self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn coerce_types(&self, types: &[DataType]) -> Result<Vec<DataType>> {
        Ok(types.to_vec())
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(held_as(self.definition.result))
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let value = |row: usize| {
            let argument = |it: &ColumnarValue| match it {
                ColumnarValue::Scalar(value) => Ok(value.clone()),
                ColumnarValue::Array(values) => ScalarValue::try_from_array(values, row),
            };
            let arguments = call.args.iter().map(argument).try_collect()?;
            let call = Call { name: self.name, snapshot: &self.snapshot, arguments };
            match (self.definition.kernel)(&call) {
                Ok(value) => Ok(value),
                Err(Stop::Null) => ScalarValue::try_new_null(&held_as(self.definition.result)),
                Err(Stop::Failed(error)) => Err(DataFusionError::External(error)),
            }
        };
        if call.number_rows == 0 {
            return Ok(ColumnarValue::Array(new_empty_array(call.return_type())));
        }
        let values: Vec<_> = (0..call.number_rows).map(value).try_collect()?;
        Ok(ColumnarValue::Array(ScalarValue::iter_to_array(values)?))
    }
}

impl Debug for Udf {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name)
    }
}

impl PartialEq for Udf {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name && Arc::ptr_eq(&self.snapshot, &other.snapshot)
    }
}

impl Eq for Udf {}

impl Hash for Udf {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}
