//! Keeps text from becoming markup.

use std::fmt::{self, Display, Write};

/// Displays text with HTML escapes, for use between tags or inside a quoted attribute.
pub(crate) struct Text<'a>(pub(crate) &'a str);

impl Display for Text<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|letter| match letter {
            '<' | '>' | '&' | '"' | '\'' => write!(f, "&#{};", letter as u32),
            _ => f.write_char(letter),
        })
    }
}

/// At most `letters` long, and escaped.
pub(crate) fn shortened(text: &str, letters: usize) -> String {
    match text.char_indices().nth(letters - 1) {
        Some((end, _)) if text.chars().count() > letters => format!("{}…", Text(&text[..end])),
        _ => Text(text).to_string(),
    }
}
