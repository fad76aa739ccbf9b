use chrono::DateTime;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

use super::number_pattern::Pattern;
use super::write::Fields;
use super::write_number::Rounded;
use super::{pattern, read, read_number, write_number};
use crate::samples;
use crate::time::values::Interval;
use crate::time::zone::Zone;

const DATE_PIECES: &str = "YYYY|Y,YYY|YY|IYYY|I|IW|ID|IDDD|MM|Mon|MONTH|rm|DD|DDD|D|Day|J|W|WW|CC|\
    HH|HH24|MI|SS|SSSS|MS|US|FF2|a.m.|BC|TZH|TZM|OF|FM|FX|TM|th| |-|\"|\\|é|1";
const NUMBER_PIECES: &str = "9|99|0|.|,|S|MI|PL|SG|PR|L|V|RN|FM|th|\"|\\|é| ";
const TEXT_PIECES: &str =
    "0|1|12|2024|2147483647|99999999999999999999|-|+|.|,|:|<| |é|日|Jan|may|xii|Sunday|PM|BC|UTC";

fn mix(random: &mut StdRng, pieces: &str) -> String {
    let pieces: Vec<_> = pieces.split('|').collect();
    (0..random.random_range(0..8)).map(|_| *pieces.choose(random).unwrap()).collect()
}

#[test]
fn no_pattern_for_dates_panics() {
    let random = &mut StdRng::seed_from_u64(1);
    let mut readable = 0;
    for _ in 0..samples::count() {
        let items = pattern::parse(&mix(random, DATE_PIECES)).unwrap();
        let moment = DateTime::from_timestamp_micros(random.random::<i64>() / 2).unwrap();
        let mut text = String::new();
        Fields::of_moment(moment.naive_utc(), Some(&Zone::UTC))
            .unwrap()
            .write(&items, &mut text)
            .unwrap();
        let span = Interval::new(random.random(), random.random(), random.random());
        let _ = Fields::of_interval(span).write(&items, &mut String::new());
        for text in [text, mix(random, TEXT_PIECES)] {
            readable += usize::from(read::read(&items, &text).is_ok());
        }
    }
    assert!(readable > 1_000);
}

#[test]
fn no_pattern_for_numbers_panics() {
    let random = &mut StdRng::seed_from_u64(2);
    let mut readable = 0;
    for _ in 0..samples::count() {
        let Ok(pattern) = Pattern::parse(&mix(random, NUMBER_PIECES)) else { continue };
        let number = format!("{}.{}", random.random_range(-999..999), random.random::<u8>());
        let (mut rounded, mut text) = (Rounded::default(), String::new());
        rounded.set_exact(&number, pattern.places);
        write_number::write(&pattern, &rounded, &mut text);
        for text in [text, mix(random, TEXT_PIECES)] {
            readable += usize::from(read_number::read(&pattern, &text).is_some());
        }
    }
    assert!(readable > 1_000);
}

#[test]
fn no_name_of_a_zone_panics() {
    let random = &mut StdRng::seed_from_u64(3);
    let known = (0..samples::count()).filter(|_| Zone::parse(&mix(random, TEXT_PIECES)).is_ok());
    assert!(known.count() > 100);
}
