//! Functions of text, and regular expressions.
//!
//! Letter case and classes of characters follow a collation. Ours are those of C.UTF-8, so such a
//! call names a collation that discovery has found to be the same.

use itertools::Itertools;
use tributary_ir::sql::{ScalarCall, Term, quoted};
use tributary_ir::{Exact, Refusal};

use super::{arrays, comparable, value};
use crate::abilities::Abilities;

/// The server could be made to build a longer text for each row.
const MAX_PADDED_LENGTH: i64 = 1000;

/// `None` if the call is not to one of these functions, or cannot be written exactly.
pub(super) fn call(call: &ScalarCall<'_>) -> Option<String> {
    let ScalarCall { name, arguments, .. } = *call;
    let (text, others) = arguments.split_first().filter(|it| it.0.data_type.is_string())?;
    let all_text = others.iter().all(|it| it.data_type.is_string());
    let plain = || {
        let values: Vec<String> = arguments.iter().map(comparable).try_collect().ok()?;
        Some(format!("{name}({})", values.join(", ")))
    };
    let with = |rest: String| Some(format!("\"{name}\"({}, {rest})", comparable(text).ok()?));
    let at_least =
        |term: &Term, least: i64| term.as_integer().filter(|it| (least..1 << 30).contains(it));
    match (name, others) {
        ("lower" | "upper" | "initcap", []) => {
            Some(format!("{name}({})", in_our_locale(call, text).ok()?))
        }
        ("character_length", []) => Some(format!("length({})", comparable(text).ok()?)),
        (
            "concat" | "concat_ws" | "btrim" | "ltrim" | "rtrim" | "strpos" | "md5" | "reverse"
            | "octet_length" | "starts_with",
            _,
        ) if all_text => plain(),
        ("translate" | "replace", [from, to]) => {
            // DataFusion's `replace` would find an empty text between all the characters.
            from.as_text().filter(|it| name == "translate" || !it.is_empty())?;
            to.as_text().and_then(|_| plain())
        }
        ("substr", [pattern]) if all_text => {
            let (text, pattern) = matched(call, text, pattern, "")?;
            Some(format!("\"substring\"({text}, {pattern})"))
        }
        ("substr", [from]) => {
            Some(format!("substr({}, {})", value(text).ok()?, at_least(from, 1)?))
        }
        ("substr", [from, length]) => {
            let (from, length) = (at_least(from, 1)?, at_least(length, 0)?);
            Some(format!("substr({}, {from}, {length})", value(text).ok()?))
        }
        ("left" | "right", [length]) => with(at_least(length, -(1 << 30))?.to_string()),
        ("split_part", [delimiter, position]) => {
            let least = if Abilities::of(call).version >= 14 { -(1 << 30) } else { 1 };
            let position = at_least(position, least).filter(|it| *it != 0)?;
            with(format!("{}, {position}", comparable(delimiter).ok()?))
        }
        ("lpad" | "rpad", [length, fill @ ..]) => {
            let length = at_least(length, 0).filter(|it| *it <= MAX_PADDED_LENGTH)?;
            let fill = fill.first().map_or(Some(" "), Term::as_text)?;
            with(format!("{length}, {}", quoted(fill, '\'')))
        }
        ("string_to_array", [delimiter]) => arrays::split(text, delimiter),
        _ if name.starts_with("regexp_") => regexp(call, text, others),
        _ => None,
    }
}

/// The text, in a collation whose cases and classes are ours.
pub(super) fn in_our_locale(call: &ScalarCall<'_>, text: &Term) -> Exact {
    let lacking = || Refusal::new("the server has no collation that maps letters as C.UTF-8 does");
    let collation = Abilities::of(call).our_collation.ok_or_else(lacking)?;
    Ok(format!("({} COLLATE {})", value(text)?, quoted(&collation, '"')))
}

fn regexp(call: &ScalarCall<'_>, text: &Term, others: &[Term]) -> Option<String> {
    let (pattern, others) = others.split_first()?;
    let (replacement, flags) = match (call.name, others) {
        ("regexp_replace", [replacement, flags @ ..]) => (Some(replacement.as_text()?), flags),
        (_, flags) => (None, flags),
    };
    let flags = match flags {
        [] => "",
        [flags] => flags.as_text()?,
        _ => return None,
    };
    let (text, pattern) = matched(call, text, pattern, flags)?;
    let quoted_flags = quoted(flags, '\'');
    Some(match (call.name, replacement) {
        ("regexp_like", _) if flags.is_empty() => format!("({text} ~ {pattern})"),
        ("regexp_like", _) if flags == "i" => format!("({text} ~* {pattern})"),
        ("regexp_match" | "regexp_split_to_array", _) => {
            format!("{}({text}, {pattern}, {quoted_flags})", call.name)
        }
        // We also take DataFusion's `${1}`.
        (_, Some(replacement)) if !replacement.contains('$') => {
            format!(
                "regexp_replace({text}, {pattern}, {}, {quoted_flags})",
                quoted(replacement, '\'')
            )
        }
        _ => return None,
    })
}

/// The text in a collation that suits the pattern, and the pattern.
fn matched(
    call: &ScalarCall<'_>,
    text: &Term,
    pattern: &Term,
    flags: &str,
) -> Option<(String, String)> {
    let written = pattern.as_text()?;
    let mut needs_locale = flags.contains(['i', 'x'])
        || ["[:", "[=", "[.", "***"].iter().any(|it| written.contains(it))
        || written.strip_prefix("(?").is_some_and(|it| it.starts_with(char::is_alphabetic));
    let (mut has_digits, mut characters) = (false, written.chars());
    while characters.any(|it| it == '\\') {
        match characters.next()? {
            // A back-reference can take the server exponential time.
            '1'..='9' => return None,
            'd' | 'D' => has_digits = true,
            escaped => needs_locale |= "sSwWmMyY".contains(escaped),
        }
    }
    let text = match (needs_locale, has_digits) {
        (true, _) => in_our_locale(call, text).ok()?,
        (_, true) => format!("({} COLLATE \"C\")", value(text).ok()?),
        _ => value(text).ok()?,
    };
    Some((text, value(pattern).ok()?))
}
