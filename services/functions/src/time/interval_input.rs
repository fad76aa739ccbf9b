//! PostgreSQL's spellings of an interval: `1 day 02:30:00`, `1.5 weeks ago`, `P1DT2H`.
//!
//! They are put into a spelling that Arrow reads exactly. Other text is left for Arrow to judge.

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
    let parsed = text.strip_prefix('P').map_or_else(|| in_words(text), in_iso_8601);
    parsed.map_or_else(
        || text.to_owned(),
        |it| format!("{} months {} days {} nanoseconds", it.months, it.days, it.nanoseconds),
    )
}

fn in_words(text: &str) -> Option<Interval> {
    let text = text.trim().trim_start_matches('@').to_ascii_lowercase();
    let ago = text.strip_suffix(" ago");
    let (mut rest, mut sum) = (ago.unwrap_or(&text), Sum::default());
    while !rest.is_empty() {
        let amount = take(&mut rest, |it| it.is_ascii_digit() || "+-.:".contains(it));
        let unit = take(&mut rest, |it| it.is_ascii_alphabetic());
        let precedes_clock = || rest.split(' ').next().is_some_and(|it| it.contains(':'));
        match unit {
            "" if amount.contains(':') => sum.add_clock(amount)?,
            "" if rest.is_empty() => sum.add(amount, Unit::Second)?,
            "" if precedes_clock() => sum.add(amount, Unit::Day)?,
            _ => sum.add(amount, Unit::parse(unit).ok()?)?,
        }
    }
    if ago.is_some() { sum.total()?.checked_neg() } else { sum.total() }
}

fn in_iso_8601(text: &str) -> Option<Interval> {
    let (date, time) = text.split_once('T').unwrap_or((text, ""));
    let date_units = [('Y', Unit::Year), ('M', Unit::Month), ('W', Unit::Week), ('D', Unit::Day)];
    let time_units = [('H', Unit::Hour), ('M', Unit::Minute), ('S', Unit::Second)];
    let mut sum = Sum::default();
    for (part, units) in [(date, &date_units[..]), (time, &time_units)] {
        for field in part.split_inclusive(char::is_alphabetic) {
            let read = |&(letter, unit): &(char, Unit)| Some((field.strip_suffix(letter)?, unit));
            let (amount, unit) = units.iter().find_map(read)?;
            sum.add(amount, unit)?;
        }
    }
    sum.total()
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
    /// Each may be given once.
    units: Vec<Unit>,
}

impl Sum {
    fn total(&self) -> Option<Interval> {
        (!self.units.is_empty()).then_some(self.interval)
    }

    /// Adds `[+|-]hours:minutes[:seconds]`.
    fn add_clock(&mut self, clock: &str) -> Option<()> {
        let sign = if clock.starts_with('-') { "-" } else { "" };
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
        let count = if amount.starts_with('.') { 0 } else { count.parse::<i64>().ok()? };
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
    use rand::rngs::StdRng;
    use rand::seq::IndexedRandom;
    use rand::{Rng, SeedableRng};

    use super::respelled_interval;

    #[test]
    fn no_text_panics() {
        let pieces = "P|T|1|59|9223372036854775807|.|:|-|+| |D|M|day|mons|h|y| ago|@|é|e9";
        let (pieces, random) =
            (pieces.split('|').collect::<Vec<_>>(), &mut StdRng::seed_from_u64(1));
        let read = (0..50_000).filter(|_| {
            let text: String =
                (0..random.random_range(0..7)).map(|_| *pieces.choose(random).unwrap()).collect();
            respelled_interval(&text) != text
        });
        assert!(read.count() > 500);
    }
}
