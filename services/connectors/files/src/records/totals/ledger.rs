//! Adds up the columns of a file, and compares a row with the sums.

use std::collections::VecDeque;

use crate::values::{Cell, Figure, is_placeholder, is_value};

/// How many sums are kept from earlier subtotals, where a group of rows may have started.
const MAX_START_SUMS: usize = 4096;

/// A cell that is neither empty nor a word such as `N/A`.
pub(super) struct Entry<'a> {
    pub column: usize,
    pub text: &'a str,
    pub figure: Option<Figure>,
}

impl<'a> Entry<'a> {
    pub(super) fn of((column, cell): (usize, Cell<'a>)) -> Option<Self> {
        let text = cell.text(&[])?.trim();
        let figure = Figure::of(cell);
        (figure.is_some() || !text.is_empty() && !is_placeholder(text)).then_some(Self {
            column,
            text,
            figure,
        })
    }
}

#[derive(Clone, Copy, Default)]
struct Sum {
    /// One for each of a [`Figure`]'s readings.
    totals: [f64; 2],
    /// How many numbers other than zero it has.
    terms: u64,
}

#[derive(Clone, Default)]
struct Column {
    sum: Sum,
    /// The sum without signs, which bounds the error of adding floats.
    magnitude: f64,
    last: Option<Figure>,
    /// Whether the numbers fail to count up by one somewhere.
    has_jump: bool,
    filled: u64,
    /// Whether something is neither a number nor a date.
    has_text: bool,
}

#[derive(Default)]
pub(super) struct Ledger {
    columns: Vec<Column>,
    rows: u64,
    /// The sums as they stood at the latest subtotals.
    starts: VecDeque<Vec<Sum>>,
}

/// How many of a row's numbers stand in each relation to the rows above it.
#[derive(Clone, Copy, Default)]
pub(super) struct Comparison {
    /// Equal to the sum of several numbers.
    pub exact: usize,
    /// Equal to such a sum, apart from rounding.
    pub near: usize,
    /// Equal to the only number of a group.
    pub single: usize,
    pub means: usize,
    /// None of those, nor a repeat of the number above.
    pub differing: usize,
    /// The greatest number of terms in a sum or a mean that agrees.
    pub terms: u64,
    /// Whether a sum that agrees has too many digits to do so by chance.
    pub is_precise: bool,
    /// Whether the row has the next number of a column that counts the rows.
    pub is_numbered: bool,
}

fn size(readings: [f64; 2]) -> f64 {
    readings[0].abs().max(readings[1].abs())
}

impl Column {
    fn is_next(&self, figure: Figure) -> bool {
        self.last.is_some_and(|last| last.readings[0] + 1.0 == figure.readings[0])
    }

    fn compare(&self, entry: &Entry<'_>, figure: Figure, start: Sum, to: &mut Comparison) {
        let terms = self.sum.terms - start.terms;
        let error = self.magnitude * 1e-12;
        let agrees = |divisor: f64, roundings: f64| {
            (0..2).any(|at| {
                let value = figure.readings[at];
                let rounding = (figure.units[at] * roundings / 2.0).min(value.abs() / 100.0);
                let total = self.sum.totals[at] - start.totals[at];
                (total / divisor - value).abs() <= error + rounding
            })
        };
        let count = if terms == 0 && size(figure.readings) == 0.0 {
            return;
        } else if terms == 1 && agrees(1.0, 0.0) {
            &mut to.single
        } else if terms > 1 && agrees(1.0, 0.0) {
            let digits = entry.text.trim_matches(|it: char| !('1'..='9').contains(&it));
            to.is_precise |= digits.bytes().filter(u8::is_ascii_digit).count() >= 3;
            to.terms = to.terms.max(terms);
            &mut to.exact
        } else if self.last.is_some_and(|last| last.readings == figure.readings) {
            return;
        } else if terms > 1 && agrees(1.0, terms as f64 + 1.0) {
            to.terms = to.terms.max(terms);
            &mut to.near
        } else {
            to.means += usize::from(terms > 2 && agrees(terms as f64, 1.0));
            &mut to.differing
        };
        *count += 1;
    }
}

impl Ledger {
    pub(super) fn width(&self) -> usize {
        self.columns.len()
    }

    pub(super) fn add(&mut self, entries: &[Entry<'_>]) {
        self.rows += 1;
        for entry in entries {
            if entry.column >= self.columns.len() {
                self.columns.resize(entry.column + 1, Column::default());
            }
            let column = &mut self.columns[entry.column];
            column.filled += 1;
            let Some(figure) = entry.figure else {
                column.has_text = column.has_text || !is_value(entry.text);
                continue;
            };
            column.sum.totals = [0, 1].map(|at| column.sum.totals[at] + figure.readings[at]);
            column.sum.terms += u64::from(size(figure.readings) != 0.0);
            column.magnitude += size(figure.readings);
            column.has_jump |= column.last.is_some() && !column.is_next(figure);
            column.last = Some(figure);
        }
    }

    /// Notes that a subtotal may cover the rows from here on.
    pub(super) fn start_group(&mut self) {
        if self.starts.len() > 4 && self.starts.len() * self.width() > MAX_START_SUMS {
            self.starts.pop_front();
        }
        self.starts.push_back(self.columns.iter().map(|column| column.sum).collect());
    }

    pub(super) fn holds_values(&self, column: usize) -> bool {
        self.columns.get(column).is_some_and(|column| column.filled > 0 && !column.has_text)
    }

    /// Whether a row that fills these columns leaves out one that every row has filled.
    pub(super) fn has_gap(&self, filled: impl Iterator<Item = usize>) -> bool {
        let is_full = |column: &&Column| column.filled == self.rows;
        let present = filled.filter_map(|at| self.columns.get(at)).filter(is_full).count();
        present < self.columns.iter().filter(is_full).count()
    }

    /// Whether a row has numbers, each large enough to be the sum of `rows` rows like those here.
    pub(super) fn is_as_large_as_sums(&self, entries: &[Entry<'_>], rows: u64) -> bool {
        let share = rows as f64 / self.rows as f64 / 8.0;
        let mut are_large = entries.iter().filter_map(|entry| {
            let sum = self.columns.get(entry.column)?.sum;
            Some(size(entry.figure?.readings) >= size(sum.totals) * share)
        });
        are_large.next() == Some(true) && are_large.all(|is_large| is_large)
    }

    /// Compares a row with all the rows above it, or with those since a subtotal if that agrees
    /// better. With `may_be_numbered`, the 3 below 1 and 2 is taken for a row's number.
    pub(super) fn compare(&self, entries: &[Entry<'_>], may_be_numbered: bool) -> Comparison {
        let since = |start: &[Sum]| {
            let mut comparison = Comparison::default();
            for entry in entries {
                let (Some(figure), Some(column)) = (entry.figure, self.columns.get(entry.column))
                else {
                    continue;
                };
                if may_be_numbered && !column.has_jump && column.is_next(figure) {
                    comparison.is_numbered = true;
                    continue;
                }
                let start = start.get(entry.column).copied().unwrap_or_default();
                column.compare(entry, figure, start, &mut comparison);
            }
            comparison
        };
        let mut best = since(&[]);
        for start in self.starts.iter().rev() {
            if best.differing + best.near == 0 && best.exact + best.single > 0 {
                break;
            }
            let score = |it: Comparison| (it.exact + it.near + it.single, it.exact);
            best = std::cmp::max_by_key(since(start), best, |it| score(*it));
        }
        best
    }
}
