//! The names that `extract` and `date_trunc` know.

use datafusion::common::{DataFusionError, Result, exec_datafusion_err, exec_err};

use super::values::{HOUR, MICROSECOND, MILLISECOND, MINUTE, SECOND};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Unit {
    Millennium,
    Century,
    Decade,
    Year,
    Quarter,
    Month,
    Week,
    Day,
    Hour,
    Minute,
    Second,
    Millisecond,
    Microsecond,
    Nanosecond,
    IsoYear,
    DayOfYear,
    DayOfWeek,
    IsoDayOfWeek,
    Julian,
    Epoch,
    Zone,
    ZoneHour,
    ZoneMinute,
}

impl Unit {
    pub(super) fn parse(name: &str) -> Result<Self> {
        Ok(match name.trim_matches(['\'', '"']).to_ascii_lowercase().as_str() {
            "millennium" | "millennia" | "mil" | "mils" => Self::Millennium,
            "century" | "centuries" | "cent" | "c" => Self::Century,
            "decade" | "decades" | "dec" | "decs" => Self::Decade,
            "year" | "years" | "yr" | "yrs" | "y" => Self::Year,
            "quarter" | "qtr" => Self::Quarter,
            "month" | "months" | "mon" | "mons" => Self::Month,
            "week" | "weeks" | "w" => Self::Week,
            "day" | "days" | "d" => Self::Day,
            "hour" | "hours" | "hr" | "hrs" | "h" => Self::Hour,
            "minute" | "minutes" | "min" | "mins" | "m" => Self::Minute,
            "second" | "seconds" | "sec" | "secs" | "s" => Self::Second,
            "millisecond" | "milliseconds" | "msecond" | "mseconds" | "msec" | "msecs" | "ms" => {
                Self::Millisecond
            }
            "microsecond" | "microseconds" | "usecond" | "useconds" | "usec" | "usecs" | "us" => {
                Self::Microsecond
            }
            "nanosecond" | "nanoseconds" => Self::Nanosecond,
            "isoyear" => Self::IsoYear,
            "doy" => Self::DayOfYear,
            "dow" => Self::DayOfWeek,
            "isodow" => Self::IsoDayOfWeek,
            "julian" | "j" => Self::Julian,
            "epoch" => Self::Epoch,
            "timezone" => Self::Zone,
            "timezone_hour" | "timezone_h" => Self::ZoneHour,
            "timezone_minute" | "timezone_m" => Self::ZoneMinute,
            _ => return exec_err!("the unit '{name}' is not supported"),
        })
    }

    /// The length in nanoseconds of a unit that is shorter than a day.
    pub(super) fn nanos(self) -> Option<i64> {
        Some(match self {
            Self::Hour => HOUR,
            Self::Minute => MINUTE,
            Self::Second => SECOND,
            Self::Millisecond => MILLISECOND,
            Self::Microsecond => MICROSECOND,
            _ => return None,
        })
    }

    pub(super) fn unsupported(self, subject: &str) -> DataFusionError {
        exec_datafusion_err!("the unit {self:?} is not supported for {subject}")
    }
}
