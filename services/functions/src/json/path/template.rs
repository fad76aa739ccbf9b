//! Parses a string by a `.datetime()` template. Unlike `to_timestamp`, it needs an exact match.

use datafusion::common::{Result, not_impl_err};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Field {
    Year,
    Month,
    Day,
    Hour,
    Hour12,
    Minute,
    Second,
    Microsecond,
    ZoneHour,
    ZoneMinute,
}

/// Each field with its usual number of digits. A name comes before any name that is its prefix.
const FIELDS: [(&str, Field, usize); 12] = [
    ("YYYY", Field::Year, 4),
    ("MM", Field::Month, 2),
    ("DD", Field::Day, 2),
    ("HH24", Field::Hour, 2),
    ("HH12", Field::Hour12, 2),
    ("HH", Field::Hour12, 2),
    ("MI", Field::Minute, 2),
    ("SS", Field::Second, 2),
    ("MS", Field::Microsecond, 3),
    ("US", Field::Microsecond, 6),
    ("TZH", Field::ZoneHour, 2),
    ("TZM", Field::ZoneMinute, 2),
];

enum Part<'a> {
    Text(&'a str),
    Field(Field, usize),
}

pub(super) struct Template<'a>(Vec<Part<'a>>);

/// What a string holds.
#[derive(Default)]
pub(super) struct Fields {
    values: [Option<u32>; Field::ZoneMinute as usize + 1],
    pub(super) is_west: bool,
}

impl Fields {
    pub(super) fn get(&self, field: Field) -> Option<u32> {
        self.values[field as usize]
    }
}

impl<'a> Template<'a> {
    pub(super) fn parse(written: &'a str) -> Result<Self> {
        let (mut parts, mut rest) = (Vec::new(), written);
        while !rest.is_empty() {
            let is_next =
                |name: &str| rest.get(..name.len()).is_some_and(|it| it.eq_ignore_ascii_case(name));
            let field =
                FIELDS.iter().find(|it| is_next(it.0) && !is_next("SSSS") && !is_next("DDD"));
            let quoted = rest.strip_prefix('"').and_then(|it| it.split_once('"'));
            let (part, length) = match (field, quoted) {
                (Some((name, field, width)), _) => (Part::Field(*field, *width), name.len()),
                (_, Some((text, _))) if !text.contains('\\') => (Part::Text(text), text.len() + 2),
                _ if rest.starts_with(|it| "-./,':; ".contains(it)) => (Part::Text(&rest[..1]), 1),
                _ => return not_impl_err!("{rest:?} in a template of datetime() in a JSON path"),
            };
            parts.push(part);
            rest = &rest[length..];
        }
        Ok(Self(parts))
    }

    pub(super) fn read(&self, mut rest: &str) -> Option<Fields> {
        let mut fields = Fields::default();
        for (position, part) in self.0.iter().enumerate() {
            let (field, width) = match part {
                Part::Field(field, width) => (*field, *width),
                Part::Text(text) => {
                    rest = rest.strip_prefix(text)?;
                    continue;
                }
            };
            if field == Field::ZoneHour {
                rest = rest.trim_ascii_start();
                fields.is_west = rest.starts_with('-');
                rest = rest.strip_prefix(['+', '-']).unwrap_or(rest);
            }
            rest = rest.trim_ascii_start();
            // A field has any number of digits, unless another follows at once.
            let length = match self.0.get(position + 1) {
                Some(Part::Field(next, _)) if *next != Field::ZoneHour => width,
                _ => rest.bytes().take_while(u8::is_ascii_digit).count(),
            };
            let (digits, after) = rest.split_at_checked(length)?;
            let scale = match field {
                Field::Microsecond => 10_u32.pow(6 - length.min(width) as u32),
                _ => 1,
            };
            fields.values[field as usize] = Some(digits.parse::<u32>().ok()?.checked_mul(scale)?);
            rest = after;
        }
        rest.trim_ascii().is_empty().then_some(fields)
    }
}
