//! The transactions that a database had ended at one moment.

use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// A snapshot as PostgreSQL describes one: every transaction before `end`, except those `running`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Commits {
    end: u64,
    /// In ascending order.
    running: Vec<u64>,
}

impl Commits {
    /// Whether every transaction that had ended in `other` has ended here.
    pub fn includes(&self, other: &Self) -> bool {
        other.end <= self.end && self.running.iter().all(|it| !other.has_ended(*it))
    }

    /// The log gives only the low 32 bits of an id, which stand for the nearest id that has them.
    pub fn has(&self, transaction: u32) -> bool {
        let distance = transaction.wrapping_sub(self.end as u32).cast_signed();
        self.has_ended(self.end.wrapping_add_signed(distance.into()))
    }

    fn has_ended(&self, transaction: u64) -> bool {
        transaction < self.end && self.running.binary_search(&transaction).is_err()
    }
}

impl FromStr for Commits {
    type Err = String;

    /// Reads `OLDEST:END:RUNNING,RUNNING`.
    fn from_str(text: &str) -> Result<Self, String> {
        let parsed = || {
            let (end, running) = text.split_once(':')?.1.split_once(':')?;
            let running = running.split_terminator(',').map(|it| it.parse().ok());
            let mut running: Vec<u64> = running.collect::<Option<_>>()?;
            running.sort_unstable();
            Some(Self { end: end.parse().ok()?, running })
        };
        parsed().ok_or_else(|| format!("{text:?} is not a snapshot"))
    }
}

#[cfg(test)]
mod tests {
    use super::Commits;

    fn of(text: &str) -> Commits {
        text.parse().unwrap()
    }

    #[test]
    fn a_snapshot_includes_the_earlier_ones_only() {
        let in_order = ["5:5:", "5:8:5,6", "5:8:5", "5:10:5,8", "8:10:8", "10:10:"].map(of);
        for (at, one) in in_order.iter().enumerate() {
            for (other_at, other) in in_order.iter().enumerate() {
                assert_eq!(one.includes(other), at >= other_at, "{one:?} and {other:?}");
            }
        }
    }

    #[test]
    fn short_ids_wrap_around() {
        let commits = of("4294967290:4294967300:4294967295");
        let ended = [u32::MAX - 1, u32::MAX, 3, 4].map(|it| commits.has(it));
        assert_eq!(ended, [true, false, true, false]);
    }
}
