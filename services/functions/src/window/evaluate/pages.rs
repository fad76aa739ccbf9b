//! Columns that wait in a store, and reading them by row number.

use std::collections::VecDeque;
use std::ops::Range;

use datafusion::arrow::array::ArrayRef;
use datafusion::common::{Result, internal_datafusion_err};

use crate::limits::{bytes_of, count_steps};

/// Where a window keeps the rows that it may need again.
pub trait Store {
    /// There is at least one column, and all have the same length.
    fn keep(&mut self, columns: Vec<ArrayRef>) -> Result<Box<dyn Page>>;
}

/// Dropping it frees its room.
pub trait Page: Send {
    fn read(&self) -> Result<Vec<ArrayRef>>;
}

/// A page has no columns if nothing but the number of its rows matters.
type Entry = (Range<usize>, Option<Box<dyn Page>>);

#[derive(Default)]
pub(super) struct Pages {
    entries: VecDeque<Entry>,
    rows: usize,
}

impl Pages {
    pub(super) fn push(
        &mut self,
        rows: usize,
        columns: Vec<ArrayRef>,
        store: &mut dyn Store,
    ) -> Result<()> {
        let page = (!columns.is_empty()).then(|| store.keep(columns)).transpose()?;
        self.entries.push_back((self.rows..self.rows + rows, page));
        self.rows += rows;
        Ok(())
    }

    /// What stays in memory even if every page is on disk.
    pub(super) fn index_bytes(&self) -> usize {
        2 * size_of::<Entry>() * self.entries.len()
    }

    fn find(&self, row: usize) -> Option<&Entry> {
        let at = self.entries.partition_point(|it| it.0.end <= row);
        self.entries.get(at).filter(|it| it.0.contains(&row))
    }

    pub(super) fn end_of_page(&self, row: usize) -> Option<usize> {
        Some(self.find(row)?.0.end)
    }

    /// Drops the pages that lie wholly before this row.
    pub(super) fn trim(&mut self, row: usize) {
        self.entries.drain(..self.entries.partition_point(|it| it.0.end <= row));
    }
}

/// Holds the page that it has read last.
#[derive(Default)]
pub(super) struct Cursor {
    pub(super) rows: Range<usize>,
    pub(super) columns: Vec<ArrayRef>,
}

impl Cursor {
    pub(super) fn seek(&mut self, pages: &Pages, row: usize) -> Result<&Self> {
        if !self.rows.contains(&row) {
            let entry = pages.find(row);
            let (rows, page) = entry.ok_or_else(|| internal_datafusion_err!("no row {row}"))?;
            count_steps(rows.len())?;
            self.columns = page.as_ref().map(|it| it.read()).transpose()?.unwrap_or_default();
            self.rows = rows.clone();
        }
        Ok(self)
    }

    /// Some rows of the page.
    pub(super) fn slice(&self, rows: Range<usize>) -> Vec<ArrayRef> {
        self.columns.iter().map(|it| it.slice(rows.start - self.rows.start, rows.len())).collect()
    }

    /// Calls `visit` with the part of `rows` that lies in each page.
    pub(super) fn read(
        &mut self,
        pages: &Pages,
        mut rows: Range<usize>,
        mut visit: impl FnMut(&[ArrayRef]) -> Result<()>,
    ) -> Result<()> {
        while !rows.is_empty() {
            let end = self.seek(pages, rows.start)?.rows.end.min(rows.end);
            let columns = self.slice(rows.start..end);
            count_steps(columns.iter().map(|it| bytes_of(it, 0..it.len())).sum())?;
            visit(&columns)?;
            rows.start = end;
        }
        Ok(())
    }
}
