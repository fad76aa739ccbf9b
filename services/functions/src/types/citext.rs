//! `citext`: text that compares without regard to letter case.

use std::collections::HashSet;
use std::sync::LazyLock;

use crate::text::small;
use crate::text_type::{Definition, Family, Order};

pub(super) const FAMILY: Family = Family { types: &[&CITEXT], functions: Vec::new, overloads: &[] };

const CITEXT: Definition = Definition {
    name: "citext",
    parse: |text, value| {
        value.push_str(text);
        Ok(())
    },
    order: Order::ComparedBy(|text, key| {
        if text.is_ascii() {
            key.extend(text.bytes().map(|it| it.to_ascii_lowercase()));
        } else {
            folded(text).for_each(|it| key.extend(it.encode_utf8(&mut [0; 4]).as_bytes()));
        }
        Ok(())
    }),
};

/// The case-folded letters by which a `citext` compares.
pub fn folded(text: &str) -> impl Iterator<Item = char> {
    text.chars().map(small)
}

/// Every other letter that folds to one of these. Both `K` and the kelvin sign fold to `k`.
pub fn capitals_of(letters: &str) -> String {
    // The later planes of Unicode have no letter case.
    static CAPITALS: LazyLock<Vec<char>> =
        LazyLock::new(|| ('\0'..='\u{1ffff}').filter(|it| small(*it) != *it).collect());
    let wanted: HashSet<char> = letters.chars().collect();
    CAPITALS.iter().filter(|it| wanted.contains(&small(**it))).collect()
}
