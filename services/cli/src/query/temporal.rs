//! Text for every date, time and duration that Arrow can hold.
//!
//! Arrow's own formatter stops at the year 262,142 and has no 24:00:00, though PostgreSQL stores
//! both. Every value that Arrow can format gets the same text here.

use std::fmt::Write;

use chrono::{DateTime, Datelike, SecondsFormat};
use datafusion::arrow::array::timezone::Tz;
use datafusion::arrow::array::{Array, AsArray, Int64Array, make_array};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Field, Int64Type, TimeUnit};
use datafusion::arrow::error::ArrowError;
use datafusion::arrow::util::display::{
    ArrayFormatter, ArrayFormatterFactory, DisplayIndex, FormatOptions, FormatResult,
};
use tributary_functions::decimal::ROUNDED;
use tributary_functions::time::time_texts;

const DAY: i64 = 86_400;
/// The Gregorian calendar repeats itself every 400 years.
const CYCLE: i64 = 146_097 * DAY;
/// Dates within this many cycles of 1970 are in chrono's range.
const NEAR_CYCLES: i64 = 100;

/// Formats an array of any type, with `null` for its NULLs at any depth.
pub(super) fn formatter<'a>(
    array: &'a dyn Array,
    null: &'a str,
) -> Result<ArrayFormatter<'a>, ArrowError> {
    Factory::Machine.formatter(array, null)
}

/// Like [`formatter`], but intervals and durations are as PostgreSQL prints them: `1 day 02:30:00`.
pub(super) fn readable_formatter<'a>(
    array: &'a dyn Array,
    null: &'a str,
) -> Result<ArrayFormatter<'a>, ArrowError> {
    Factory::Readable.formatter(array, null)
}

#[derive(Debug)]
enum Factory {
    Machine,
    Readable,
}

impl Factory {
    fn formatter<'a>(
        &'a self,
        array: &'a dyn Array,
        null: &'a str,
    ) -> Result<ArrayFormatter<'a>, ArrowError> {
        let options = FormatOptions::new().with_null(null).with_display_error(false);
        let options = options.with_formatter_factory(Some(self));
        let ours = self.create_array_formatter(array, &options, None)?;
        ours.map_or_else(|| ArrayFormatter::try_new(array, &options), Ok)
    }
}

impl ArrayFormatterFactory for Factory {
    fn create_array_formatter<'a>(
        &self,
        array: &'a dyn Array,
        options: &FormatOptions<'a>,
        _: Option<&'a Field>,
    ) -> Result<Option<ArrayFormatter<'a>>, ArrowError> {
        // A duration of millions of years is too long for an interval, and stays in ISO 8601.
        if let (Self::Readable, DataType::Interval(_) | DataType::Duration(_)) =
            (self, array.data_type())
            && let Ok(texts) = time_texts(&make_array(array.to_data()))
        {
            return Ok(Some(super::numeric::of_texts(texts, options)));
        }
        let (kind, unit) = match array.data_type() {
            DataType::Date32 => (Kind::Date, TimeUnit::Second),
            DataType::Date64 => (Kind::Timestamp(None), TimeUnit::Millisecond),
            DataType::Timestamp(unit, zone) => {
                (Kind::Timestamp(zone.as_deref().map(str::parse).transpose()?), *unit)
            }
            DataType::Time32(unit) | DataType::Time64(unit) => (Kind::Time, *unit),
            DataType::Duration(unit) => (Kind::Duration, *unit),
            &ROUNDED => return super::numeric::formatter(array, options).map(Some),
            _ => return Ok(None),
        };
        let per_second = match unit {
            TimeUnit::Second => 1,
            TimeUnit::Millisecond => 1_000,
            TimeUnit::Microsecond => 1_000_000,
            TimeUnit::Nanosecond => 1_000_000_000,
        };
        let counts = match array.data_type() {
            DataType::Time32(_) => cast(&cast(array, &DataType::Int32)?, &DataType::Int64)?,
            _ => cast(array, &DataType::Int64)?,
        };
        let counts = counts.as_primitive::<Int64Type>().clone();
        let values = Values { kind, counts, per_second, null: options.null() };
        Ok(Some(ArrayFormatter::new(Box::new(values), options.safe())))
    }
}

enum Kind {
    Date,
    Timestamp(Option<Tz>),
    Time,
    Duration,
}

struct Values<'a> {
    kind: Kind,
    /// In days for a date, and in fractions of a second otherwise.
    counts: Int64Array,
    per_second: i64,
    null: &'a str,
}

