//! A set of rows, such as those that start a partition, at two bits for each row.

use std::collections::VecDeque;

const BITS: usize = u64::BITS as usize;

#[derive(Default)]
pub(super) struct Marks {
    /// The bits of 64 rows, and how many marks lie before them.
    words: VecDeque<(u64, usize)>,
    dropped_words: usize,
    rows: usize,
    count: usize,
}

impl Marks {
    pub(super) fn rows(&self) -> usize {
        self.rows
    }

    pub(super) fn bytes(&self) -> usize {
        self.words.len() * size_of::<(u64, usize)>()
    }

    /// Adds `rows` rows. `marked` ascends, and counts from the first of them.
    pub(super) fn extend(&mut self, rows: usize, marked: impl IntoIterator<Item = usize>) {
        for row in marked {
            let row = self.rows + row;
            self.cover(row + 1);
            self.words[row / BITS - self.dropped_words].0 |= 1 << (row % BITS);
            self.count += 1;
        }
        self.rows += rows;
        self.cover(self.rows);
    }

    fn cover(&mut self, rows: usize) {
        self.words.resize(rows.div_ceil(BITS) - self.dropped_words, (0, self.count));
    }

    fn word(&self, row: usize) -> Option<(u64, usize)> {
        self.words.get((row / BITS).checked_sub(self.dropped_words)?).copied()
    }

    pub(super) fn contains(&self, row: usize) -> bool {
        self.word(row).is_some_and(|(bits, _)| bits >> (row % BITS) & 1 == 1)
    }

    /// How many marks lie before a row.
    pub(super) fn rank(&self, row: usize) -> usize {
        let below = |bits: u64| (bits & ((1 << (row % BITS)) - 1)).count_ones() as usize;
        self.word(row).map_or(self.count, |(bits, before)| before + below(bits))
    }

    /// The marked row that has `rank` marks before it, if it has come. For one that has been
    /// trimmed, it is the first row that has not.
    pub(super) fn select(&self, rank: usize) -> Option<usize> {
        if rank >= self.count {
            return None;
        }
        let Some(at) = self.words.partition_point(|it| it.1 <= rank).checked_sub(1) else {
            return Some(self.dropped_words * BITS);
        };
        let (bits, before) = self.words[at];
        let bits = (before..rank).fold(bits, |bits, _| bits & (bits - 1));
        Some((self.dropped_words + at) * BITS + bits.trailing_zeros() as usize)
    }

    /// The first marked row after this one, if it has come.
    pub(super) fn after(&self, row: usize) -> Option<usize> {
        match self.word(row)?.0 >> (row % BITS) >> 1 {
            0 => self.select(self.rank(row + 1)),
            later => Some(row + 1 + later.trailing_zeros() as usize),
        }
    }

    /// Forgets the rows before this one.
    pub(super) fn trim(&mut self, row: usize) {
        let words = (row.min(self.rows) / BITS).saturating_sub(self.dropped_words);
        self.words.drain(..words);
        self.dropped_words += words;
    }
}
