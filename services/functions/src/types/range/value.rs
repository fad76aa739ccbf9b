//! A range, and how it relates to others.

use datafusion::common::{Result, exec_err};

use super::point::{Point, Subtype};

/// Where a range begins or ends. Lower and upper bounds compare with one another.
#[derive(Clone, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub(super) enum Bound {
    BelowAll,
    /// Just before the point (-1), on it (0), or just after it (1).
    Near(Point, i8),
    AboveAll,
}

impl Bound {
    pub(super) fn lower(point: Option<Point>, is_inclusive: bool) -> Self {
        point.map_or(Self::BelowAll, |it| Self::Near(it, i8::from(!is_inclusive)))
    }

    pub(super) fn upper(point: Option<Point>, is_inclusive: bool) -> Self {
        point.map_or(Self::AboveAll, |it| Self::Near(it, -i8::from(!is_inclusive)))
    }

    pub(super) fn point(&self) -> Option<&Point> {
        if let Self::Near(point, _) = self { Some(point) } else { None }
    }

    pub(super) fn is_inclusive(&self) -> bool {
        matches!(self, Self::Near(_, 0))
    }

    /// The bound of the range that touches this one on the given side.
    fn neighbour(&self, side: i8) -> Self {
        match self {
            Self::Near(point, offset) => Self::Near(point.clone(), offset + side),
            endless => endless.clone(),
        }
    }

    fn write_key(&self, key: &mut Vec<u8>) {
        match self {
            Self::BelowAll => key.push(0),
            Self::Near(point, offset) => {
                key.push(1);
                point.write_key(key);
                key.push((offset + 1).cast_unsigned());
            }
            Self::AboveAll => key.push(2),
        }
    }
}

/// The lower and the upper bound, unless it is empty.
#[derive(Clone, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub(super) struct Range(pub(super) Option<(Bound, Bound)>);

impl Range {
    pub(super) const EMPTY: Self = Self(None);

    /// A range of integers or dates is normalized to include its lower bound and exclude its upper.
    pub(super) fn new(of: Subtype, lower: Bound, upper: Bound) -> Result<Self> {
        if lower.point().zip(upper.point()).is_some_and(|(lower, upper)| lower > upper) {
            return exec_err!("the lower bound of a range must not be above its upper bound");
        }
        let canonical = |bound, wanted| match bound {
            Bound::Near(Point::Whole(number), offset) if of.is_discrete() && offset != wanted => {
                let next = number.checked_add(1).ok_or_else(|| of.out_of_range())?;
                of.whole(next).map(|it| Bound::Near(it, wanted))
            }
            other => Ok(other),
        };
        if lower > upper {
            return Ok(Self::EMPTY);
        }
        Ok(Self::between(canonical(lower, 0)?, canonical(upper, -1)?))
    }

    fn between(lower: Bound, upper: Bound) -> Self {
        Self((lower <= upper).then_some((lower, upper)))
    }

    pub(super) fn lower(&self) -> Option<&Bound> {
        self.0.as_ref().map(|it| &it.0)
    }

    pub(super) fn upper(&self) -> Option<&Bound> {
        self.0.as_ref().map(|it| &it.1)
    }

    pub(super) fn write_key(&self, key: &mut Vec<u8>) {
        self.lower().into_iter().chain(self.upper()).for_each(|it| it.write_key(key));
    }

    pub(super) fn holds(&self, point: &Point) -> bool {
        let point = Bound::Near(point.clone(), 0);
        self.0.as_ref().is_some_and(|(lower, upper)| (lower..=upper).contains(&&point))
    }

    pub(super) fn contains(&self, other: &Self) -> bool {
        other.0.is_none()
            || at_most(self.lower(), other.lower()) && at_most(other.upper(), self.upper())
    }

    pub(super) fn overlaps(&self, other: &Self) -> bool {
        at_most(self.lower(), other.upper()) && at_most(other.lower(), self.upper())
    }

    pub(super) fn is_before(&self, other: &Self) -> bool {
        self.upper().zip(other.lower()).is_some_and(|(end, start)| end < start)
    }

    pub(super) fn is_adjacent(&self, other: &Self) -> bool {
        let meets = |a: &Self, b: &Self| {
            a.upper().zip(b.lower()).is_some_and(|(end, start)| end.neighbour(1) == *start)
        };
        meets(self, other) || meets(other, self)
    }

    /// The smallest range that contains both. Where two bounds are equal, the result has `other`'s.
    pub(super) fn merge(&self, other: &Self) -> Self {
        match (&self.0, &other.0) {
            (Some(a), Some(b)) => Self::between((&b.0).min(&a.0).clone(), (&a.1).max(&b.1).clone()),
            (a, b) => Self(a.as_ref().or(b.as_ref()).cloned()),
        }
    }

    pub(super) fn union(&self, other: &Self) -> Result<Self> {
        if (self.is_before(other) || other.is_before(self)) && !self.is_adjacent(other) {
            return exec_err!("the union of these ranges would have a gap; range_merge fills it");
        }
        Ok(self.merge(other))
    }

    /// Where two bounds are equal, the result has `self`'s.
    pub(super) fn intersection(&self, other: &Self) -> Self {
        let (Some(a), Some(b)) = (&self.0, &other.0) else { return Self::EMPTY };
        Self::between((&b.0).max(&a.0).clone(), (&a.1).min(&b.1).clone())
    }

    pub(super) fn difference(&self, other: &Self) -> Result<Self> {
        let (Some(a), Some(b), true) = (&self.0, &other.0, self.overlaps(other)) else {
            return Ok(self.clone());
        };
        match (a.0 < b.0, a.1 > b.1) {
            (true, true) => exec_err!("the difference of these ranges would have a gap"),
            (true, false) => Ok(Self::between(a.0.clone(), b.0.neighbour(-1))),
            (false, true) => Ok(Self::between(b.1.neighbour(1), a.1.clone())),
            (false, false) => Ok(Self::EMPTY),
        }
    }
}

/// False if either is the bound of an empty range.
pub(super) fn at_most(a: Option<&Bound>, b: Option<&Bound>) -> bool {
    a.zip(b).is_some_and(|(a, b)| a <= b)
}
