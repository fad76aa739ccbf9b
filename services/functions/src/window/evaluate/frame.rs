//! Finds the frame of each row in turn.

use std::ops::Range;

use datafusion::common::{Result, ScalarValue, exec_err};
use datafusion::logical_expr::{WindowFrame, WindowFrameBound, WindowFrameUnits};
use datafusion::physical_expr::PhysicalSortExpr;

use super::call::Input;
use super::range::{Edge, Search};
use crate::window::exclusion::Exclusion;
use crate::window::select::offset;

/// A frame's rows in three parts: the rows before the excluded ones, the current row if only its
/// ties are excluded, and the rows after. The bounds of the first and last parts never move
/// backwards from one row to the next.
pub(super) type Parts = [Range<usize>; 3];

pub(super) struct Frames {
    start: Bound,
    end: Bound,
    pub(super) exclusion: Option<Exclusion>,
}

struct Bound {
    distance: Distance,
    /// The latest answer: the frame's first row, or the first one after it.
    at: usize,
}

/// From the current row, or from the start of its group.
enum Distance {
    Unbounded(Edge),
    Rows(i128),
    Groups(i128),
    Range(Box<Search>),
}

impl Frames {
    pub(super) fn new(
        bounds: &WindowFrame,
        exclusion: Option<Exclusion>,
        order: &[PhysicalSortExpr],
    ) -> Result<Self> {
        let bound = |bound: &WindowFrameBound, edge: Edge| {
            let precedes = matches!(bound, WindowFrameBound::Preceding(_));
            let steps = |count: u64| {
                i128::from(count) * if precedes { -1 } else { 1 } + i128::from(edge == Edge::End)
            };
            let distance = match (offset(bound), bounds.units, order) {
                _ if bound.is_unbounded() => Distance::Unbounded(edge),
                (None, WindowFrameUnits::Rows, _) => Distance::Rows(steps(0)),
                (None, ..) => Distance::Groups(steps(0)),
                (Some(offset), WindowFrameUnits::Range, [key]) => Distance::Range(
                    Search::new(offset, precedes, key.options.descending, edge).into(),
                ),
                (_, WindowFrameUnits::Range, _) => {
                    return exec_err!("RANGE with an offset requires exactly one ORDER BY column");
                }
                (Some(ScalarValue::UInt64(Some(count))), WindowFrameUnits::Rows, _) => {
                    Distance::Rows(steps(*count))
                }
                (Some(ScalarValue::UInt64(Some(count))), ..) => Distance::Groups(steps(*count)),
                (Some(other), ..) => return exec_err!("a frame's offset cannot be {other}"),
            };
            Ok(Bound { distance, at: 0 })
        };
        let (start, end) =
            (bound(&bounds.start_bound, Edge::Start)?, bound(&bounds.end_bound, Edge::End)?);
        Ok(Self { start, end, exclusion })
    }

    fn has(&self, test: impl Fn(&Distance) -> bool) -> bool {
        test(&self.start.distance) || test(&self.end.distance)
    }

    pub(super) fn has_fixed_start(&self) -> bool {
        matches!(self.start.distance, Distance::Unbounded(_))
    }

    /// If so, the sort key must be the call's last operand.
    pub(super) fn reads_key(&self) -> bool {
        self.has(|it| matches!(it, Distance::Range(_)))
    }

    pub(super) fn uses_peers(&self) -> bool {
        self.has(|it| matches!(it, Distance::Groups(_) | Distance::Range(_)))
            || matches!(self.exclusion, Some(Exclusion::Group | Exclusion::Ties))
    }

    /// The first row that finding later frames can need.
    pub(super) fn oldest(&self) -> usize {
        if self.has_fixed_start() { self.end.at } else { self.start.at.min(self.end.at) }
    }

    /// The current row's frame, and how many rows before `until` have the same. `None` if that
    /// depends on rows that have not come.
    pub(super) fn next(
        &mut self,
        input: &Input<'_>,
        until: usize,
    ) -> Result<Option<(Parts, usize)>> {
        let (Some(start), Some(end)) = (self.start.find(input)?, self.end.find(input)?) else {
            return Ok(None);
        };
        let (place, end) = (input.place, end.max(start));
        let clamped = |it: Range<usize>| it.start.clamp(start, end)..it.end.clamp(start, end);
        let current = clamped(place.row..place.row + 1);
        let group_end = self.uses_peers().then(|| place.group_end(input.boundaries)).flatten();
        // The frame ends among the rows that have come, so later peers do not matter.
        let peers = clamped(place.group_start..group_end.unwrap_or(end).max(place.group_start));
        let (excluded, kept) = match self.exclusion {
            None => (end..end, 0..0),
            Some(Exclusion::CurrentRow) => (current, 0..0),
            Some(Exclusion::Group) => (peers, 0..0),
            Some(Exclusion::Ties) => (peers, current),
        };
        let rows = match self.exclusion {
            Some(Exclusion::CurrentRow | Exclusion::Ties) => 1,
            _ if self.has(|it| matches!(it, Distance::Rows(_))) => 1,
            _ if self.uses_peers() => place.rows_to(group_end, until),
            _ => place.rows_to(place.partition_end, until),
        };
        Ok(Some(([start..excluded.start, kept, excluded.end..end], rows)))
    }
}

impl Bound {
    fn find(&mut self, input: &Input<'_>) -> Result<Option<usize>> {
        let Input { place, boundaries, .. } = input;
        let (first, last) = (place.partition_start, place.partition_end);
        let within = |row: usize| last.map_or(row, |it| it.min(row));
        let moved =
            |from: usize, by: i128| (from as i128 + by).clamp(0, usize::MAX as i128) as usize;
        let found = match &mut self.distance {
            Distance::Unbounded(Edge::Start) => Some(first),
            Distance::Unbounded(Edge::End) => last,
            Distance::Rows(rows) => Some(within(moved(place.row, *rows).max(first)))
                .filter(|it| *it <= boundaries.rows()),
            Distance::Groups(0) => Some(place.group_start),
            Distance::Groups(1) => place.group_end(boundaries),
            Distance::Groups(groups) => match moved(place.group(boundaries), *groups) {
                group if group <= place.first_group => Some(first),
                group => boundaries.groups.select(group).map(within).or(last),
            },
            Distance::Range(search) => {
                self.at = self.at.max(first);
                search.advance(&mut self.at, input)?.then_some(self.at)
            }
        };
        self.at = found.unwrap_or(self.at);
        Ok(found)
    }
}
