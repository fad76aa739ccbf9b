//! Where partitions and groups of peers begin, and where a row lies among them.

use datafusion::arrow::array::{ArrayRef, UInt64Array};
use datafusion::arrow::compute::{concat, partition, take};
use datafusion::common::Result;
use itertools::Itertools;

use super::marks::Marks;

#[derive(Default)]
pub(super) struct Boundaries {
    partitions: Marks,
    /// The start of a partition starts a group too.
    pub(super) groups: Marks,
    /// The partition keys and then the sort keys of the latest row.
    latest: Option<Vec<ArrayRef>>,
    is_complete: bool,
}

impl Boundaries {
    /// How many rows have come.
    pub(super) fn rows(&self) -> usize {
        self.partitions.rows()
    }

    pub(super) fn bytes(&self) -> usize {
        self.partitions.bytes() + self.groups.bytes()
    }

    pub(super) fn extend(
        &mut self,
        rows: usize,
        partition_keys: Vec<ArrayRef>,
        sort_keys: Vec<ArrayRef>,
    ) -> Result<()> {
        let (count, keys) = (partition_keys.len(), [partition_keys, sort_keys].concat());
        let latest = self.latest.as_deref();
        let partitions = changes(latest.map(|it| &it[..count]), &keys[..count])?;
        let groups = changes(latest.map(|it| &it[count..]), &keys[count..])?;
        self.groups.extend(rows, partitions.iter().copied().merge(groups).dedup());
        self.partitions.extend(rows, partitions);
        let last = UInt64Array::from(vec![rows as u64 - 1]);
        self.latest = Some(keys.iter().map(|it| take(it, &last, None)).try_collect()?);
        Ok(())
    }

    pub(super) fn finish(&mut self) {
        self.is_complete = true;
    }

    pub(super) fn trim(&mut self, row: usize) {
        self.partitions.trim(row);
        self.groups.trim(row);
    }

    fn end(&self, marks: &Marks, row: usize) -> Option<usize> {
        marks.after(row).or(self.is_complete.then_some(self.rows()))
    }
}

/// The rows whose keys differ from those of the row before. The very first row is one of them.
fn changes(before: Option<&[ArrayRef]>, keys: &[ArrayRef]) -> Result<Vec<usize>> {
    let starts_anew = match before {
        None => true,
        Some([]) => false,
        Some(before) => {
            let pairs = before.iter().zip(keys).map(|(a, b)| concat(&[a, &b.slice(0, 1)]));
            partition(&pairs.collect::<Result<Vec<_>, _>>()?)?.len() > 1
        }
    };
    let later = if keys.is_empty() { Vec::new() } else { partition(keys)?.ranges() };
    Ok(starts_anew
        .then_some(0)
        .into_iter()
        .chain(later.iter().skip(1).map(|it| it.start))
        .collect())
}

/// The row that a call has reached. An end is `None` while the rows that show it have not come.
#[derive(Default)]
pub(super) struct Place {
    pub(super) row: usize,
    pub(super) partition_start: usize,
    pub(super) partition_end: Option<usize>,
    /// How many groups lie before the partition.
    pub(super) first_group: usize,
    /// Right only if the call has stopped at the first row of each group.
    pub(super) group_start: usize,
}

impl Place {
    /// A call must stop at the first row of each partition.
    pub(super) fn update(&mut self, boundaries: &Boundaries) {
        if boundaries.groups.contains(self.row) {
            self.group_start = self.row;
        }
        if boundaries.partitions.contains(self.row) {
            (self.partition_start, self.partition_end) = (self.row, None);
            self.first_group = boundaries.groups.rank(self.row);
        }
        if self.partition_end.is_none() {
            self.partition_end = boundaries.end(&boundaries.partitions, self.row);
        }
    }

    pub(super) fn group_end(&self, boundaries: &Boundaries) -> Option<usize> {
        boundaries.end(&boundaries.groups, self.row)
    }

    /// How many groups lie before the row's own, in all partitions.
    pub(super) fn group(&self, boundaries: &Boundaries) -> usize {
        boundaries.groups.rank(self.row + 1) - 1
    }

    /// How many rows from this one on lie before both `end` and `until`.
    pub(super) fn rows_to(&self, end: Option<usize>, until: usize) -> usize {
        end.map_or(until, |it| it.min(until)) - self.row
    }
}
