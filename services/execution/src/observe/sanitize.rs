//! Takes the values out of a statement, since they include parameters and shipped keys.

const MAX_BYTES: usize = 2048;
/// How many bytes of a statement are scanned. Shipped keys can make it megabytes long.
const MAX_SCANNED_BYTES: usize = 64 << 10;

/// The statement with `?` for each literal or list of literals. `None` if it is not SQL.
///
/// Dialects disagree on where quoted text with a backslash ends, so the output stops at such text.
pub(super) fn without_values(statement: &str) -> Option<String> {
    let opening = statement.trim_start_matches('(');
    if !opening.starts_with("SELECT ") && !opening.starts_with("WITH ") {
        return None;
    }
    let read = statement.floor_char_boundary(MAX_SCANNED_BYTES);
    let (mut rest, mut text) = (&statement[..read], String::new());
    while text.len() < MAX_BYTES
        && let Some(token) = first_token(rest)
    {
        rest = &rest[token.len()..];
        if !is_literal(token) {
            text.push_str(token);
        } else if text.ends_with("?, ") {
            text.truncate(text.len() - 2);
        } else if !text.ends_with('?') {
            text.push('?');
        }
    }
    if !rest.is_empty() || read < statement.len() {
        text.push('…');
    }
    Some(text)
}

fn first_token(text: &str) -> Option<&str> {
    let is_in_word = |c: char| c.is_alphanumeric() || c == '_';
    let length = match text.chars().next()? {
        quote @ ('\'' | '"' | '`') => {
            let end = 1 + text[1..].find([quote, '\\'])?;
            text[end..].starts_with(quote).then_some(end + 1)?
        }
        '0'..='9' => text.find(|c| !is_in_word(c) && c != '.').unwrap_or(text.len()),
        first if is_in_word(first) => text.find(|c| !is_in_word(c)).unwrap_or(text.len()),
        other => other.len_utf8(),
    };
    Some(&text[..length])
}

fn is_literal(token: &str) -> bool {
    token.starts_with(|c: char| c == '\'' || c.is_ascii_digit())
        || token.eq_ignore_ascii_case("true")
        || token.eq_ignore_ascii_case("false")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_value_is_left_in_any_dialect() {
        for (statement, expected) in [
            (r#"SELECT t1."it's 1" WHERE a = 'o''k é'"#, r#"SELECT t1."it's 1" WHERE a = ?"#),
            ("SELECT `a'` WHERE b IN (1, 2.5, 0xFF) OR TRUE", "SELECT `a'` WHERE b IN (?) OR ?"),
            ("SELECT a WHERE b = ANY('{1,2}'::int8[])", "SELECT a WHERE b = ANY(?::int8[])"),
            (r"SELECT 'a\' || 'secret'", "SELECT …"),
            (r"SELECT 'a\' secret'", "SELECT …"),
            ("SELECT 'unended secret", "SELECT …"),
        ] {
            assert_eq!(without_values(statement).as_deref(), Some(expected));
        }
        assert_eq!(without_values(r#"{"filter":["name:\"secret\""]}"#), None);
        let long = format!("SELECT a WHERE b IN ({}'z')", "'secret', ".repeat(100_000));
        assert_eq!(without_values(&long).as_deref(), Some("SELECT a WHERE b IN (?, …"));
    }
}
