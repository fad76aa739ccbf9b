//! Bracket expressions, such as `[^a-z[:digit:]]`.

use super::escape::{self, Escape, class, eat, literal, next};
use super::options::{Fault, Options, Parsed};

const UNCLOSED: Fault = Fault::Invalid("a [ is not closed");
const BAD_RANGE: Fault = Fault::Invalid("a range of characters is not valid");

/// Parses what follows the `[`, and returns the bracket expression in the regex engines' syntax.
pub(super) fn read(rest: &mut &str, options: Options) -> Parsed<String> {
    let is_negated = eat(rest, "^");
    let mut members = String::new();
    while members.is_empty() || !eat(rest, "]") {
        let begins_range = |rest: &str| rest.starts_with('-') && !rest.starts_with("-]");
        if !members.is_empty() && begins_range(rest) {
            return Err(BAD_RANGE);
        }
        members += &match member(rest, options)? {
            Escape::Character(first) if begins_range(rest) && eat(rest, "-") => {
                match member(rest, options)? {
                    Escape::Character(last) if first <= last => {
                        format!("{}-{}", literal(first), literal(last))
                    }
                    _ => return Err(BAD_RANGE),
                }
            }
            Escape::Character(letter) => literal(letter),
            Escape::Class(class) => class,
            _ => return Err(Fault::Invalid("this escape cannot be within brackets")),
        };
    }
    Ok(match is_negated {
        true if options.stays_in_line => format!(r"[^{members}\n]"),
        true => format!("[^{members}]"),
        false => format!("[{members}]"),
    })
}

fn member(rest: &mut &str, options: Options) -> Parsed<Escape> {
    match next(rest).ok_or(UNCLOSED)? {
        '\\' => escape::read(rest, 0),
        '[' if rest.starts_with(['.', '=']) => Err(Fault::Unsupported("[.x.] or [=x=]")),
        '[' if eat(rest, ":") => {
            let (name, after) = rest.split_once(":]").ok_or(UNCLOSED)?;
            *rest = after;
            let is_any_letter = options.ignores_case && matches!(name, "lower" | "upper");
            Ok(Escape::Class(class(if is_any_letter { "alpha" } else { name })?))
        }
        letter => Ok(Escape::Character(letter)),
    }
}
