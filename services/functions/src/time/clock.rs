//! Reads and prints one date or timestamp at a time, for the bounds of ranges.

use chrono::{DateTime, NaiveDate, NaiveTime, TimeDelta};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;

use super::input::{Reader, depends_on_the_clock};
use super::text::push_moment;
use super::zone::{Zone, shifted};

/// Its values are days, or microseconds, since 1970.
pub(crate) struct Clock(Zone);

impl Clock {
    pub(crate) const UTC: Self = Self(Zone::UTC);

    pub(crate) fn in_zone(name: &str) -> Result<Self> {
        Zone::parse(name).map(Self)
    }

    /// Rejects words such as `now`, since a cached plan would reuse the stale value.
    pub(crate) fn read(&self, text: &str, of: &DataType) -> Option<i64> {
        let reader = Reader { zone: &self.0, wants_time: false, keeps_nanos: false };
        let written = reader.read(text).filter(|_| !depends_on_the_clock(text))?;
        let DataType::Timestamp(_, zone) = of else {
            return Some(written.date?.to_epoch_days().into());
        };
        let time = TimeDelta::nanoseconds(written.time.unwrap_or(0));
        let mut moment = written.date?.and_time(NaiveTime::MIN).checked_add_signed(time)?;
        if zone.is_some() {
            moment = written.zone.as_ref().unwrap_or(&self.0).instant(moment).ok()?;
        }
        Some(moment.and_utc().timestamp_micros())
    }

    pub(crate) fn print(&self, ticks: i64, of: &DataType) -> Option<String> {
        let moment = match of {
            DataType::Timestamp(..) => DateTime::from_timestamp_micros(ticks)?.naive_utc(),
            _ => NaiveDate::from_epoch_days(ticks.try_into().ok()?)?.into(),
        };
        let offset = match of {
            DataType::Timestamp(_, Some(_)) => self.0.offset_at_instant(moment).ok()?,
            _ => 0,
        };
        let mut text = String::new();
        push_moment(&mut text, shifted(moment, offset).ok()?, offset, of);
        Some(text)
    }
}
