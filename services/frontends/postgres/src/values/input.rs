//! The values of parameters.

use std::borrow::Cow;
use std::num::{IntErrorKind, ParseIntError};
use std::str::FromStr;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, new_empty_array};
use datafusion::arrow::datatypes::{DataType, IntervalMonthDayNano};
use datafusion::scalar::ScalarValue;
use pgwire::api::Type;
use tributary_functions::{element_type, lists, print, with_elements};
use tributary_session::postgres::Parameter;

use super::{
    Codec, EPOCH_DAYS, EPOCH_MICROS, Format, array, invalid_binary, invalid_text, out_of_range,
    range, textual,
};
use crate::error::{Error, Result};
use crate::request::utf8;

impl Codec<'_> {
    pub(crate) fn parameter(
        &self,
        value: Option<&[u8]>,
        parameter: &Parameter,
        format: Format,
    ) -> Result<ScalarValue> {
        match (value, format) {
            (None, _) => Ok(ScalarValue::try_from(&parameter.data_type)?),
            (Some(bytes), Format::Binary) if parameter.pg_type == Type::BYTEA => {
                Ok(ScalarValue::Binary(Some(bytes.into())))
            }
            (Some(bytes), Format::Binary) => {
                self.read(&binary_as_text(bytes, &parameter.pg_type)?, parameter)
            }
            (Some(text), Format::Text) => self.read(utf8(text)?, parameter),
        }
    }

    pub(super) fn read(&self, text: &str, parameter: &Parameter) -> Result<ScalarValue> {
        let (of, read) =
            (&parameter.pg_type, |to| self.queries.read_value(text, &to, self.session));
        Ok(match &parameter.data_type {
            DataType::Utf8 => text.into(),
            DataType::Int16 => integer::<i16>(text, of)?.into(),
            DataType::Int32 => integer::<i32>(text, of)?.into(),
            DataType::Int64 => integer::<i64>(text, of)?.into(),
            list if let Some(element) = element_type(list) => {
                // An array's type does not say how many dimensions it has, but its text does.
                let opening = text.chars().take_while(|it| *it == '{' || it.is_whitespace());
                let depth = opening.filter(|it| *it == '{').count().clamp(1, array::MAX_DIMENSIONS);
                let nested = |leaf| (0..depth).fold(leaf, |it, _| DataType::new_list(it, true));
                match element.is_decimal() || element.is_binary() {
                    true => {
                        let texts = read(nested(DataType::Utf8))?.to_array()?;
                        ScalarValue::try_from_array(&self.read_each(&texts, element)?, 0)?
                    }
                    false => read(nested(element.clone()))?,
                }
            }
            other => read(other.clone())?,
        })
    }

    /// Reads the elements one by one, for types that a cast of the whole array reads otherwise.
    /// Decimals get the most places that any of them has.
    fn read_each(&self, texts: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
        if element_type(texts.data_type()).is_some() {
            let lists = lists(texts)?;
            return Ok(with_elements(&lists, self.read_each(lists.values(), to)?)?);
        }
        if texts.is_empty() {
            return Ok(new_empty_array(to));
        }
        let texts = texts.as_string::<i32>();
        let read = |text| self.queries.read_value(text, to, self.session);
        let values: Vec<_> =
            texts.iter().map(|it| it.map(read).transpose()).collect::<Result<_, _>>()?;
        let sizes = values
            .iter()
            .flatten()
            .filter_map(|it| tributary_functions::decimal::size(&it.data_type()));
        let common = match sizes
            .map(|(digits, places)| (digits as i8 - places, places))
            .reduce(|a, b| (a.0.max(b.0), a.1.max(b.1)))
        {
            Some((whole, places)) if i16::from(whole) + i16::from(places) <= 38 => {
                DataType::Decimal128(38, places)
            }
            Some((_, places)) => DataType::Decimal256(76, places),
            None => to.clone(),
        };
        let values = values.into_iter().map(|it| it.unwrap_or(ScalarValue::Null).cast_to(&common));
        Ok(ScalarValue::iter_to_array(values.collect::<Result<Vec<_>, _>>()?)?)
    }
}

fn integer<T: FromStr<Err = ParseIntError>>(text: &str, of: &Type) -> Result<T> {
    text.trim().parse().map_err(|error: ParseIntError| match error.kind() {
        IntErrorKind::PosOverflow | IntErrorKind::NegOverflow => out_of_range(of),
        _ => invalid_text(text, of),
    })
}

fn exactly<const N: usize>(bytes: &[u8], of: &Type) -> Result<[u8; N]> {
    bytes.try_into().map_err(|_| invalid_binary(of))
}

pub(super) fn binary_as_text<'a>(bytes: &'a [u8], of: &Type) -> Result<Cow<'a, str>> {
    let long = || exactly(bytes, of).map(i64::from_be_bytes);
    let value = match *of {
        Type::INT2 => return Ok(i16::from_be_bytes(exactly(bytes, of)?).to_string().into()),
        Type::INT4 => return Ok(i32::from_be_bytes(exactly(bytes, of)?).to_string().into()),
        Type::INT8 => return Ok(long()?.to_string().into()),
        Type::OID | Type::XID | Type::REGCLASS | Type::REGTYPE => {
            u32::from_be_bytes(exactly(bytes, of)?).into()
        }
        Type::BOOL => (exactly(bytes, of)? != [0]).into(),
        Type::FLOAT4 => f32::from_be_bytes(exactly(bytes, of)?).into(),
        Type::FLOAT8 => f64::from_be_bytes(exactly(bytes, of)?).into(),
        Type::BYTEA => ScalarValue::Binary(Some(bytes.into())),
        Type::DATE => match i32::from_be_bytes(exactly(bytes, of)?) {
            i32::MAX => "infinity".into(),
            i32::MIN => "-infinity".into(),
            days => ScalarValue::Date32(Some(days.saturating_add(EPOCH_DAYS))),
        },
        Type::TIME => ScalarValue::Time64Microsecond(Some(long()?)),
        Type::TIMESTAMP | Type::TIMESTAMPTZ => match long()? {
            i64::MAX => "infinity".into(),
            i64::MIN => "-infinity".into(),
            micros => ScalarValue::TimestampMicrosecond(
                Some(micros.saturating_add(EPOCH_MICROS)),
                (*of == Type::TIMESTAMPTZ).then(|| "+00:00".into()),
            ),
        },
        Type::INTERVAL => {
            let all = i128::from_be_bytes(exactly(bytes, of)?);
            let nanos = ((all >> 64) as i64).checked_mul(1000).ok_or_else(|| out_of_range(of))?;
            ScalarValue::IntervalMonthDayNano(Some(IntervalMonthDayNano::new(
                all as i32,
                (all >> 32) as i32,
                nanos,
            )))
        }
        _ if let Some(element) = array::element(of) => {
            return Ok(array::read(bytes, of, &element)?.into());
        }
        _ if let Some(bound) = range::bound_type(of) => {
            return Ok(range::read(bytes, of, &bound)?.into());
        }
        _ => {
            return match textual::reader(of)? {
                Some(read) => read(bytes).map(Cow::Owned).ok_or_else(|| invalid_binary(of)),
                None => utf8(bytes).map(Cow::Borrowed),
            };
        }
    };
    let text = print(&value.to_array()?).map_err(Error::from)?;
    Ok(text.value(0).to_owned().into())
}
