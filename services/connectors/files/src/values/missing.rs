//! What people and programs write where a number or a date is missing.

const WORDS: [&str; 32] = [
    "n/a",
    "na",
    "n.a.",
    "n.a",
    "n/d",
    "n.d.",
    "k.a.",
    "<na>",
    "nat",
    "null",
    "(null)",
    "<null>",
    "[null]",
    "none",
    "nil",
    "missing",
    "(blank)",
    "undefined",
    "not available",
    "not applicable",
    "no data",
    "tbd",
    "tba",
    "tbc",
    "unknown",
    "0000-00-00",
    "0000-00-00 00:00:00",
    "\\n",
    "#n/a",
    "#na",
    "#nv",
    "#n/d",
];

/// Whether `text` stands for NULL in a column that is not text. It has no blanks around it.
pub(crate) fn is_placeholder(text: &str) -> bool {
    let is_dashes = (1..=3).contains(&text.chars().take(4).count())
        && text.chars().all(|character| "-–—−.?…".contains(character));
    is_dashes || WORDS.iter().any(|word| word.eq_ignore_ascii_case(text)) || is_error(text)
}

/// A spreadsheet's error in any language: `#DIV/0!`, `#NAME?`, `#WERT!`, `Err:502`.
fn is_error(text: &str) -> bool {
    let is_name = |name: &str| {
        name.starts_with(|first: char| first.is_uppercase() || "¡¿".contains(first))
            && name.chars().all(|it| it.is_uppercase() || "/0_¡¿".contains(it))
    };
    let name = text.strip_prefix('#').and_then(|rest| rest.strip_suffix(['!', '?']));
    name.is_some_and(is_name)
        || ["#GETTING_DATA", "#N/B"].contains(&text)
        || text.strip_prefix("Err:").is_some_and(|code| code.parse::<u16>().is_ok())
}

/// NaN is a value among numbers, and stands for NULL among dates.
pub(super) fn is_nan(text: &str) -> bool {
    matches!(text, "NaN" | "nan")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn placeholders_are_told_from_values() {
        for text in ["N/A", "NULL", "-", "—", "..", "#DIV/0!", "#¡VALOR!", "#ЗНАЧ!", "Err:502"]
        {
            assert!(is_placeholder(text), "{text}");
        }
        for text in ["", "-1", "#1", "#FFF", "#yes!", "#####", "NaN", "no", "----"] {
            assert!(!is_placeholder(text), "{text}");
        }
    }
}
