//! One JSON array of objects.

use std::sync::Arc;

use datafusion::arrow::array::{Array, AsArray, Float64Array};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, FieldRef, Float64Type};
use datafusion::arrow::error::ArrowError;
use datafusion::arrow::json::writer::NullableEncoder;
use datafusion::arrow::json::{
    ArrayWriter, Encoder, EncoderFactory, EncoderOptions, WriterBuilder,
};

pub(super) fn writer() -> ArrayWriter<Vec<u8>> {
    let builder = WriterBuilder::new().with_explicit_nulls(true);
    builder.with_encoder_factory(Arc::new(NamedFloats)).build(Vec::new())
}

/// JSON has no NaN or infinity. Arrow would write `null`, so we write their names as strings.
#[derive(Debug)]
struct NamedFloats;

impl EncoderFactory for NamedFloats {
    fn make_default_encoder<'a>(
        &self,
        _: &'a FieldRef,
        array: &'a dyn Array,
        _: &'a EncoderOptions,
    ) -> Result<Option<NullableEncoder<'a>>, ArrowError> {
        if !array.data_type().is_floating() {
            return Ok(None);
        }
        let values = cast(array, &DataType::Float64)?.as_primitive::<Float64Type>().clone();
        let floats = Floats { values, single: *array.data_type() != DataType::Float64 };
        Ok(Some(NullableEncoder::new(Box::new(floats), array.nulls().cloned())))
    }
}

struct Floats {
    values: Float64Array,
    /// Whether the values have only single precision, whose shortest text is shorter.
    single: bool,
}

impl Encoder for Floats {
    fn encode(&mut self, row: usize, out: &mut Vec<u8>) {
        let text = match self.values.value(row) {
            f64::INFINITY => "\"Infinity\"".to_owned(),
            f64::NEG_INFINITY => "\"-Infinity\"".to_owned(),
            value if value.is_nan() => "\"NaN\"".to_owned(),
            value if self.single => format!("{:?}", value as f32),
            value => format!("{value:?}"),
        };
        out.extend(text.bytes());
    }
}
