//! Seeded input for the property tests of parsers.

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

/// How many inputs to try. The variable `SAMPLES` asks for a longer run.
pub(crate) fn count() -> usize {
    std::env::var("SAMPLES").map_or(20_000, |it| it.parse().expect("SAMPLES is a number"))
}

/// Short texts made of these pieces.
pub(crate) fn texts<'a>(pieces: &'a [&'a str]) -> impl Iterator<Item = String> + 'a {
    let mut random = StdRng::seed_from_u64(0);
    (0..count()).map(move |_| {
        let length = random.random_range(0..9);
        (0..length).filter_map(|_| pieces.choose(&mut random).copied()).collect()
    })
}
