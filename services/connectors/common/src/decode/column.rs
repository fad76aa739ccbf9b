//! Builders of one Arrow column each.

use std::marker::PhantomData;
use std::mem::replace;
use std::sync::Arc;

use datafusion::arrow::array::{
    ArrayBuilder, ArrayRef, BooleanBuilder, GenericByteArray, NullBufferBuilder, NullBuilder,
    PrimitiveArray,
};
use datafusion::arrow::buffer::{Buffer, OffsetBuffer};
use datafusion::arrow::datatypes::*;
use datafusion::arrow::error::ArrowError;

use super::{Value, text};

pub trait Decoder: Send {
    /// `None` if the column's type cannot hold the value exactly.
    fn push(&mut self, value: Value) -> Option<()>;

    fn push_null(&mut self);

    /// Takes the values so far, and makes room for as many again.
    fn finish(&mut self) -> Result<ArrayRef, ArrowError>;
}

/// Decodes the types whose text is the same in every SQL database.
pub fn from_text(data_type: &DataType) -> Option<Box<dyn Decoder>> {
    fn parsed<T: ArrowPrimitiveType>(
        data_type: &DataType,
        parse: impl Fn(&[u8]) -> Option<T::Native> + Send + 'static,
    ) -> Box<dyn Decoder> {
        primitive::<T>(data_type, move |value| parse(value.text()?))
    }
    use TimeUnit::Microsecond;

    Some(match *data_type {
        DataType::Null => Box::new(NullBuilder::new()),
        DataType::Int8 => parsed::<Int8Type>(data_type, text::integer),
        DataType::Int16 => parsed::<Int16Type>(data_type, text::integer),
        DataType::Int32 => parsed::<Int32Type>(data_type, text::integer),
        DataType::Int64 => parsed::<Int64Type>(data_type, text::integer),
        DataType::UInt64 => parsed::<UInt64Type>(data_type, text::parse),
        DataType::Float32 => parsed::<Float32Type>(data_type, text::parse),
        DataType::Float64 => parsed::<Float64Type>(data_type, text::parse),
        DataType::Decimal128(precision, scale) => {
            parsed::<Decimal128Type>(data_type, move |text| {
                text::decimal::<Decimal128Type>(text, precision, scale)
            })
        }
        DataType::Decimal256(precision, scale) => {
            parsed::<Decimal256Type>(data_type, move |text| {
                text::decimal::<Decimal256Type>(text, precision, scale)
            })
        }
        DataType::Date32 => parsed::<Date32Type>(data_type, text::date),
        DataType::Time64(Microsecond) => parsed::<Time64MicrosecondType>(data_type, text::time),
        DataType::Timestamp(Microsecond, _) => {
            parsed::<TimestampMicrosecondType>(data_type, text::timestamp)
        }
        DataType::Utf8 => strings(|value, to| value.text().map(|text| to.extend_from_slice(text))),
        _ => return None,
    })
}

impl Decoder for NullBuilder {
    fn push(&mut self, _value: Value) -> Option<()> {
        None
    }

    fn push_null(&mut self) {
        self.append_null();
    }

    fn finish(&mut self) -> Result<ArrayRef, ArrowError> {
        Ok(ArrayBuilder::finish(&mut replace(self, Self::new())))
    }
}

pub fn boolean(convert: fn(Value) -> Option<bool>) -> Box<dyn Decoder> {
    Box::new(Boolean { convert, values: BooleanBuilder::new() })
}

struct Boolean {
    convert: fn(Value) -> Option<bool>,
    values: BooleanBuilder,
}

impl Decoder for Boolean {
    fn push(&mut self, value: Value) -> Option<()> {
        (self.convert)(value).map(|value| self.values.append_value(value))
    }

    fn push_null(&mut self) {
        self.values.append_null();
    }

    fn finish(&mut self) -> Result<ArrayRef, ArrowError> {
        Ok(Arc::new(self.values.finish()))
    }
}

/// `data_type` must be a type whose arrays hold `T`.
pub fn primitive<T: ArrowPrimitiveType>(
    data_type: &DataType,
    convert: impl Fn(Value) -> Option<T::Native> + Send + 'static,
) -> Box<dyn Decoder> {
    let (values, nulls) = (Vec::new(), NullBufferBuilder::new(0));
    Box::new(Primitive::<T, _> { data_type: data_type.clone(), convert, values, nulls })
}

struct Primitive<T: ArrowPrimitiveType, F> {
    data_type: DataType,
    convert: F,
    values: Vec<T::Native>,
    nulls: NullBufferBuilder,
}

impl<T: ArrowPrimitiveType, F: Fn(Value) -> Option<T::Native> + Send> Decoder for Primitive<T, F> {
    fn push(&mut self, value: Value) -> Option<()> {
        self.values.push((self.convert)(value)?);
        self.nulls.append_non_null();
        Some(())
    }

    fn push_null(&mut self) {
        self.values.push(T::Native::default());
        self.nulls.append_null();
    }

    fn finish(&mut self) -> Result<ArrayRef, ArrowError> {
        let next = Vec::with_capacity(self.values.len());
        let values = replace(&mut self.values, next).into();
        let array = PrimitiveArray::<T>::try_new(values, self.nulls.finish())?;
        Ok(Arc::new(array.with_data_type(self.data_type.clone())))
    }
}

/// `write` appends a value's UTF-8, which is checked once for the whole batch.
pub fn strings(
    write: impl Fn(Value, &mut Vec<u8>) -> Option<()> + Send + 'static,
) -> Box<dyn Decoder> {
    Box::new(Bytes::<Utf8Type, _>::new(write))
}

/// `write` appends a value's bytes.
pub fn bytes(
    write: impl Fn(Value, &mut Vec<u8>) -> Option<()> + Send + 'static,
) -> Box<dyn Decoder> {
    Box::new(Bytes::<BinaryType, _>::new(write))
}

struct Bytes<T, F> {
    write: F,
    data: Vec<u8>,
    /// A 0, followed by the end offset of each value.
    offsets: Vec<i32>,
    nulls: NullBufferBuilder,
    kind: PhantomData<T>,
}

impl<T, F> Bytes<T, F> {
    fn new(write: F) -> Self {
        let nulls = NullBufferBuilder::new(0);
        Self { write, data: Vec::new(), offsets: vec![0], nulls, kind: PhantomData }
    }
}

impl<T, F> Decoder for Bytes<T, F>
where
    T: ByteArrayType<Offset = i32>,
    F: Fn(Value, &mut Vec<u8>) -> Option<()> + Send,
{
    fn push(&mut self, value: Value) -> Option<()> {
        (self.write)(value, &mut self.data)?;
        self.offsets.push(self.data.len().try_into().ok()?);
        self.nulls.append_non_null();
        Some(())
    }

    fn push_null(&mut self) {
        self.offsets.push(self.offsets.last().copied().unwrap_or_default());
        self.nulls.append_null();
    }

    fn finish(&mut self) -> Result<ArrayRef, ArrowError> {
        let mut offsets = Vec::with_capacity(self.offsets.len());
        offsets.push(0);
        let offsets = OffsetBuffer::new(replace(&mut self.offsets, offsets).into());
        let next = Vec::with_capacity(self.data.len() + self.data.len() / 16);
        let data = Buffer::from_vec(replace(&mut self.data, next));
        Ok(Arc::new(GenericByteArray::<T>::try_new(offsets, data, self.nulls.finish())?))
    }
}
