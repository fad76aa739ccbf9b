//! Checks the values that a driver sends.

use datafusion::arrow::array::{ArrayRef, AsArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Date32Type, Decimal128Type, Int64Type};
use tributary_connector_common::conform::exact_cast;
use tributary_connector_common::decode::{Decoder, Value};

/// Like [`exact_cast`], and it refuses the values by which drivers stand in for those that Arrow
/// lacks.
pub(crate) fn checked_cast(values: &ArrayRef, wanted: &DataType) -> Result<ArrayRef, String> {
    let is_held = match values.data_type() {
        DataType::Date32 => {
            let mut days = values.as_primitive::<Date32Type>().iter().flatten();
            days.all(|it| it.unsigned_abs() < i32::MAX as u32)
        }
        DataType::Timestamp(..) => {
            let ticks = cast(values, &DataType::Int64).map_err(|error| error.to_string())?;
            let mut ticks = ticks.as_primitive::<Int64Type>().iter().flatten();
            ticks.all(|it| it.unsigned_abs() < i64::MAX as u64)
        }
        DataType::Decimal128(digits, _) => {
            values.as_primitive::<Decimal128Type>().validate_decimal_precision(*digits).is_ok()
        }
        _ => true,
    };
    match is_held {
        true => exact_cast(values, wanted),
        false => Err(format!("holds a value that is infinite, or out of range for {wanted}")),
    }
}

/// Decodes a column that was sent as text. `push` gives one value to the decoder.
pub(crate) fn decoded(
    values: &ArrayRef,
    wanted: &DataType,
    decoder: Option<Box<dyn Decoder>>,
    push: impl Fn(&str, &mut dyn Decoder) -> Option<()>,
) -> Result<ArrayRef, String> {
    let (Some(texts), Some(mut decoder)) = (values.as_string_opt::<i32>(), decoder) else {
        return Err(format!("came as {}, which cannot be read as {wanted}", values.data_type()));
    };
    for text in texts {
        match text {
            None => decoder.push_null(),
            Some(text) => push(text, decoder.as_mut())
                .ok_or_else(|| format!("holds {text:.80}, which {wanted} cannot hold"))?,
        }
    }
    decoder.finish().map_err(|error| format!("cannot be read: {error}"))
}

pub(crate) fn push_text(text: &str, decoder: &mut dyn Decoder) -> Option<()> {
    decoder.push(Value::Text(text.as_bytes()))
}
