//! What an engine's own `lower` or `upper` may make of the texts that ours makes into a given one.
//!
//! An index on `lower(name)` holds the engine's result. Under ICU, the row `İpek` is there as
//! `i̇pek`, with a combining dot, although we call it `ipek`. So the index is asked for both.

use itertools::Itertools;
use tributary_catalog::{Case, CaseMapping, CaseRules};
use tributary_functions::{capitals_of, folded};

use super::LikePart;

/// With more spellings of one text than this, its index is not used.
const MAX_SPELLINGS: usize = 1024;

/// Every value that the index may hold for a row that we map to `text`. `None` if not known.
pub(super) fn spellings(text: &str, mapping: &CaseMapping) -> Option<Vec<String>> {
    let mut all = vec![String::new()];
    for letter in text.chars() {
        match others(letter, mapping)?.as_slice() {
            [] => all.iter_mut().for_each(|it| it.push(letter)),
            others if all.len() * (others.len() + 1) > MAX_SPELLINGS => return None,
            others => {
                let endings = std::iter::once(letter.to_string()).chain(others.iter().cloned());
                all = all.into_iter().cartesian_product(endings).map(|(a, b)| a + &b).collect();
            }
        }
    }
    Some(all)
}

/// A pattern that the index's value matches wherever ours matches `pattern`.
pub(super) fn loosened(pattern: &[LikePart], mapping: &CaseMapping) -> Option<Vec<LikePart>> {
    use LikePart::{AnyOne, AnyRun, Character};
    let mut parts = Vec::new();
    for &part in pattern {
        match part {
            AnyRun => parts.push(AnyRun),
            // One letter may become several, and Turkish drops a dot above.
            AnyOne => parts.push(AnyRun),
            Character(letter) => match others(letter, mapping)?.as_slice() {
                [] => parts.push(part),
                all if all.iter().all(|it| it.starts_with(letter)) => parts.extend([part, AnyRun]),
                _ => parts.extend([AnyOne, AnyRun]),
            },
        }
    }
    parts.dedup_by(|a, b| *a == AnyRun && *b == AnyRun);
    Some(parts)
}

/// What else the engine may give for a letter that we map to this one.
fn others(letter: char, mapping: &CaseMapping) -> Option<Vec<String>> {
    use CaseRules::{Ascii, Full, Simple, Turkic};
    let each = |letters: &str| letters.chars().map(String::from).collect();
    let capitals = || capitals_of(&letter.to_string());
    // These have had their cases in every version of Unicode that an engine may follow.
    let is_settled = matches!(letter, '\0'..='\u{17f}' | 'ά'..='ώ' | 'Ѐ'..='џ');
    Some(match (mapping.case, mapping.rules, letter) {
        // What becomes of a combining mark depends on the letter before it.
        (_, _, '\u{300}'..='\u{36f}') => return None,
        (Case::Lower, Ascii, 'i') => each("İ"),
        (Case::Lower, Ascii, 'k') => each("\u{212a}"),
        (Case::Lower, Full, 'i') => vec!["i\u{307}".to_owned()],
        (Case::Lower, Turkic, 'i') => each("ı"),
        (Case::Lower, Full | Turkic, 'σ') => each("ς"),
        (Case::Upper, Ascii, 'I') => each("ı"),
        (Case::Upper, Ascii, 'S') => each("ſ"),
        (Case::Upper, Turkic, 'I') => each("İ"),
        _ if letter.is_ascii() => Vec::new(),
        (Case::Lower, Simple | Full | Turkic, _) if is_settled => Vec::new(),
        (Case::Lower, ..) => each(&capitals()),
        (Case::Upper, Ascii, '\0'..='\u{17f}') => each(&folded(&letter.to_string()).join("")),
        (Case::Upper, Simple | Full | Turkic, '\0'..='\u{17f}' | 'Ѐ'..='џ') => {
            Some(letter.to_uppercase().to_string())
                .into_iter()
                .filter(|it| it.chars().ne([letter]))
                .collect()
        }
        (Case::Upper, ..) => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Rust's own mapping of whole strings is Unicode's full one, as ICU's is.
    #[test]
    fn the_engines_lower_case_is_among_the_spellings() {
        let ascii: fn(&str) -> String = str::to_ascii_lowercase;
        for (rules, lower) in [(CaseRules::Ascii, ascii), (CaseRules::Full, str::to_lowercase)] {
            let mapping = CaseMapping { case: Case::Lower, rules, equality: None };
            for letter in ('A'..='\u{1ffff}').filter(|it| it.is_uppercase() || it.is_lowercase()) {
                let text = format!("A{letter}");
                let found = spellings(&folded(&text).collect::<String>(), &mapping);
                assert!(found.is_none_or(|it| it.contains(&lower(&text))), "{text} {rules:?}");
            }
        }
    }
}
