//! From JSON to SQL's other types: casts, and the columns of `jsonb_to_record`.

use bigdecimal::RoundingMode;
use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::DataType::{Boolean, Utf8};
use datafusion::common::{Result, exec_err, not_impl_err};

use super::canonical::join;
use super::rows::{Documents, write_rows};
use super::value::{Json, Kind};
use super::{TYPED, number};
use crate::array::element_type;
use crate::call::Call;
use crate::cast::{scale, strictly};
use crate::function::{Function, Returns};
use crate::parameter::{ANY, Parameter, TEXT};

pub(super) fn functions() -> Vec<Function> {
    const SCALAR: Parameter = |it| (it.is_numeric() || *it == Boolean).then(|| it.clone());
    vec![
        Function::new("json_cast").overload(
            &[TYPED, SCALAR],
            Returns::Of(|it| it[1].clone()),
            cast,
        ),
        Function::new("json_record_field").overload(&[TYPED, TEXT, ANY], Utf8, record_field),
    ]
}

/// The rows in which the first argument is not NULL. The last argument is always a typed NULL.
fn rows(call: &Call) -> Result<impl Iterator<Item = Option<usize>>> {
    Call { arguments: &call.arguments[..1], ..*call }.complete_rows()
}

fn cast(call: &Call) -> Result<ArrayRef> {
    let (documents, to) = (Documents::new(call, 0)?, call.return_type);
    let wanted = if *to == Boolean { Kind::Boolean } else { Kind::Number };
    let places = if to.is_integer() { Some(0) } else { scale(to) };
    let texts = write_rows(rows(call)?, |row, out| {
        let value = documents.at(row)?;
        if value.kind() != wanted {
            return exec_err!("cannot cast a JSON {} to a {}", value.kind().name(), wanted.name());
        }
        match places {
            Some(places) => round(value.text(), places, out)?,
            None if wanted == Kind::Number && value.text().parse().is_ok_and(f64::is_infinite) => {
                return exec_err!("a number in JSON is out of range for double precision");
            }
            None => out.push_str(value.text()),
        }
        Ok(true)
    })?;
    strictly(&texts, to)
}

fn round(written: &str, places: i8, out: &mut String) -> Result<()> {
    number::write(written, out)?;
    if out.split_once('.').is_some_and(|it| it.1.len() as i64 > places.into()) {
        let rounded = number::decimal(out)?.with_scale_round(places.into(), RoundingMode::HalfUp);
        *out = rounded.to_plain_string();
    }
    Ok(())
}

/// A field of an object, as the text from which a value of the last argument's type is read.
fn record_field(call: &Call) -> Result<ArrayRef> {
    let (documents, keys) = (Documents::new(call, 0)?, call.texts(1)?);
    let to = call.arguments[2].data_type();
    let element = element_type(&to);
    let as_text = TYPED(element.unwrap_or(&to)).is_none();
    let write_element = |value: Json, out: &mut String| {
        match value.kind() {
            Kind::Null => out.push_str("NULL"),
            Kind::Array => return not_impl_err!("an array of several dimensions in a record"),
            _ => {
                let text = if as_text { value.string()? } else { value.text().into() };
                out.extend(["\"", &text.replace('\\', "\\\\").replace('"', "\\\""), "\""]);
            }
        }
        Ok(())
    };
    write_rows(rows(call)?, |row, out| {
        let object = documents.of_kind(row, Kind::Object, "make a record of")?;
        let value = object.fields(keys.at(row)).last().unwrap_or(Json::NULL);
        match value.kind() {
            Kind::Null => Ok(false),
            _ if element.is_none() => documents.write(value, as_text, out),
            Kind::String => documents.write(value, true, out),
            Kind::Array => {
                join(["{", ",", "}"], value.elements(), out, write_element).map(|()| true)
            }
            other => {
                exec_err!("the field {} is a JSON {}, not an array", keys.at(row), other.name())
            }
        }
    })
}
