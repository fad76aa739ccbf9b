//! The words and formulas that mark a row of totals.

/// From the weakest sign of a total to the strongest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Label {
    Average,
    /// `North Total`, but also `Total Recall`.
    Phrase,
    /// `Total`, which is also a company.
    Word,
    /// `Subtotal`, which names nothing else.
    Term,
}

const WORDS: [&str; 33] = [
    "total",
    "totals",
    "sum",
    "sums",
    "overall",
    "summe",
    "summen",
    "gesamt",
    "insgesamt",
    "ergebnis",
    "totaux",
    "somme",
    "totale",
    "totales",
    "totali",
    "suma",
    "soma",
    "totaal",
    "totalt",
    "summa",
    "i alt",
    "razem",
    "celkem",
    "toplam",
    "yhteensä",
    "összesen",
    "итого",
    "всего",
    "合計",
    "合计",
    "計",
    "합계",
    "계",
];
const TERMS: [&str; 28] = [
    "grand total",
    "grand totals",
    "subtotal",
    "subtotals",
    "sub total",
    "sub-total",
    "sum total",
    "gesamtsumme",
    "gesamtergebnis",
    "zwischensumme",
    "endsumme",
    "total général",
    "sous-total",
    "total general",
    "total geral",
    "totale complessivo",
    "subtotale",
    "subtotaal",
    "eindtotaal",
    "delsumma",
    "общий итог",
    "総計",
    "总计",
    "總計",
    "小計",
    "小计",
    "총계",
    "소계",
];
const AVERAGES: [&str; 6] = ["average", "avg", "mean", "durchschnitt", "mittelwert", "moyenne"];
const MAX_LABEL_BYTES: usize = 80;

/// A test that is quick enough for every row. It misses phrases.
pub(super) fn is_likely(text: &str) -> bool {
    let text = text.trim_ascii().as_bytes();
    let text = text.strip_suffix(b":").unwrap_or(text);
    let starts_like_one = match text {
        [first, second, _, ..] => matches!(
            &[first | 0x20, second | 0x20],
            b"to" | b"su" | b"so" | b"gr" | b"ge" | b"zw" | [0x80..=0xff, _]
        ),
        _ => false,
    };
    starts_like_one && WORDS.iter().chain(&TERMS).any(|it| it.as_bytes().eq_ignore_ascii_case(text))
}

impl Label {
    pub(super) fn of(text: &str) -> Option<Self> {
        if text.len() > MAX_LABEL_BYTES || !text.contains(char::is_alphabetic) {
            return None;
        }
        let text = text.to_lowercase();
        let bare = text.trim_matches(|character: char| !character.is_alphanumeric());
        let mut words = bare.split(|character: char| !character.is_alphanumeric());
        let ends = [words.next(), words.next_back()];
        let is_total = |word: &&str| WORDS.contains(word) || TERMS.contains(word);
        if TERMS.contains(&bare) || text.starts_with("=sum(") || text.starts_with("=subtotal(") {
            Some(Self::Term)
        } else if WORDS.contains(&bare) {
            Some(Self::Word)
        } else if ends.iter().flatten().any(is_total) || bare.starts_with("grand total") {
            Some(Self::Phrase)
        } else {
            AVERAGES.contains(&bare).then_some(Self::Average)
        }
    }
}

/// The column, from 0, and the line of a reference such as `$B$7`.
fn position(reference: &str) -> Option<(usize, u64)> {
    let reference = reference.trim().replace('$', "");
    let (letters, line) = reference.split_at(reference.find(|it: char| !it.is_ascii_uppercase())?);
    let letters = (1..=3).contains(&letters.len()).then_some(letters)?;
    let column = letters.bytes().fold(0, |sum, letter| sum * 26 + usize::from(letter - b'A') + 1);
    Some((column - 1, line.parse().ok()?))
}

/// Whether a cell's formula does nothing but add up cells above it in its own column.
pub(in super::super) fn is_column_sum(formula: &str, column: usize, line: u64) -> bool {
    let starts = ["SUM(", "SUBTOTAL(9,", "SUBTOTAL(109,"];
    let arguments = starts.iter().find_map(|start| formula.strip_prefix(start)?.strip_suffix(')'));
    let is_above = |reference| position(reference).is_some_and(|it| it.0 == column && it.1 < line);
    arguments.is_some_and(|it| it.contains([':', ',']) && it.split([':', ',']).all(is_above))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn labels_differ_in_strength() {
        assert_eq!(Label::of("**Grand Total:**"), Some(Label::Term));
        assert_eq!(Label::of("ИТОГО"), Some(Label::Word));
        assert_eq!(Label::of("North Total"), Some(Label::Phrase));
        assert_eq!(Label::of("TotalEnergies"), None);
    }

    #[test]
    fn only_a_sum_of_the_cells_above_is_a_total() {
        for formula in ["SUM(B2:B9)", "SUBTOTAL(9,$B$2:$B$9)", "SUM(B4,B9)"] {
            assert!(is_column_sum(formula, 1, 10), "{formula}");
        }
        for formula in ["SUM(A$2:A10)", "SUM(B9,A10)", "SUM(B2:B9)/2", "SUM(x!B2:B9)", "SUM()"] {
            assert!(!is_column_sum(formula, 1, 10), "{formula}");
        }
    }
}
