//! The functions that number a row by its place in its partition.

use std::iter::repeat_n;
use std::mem::take;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Float64Array, UInt64Builder};
use datafusion::common::{Result, exec_err};

use super::call::{Function, Input, Integers};
use super::pages::Pages;

pub(super) enum Kind {
    RowNumber,
    Rank,
    DenseRank,
    PercentRank,
    CumeDist,
    /// As in PostgreSQL, the first non-NULL count is used, and the buckets start at its row. This
    /// has that row and count.
    Ntile(Integers, Option<(usize, u64)>),
}

pub(super) struct Ranking {
    kind: Kind,
    numbers: UInt64Builder,
    fractions: Vec<f64>,
}

impl Ranking {
    pub(super) fn new(kind: Kind) -> Self {
        Self { kind, numbers: UInt64Builder::new(), fractions: Vec::new() }
    }
}

impl Function for Ranking {
    fn step(&mut self, input: &Input<'_>, until: usize) -> Result<usize> {
        let Input { place, boundaries, operands, .. } = input;
        let (start, group_end) = (place.partition_start, place.group_end(boundaries));
        let (peers, before) =
            (place.rows_to(group_end, until), place.group_start.saturating_sub(start));
        match (&mut self.kind, place.partition_end.map(|end| end - start)) {
            (Kind::RowNumber, _) => {
                let (first, rows) =
                    (place.row - start + 1, place.rows_to(place.partition_end, until));
                (first..first + rows).for_each(|it| self.numbers.append_value(it as u64));
                return Ok(rows);
            }
            (Kind::Rank, _) => self.numbers.append_value_n(before as u64 + 1, peers),
            (Kind::DenseRank, _) => {
                let groups = place.group(boundaries) - place.first_group;
                self.numbers.append_value_n(groups as u64 + 1, peers);
            }
            (_, None) => return Ok(0),
            (Kind::PercentRank, Some(rows)) => {
                self.fractions.extend(repeat_n(before as f64 / (rows - 1).max(1) as f64, peers));
            }
            (Kind::CumeDist, Some(rows)) => {
                let through = group_end.map_or(rows, |end| end - start);
                self.fractions.extend(repeat_n(through as f64 / rows as f64, peers));
            }
            (Kind::Ntile(counts, found), Some(rows)) => {
                if found.is_none_or(|(first, _)| first < start) {
                    *found = match counts.at(operands, place.row)? {
                        Some(count @ 1..) => Some((place.row, count.unsigned_abs())),
                        Some(_) => return exec_err!("argument of ntile must be greater than zero"),
                        None => None,
                    };
                }
                let bucket =
                    |(first, count)| bucket((place.row - first) as u64, rows as u64, count);
                self.numbers.append_option(found.map(bucket));
                return Ok(1);
            }
        }
        Ok(peers)
    }

    fn take(&mut self, _: &Pages) -> Result<ArrayRef> {
        Ok(match self.kind {
            Kind::PercentRank | Kind::CumeDist => {
                Arc::new(Float64Array::from(take(&mut self.fractions)))
            }
            _ => Arc::new(self.numbers.finish()),
        })
    }

    fn uses_peers(&self) -> bool {
        !matches!(self.kind, Kind::RowNumber | Kind::Ntile(..))
    }
}

fn bucket(position: u64, rows: u64, count: u64) -> u64 {
    let (size, larger) = (rows / count, rows % count);
    match position.checked_sub(larger * (size + 1)) {
        Some(past_larger) => larger + past_larger / size + 1,
        None => position / (size + 1) + 1,
    }
}
