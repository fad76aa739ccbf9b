//! Keeps rows of totals out of a table, where they would double every sum.
//!
//! A row is dropped only when its numbers or its formula prove it a total. One that may be either
//! is an error. The verdict rests on the whole row, whichever columns a query reads.
//!
//! Adding up every column would slow every file, so only the first rows are added. If a later row
//! looks like a total, the file is read a second time with all its rows added.

mod label;
mod ledger;
mod verdict;

use itertools::Itertools;
use tributary_crds::TotalRows;

use super::at_line;
use crate::options::Options;
use crate::values::{Cell, Figure, is_value_or_amount};
use label::Label;
pub(super) use label::is_column_sum;
use ledger::{Comparison, Entry, Ledger};
use verdict::{Signs, Verdict};

/// How many rows are added up in the first reading, when no row has looked like a total yet.
const FIRST_ROWS: u64 = 64;
/// How many leading fields of each later row are searched for a label.
const LABEL_FIELDS: usize = 3;

/// A row of any format.
pub(super) struct Record<I> {
    pub line: u64,
    /// Each cell with the number of its column.
    pub cells: I,
    /// How many cells are not empty.
    pub present: usize,
    /// Whether some formula adds up the cells above its own.
    pub has_column_sum: bool,
    pub is_last: bool,
}

pub(super) enum Action {
    Take,
    Skip,
    /// Stop, and read the file again with [`Totals::for_second_reading`].
    StartOver,
}

pub(super) struct Totals<'a> {
    options: &'a Options,
    ledger: Ledger,
    /// How many rows have been judged.
    rows: u64,
    /// How many rows the first reading took.
    taken_before: u64,
    adds_all: bool,
    has_skipped: bool,
    must_start_over: bool,
    /// The line and the numbers of a first row with a label, which may total the rows below it.
    leading: Option<(u64, Vec<(usize, Figure)>)>,
}

impl<'a> Totals<'a> {
    pub(super) fn new(options: &'a Options) -> Self {
        Self {
            options,
            ledger: Ledger::default(),
            rows: 0,
            taken_before: 0,
            adds_all: options.totals == Some(TotalRows::Skip),
            has_skipped: false,
            must_start_over: false,
            leading: None,
        }
    }

    /// `None` unless the first reading ended with [`Action::StartOver`].
    pub(super) fn for_second_reading(self) -> Option<Self> {
        self.must_start_over.then(|| Self {
            taken_before: self.rows - 1,
            adds_all: true,
            ..Self::new(self.options)
        })
    }

    pub(super) fn judge<'c>(
        &mut self,
        record: &Record<impl Iterator<Item = (usize, Cell<'c>)> + Clone>,
    ) -> Result<Action, String> {
        if self.options.totals == Some(TotalRows::Keep) {
            return Ok(Action::Take);
        }
        self.rows += 1;
        if self.adds_all || self.rows <= FIRST_ROWS {
            return self.judge_by_sums(record);
        }
        self.must_start_over = self.is_suspect(record);
        Ok(if self.must_start_over { Action::StartOver } else { Action::Take })
    }

    /// Whether no more rows are being added up, so that [`Self::is_plain`] can judge them.
    pub(super) fn is_steady(&self) -> bool {
        self.options.totals == Some(TotalRows::Keep) || !self.adds_all && self.rows >= FIRST_ROWS
    }

    /// Whether [`Self::judge`] would take a row that is not the last, and do nothing but count it.
    pub(super) fn is_plain<'c>(
        &self,
        record: &Record<impl Iterator<Item = (usize, Cell<'c>)> + Clone>,
    ) -> bool {
        self.options.totals == Some(TotalRows::Keep) || !self.is_suspect(record)
    }

    /// Counts plain rows that were not judged.
    pub(super) fn count(&mut self, rows: u64) {
        self.rows += rows;
    }

