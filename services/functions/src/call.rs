//! The arguments that a kernel is given for one batch.

use datafusion::arrow::array::{
    ArrayRef, ArrowPrimitiveType, AsArray, PrimitiveArray, StringArray,
};
use datafusion::arrow::compute::{cast, concat};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue, internal_datafusion_err};
use datafusion::logical_expr::ColumnarValue;
use itertools::Itertools;

use crate::function::Kernel;
use crate::limits::{checkpoint, expect, scalar_bytes};
use crate::text_type::plain;

const SLICE_BYTES: usize = 1 << 20;

pub(crate) struct Call<'a> {
    pub(crate) arguments: &'a [ColumnarValue],
    /// The length of the result, and of every array that is read from the call.
    pub(crate) rows: usize,
    pub(crate) return_type: &'a DataType,
}

impl Call<'_> {
    /// One argument, repeated for each row if it is a constant.
    pub(crate) fn array(&self, position: usize) -> Result<ArrayRef> {
        expect(self.constant(position).map_or(0, scalar_bytes).saturating_mul(self.rows))?;
        let argument = self.arguments.get(position);
        argument
            .ok_or_else(|| internal_datafusion_err!("no argument {position}"))?
            .to_array(self.rows)
    }

    /// Runs a kernel on slices of the batch, small enough to bound the size of repeated constants.
    pub(crate) fn in_slices(&self, kernel: Kernel) -> Result<ArrayRef> {
        let constants = (0..self.arguments.len()).filter_map(|it| self.constant(it));
        let length = (SLICE_BYTES / constants.map(scalar_bytes).sum::<usize>().max(1)).max(1);
        if length >= self.rows {
            return kernel(self);
        }
        let slice = |start: usize| {
            checkpoint()?;
            let rows = length.min(self.rows - start);
            let sliced = |argument: &ColumnarValue| match argument {
                ColumnarValue::Array(values) => values.slice(start, rows).into(),
                constant => constant.clone(),
            };
            kernel(&Call {
                arguments: &self.arguments.iter().map(sliced).collect_vec(),
                rows,
                ..*self
            })
        };
        let parts: Vec<_> = (0..self.rows).step_by(length).map(slice).try_collect()?;
        Ok(concat(&parts.iter().map(AsRef::as_ref).collect_vec())?)
    }

    pub(crate) fn text(&self, position: usize) -> Result<StringArray> {
        Ok(cast(&plain(&self.array(position)?)?, &DataType::Utf8)?.as_string().clone())
    }

    pub(crate) fn primitive<T: ArrowPrimitiveType>(
        &self,
        position: usize,
    ) -> Result<PrimitiveArray<T>> {
        let array = self.array(position)?;
        array.as_primitive_opt().cloned().ok_or_else(|| {
            internal_datafusion_err!("argument {position} is a {}", array.data_type())
        })
    }

    /// The value of an argument that is the same for every row.
    pub(crate) fn constant(&self, position: usize) -> Option<&ScalarValue> {
        match self.arguments.get(position)? {
            ColumnarValue::Scalar(value) => Some(value),
            ColumnarValue::Array(_) => None,
        }
    }
}
