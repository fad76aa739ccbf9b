//! The text of bounds that are dates or timestamps.

use chrono::{DateTime, Datelike, NaiveDate, NaiveTime};

use super::point::Subtype;

/// Reads ISO's form, to days or microseconds since 1970.
pub(super) fn read(of: Subtype, text: &str) -> Option<i64> {
    let (text, is_bc) = text.strip_suffix(" BC").map_or((text, false), |it| (it, true));
    let (date, time) = text.split_once([' ', 'T']).unwrap_or((text, "00:00"));
    let (year, rest) = date.split_once('-').filter(|it| it.0.len() >= 4)?;
    let (year, (month, day)) = (year.parse().ok().filter(|it| *it > 0)?, rest.split_once('-')?);
    let date = NaiveDate::from_ymd_opt(
        if is_bc { 1 - year } else { year },
        month.parse().ok()?,
        day.parse().ok()?,
    )?;
    let (clock, zone) = time.split_at(time.find(['+', '-', 'Z']).unwrap_or(time.len()));
    let clock: NaiveTime = clock.trim_ascii().parse().ok()?;
    let offset: i64 = if zone.is_empty() || zone == "Z" {
        0
    } else {
        let (hours, minutes) = zone.split_once(':').unwrap_or((zone, "0"));
        let (hours, minutes): (i8, u8) = (hours.parse().ok()?, minutes.parse().ok()?);
        i64::from(hours) * 60 + i64::from(minutes) * if zone.starts_with('-') { -1 } else { 1 }
    };
    let micros = date.and_time(clock).and_utc().timestamp_micros();
    Some(match of {
        Subtype::Date => date.to_epoch_days().into(),
        Subtype::Timestamp => micros,
        _ => micros - offset * 60_000_000,
    })
}

pub(super) fn print(of: Subtype, ticks: i64) -> Option<String> {
    let moment = match of {
        Subtype::Date => NaiveDate::from_epoch_days(ticks.try_into().ok()?)?.into(),
        _ => DateTime::from_timestamp_micros(ticks)?.naive_utc(),
    };
    let (is_ad, year) = moment.year_ce();
    let mut text = format!("{year:04}-{:02}-{:02}", moment.month(), moment.day());
    if of != Subtype::Date {
        let time = moment.format(" %H:%M:%S%.6f").to_string();
        text.push_str(time.trim_end_matches('0').trim_end_matches('.'));
    }
    text.push_str(if of == Subtype::Timestamptz { "+00" } else { "" });
    text.push_str(if is_ad { "" } else { " BC" });
    Some(text)
}
