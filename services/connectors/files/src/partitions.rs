//! Columns whose values are in the names of folders, as in `year=2026/region=north/part.parquet`.

use std::borrow::Cow;

use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::scalar::ScalarValue;
use itertools::Itertools;
use percent_encoding::percent_decode_str;

use crate::layout::File;
use crate::options::Options;

/// Hive's name for NULL.
const NULL: &str = "__HIVE_DEFAULT_PARTITION__";

fn pairs(file: &File) -> impl Iterator<Item = (Cow<'_, str>, Cow<'_, str>)> {
    let decode = |text| percent_decode_str(text).decode_utf8().unwrap_or(Cow::Borrowed(text));
    let folders = file.within.rsplit_once('/').map_or("", |(folders, _)| folders);
    let pairs = folders.split('/').filter_map(|folder| folder.split_once('='));
    pairs.filter(|(key, _)| !key.is_empty()).map(move |(key, value)| (decode(key), decode(value)))
}

/// What a file's folders give a column: nothing, NULL or a text.
pub(crate) fn text<'a>(file: &'a File, column: &str) -> Option<Option<Cow<'a, str>>> {
    let (_, value) = pairs(file).find(|(key, _)| key == column)?;
    Some((value != NULL && !value.is_empty()).then_some(value))
}

pub(crate) fn value(file: &File, field: &Field) -> Result<ScalarValue, String> {
    let text = text(file, field.name()).flatten().map(Cow::into_owned);
    let value = match text {
        Some(text) if !is_exactly(&text, field.data_type()) => None,
        text => ScalarValue::Utf8(text).cast_to(field.data_type()).ok(),
    };
    value.ok_or_else(|| {
        let (path, column, data_type) = (&file.shown, field.name(), field.data_type());
        format!(
            "{path}: its folder's value for {column:?} is not of that column's type, {data_type}"
        )
    })
}

/// Rules out the casts from text that would drop part of it.
fn is_exactly(text: &str, data_type: &DataType) -> bool {
    match data_type {
        DataType::Date32 => text.len() == "2026-01-01".len(),
        DataType::Decimal128(_, scale) => {
            text.split_once('.').is_none_or(|(_, fraction)| fraction.len() <= *scale as usize)
        }
        _ => true,
    }
}

/// The partition columns of a table. `month=01` is text, like any code with a leading zero.
pub(crate) fn fields(files: &[File], options: &Options) -> Vec<Field> {
    let keys = files.iter().flat_map(pairs).map(|(key, _)| key).unique();
    keys.map(|key| {
        let values: Vec<_> = files.iter().filter_map(|file| text(file, &key)?).unique().collect();
        let round_trips = |data_type: &DataType| {
            !values.is_empty()
                && values.iter().all(|text| {
                    let value = ScalarValue::try_from_string(text.to_string(), data_type);
                    value.is_ok_and(|value| value.to_string() == *text)
                })
        };
        let inferred = || [DataType::Int64, DataType::Date32].into_iter().find(round_trips);
        let data_type = options.declared(&key).cloned().or_else(inferred);
        Field::new(key.as_ref(), data_type.unwrap_or(DataType::Utf8), true)
    })
    .collect()
}
