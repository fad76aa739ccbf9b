//! Quotes from writers that do not follow CSV's rules.

use itertools::Itertools;

use super::row::Row;
use crate::values::is_value;

/// The inside of a field that is in quotes, though its writer did not double those within it:
/// `"a "big" one"` or `"5" pipe"`, but not `"Ann" and "Bo"`.
pub(super) fn undoubled(field: &str, quote: char) -> Option<&str> {
    let inside = field.trim_matches(' ').strip_prefix(quote)?.strip_suffix(quote)?;
    let (before, _) = inside.split_once(quote)?;
    let opens = before.is_empty() || before.ends_with([' ', '(']);
    (opens || inside.matches(quote).count() % 2 == 1).then_some(inside)
}

/// Whether the one quoted field of `row`, at `at`, looks like whole rows of `width` fields that two
/// stray quotes have joined. Without a width, any will do.
pub(super) fn joins_rows(row: &Row, at: usize, delimiter: char, width: Option<usize>) -> bool {
    let text = row.field(at);
    let is_prose = delimiter != '\t' && text.split(delimiter).skip(1).all(|it| it.starts_with(' '));
    if is_prose {
        return false;
    }
    let lines = text.split(['\r', '\n']).enumerate();
    let last = lines.clone().count() - 1;
    let lines = lines.filter(|(number, line)| !line.is_empty() || [0, last].contains(number));
    let mut rows = lines.map(|(number, line)| {
        let before = row.fields().take(if number == 0 { at } else { 0 });
        let after = row.fields().skip(if number == last { at + 1 } else { row.width() });
        before.chain(line.split(delimiter)).chain(after).collect_vec()
    });
    let Some(first) = rows.next() else { return false };
    let agree = |(column, (one, other)): (usize, (&&str, &&str))| {
        column == at || one.is_empty() || other.is_empty() || is_value(one) == is_value(other)
    };
    width.is_none_or(|width| first.len() == width)
        && rows.all(|other| {
            other.len() == first.len() && first.iter().zip(&other).enumerate().all(agree)
        })
}
