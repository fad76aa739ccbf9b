//! One JSON array of objects.

use std::sync::Arc;

use datafusion::arrow::array::{Array, AsArray, Float64Array, MapArray, UnionArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, FieldRef, Float64Type};
use datafusion::arrow::error::ArrowError;
use datafusion::arrow::json::writer::{NullableEncoder, make_encoder};
use datafusion::arrow::json::{
    ArrayWriter, Encoder, EncoderFactory, EncoderOptions, WriterBuilder,
};
use serde_json::Value;
use tributary_functions::decimal::ROUNDED;

use super::temporal::formatter;

pub(super) fn writer() -> ArrayWriter<Vec<u8>> {
    let builder = WriterBuilder::new().with_explicit_nulls(true);
    builder.with_encoder_factory(Arc::new(Encoders)).build(Vec::new())
}

/// For the types that Arrow would refuse, or write wrongly.
#[derive(Debug)]
struct Encoders;

impl EncoderFactory for Encoders {
    fn make_default_encoder<'a>(
        &self,
        field: &'a FieldRef,
        array: &'a dyn Array,
        options: &'a EncoderOptions,
    ) -> Result<Option<NullableEncoder<'a>>, ArrowError> {
        let encoder: Box<dyn Encoder + 'a> = match array.data_type() {
            float if float.is_floating() => {
                let values = cast(array, &DataType::Float64)?.as_primitive::<Float64Type>().clone();
                Box::new(Floats { values, single: *float != DataType::Float64 })
            }
            temporal if temporal.is_temporal() => Encoded::of(array, |text| quoted(&text))?,
            &ROUNDED => Encoded::of(array, |text| text)?,
            // Arrow writes a zero of a negative scale as `000`, which is not JSON.
            DataType::Decimal128(_, ..0) | DataType::Decimal256(_, ..0) => {
                Encoded::of(array, |text| if text.starts_with('0') { "0".into() } else { text })?
            }
            DataType::Map(..) => {
                let map = array.as_map();
                let keys = make_encoder(field, map.keys(), options)?;
                Box::new(Maps { map, keys, values: make_encoder(field, map.values(), options)? })
            }
            DataType::Union(fields, _) => {
                let union = array.as_union();
                let members = fields.iter().map(|(id, member)| {
                    make_encoder(member, union.child(id), options).map(|encoder| (id, encoder))
                });
                Box::new(Unions { union, members: members.collect::<Result<_, _>>()? })
            }
            _ => return Ok(None),
        };
        Ok(Some(NullableEncoder::new(encoder, array.logical_nulls())))
    }
}

fn encode_or_null(values: &mut NullableEncoder<'_>, row: usize, out: &mut Vec<u8>) {
    if values.is_null(row) { out.extend(b"null") } else { values.encode(row, out) }
}

fn quoted(text: &str) -> String {
    Value::from(text).to_string()
}

/// Each row's JSON, made beforehand since an [`Encoder`] cannot fail.
struct Encoded(Vec<String>);

impl Encoded {
    fn of(array: &dyn Array, json: fn(String) -> String) -> Result<Box<Self>, ArrowError> {
        let values = formatter(array, "")?;
        let rows = (0..array.len()).map(|row| values.value(row).try_to_string().map(json));
        Ok(Box::new(Self(rows.collect::<Result<_, _>>()?)))
    }
}

impl Encoder for Encoded {
    fn encode(&mut self, row: usize, out: &mut Vec<u8>) {
        out.extend(self.0[row].bytes());
    }
}

/// An object's keys are strings, so any other key is written as the text of its JSON.
struct Maps<'a> {
    map: &'a MapArray,
    keys: NullableEncoder<'a>,
    values: NullableEncoder<'a>,
}

impl Encoder for Maps<'_> {
    fn encode(&mut self, row: usize, out: &mut Vec<u8>) {
        let offsets = self.map.value_offsets();
        let entries = offsets[row] as usize..offsets[row + 1] as usize;
        out.push(b'{');
        for (count, entry) in entries.enumerate() {
            out.extend((count > 0).then_some(b','));
            let mut key = Vec::new();
            encode_or_null(&mut self.keys, entry, &mut key);
            match key.first() {
                Some(b'"') => out.extend(key),
                _ => out.extend(quoted(&String::from_utf8_lossy(&key)).bytes()),
            }
            out.push(b':');
            encode_or_null(&mut self.values, entry, out);
        }
        out.push(b'}');
    }
}

/// A union is written as the member that it holds.
struct Unions<'a> {
    union: &'a UnionArray,
    members: Vec<(i8, NullableEncoder<'a>)>,
}

impl Encoder for Unions<'_> {
    fn encode(&mut self, row: usize, out: &mut Vec<u8>) {
        let held = self.union.type_id(row);
        if let Some((_, member)) = self.members.iter_mut().find(|(id, _)| *id == held) {
            encode_or_null(member, self.union.value_offset(row), out);
        }
    }
}

/// JSON has no NaN or infinity. Arrow would write `null`, so we write their names as strings.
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
