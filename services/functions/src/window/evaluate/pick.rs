//! The functions that give the value of another row: `lag`, `lead`, and `nth_value` with its kin.

use std::iter::repeat_n;

use datafusion::arrow::array::{ArrayRef, UInt64Array, new_null_array};
use datafusion::arrow::compute::{interleave, take};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Result, exec_err};
use itertools::Itertools;

use super::call::{Function, Input, Integers};
use super::frame::Frames;
use super::pages::{Cursor, Pages};

/// The operands. Only `lag` and `lead` may have a default.
const VALUE: usize = 0;
const DEFAULT: usize = 1;

pub(super) enum Kind {
    /// `direction` is -1 for `lag`, and 1 for `lead`.
    Shift { direction: i8, offsets: Integers, has_default: bool },
    /// A negative constant counts from the frame's end.
    Nth { frames: Box<Frames>, positions: Integers },
}

/// An operand and a row, or `None` for NULL.
type Source = Option<(usize, usize)>;

pub(super) struct Picking {
    kind: Kind,
    data_type: DataType,
    /// For the results that have not been taken.
    sources: Vec<Source>,
    cursors: [Cursor; 2],
    /// The first row of the current partition, and how many candidates lie before it.
    partition: (usize, usize),
    oldest: usize,
}

impl Picking {
    pub(super) fn new(kind: Kind, data_type: DataType) -> Self {
        let (sources, cursors, partition, oldest) = Default::default();
        Self { kind, data_type, sources, cursors, partition, oldest }
    }
}

impl Function for Picking {
    fn step(&mut self, input: &Input<'_>, until: usize) -> Result<usize> {
        let (place, row) = (input.place, input.place.row);
        if self.partition.0 != place.partition_start {
            (self.partition, self.oldest) = ((row, input.candidates_before(row)), row);
        }
        let (source, rows) = match &mut self.kind {
            Kind::Shift { direction, offsets, has_default } => {
                let Some(offset) = offsets.at(input.operands, row)? else {
                    self.sources.push(None);
                    return Ok(1);
                };
                let found = match i128::from(offset) * i128::from(*direction) {
                    0 => Some(row),
                    ahead @ 1.. => {
                        let rank =
                            usize::try_from(input.candidates_before(row + 1) as i128 + ahead - 1);
                        match (rank.ok().and_then(|it| input.candidate(it)), place.partition_end) {
                            (None, None) => return Ok(0),
                            (found, end) => found.filter(|it| end.is_none_or(|end| *it < end)),
                        }
                    }
                    behind => {
                        let rank = usize::try_from(input.candidates_before(row) as i128 + behind);
                        rank.ok()
                            .filter(|it| *it >= self.partition.1)
                            .and_then(|it| input.candidate(it))
                    }
                };
                if let (Integers::Constant(_), Some(found)) = (offsets, found) {
                    self.oldest = found;
                }
                (found.map(|it| (VALUE, it)).or(has_default.then_some((DEFAULT, row))), 1)
            }
            Kind::Nth { frames, positions } => {
                let Some((frame, rows)) = frames.next(input, until)? else { return Ok(0) };
                let is_constant = matches!(positions, Integers::Constant(_));
                let position = positions.at(input.operands, row)?;
                if position.is_some_and(|it| it == 0 || (it < 0 && !is_constant)) {
                    return exec_err!("argument of nth_value must be greater than zero");
                }
                self.oldest = frame[0].start.min(frames.oldest());
                let [before, current, after] = frame.map(|it| match it.is_empty() {
                    true => 0..0,
                    false => input.candidates_before(it.start)..input.candidates_before(it.end),
                });
                let mut ranks = before.chain(current).chain(after);
                let found = position.and_then(|position| {
                    let skipped = usize::try_from(position.unsigned_abs() - 1).ok()?;
                    input.candidate(if position > 0 {
                        ranks.nth(skipped)
                    } else {
                        ranks.nth_back(skipped)
                    }?)
                });
                let room = (input.batch_bytes / input.widest_value.max(1)).max(1);
                (found.map(|it| (VALUE, it)), if is_constant { rows.min(room) } else { 1 })
            }
        };
        self.sources.extend(repeat_n(source, rows));
        Ok(rows)
    }

    fn bytes(&self, input: &Input<'_>) -> usize {
        self.sources.len().saturating_mul(input.widest_value)
    }

    /// Reads each page once, however the rows point into them.
    fn take(&mut self, pages: &Pages) -> Result<ArrayRef> {
        let mut parts = vec![new_null_array(&self.data_type, 1)];
        let mut indices = vec![(0, 0); self.sources.len()];
        let wanted = self.sources.drain(..).enumerate().filter_map(|(at, it)| Some((it?, at)));
        let mut wanted = wanted.sorted_unstable().peekable();
        while let Some(&((operand, row), _)) = wanted.peek() {
            let (page, mut rows) = (self.cursors[operand].seek(pages, row)?, Vec::new());
            while let Some(((_, row), at)) =
                wanted.next_if(|(it, _)| it.0 == operand && it.1 < page.rows.end)
            {
                indices[at] = (parts.len(), rows.len());
                rows.push((row - page.rows.start) as u64);
            }
            parts.push(take(&page.columns[operand], &UInt64Array::from(rows), None)?);
        }
        Ok(interleave(&parts.iter().map(AsRef::as_ref).collect_vec(), &indices)?)
    }

    fn oldest(&self) -> usize {
        self.oldest
    }

    fn uses_peers(&self) -> bool {
        matches!(&self.kind, Kind::Nth { frames, .. } if frames.uses_peers())
    }
}
