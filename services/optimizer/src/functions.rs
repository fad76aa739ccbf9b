//! Functions that rewrites put into plans. No query can name them, and whatever runs a plan must
//! know them.

use std::sync::Arc;

use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::{DataType, Int64Type};
use datafusion::common::{Result, exec_err, internal_err};
use datafusion::logical_expr::{
    ColumnarValue, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};

pub(crate) const VERBATIM: &str = "verbatim";

/// `verbatim(x)` is `x`, which DataFusion's simplifier cannot see through. Placement removes it.
pub fn verbatim() -> Arc<ScalarUDF> {
    FirstArgument::named(VERBATIM, 1)
}

/// `single_row(value, rows)` is `value`, or an error if `rows` is more than one.
pub fn single_row() -> Arc<ScalarUDF> {
    FirstArgument::named("single_row", 2)
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct FirstArgument {
    name: &'static str,
    signature: Signature,
}

impl FirstArgument {
    fn named(name: &'static str, arguments: usize) -> Arc<ScalarUDF> {
        Arc::new(ScalarUDF::from(Self {
            name,
            signature: Signature::any(arguments, Volatility::Immutable),
        }))
    }
}

impl ScalarUDFImpl for FirstArgument {
    fn name(&self) -> &str {
        self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        Ok(arguments.first().cloned().unwrap_or(DataType::Null))
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        match call.args.as_slice() {
            [_, rows] if is_several(rows)? => {
                exec_err!("a subquery used as a value returned more than one row")
            }
            [value, ..] => Ok(value.clone()),
            [] => internal_err!("{} needs an argument", self.name),
        }
    }
}

fn is_several(rows: &ColumnarValue) -> Result<bool> {
    let counts = rows.to_array(1)?;
    Ok(counts
        .as_primitive_opt::<Int64Type>()
        .is_some_and(|it| it.iter().any(|count| count > Some(1))))
}
