//! Any value as the text that `to_json` gives for it.

use datafusion::arrow::array::{Array, ArrayRef, AsArray, StringArray, StructArray};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_datafusion_err, exec_err, not_impl_err};
use itertools::Itertools;

use super::TYPED;
use super::canonical::join;
use super::check::checked;
use super::rows::write_rows;
use super::string::{quote, quoted};
use crate::array::{element_type, lists, positions};
use crate::cast::strictly;
use crate::limits::expect;
use crate::print::print;
use crate::text_type::{TextType, plain};
use crate::time::time_texts;

/// The JSON for each value of an argument.
pub(super) struct Encoded(StringArray);

impl Encoded {
    pub(super) fn new(values: &ArrayRef) -> Result<Self> {
        Self::separated(values, ",")
    }

    /// `comma` goes between the outermost parts of an array or a row.
    pub(super) fn separated(values: &ArrayRef, comma: &str) -> Result<Self> {
        Ok(Self(encode(values, comma)?.as_string().clone()))
    }

    /// Values that are to be keys.
    pub(super) fn keys(values: &ArrayRef) -> Result<Self> {
        if is_composite(values.data_type()) || TYPED(values.data_type()).is_some() {
            return exec_err!("the key of a JSON object cannot be an array, a row or JSON");
        }
        Self::new(values)
    }

    /// The JSON for a row. If there is only one value, it applies to every row.
    pub(super) fn get(&self, row: usize) -> Option<&str> {
        let row = if self.0.len() == 1 { 0 } else { row };
        self.0.is_valid(row).then(|| self.0.value(row))
    }

    pub(super) fn write(&self, row: usize, out: &mut String) -> Result<()> {
        let json = self.get(row).unwrap_or("null");
        expect(out.len() + json.len())?;
        out.push_str(json);
        Ok(())
    }

    pub(super) fn write_key(&self, row: usize, out: &mut String) -> Result<()> {
        let missing = || exec_datafusion_err!("the key of a JSON object cannot be NULL");
        match self.get(row).ok_or_else(missing)? {
            string if string.starts_with('"') => out.push_str(string),
            other => quote(other, out),
        }
        Ok(())
    }
}

/// Whether it is an array or a row.
pub(super) fn is_composite(data_type: &DataType) -> bool {
    data_type.is_nested() && TextType::of(data_type).is_none()
}

fn encode(values: &ArrayRef, comma: &str) -> Result<ArrayRef> {
    match values.data_type() {
        DataType::Null | DataType::Boolean => strictly(values, &DataType::Utf8),
        DataType::Dictionary(_, of) => encode(&strictly(values, of)?, comma),
        json if TYPED(json).is_some() => {
            let texts = plain(values)?;
            // Not every source checks what is put into a `json` column.
            texts.as_string::<i32>().iter().flatten().try_for_each(|it| checked(it).map(drop))?;
            Ok(texts)
        }
        other if TextType::of(other).is_some() => encode(&plain(values)?, comma),
        DataType::Struct(_) => objects(values.as_struct(), comma),
        DataType::Map(..) => {
            let maps = values.as_map();
            let (keys, fields) = (Encoded::keys(maps.keys())?, Encoded::new(maps.values())?);
            each(maps, |row, out| {
                let entries = maps.value_offsets()[row]..maps.value_offsets()[row + 1];
                join(["{", comma, "}"], entries, out, |at, out| {
                    keys.write_key(at as usize, out)?;
                    out.push(':');
                    fields.write(at as usize, out)
                })
            })
        }
        list if element_type(list).is_some() => {
            let lists = lists(values)?;
            let elements = Encoded::new(lists.values())?;
            each(&lists, |row, out| {
                join(["[", comma, "]"], positions(&lists, row), out, |at, out| {
                    elements.write(at, out)
                })
            })
        }
        other if other.is_nested() => not_impl_err!("a value of the type {other} as JSON"),
        of => {
            let texts = if of.is_temporal() { time_texts(values)? } else { print(values)? };
            each(&texts, |row, out| {
                scalar(texts.value(row), of, out);
                Ok(())
            })
        }
    }
}

fn each(
    values: &dyn Array,
    mut write: impl FnMut(usize, &mut String) -> Result<()>,
) -> Result<ArrayRef> {
    let rows = (0..values.len()).map(|row| values.is_valid(row).then_some(row));
    write_rows(rows, |row, out| write(row, out).map(|()| true))
}

fn scalar(printed: &str, of: &DataType, out: &mut String) {
    match of {
        // NaN and the infinities are strings.
        _ if of.is_numeric() && printed.ends_with(|it: char| it.is_ascii_digit()) => {
            out.push_str(printed);
        }
        DataType::Timestamp(_, zone) => {
            let (moment, era) = printed.split_at(printed.trim_end_matches(" BC").len());
            let has_bare_hours = zone.is_some() && moment.rfind(['+', '-']) > moment.rfind(':');
            let minutes = if has_bare_hours { ":00" } else { "" };
            let (date, time) = moment.split_once(' ').unwrap_or((moment, ""));
            out.extend(["\"", date, "T", time, minutes, era, "\""]);
        }
        _ => quote(printed, out),
    }
}

fn objects(rows: &StructArray, comma: &str) -> Result<ArrayRef> {
    let mut names = rows.fields().iter().map(|it| quoted(it.name())).collect_vec();
    // The fields of `ROW(…)` have other names here than in PostgreSQL.
    if names.iter().enumerate().all(|(at, name)| *name == format!("\"c{at}\"")) {
        names = (1..=names.len()).map(|number| format!("\"f{number}\"")).collect();
    }
    let fields: Vec<_> = rows.columns().iter().map(Encoded::new).try_collect()?;
    each(rows, |row, out| {
        join(["{", comma, "}"], names.iter().zip(&fields), out, |(name, field), out| {
            out.extend([name, ":"]);
            field.write(row, out)
        })
    })
}
