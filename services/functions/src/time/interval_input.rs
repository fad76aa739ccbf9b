//! PostgreSQL's spellings of an interval: `1 day 02:30:00`, `1.5 weeks ago`, `P1DT2H`.
//!
//! They are rewritten in a form that Arrow parses exactly. Other text is passed to Arrow unchanged.

use std::sync::Arc;

use datafusion::arrow::array::StringArray;
use datafusion::arrow::datatypes::DataType;
use datafusion::logical_expr::Expr;

use super::interval::whole;
use super::unit::Unit;
use super::values::{DAY, Interval, MICROSECOND};
use crate::function::Function;
use crate::parameter::TEXT;

/// [`respelled_interval`] for each row.
pub(crate) fn respell_interval(text: Expr) -> Expr {
    respelling().into_udf().call(vec![text])
}

pub(super) fn respelling() -> Function {
    Function::new("respell_interval").overload(&[TEXT], DataType::Utf8, |call| {
        let texts = call.text(0)?;
        Ok(Arc::new(texts.iter().map(|it| it.map(respelled_interval)).collect::<StringArray>()))
    })
}

/// An interval in any of PostgreSQL's spellings, as Arrow reads it. Other text stays as it is.
pub fn respelled_interval(text: &str) -> String {
    read_interval(text, Fields::ALL).map_or_else(
        || text.to_owned(),
        |it| format!("{} months {} days {} nanoseconds", it.months, it.days, it.nanoseconds),
    )
}

/// The fields of a type such as `interval day to second`, which tell what a bare number means.
#[derive(Clone, Copy)]
pub(super) struct Fields {
    pub(super) first: Unit,
    pub(super) last: Unit,
}

impl Fields {
    const ALL: Self = Self { first: Unit::Year, last: Unit::Second };
}

pub(super) fn read_interval(text: &str, fields: Fields) -> Option<Interval> {
    text.strip_prefix('P').map_or_else(|| in_words(text, fields), in_iso_8601)
}

fn in_words(text: &str, fields: Fields) -> Option<Interval> {
    let text = text.replace(',', " ").trim().trim_start_matches('@').to_ascii_lowercase();
    let text = signs_joined(&text);
    let ago = text.strip_suffix(" ago");
    let (mut rest, mut sum) = (ago.unwrap_or(&text), Sum::default());
    while !rest.is_empty() {
        let amount = take(&mut rest, is_in_amount);
        let unit = take(&mut rest, |it| it.is_ascii_alphabetic());
        let precedes_hours = || {
            let mut next = rest;
            let (amount, unit) =
                (take(&mut next, is_in_amount), take(&mut next, char::is_alphabetic));
            let is_last = unit.is_empty() && next.is_empty();
            amount.contains(':')
                || Unit::parse(unit).is_ok_and(|it| it == Unit::Hour)
                || (is_last && fields.last == Unit::Hour)
        };
        match unit {
            "" if amount.contains(':') => sum.add_clock(amount, fields)?,
            "" if amount.rfind('-') > Some(0) => sum.add_years_and_months(amount)?,
            "" if rest.is_empty() => sum.add(amount, fields.last)?,
            "" if precedes_hours() => sum.add(amount, Unit::Day)?,
            _ => sum.add(amount, Unit::parse(unit).ok()?)?,
        }
    }
    if ago.is_some() { sum.total()?.checked_neg() } else { sum.total() }
}

/// A sign may stand apart from its number, as in `1 month - 1 day`.
fn signs_joined(text: &str) -> String {
    let spaced = |word: &str| if matches!(word, "+" | "-") { "" } else { " " };
    let joined: String = text.split_whitespace().flat_map(|word| [word, spaced(word)]).collect();
    joined.trim_end().to_owned()
}

fn in_iso_8601(text: &str) -> Option<Interval> {
    let (date, time) = text.split_once('T').unwrap_or((text, ""));
    let date_units = [('Y', Unit::Year), ('M', Unit::Month), ('W', Unit::Week), ('D', Unit::Day)];
    let time_units = [('H', Unit::Hour), ('M', Unit::Minute), ('S', Unit::Second)];
    let mut sum = Sum::default();
    for (part, units) in [(date, &date_units[..]), (time, &time_units)] {
        // As in `P0001-02-03T04:05:06`.
        if !part.is_empty() && !part.contains(char::is_alphabetic) {
            let mut amounts = part.split(['-', ':']);
            for ((_, unit), amount) in
                units.iter().filter(|it| it.1 != Unit::Week).zip(&mut amounts)
            {
                sum.add(amount, *unit).filter(|()| amount.len() <= 4 || amount.contains('.'))?;
            }
            amounts.next().is_none().then_some(())?;
            continue;
        }
        for field in part.split_inclusive(char::is_alphabetic) {
            let read = |&(letter, unit): &(char, Unit)| Some((field.strip_suffix(letter)?, unit));
            let (amount, unit) = units.iter().find_map(read)?;
            sum.add(amount, unit)?;
        }
    }
    sum.total()
}

