//! `citext`: text that compares without regard to letter case.

use crate::text_type::{Definition, Family, Order};

pub(super) const FAMILY: Family = Family { types: &[&CITEXT], functions: Vec::new, overloads: &[] };

const CITEXT: Definition = Definition {
    name: "citext",
    parse: |text, value| {
        value.push_str(text);
        Ok(())
    },
    order: Order::ComparedBy(|text, key| {
        for letter in text.chars().filter_map(|it| it.to_lowercase().next()) {
            key.extend(letter.encode_utf8(&mut [0; 4]).as_bytes());
        }
        Ok(())
    }),
};
