//! Adapts out-of-order lookups to the latency that they see.
//!
//! A source that answers from memory is kept busy by two statements, and more would only take its
//! CPU from others. One that waits for a disk can serve as many at once as it is sent. So a lookup
//! that takes far longer than it would from memory raises the number in flight, and a quick lookup
//! lowers it.

use std::time::Duration;

const MIN_IN_FLIGHT: usize = 2;
pub const MAX_IN_FLIGHT: usize = 256;
/// The time that one lookup should take: long enough to hide a round trip, and short enough to feed
/// the next join and to make way for other queries.
const TARGET_TIME: Duration = Duration::from_millis(100);
const MIN_ROWS: usize = 2;
const MAX_GROWTH: f64 = 8.0;
/// Many times what a key or a row takes in memory, and less than a read from any disk.
const WARM_ROW: Duration = Duration::from_micros(50);
const ROUND_TRIP: Duration = Duration::from_millis(3);
const CONNECTING: Duration = Duration::from_millis(25);

pub(super) struct Pace {
    pub(super) in_flight: usize,
    /// How many rows of the build side go into each statement.
    pub(super) rows: usize,
}

/// One statement that has ended.
pub(super) struct Lookup {
    pub(super) time: Duration,
    /// The rows of the build side whose keys it looked up.
    pub(super) build_rows: usize,
    pub(super) found: usize,
}

impl Pace {
    pub(super) fn new(in_flight: usize) -> Self {
        Self { in_flight: in_flight.max(MIN_IN_FLIGHT), rows: MIN_ROWS }
    }

    pub(super) fn record(&mut self, &Lookup { time, build_rows, found }: &Lookup) {
        let waiting = time.saturating_sub(WARM_ROW.mul_f64((build_rows + found) as f64));
        if waiting > CONNECTING {
            self.in_flight = (self.in_flight + 3).min(MAX_IN_FLIGHT);
        } else if waiting < ROUND_TRIP {
            self.in_flight = (self.in_flight * 3 / 4).max(MIN_IN_FLIGHT);
        }
        let scale = TARGET_TIME.div_duration_f64(time).min(MAX_GROWTH);
        let ideal = (build_rows as f64 * scale) as usize;
        // A quick lookup never shrinks the pieces: it may only have had the last rows of a batch.
        self.rows = ideal.max(if scale > 1.0 { self.rows } else { MIN_ROWS });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn settled(mut pace: Pace, per_key: Duration) -> Pace {
        for _ in 0..100 {
            let time = Duration::from_millis(1) + per_key * pace.rows as u32;
            pace.record(&Lookup { time, build_rows: pace.rows, found: pace.rows });
        }
        pace
    }

    #[test]
    fn a_slow_disk_gets_many_small_statements() {
        let pace = settled(Pace::new(0), Duration::from_millis(2));
        assert_eq!((pace.in_flight, pace.rows), (MAX_IN_FLIGHT, 49));
    }

    #[test]
    fn a_warm_source_gets_two_large_ones() {
        let pace = settled(Pace::new(MAX_IN_FLIGHT), Duration::from_micros(10));
        assert_eq!(pace.in_flight, 2);
        assert!(pace.rows > 9000);
    }
}
