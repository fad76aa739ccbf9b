//! Finds the frame of each row of a partition.

use std::ops::Range;

use datafusion::arrow::array::{Array, ArrayRef};
use datafusion::arrow::compute::partition;
use datafusion::common::{Result, ScalarValue, exec_err};
use datafusion::logical_expr::{WindowFrame, WindowFrameBound, WindowFrameUnits};

use super::exclusion::Exclusion;
use super::range::{self, Edge};

#[derive(Debug)]
pub(super) struct Frame {
    pub(super) bounds: WindowFrame,
    pub(super) exclusion: Option<Exclusion>,
    /// Whether the first sort key is descending.
    pub(super) is_descending: bool,
}

/// A frame's rows in three parts: the rows before the excluded ones, the current row if only its
/// ties are excluded, and the rows after. The bounds of the first and last parts never move
/// backwards from one row to the next.
pub(super) type Parts = [Range<usize>; 3];

impl Frame {
    pub(super) fn of_each_row(&self, keys: &[ArrayRef], rows: usize) -> Result<Vec<Parts>> {
        let peers = Peers::new(keys, rows)?;
        let starts = self.edges(&self.bounds.start_bound, Edge::Start, keys, &peers)?;
        let ends = self.edges(&self.bounds.end_bound, Edge::End, keys, &peers)?;
        let parts = |(row, (start, end)): (usize, (usize, usize))| {
            let end = end.max(start);
            let clamped = |it: Range<usize>| it.start.clamp(start, end)..it.end.clamp(start, end);
            let current = clamped(row..row + 1);
            let (excluded, kept) = match self.exclusion {
                None => (end..end, 0..0),
                Some(Exclusion::CurrentRow) => (current, 0..0),
                Some(Exclusion::Group) => (clamped(peers.of(row)), 0..0),
                Some(Exclusion::Ties) => (clamped(peers.of(row)), current),
            };
            [start..excluded.start, kept, excluded.end..end]
        };
        Ok(starts.into_iter().zip(ends).enumerate().map(parts).collect())
    }

    /// For each row, the first row of its frame or the first one after it.
    fn edges(
        &self,
        bound: &WindowFrameBound,
        edge: Edge,
        keys: &[ArrayRef],
        peers: &Peers,
    ) -> Result<Vec<usize>> {
        let (rows, units) = (peers.group_of.len(), self.bounds.units);
        let precedes = matches!(bound, WindowFrameBound::Preceding(_));
        if bound.is_unbounded() {
            return Ok(vec![if precedes { 0 } else { rows }; rows]);
        }
        let distance = match (offset(bound), units, keys) {
            (None, ..) => 0,
            (Some(offset), WindowFrameUnits::Range, [key]) => {
                return range::edges(key, self.is_descending, offset, precedes, edge);
            }
            (_, WindowFrameUnits::Range, _) => {
                return exec_err!("RANGE with an offset requires exactly one ORDER BY column");
            }
            (Some(ScalarValue::UInt64(Some(count))), ..) => i128::from(*count),
            (Some(other), ..) => return exec_err!("a frame's offset cannot be {other}"),
        };
        let step = if precedes { -distance } else { distance } + i128::from(edge == Edge::End);
        let moved =
            |from: usize, last: usize| (from as i128 + step).clamp(0, last as i128) as usize;
        Ok(match units {
            WindowFrameUnits::Rows => (0..rows).map(|row| moved(row, rows)).collect(),
            _ => {
                let groups = peers.starts.len() - 1;
                peers.group_of.iter().map(|&group| peers.starts[moved(group, groups)]).collect()
            }
        })
    }
}

/// The `n` of `n PRECEDING` or `n FOLLOWING`.
pub(super) fn offset(bound: &WindowFrameBound) -> Option<&ScalarValue> {
    match bound {
        WindowFrameBound::Preceding(it) | WindowFrameBound::Following(it) if !it.is_null() => {
            Some(it)
        }
        _ => None,
    }
}

/// The groups of rows with equal keys.
struct Peers {
    /// The first row of each group, and then the number of rows.
    starts: Vec<usize>,
    group_of: Vec<usize>,
}

impl Peers {
    fn new(keys: &[ArrayRef], rows: usize) -> Result<Self> {
        let mut starts = vec![0];
        match keys {
            [] => starts.push(rows),
            _ => starts.extend(partition(keys)?.ranges().iter().map(|it| it.end)),
        }
        let groups = starts.windows(2).enumerate();
        let group_of = groups.flat_map(|(group, it)| (it[0]..it[1]).map(move |_| group)).collect();
        Ok(Self { starts, group_of })
    }

    fn of(&self, row: usize) -> Range<usize> {
        self.starts[self.group_of[row]]..self.starts[self.group_of[row] + 1]
    }
}

/// The rows of a partition that count: those that pass a `FILTER`, or are not NULL.
pub(super) struct Selection {
    rows: Vec<usize>,
    /// For each row and for the end, how many selected rows lie before it.
    before: Vec<usize>,
}

impl Selection {
    pub(super) fn new(is_selected: impl Iterator<Item = bool>) -> Self {
        let (mut rows, mut before) = (Vec::new(), vec![0]);
        for (row, is_selected) in is_selected.enumerate() {
            rows.extend(is_selected.then_some(row));
            before.push(rows.len());
        }
        Self { rows, before }
    }

    /// The rows whose value a function such as `lag` may return.
    pub(super) fn candidates(values: &ArrayRef, ignores_nulls: bool) -> Self {
        let nulls = values.logical_nulls().filter(|_| ignores_nulls);
        Self::new((0..values.len()).map(|row| nulls.as_ref().is_none_or(|it| it.is_valid(row))))
    }

    pub(super) fn before(&self, row: usize) -> usize {
        self.before[row]
    }

    /// The row that has `rank` selected ones before it.
    pub(super) fn row(&self, rank: usize) -> Option<usize> {
        self.rows.get(rank).copied()
    }

    /// The frame, counted in selected rows.
    pub(super) fn ranks(&self, frame: Parts) -> Parts {
        frame.map(|it| self.before[it.start]..self.before[it.end])
    }
}
