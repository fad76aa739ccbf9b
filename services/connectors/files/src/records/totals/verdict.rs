//! Weighs the signs that a row is one of totals.

use super::label::Label;
use super::ledger::Comparison;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Verdict {
    Data,
    Unclear,
    Total,
}

pub(super) struct Signs {
    pub label: Option<Label>,
    pub sums: Comparison,
    /// Whether its label, or else its first word, is in a column of numbers or dates.
    pub is_misplaced: bool,
    /// Whether it leaves out a field that every row above has.
    pub has_gap: bool,
    /// Whether it is nothing but a few words, in a column of numbers or dates.
    pub is_note: bool,
    pub has_text: bool,
    pub has_numbers: bool,
    pub is_last: bool,
    /// Whether the file has had a row of totals.
    pub follows_total: bool,
}

impl Signs {
    pub(super) fn verdict(&self) -> Verdict {
        let (is_certain, is_possible) = match self.label {
            None => self.unlabelled(),
            Some(Label::Average) => {
                let is_footer = self.sums.means > 0 || self.follows_total && self.is_last;
                (false, self.is_misplaced || is_footer)
            }
            Some(Label::Phrase) => self.phrase(),
            Some(label) => self.labelled(label == Label::Term),
        };
        match (is_certain && !self.sums.is_numbered, is_certain || is_possible || self.is_note) {
            (true, _) => Verdict::Total,
            (false, true) => Verdict::Unclear,
            (false, false) => Verdict::Data,
        }
    }

    /// Whether some number is the sum of several above it.
    fn adds_up(&self) -> bool {
        self.sums.exact + self.sums.near > 0
    }

    /// Whether every number is a sum, if only of one row.
    fn all_add_up(&self) -> bool {
        let Comparison { exact, single, near, differing, .. } = self.sums;
        exact + single > 0 && near + differing == 0
    }

    fn labelled(&self, is_term: bool) -> (bool, bool) {
        let Comparison { exact, terms, differing, .. } = self.sums;
        let is_beyond_chance = match self.is_last {
            true => exact > 1 || terms > 2,
            false => exact > 1 && terms > 2,
        };
        let is_certain = if self.is_misplaced || is_term {
            self.adds_up() || self.all_add_up() || self.is_misplaced && is_term && !self.has_numbers
        } else {
            self.has_gap && self.adds_up() && (differing == 0 || self.is_last && terms > 2)
                || self.all_add_up() && (self.follows_total || is_beyond_chance)
        };
        let is_possible = self.is_misplaced
            || self.follows_total
            || self.adds_up() && (self.is_last || terms > 2 || exact >= differing)
            || self.all_add_up() && (self.is_last || self.has_gap)
            || self.is_last
                && self.has_numbers
                && (is_term || self.has_gap && !self.sums.is_numbered);
        (is_certain, is_possible)
    }

    fn phrase(&self) -> (bool, bool) {
        let is_certain = self.is_misplaced && self.adds_up()
            || self.has_gap && self.all_add_up() && (self.adds_up() || self.follows_total);
        let is_possible = self.is_misplaced && (self.has_gap || self.is_last) && self.has_numbers
            || self.adds_up() && (self.has_gap || self.is_last || self.sums.differing == 0)
            || self.all_add_up() && (self.has_gap || self.follows_total);
        (is_certain, is_possible)
    }

    fn unlabelled(&self) -> (bool, bool) {
        let Comparison { exact, terms, differing, is_precise, is_numbered, .. } = self.sums;
        if is_numbered || !self.adds_up() {
            return (false, false);
        }
        let is_beyond_chance = terms > 2 && (exact > 1 || exact == 1 && (is_precise || terms > 5));
        if self.has_gap && !self.has_text {
            let is_possible = match differing {
                0 => self.is_last || self.follows_total || terms > 2 || is_precise,
                _ => self.is_last && (terms > 2 || is_precise),
            };
            (self.is_last && self.all_add_up() && is_beyond_chance, is_possible)
        } else {
            (false, self.is_last && differing == 0 && (self.is_misplaced || is_beyond_chance))
        }
    }
}
