//! `uuid`. Its text is lower case and of fixed length, so it sorts as its bytes do.

use datafusion::common::Result;

use super::invalid;
use crate::text_type::{Definition, Family, Order};

pub(super) const FAMILY: Family = Family { types: &[&UUID], functions: Vec::new, overloads: &[] };

const UUID: Definition = Definition { name: "uuid", parse, order: Order::AsText };

/// Accepts surrounding braces, and a hyphen between any two groups of four digits.
fn parse(text: &str, value: &mut String) -> Result<()> {
    let mut rest = text.strip_prefix('{').and_then(|it| it.strip_suffix('}')).unwrap_or(text);
    for group in 0..8 {
        if group > 0 {
            rest = rest.strip_prefix('-').unwrap_or(rest);
        }
        let digits;
        (digits, rest) = rest
            .split_at_checked(4)
            .filter(|(digits, _)| digits.bytes().all(|it| it.is_ascii_hexdigit()))
            .ok_or_else(|| invalid("uuid", text))?;
        value.extend((2..6).contains(&group).then_some('-'));
        value.extend(digits.chars().map(|it| it.to_ascii_lowercase()));
    }
    if rest.is_empty() { Ok(()) } else { Err(invalid("uuid", text)) }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::samples::texts;

    #[test]
    fn whatever_is_read_keeps_its_digits() {
        let pieces = ["0123abcd", "ABCD-9876", "-fF00", "-", "é", "{", "}"];
        let read = texts(&pieces).map(|it| format!("00001111-22223333{it}")).filter(|text| {
            let mut value = String::new();
            let is_read = parse(text, &mut value).is_ok();
            assert!(!is_read || value.replace('-', "") == text.to_lowercase().replace('-', ""));
            is_read
        });
        assert!(read.count() > 10);
    }
}