fn is_in_amount(character: char) -> bool {
    character.is_ascii_digit() || "+-.:".contains(character)
}

/// Takes the characters that pass the test from the start, with the spaces around them.
fn take<'a>(rest: &mut &'a str, test: fn(char) -> bool) -> &'a str {
    let text = rest.trim_start();
    let (taken, after) = text.split_at(text.find(|it| !test(it)).unwrap_or(text.len()));
    *rest = after.trim_start();
    taken
}

#[derive(Default)]
struct Sum {
    interval: Interval,
    /// The units seen so far. Each may appear only once.
    units: Vec<Unit>,
}

impl Sum {
    fn total(&self) -> Option<Interval> {
        (!self.units.is_empty()).then_some(self.interval)
    }

    /// Adds `[+|-]years-months`.
    fn add_years_and_months(&mut self, amount: &str) -> Option<()> {
        let (years, months) = amount.rsplit_once('-')?;
        let (years, months) = (years.parse::<i32>().ok()?, months.parse::<u8>().ok()?);
        let signed = i64::from(months) * if amount.starts_with('-') { -1 } else { 1 };
        (months < 12).then_some(())?;
        self.add(&(i64::from(years) * 12 + signed).to_string(), Unit::Month)
    }

    /// Adds `[+|-]hours:minutes[:seconds]`. Two parts are minutes and seconds if the second has a
    /// fraction, or if the type has just those fields.
    fn add_clock(&mut self, clock: &str, fields: Fields) -> Option<()> {
        let sign = if clock.starts_with('-') { "-" } else { "" };
        let lacks_hours =
            (fields.first, fields.last) == (Unit::Minute, Unit::Second) || clock.contains('.');
        if lacks_hours && clock.matches(':').count() == 1 {
            let unsigned = clock.strip_prefix(['+', '-']).unwrap_or(clock);
            return self.add_clock(&format!("{sign}0:{unsigned}"), fields);
        }
        let (hours, rest) = clock.split_once(':')?;
        let (minutes, seconds) = rest.split_once(':').unwrap_or((rest, "0"));
        let fits = !hours.contains('.') && minutes.parse::<u8>().ok()? < 60;
        (fits && seconds.parse::<f64>().ok()? < 61.0 && !rest.contains(['+', '-'])).then_some(())?;
        self.add(hours, Unit::Hour)?;
        self.add(&format!("{sign}{minutes}"), Unit::Minute)?;
        self.add(&format!("{sign}{seconds}"), Unit::Second)
    }

    /// The fraction of a year is rounded to months. That of any other unit spills into smaller ones.
    fn add(&mut self, amount: &str, unit: Unit) -> Option<()> {
        if self.units.contains(&unit) {
            return None;
        }
        self.units.push(unit);
        let (count, fraction) = amount.split_once('.').unwrap_or((amount, "0"));
        let is_bare = matches!(count, "" | "-" | "+") && amount.contains('.');
        let count = if is_bare { 0 } else { count.parse::<i64>().ok()? };
        let sign = if amount.starts_with('-') { -1.0 } else { 1.0 };
        let fraction = sign * format!("0.{fraction}").parse::<f64>().ok()?;
        let nanos_in = |unit: i64, fraction: f64| {
            whole::<i64>((fraction * (unit / MICROSECOND) as f64).round())?.checked_mul(MICROSECOND)
        };
        let of_days =
            |days: f64| Some(Interval::new(0, whole(days)?, nanos_in(DAY, days.fract())?));
        let times = |factor: i64| i32::try_from(count.checked_mul(factor)?).ok();
        let of_years = |months: i64| {
            let part = whole((fraction * months as f64).round_ties_even())?;
            Some(Interval::new(times(months)?.checked_add(part)?, 0, 0))
        };
        let more = match unit {
            Unit::Millennium => of_years(12_000)?,
            Unit::Century => of_years(1_200)?,
            Unit::Decade => of_years(120)?,
            Unit::Year => of_years(12)?,
            Unit::Month => Interval { months: times(1)?, ..of_days(fraction * 30.0)? },
            Unit::Week => Interval::new(0, times(7)?, 0).checked_add(of_days(fraction * 7.0)?)?,
            Unit::Day => Interval::new(0, times(1)?, nanos_in(DAY, fraction)?),
            _ => {
                let step = unit.nanos()?;
                Interval::new(
                    0,
                    0,
                    count.checked_mul(step)?.checked_add(nanos_in(step, fraction)?)?,
                )
            }
        };
        self.interval = self.interval.checked_add(more)?;
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use super::respelled_interval;
    use crate::samples::texts;

    #[test]
    fn no_text_panics() {
        let pieces = "P|T|1|59|9223372036854775807|.|:|-|+| |D|M|day|mons|h|y| ago|@|é|e9";
        let pieces: Vec<_> = pieces.split('|').collect();
        assert!(texts(&pieces).filter(|it| respelled_interval(it) != *it).count() > 100);
    }
}