impl DisplayIndex for Values<'_> {
    fn write(&self, row: usize, out: &mut dyn Write) -> FormatResult {
        if self.counts.is_null(row) {
            return Ok(out.write_str(self.null)?);
        }
        let count = self.counts.value(row);
        let nanoseconds = |rest: i64| (rest * (1_000_000_000 / self.per_second)) as u32;
        let (sign, seconds) = (if count < 0 { "-" } else { "" }, count / self.per_second);
        let (seconds, fraction) =
            (seconds.unsigned_abs(), nanoseconds((count % self.per_second).abs()));
        match &self.kind {
            Kind::Date => {
                let text = timestamp(count * DAY, 0, None)?;
                out.write_str(text.trim_end_matches("T00:00:00"))?;
            }
            Kind::Timestamp(zone) => {
                let fraction = nanoseconds(count.rem_euclid(self.per_second));
                out.write_str(&timestamp(count.div_euclid(self.per_second), fraction, *zone)?)?;
            }
            Kind::Time => {
                let (hours, minutes) = (seconds / 3600, seconds / 60 % 60);
                let fraction = decimals(fraction, "000");
                write!(out, "{sign}{hours:02}:{minutes:02}:{:02}{fraction}", seconds % 60)?;
            }
            Kind::Duration if count == 0 => out.write_str("P0D")?,
            Kind::Duration => write!(out, "{sign}PT{seconds}{}S", decimals(fraction, "0"))?,
        }
        Ok(())
    }
}

/// The point and the places after it, without any `zeros` at the end.
fn decimals(nanoseconds: u32, zeros: &str) -> String {
    format!(".{nanoseconds:09}").trim_end_matches(zeros).trim_end_matches('.').to_owned()
}

/// Formats the same day of a nearer cycle, and then writes the real year in place of that one's.
fn timestamp(seconds: i64, nanoseconds: u32, zone: Option<Tz>) -> Result<String, ArrowError> {
    let cycles = seconds / CYCLE;
    let skipped = cycles - cycles.clamp(-NEAR_CYCLES, NEAR_CYCLES);
    let near = DateTime::from_timestamp(seconds - skipped * CYCLE, nanoseconds)
        .ok_or_else(|| ArrowError::CastError(format!("{seconds} s from 1970 is not a date")))?;
    let (year, text) = match zone.map(|zone| near.with_timezone(&zone)) {
        Some(local) => (local.year(), local.to_rfc3339_opts(SecondsFormat::AutoSi, true)),
        None => (near.year(), format!("{:?}", near.naive_utc())),
    };
    Ok(match skipped {
        0 => text,
        _ => {
            let real = i64::from(year) + 400 * skipped;
            text.replacen(&format!("{year:+}"), &format!("{real:+}"), 1)
        }
    })
}

#[cfg(test)]
mod tests {
    use datafusion::arrow::array::ArrayRef;
    use datafusion::arrow::datatypes::DataType::*;
    use datafusion::arrow::datatypes::TimeUnit::*;

    use super::*;

    fn array(count: i64, data_type: &DataType) -> ArrayRef {
        let bits = if data_type.primitive_width() == Some(4) { Int32 } else { Int64 };
        cast(&cast(&Int64Array::from(vec![count]), &bits).unwrap(), data_type).unwrap()
    }

    fn text(array: &dyn Array) -> String {
        formatter(array, "").unwrap().value(0).try_to_string().unwrap()
    }

    #[test]
    fn every_value_has_a_text_and_it_is_arrows_if_arrow_has_one() {
        let mut types = vec![Date32, Date64, Time32(Second), Time32(Millisecond)];
        types.extend([Time64(Microsecond), Time64(Nanosecond)]);
        for unit in [Second, Millisecond, Microsecond, Nanosecond] {
            let zones = [None, Some("+00:00".into()), Some("Asia/Tokyo".into())];
            types.extend(zones.map(|zone| Timestamp(unit, zone)));
            types.push(Duration(unit));
        }
        let powers =
            (0..19).flat_map(|it| [10_i64.pow(it), 3_i64.pow(2 * it), -7 * 10_i64.pow(it)]);
        for count in powers.chain([0, i32::MIN.into(), i32::MAX.into(), i64::MIN, i64::MAX]) {
            for data_type in &types {
                let array = array(count, data_type);
                if array.is_null(0) {
                    continue;
                }
                let ours = text(&array);
                let arrows = ArrayFormatter::try_new(&array, &FormatOptions::new()).unwrap();
                let is_odd_time = matches!(data_type, Time32(_) | Time64(_))
                    && (count < 0 || ours.find(':') > Some(2));
                match arrows.value(0).try_to_string() {
                    // Arrow wraps some of those around.
                    Ok(theirs) if theirs != "<invalid>" && !is_odd_time => assert_eq!(ours, theirs),
                    _ => assert!(!ours.is_empty()),
                }
            }
        }
    }

    #[test]
    fn values_past_arrows_range() {
        for (count, data_type, expected) in [
            (9089348860800000000, Timestamp(Microsecond, None), "+290000-01-01T00:00:00"),
            (i64::MAX, Timestamp(Second, Some("+00:00".into())), "+292277026596-12-04T15:30:07Z"),
            (i32::MIN.into(), Date32, "-5877641-06-23"),
            (86_400_000_000, Time64(Microsecond), "24:00:00"),
            (i64::MIN, Duration(Second), "-PT9223372036854775808S"),
        ] {
            assert_eq!(text(&array(count, &data_type)), expected);
        }
    }
}
