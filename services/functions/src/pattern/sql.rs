//! The standard's own patterns: `LIKE` with any escape character, and `SIMILAR TO`.

use datafusion::arrow::array::ArrayRef;
use datafusion::common::{Result, exec_datafusion_err, exec_err};
use itertools::Itertools;

use crate::call::Call;

/// The same `LIKE` pattern, with the backslash as its escape character.
pub(super) fn like_escape(call: &Call) -> Result<ArrayRef> {
    let (patterns, escapes) = (call.texts(0)?, call.texts(1)?);
    call.write_rows(|row, output| {
        let (mut letters, escape) = (patterns.at(row).chars(), escape_character(escapes.at(row))?);
        while let Some(mut letter) = letters.next() {
            let is_escape = Some(letter) == escape;
            if is_escape {
                let Some(escaped) = letters.next() else {
                    return exec_err!("a LIKE pattern must not end with its escape character");
                };
                letter = escaped;
            }
            if letter == '\\' || is_escape && matches!(letter, '%' | '_') {
                output.push("\\")?;
            }
            output.push_char(letter)?;
        }
        Ok(())
    })
}

pub(super) fn similar_to_regexp(call: &Call) -> Result<ArrayRef> {
    let (patterns, escapes) = (call.texts(0)?, call.texts_or(1, "\\")?);
    call.write_rows(|row, output| output.push(&similar(patterns.at(row), escapes.at(row))?))
}

fn escape_character(escape: &str) -> Result<Option<char>> {
    let letter = escape.chars().at_most_one();
    letter.map_err(|_| exec_datafusion_err!("an escape must be one character, or empty"))
}

/// A regular expression for a `SIMILAR TO` pattern. Its only group is the part in escaped quotes.
pub(super) fn similar(pattern: &str, escape: &str) -> Result<String> {
    let escape = escape_character(escape)?;
    let (mut letters, mut parts, mut part) =
        (pattern.chars().peekable(), Vec::new(), String::new());
    let has_quotes = escape.is_some_and(|it| pattern.contains(&format!("{it}\"")));
    // How many brackets are open, as in `[[:alpha:]]`, and where the members of the outer one begin.
    let (mut depth, mut members) = (0, 0);
    while let Some(letter) = letters.next() {
        // What comes before the quotes matches as little as it can.
        let lazily = if has_quotes && parts.is_empty() { "?" } else { "" };
        match letter {
            _ if Some(letter) == escape => match letters.next() {
                Some('"') if depth == 0 => parts.push(std::mem::take(&mut part)),
                Some(escaped) => part.extend(['\\', escaped]),
                None => {}
            },
            '\\' => part.push_str(r"\\"),
            '[' if depth == 0 => {
                part.push('[');
                part.extend(letters.next_if(|&it| it == '^' && escape != Some('^')));
                (depth, members) = (1, part.len());
            }
            _ if depth > 0 => {
                match letter {
                    '[' if letters.peek().is_some_and(|it| ":.=".contains(*it)) => depth += 1,
                    ']' if part.len() > members => depth -= 1,
                    _ => {}
                }
                part.push(letter);
            }
            '%' => part.extend([".*", lazily]),
            '*' | '+' | '?' => part.extend([letter].into_iter().chain(lazily.chars())),
            '_' => part.push('.'),
            '(' => part.push_str("(?:"),
            '.' | '^' | '$' => part.extend(['\\', letter]),
            _ => part.push(letter),
        }
    }
    match parts.as_slice() {
        [] => Ok(format!("^(?:{part})$")),
        [before] => Ok(format!("^(?:{before})({part})$")),
        [before, wanted] => Ok(format!("^(?:{before})({wanted})(?:{part})$")),
        _ => exec_err!("a SIMILAR pattern may have at most two escaped double quotes"),
    }
}

#[cfg(test)]
mod tests {
    use crate::samples::texts;

    #[test]
    fn every_pattern_is_anchored_or_refused() {
        let pieces = ["é", "%", "_", "#", "#\"", "[", "]", "^", "[:", "\\", "(", "*"];
        let translated = texts(&pieces).filter_map(|it| super::similar(&it, "#").ok());
        let anchored = translated.inspect(|it| assert!(it.starts_with('^') && it.ends_with('$')));
        assert!(anchored.count() > 1000);
    }
}