    fn judge_by_sums<'c>(
        &mut self,
        record: &Record<impl Iterator<Item = (usize, Cell<'c>)> + Clone>,
    ) -> Result<Action, String> {
        let entries = record.cells.clone().filter_map(Entry::of).collect_vec();
        let signs = self.signs(&entries, record.is_last);
        let is_labelled = signs.label >= Some(Label::Word) && signs.has_numbers;
        let is_taken = self.rows <= self.taken_before;
        let verdict = if record.has_column_sum { Verdict::Total } else { signs.verdict() };
        let is_skipped = match verdict {
            _ if self.options.totals == Some(TotalRows::Skip) => {
                verdict != Verdict::Data || is_labelled
            }
            Verdict::Data => false,
            Verdict::Total if !is_taken => true,
            _ => return Err(self.unclear(record.line)),
        };
        if is_skipped {
            (self.adds_all, self.has_skipped) = (true, true);
            self.ledger.start_group();
        } else if self.rows == 1 && is_labelled {
            let figures = entries.iter().filter_map(|entry| Some((entry.column, entry.figure?)));
            (self.adds_all, self.leading) = (true, Some((record.line, figures.collect())));
            self.ledger.add(&entries);
            self.ledger.start_group();
        } else {
            self.ledger.add(&entries);
        }
        if record.is_last {
            self.check_leading()?;
        }
        Ok(if is_skipped || is_taken { Action::Skip } else { Action::Take })
    }

    /// Whether a row is worth a second reading. For most rows of a large file, this test is the
    /// only cost.
    fn is_suspect<'c>(
        &self,
        record: &Record<impl Iterator<Item = (usize, Cell<'c>)> + Clone>,
    ) -> bool {
        let texts = record.cells.clone().filter_map(|(at, cell)| Some((at, cell.text(&[])?)));
        let mut first = record.cells.clone().take(LABEL_FIELDS);
        if record.has_column_sum
            || first.any(|(_, cell)| cell.text(&[]).is_some_and(label::is_likely))
        {
            return true;
        }
        let filled = texts.clone().filter(|(_, text)| !text.is_empty()).map(|(at, _)| at);
        let has_gap = record.present < self.ledger.width() && self.ledger.has_gap(filled);
        if has_gap && texts.take(LABEL_FIELDS).any(|(_, text)| Label::of(text).is_some()) {
            return true;
        }
        if !record.is_last {
            return false;
        }
        let entries = record.cells.clone().filter_map(Entry::of).collect_vec();
        let signs = self.signs(&entries, true);
        signs.label.is_some()
            || signs.is_note
            || signs.has_gap && !signs.has_text
            || self.ledger.is_as_large_as_sums(&entries, self.rows)
    }

    fn signs(&self, entries: &[Entry<'_>], is_last: bool) -> Signs {
        let texts = entries.iter().filter(|entry| entry.figure.is_none());
        let label = texts.clone().filter_map(|entry| Label::of(entry.text)).max();
        let has_gap = self.ledger.has_gap(entries.iter().map(|entry| entry.column));
        let is_note = matches!(entries, [only] if only.text.contains(' '));
        let is_formula = |entry: &&Entry<'_>| entry.text.starts_with('=');
        let mut suspects = entries.first().into_iter().chain(entries.iter().filter(is_formula));
        let is_misplaced = suspects.any(|entry| {
            let is_word = match label {
                Some(_) => Label::of(entry.text).is_some(),
                None => (is_last || is_note) && !is_value_or_amount(entry.text),
            };
            is_word && self.ledger.holds_values(entry.column)
        });
        let mut sums = Comparison::default();
        if label.is_some() || has_gap || is_last {
            sums = self.ledger.compare(entries, !is_misplaced);
        }
        // In `Total,3` below rows that start with 1 and 2, the 3 is a sum and not a row number.
        let starts_with_label = label.is_some() && entries[0].figure.is_none();
        if sums.is_numbered && sums.differing == 0 && starts_with_label {
            sums = self.ledger.compare(entries, false);
        }
        Signs {
            label,
            sums,
            is_note: is_note && is_misplaced && self.ledger.width() > 1,
            is_misplaced,
            has_gap,
            has_text: texts.count() > 0,
            has_numbers: entries.iter().any(|entry| entry.figure.is_some()),
            is_last,
            follows_total: self.has_skipped,
        }
    }

    /// Refuses a first row that has turned out to be the sum of the others.
    fn check_leading(&self) -> Result<(), String> {
        let Some((line, figures)) = &self.leading else { return Ok(()) };
        let entry = |&(column, figure)| Entry { column, text: "", figure: Some(figure) };
        let sums = self.ledger.compare(&figures.iter().map(entry).collect_vec(), false);
        if sums.exact + sums.near > 0 { Err(self.unclear(*line)) } else { Ok(()) }
    }

    fn unclear(&self, line: u64) -> String {
        let option = self.options.field("totals");
        let why = format!(
            "this may be a row of totals or a footnote; set {option} to skip if it is, or to keep \
             if it is data"
        );
        at_line(line, why)
    }
}
