//! A statement with the values that it compares taken out, as parameters.
//!
//! It reads only what our dialect writes: names in double quotes, `'text'::type`, and bare digits
//! for an `int4`. Each parameter keeps its literal's type, so the statement keeps its meaning.

/// What may stand before a literal that is taken out.
const COMPARISONS: [&str; 8] = [" = ", " <> ", " < ", " <= ", " > ", " >= ", " IN (", " ANY ("];

#[derive(Debug, PartialEq)]
pub(crate) struct Shape {
    pub text: String,
    pub values: Vec<String>,
}

impl Shape {
    pub(crate) fn of(statement: &str) -> Self {
        let (mut text, mut rest) = (String::with_capacity(statement.len()), statement);
        let mut parameters: Vec<(String, &str)> = Vec::new();
        // Where the next item of a list would start, if the last one was taken out.
        let mut next_item = None;
        while let Some(start) = rest.find(|it: char| it == '"' || it == '\'' || it.is_ascii_digit())
        {
            text += &rest[..start];
            let (token, after) = first_token(&rest[start..]);
            rest = after;
            let is_compared = COMPARISONS.iter().any(|it| text.ends_with(it))
                || next_item == Some(text.len()) && text.ends_with(", ");
            let Some((value, type_name, after)) = literal(token, after).filter(|_| is_compared)
            else {
                text += token;
                continue;
            };
            // Equal literals are one parameter, so that an expression still matches its GROUP BY.
            let parameter = (value, type_name);
            let number = parameters.iter().position(|it| *it == parameter).unwrap_or_else(|| {
                parameters.push(parameter);
                parameters.len() - 1
            });
            text += &format!("${}::{type_name}", number + 1);
            (rest, next_item) = (after, Some(text.len() + ", ".len()));
        }
        Self { text: text + rest, values: parameters.into_iter().map(|(value, _)| value).collect() }
    }
}

/// Splits off a quoted name, a quoted text, or a word that starts with a digit.
fn first_token(text: &str) -> (&str, &str) {
    let end = match text.chars().next() {
        Some(quote @ ('"' | '\'')) => {
            // A quote ends the token if it is an even one, and no other follows at once.
            let mut closing = text.match_indices(quote).skip(1).step_by(2).map(|(at, _)| at + 1);
            closing.find(|end| !text[*end..].starts_with(quote))
        }
        _ => text.find(|it: char| !it.is_ascii_alphanumeric() && it != '.'),
    };
    text.split_at(end.unwrap_or(text.len()))
}

/// The value, its type, and the text after both. `None` if the token is not a literal with a type.
fn literal<'a>(token: &str, after: &'a str) -> Option<(String, &'a str, &'a str)> {
    if token.parse::<i32>().is_ok() {
        return Some((token.to_owned(), "int4", after));
    }
    let value = token.strip_prefix('\'')?.strip_suffix('\'')?.replace("''", "'");
    let typed = after.strip_prefix("::")?;
    let end = typed.find(|it: char| !it.is_ascii_alphanumeric() && !"_[]".contains(it));
    let (type_name, after) = typed.split_at(end.unwrap_or(typed.len()));
    (!type_name.is_empty() && after.chars().next().is_none_or(|it| "),:".contains(it)))
        .then_some((value, type_name, after))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_compared_literals_become_parameters() {
        for (statement, text, values) in [
            (r#"(t1."id" = 5) LIMIT 5"#, r#"(t1."id" = $1::int4) LIMIT 5"#, &["5"][..]),
            ("(a IN ('1'::int8, '2'::int8))", "(a IN ($1::int8, $2::int8))", &["1", "2"]),
            ("(a = ANY ('{1,2}'::int8[]))", "(a = ANY ($1::int8[]))", &["{1,2}"]),
            ("(s = '''it'' = 1 \\'::text)", "(s = $1::text)", &["'it' = 1 \\"]),
            ("(s = ''::text) AND (a < 1)", "(s = $1::text) AND (a < $2::int4)", &["", "1"]),
            (
                "(a > 1), 2 GROUP BY (a > 1), 2",
                "(a > $1::int4), 2 GROUP BY (a > $1::int4), 2",
                &["1"],
            ),
            ("(a = '1'::int8) OR (b = 1)", "(a = $1::int8) OR (b = $2::int4)", &["1", "1"]),
        ] {
            let values = values.iter().map(|it| (*it).to_owned()).collect();
            assert_eq!(Shape::of(statement), Shape { text: text.to_owned(), values });
        }
        for kept in [
            r#"SELECT "a"" = 1 '" FROM t1 WHERE (s LIKE 'é = 2%') ORDER BY 1"#,
            "(a = 1e5) AND (b = 1.5) AND (c = 3000000000) AND (d = 'x') AND (substr(s, 1, 2) = e)",
            "(a = 'unfinished",
        ] {
            assert_eq!(Shape::of(kept), Shape { text: kept.to_owned(), values: Vec::new() });
        }
    }
}
