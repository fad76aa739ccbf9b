//! `lag`, `lead` and `ntile` with arguments that may differ from row to row, or be NULL.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, Int64Array, UInt64Array, new_null_array};
use datafusion::arrow::compute::interleave;
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Int64Type};
use datafusion::common::{Result, exec_err, plan_err};
use datafusion::logical_expr::function::{PartitionEvaluatorArgs, WindowUDFFieldArgs};
use datafusion::logical_expr::{
    PartitionEvaluator, Signature, Volatility, WindowUDF, WindowUDFImpl,
};

use super::frame::Selection;
use super::navigation::null_treatment;
use crate::cast::strictly;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Kind {
    /// `direction` is -1 for `lag`, and 1 for `lead`.
    Shift {
        direction: i8,
        ignores_nulls: bool,
    },
    Ntile,
}

#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) struct Varying {
    name: String,
    signature: Signature,
    kind: Kind,
}

impl Varying {
    pub(super) fn named(function: &str, ignores_nulls: bool) -> Option<Arc<WindowUDF>> {
        let kind = match function {
            "lag" => Kind::Shift { direction: -1, ignores_nulls },
            "lead" => Kind::Shift { direction: 1, ignores_nulls },
            "ntile" => Kind::Ntile,
            _ => return None,
        };
        let name = format!("varying_{function}_{}", null_treatment(ignores_nulls));
        let signature = Signature::variadic_any(Volatility::Immutable);
        Some(Arc::new(Self { name, signature, kind }.into()))
    }

    pub(super) fn all() -> impl Iterator<Item = Arc<WindowUDF>> {
        let variants = |name| [false, true].map(|it| Self::named(name, it));
        ["lag", "lead", "ntile"].into_iter().flat_map(variants).flatten()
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
        let data_type = match (self.kind, call.input_fields()) {
            (Kind::Ntile, [_]) => &DataType::UInt64,
            (Kind::Shift { .. }, [value, _] | [value, _, _]) => value.data_type(),
            _ => return plan_err!("{} has the wrong number of arguments", self.name),
        };
        Ok(Arc::new(Field::new(call.name(), data_type.clone(), true)))
    }

    fn partition_evaluator(
        &self,
        _: PartitionEvaluatorArgs,
    ) -> Result<Box<dyn PartitionEvaluator>> {
        Ok(Box::new(self.kind))
    }
}

impl PartitionEvaluator for Kind {
    fn evaluate_all(&mut self, arguments: &[ArrayRef], _rows: usize) -> Result<ArrayRef> {
        match (*self, arguments) {
            (Self::Ntile, [buckets]) => ntile(&integers(buckets)?),
            (Self::Shift { direction, ignores_nulls }, [values, offsets, defaults @ ..]) => {
                let candidates = Selection::candidates(values, ignores_nulls);
                shift(values, &candidates, direction, &integers(offsets)?, defaults.first())
            }
            _ => exec_err!("a window function has the wrong number of arguments"),
        }
    }
}

pub(super) fn integers(values: &ArrayRef) -> Result<Int64Array> {
    Ok(strictly(values, &DataType::Int64)?.as_primitive::<Int64Type>().clone())
}

fn shift(
    values: &ArrayRef,
    candidates: &Selection,
    direction: i8,
    offsets: &Int64Array,
    defaults: Option<&ArrayRef>,
) -> Result<ArrayRef> {
    const VALUE: usize = 0;
    const DEFAULT: usize = 1;
    const NULL: usize = 2;
    let nulls = new_null_array(values.data_type(), values.len());
    let defaults = defaults.map(|it| strictly(it, values.data_type())).transpose()?;
    let source = |(row, offset): (usize, Option<i64>)| {
        let Some(offset) = offset else { return (NULL, row) };
        let rank = match i128::from(offset) * i128::from(direction) {
            0 => return (VALUE, row),
            ahead @ 1.. => candidates.before(row + 1) as i128 + ahead - 1,
            behind => candidates.before(row) as i128 + behind,
        };
        let found = usize::try_from(rank).ok().and_then(|it| candidates.row(it));
        found.map_or((DEFAULT, row), |it| (VALUE, it))
    };
    let sources: Vec<_> = offsets.iter().enumerate().map(source).collect();
    Ok(interleave(&[values, defaults.as_ref().unwrap_or(&nulls), &nulls], &sources)?)
}

/// As in PostgreSQL, the first non-NULL count is used, and the buckets start at its row.
fn ntile(counts: &Int64Array) -> Result<ArrayRef> {
    let rows = counts.len();
    let Some((first, count)) = counts.iter().enumerate().find_map(|(row, it)| Some((row, it?)))
    else {
        return Ok(new_null_array(&DataType::UInt64, rows));
    };
    let Ok(count @ 1..) = u64::try_from(count) else {
        return exec_err!("argument of ntile must be greater than zero");
    };
    let (size, larger) = (rows as u64 / count, rows as u64 % count);
    let bucket = |position: u64| match position.checked_sub(larger * (size + 1)) {
        Some(past_larger) => larger + past_larger / size + 1,
        None => position / (size + 1) + 1,
    };
    let buckets = (0..rows).map(|row| Some(bucket(row.checked_sub(first)? as u64)));
    Ok(Arc::new(buckets.collect::<UInt64Array>()))
}
