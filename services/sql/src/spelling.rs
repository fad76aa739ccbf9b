//! Matches identifiers to stored names, and suggests corrections for misspelt ones.

use datafusion::common::utils::quote_identifier;
use datafusion::sql::sqlparser::ast::{Ident, ObjectName, ObjectNamePart};
use itertools::Itertools;

const SUGGESTIONS: usize = 5;

/// A quoted identifier matches its own spelling, and an unquoted one any letter case.
pub fn matches(written: &Ident, name: &str) -> bool {
    let text = written.value.as_str();
    if written.quote_style.is_some() {
        text == name
    } else if text.is_ascii() {
        text.eq_ignore_ascii_case(name)
    } else {
        text.to_lowercase() == name.to_lowercase()
    }
}

/// The items that `written` names. Among spellings that differ only by case, lower case picks the
/// lower-case one, as in PostgreSQL.
pub fn select<T>(
    written: &Ident,
    items: impl IntoIterator<Item = T>,
    name: impl Fn(&T) -> &str,
) -> Vec<T> {
    let mut found: Vec<T> = items.into_iter().filter(|item| matches(written, name(item))).collect();
    if found.len() > 1
        && !written.value.contains(char::is_uppercase)
        && found.iter().any(|item| name(item) == written.value)
    {
        found.retain(|item| name(item) == written.value);
    }
    found
}

/// The name that an identifier gives to what it defines.
pub fn defined(written: &Ident) -> String {
    match written.quote_style {
        Some(_) => written.value.clone(),
        None => written.value.to_ascii_lowercase(),
    }
}

/// The identifier as PostgreSQL reads it, which matches one spelling only.
pub(crate) fn folded(written: &Ident) -> Ident {
    Ident::with_quote_and_span('"', written.span, defined(written))
}

pub fn exactly(name: &str) -> Ident {
    Ident::with_quote('"', name)
}

/// A table's name as a user would have to write it.
pub fn qualified(schema: &str, table: &str) -> String {
    format!("{}.{}", quote_identifier(schema), quote_identifier(table))
}

/// The hint that ends an error about an unknown name. Each candidate is a name to compare and the
/// text to show for it.
pub fn suggestion<'a>(
    written: &str,
    candidates: impl Iterator<Item = (&'a str, String)>,
) -> String {
    let candidates = candidates.collect_vec();
    if let Some(hint) = near_miss(written, &candidates) {
        return format!("; {hint}");
    }
    let some = candidates.iter().map(|(_, shown)| shown).take(4 * SUGGESTIONS).join(", ");
    match candidates.len().saturating_sub(4 * SUGGESTIONS) {
        _ if some.is_empty() => String::new(),
        0 => format!("; the choices are {some}"),
        rest => format!("; the choices are {some} and {rest} more"),
    }
}

/// A "did you mean" hint, if any candidate is close to what was written.
pub(crate) fn near_miss(written: &str, candidates: &[(&str, String)]) -> Option<String> {
    let written = written.to_lowercase();
    let tolerance = (written.len() / 3).clamp(2, 8);
    let distance = |name: &str| {
        let name = name.to_lowercase();
        let edits = (name.len().abs_diff(written.len()) <= tolerance)
            .then(|| strsim::osa_distance(&written, &name))
            .filter(|&edits| edits <= tolerance);
        edits.or((written.len() > 2 && name.contains(&written)).then_some(tolerance + 1))
    };
    let near =
        candidates.iter().filter_map(|(name, shown)| Some((distance(name)?, shown))).sorted();
    let near = near.map(|(_, shown)| shown).unique().take(SUGGESTIONS).join(" or ");
    (!near.is_empty()).then(|| format!("did you mean {near}?"))
}

pub fn identifiers(name: &ObjectName) -> Vec<Ident> {
    name.0.iter().filter_map(ObjectNamePart::as_ident).cloned().collect()
}
