//! The arguments that a kernel is given for one batch.

use datafusion::arrow::array::{
    ArrayRef, ArrowPrimitiveType, AsArray, PrimitiveArray, StringArray,
};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue, internal_datafusion_err};
use datafusion::logical_expr::ColumnarValue;

use crate::text_type::plain;

pub(crate) struct Call<'a> {
    pub(crate) arguments: &'a [ColumnarValue],
    /// The length of the result, and of every array that is read from the call.
    pub(crate) rows: usize,
    pub(crate) return_type: &'a DataType,
}

impl Call<'_> {
    /// One argument, repeated for each row if it is a constant.
    pub(crate) fn array(&self, position: usize) -> Result<ArrayRef> {
        let argument = self.arguments.get(position);
        argument
            .ok_or_else(|| internal_datafusion_err!("no argument {position}"))?
            .to_array(self.rows)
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
