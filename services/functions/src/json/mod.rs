//! `json`, `jsonb` and `jsonpath`.

use crate::text_type::Family;

pub(crate) const FAMILY: Family = Family { types: &[], functions: Vec::new, overloads: &[] };
