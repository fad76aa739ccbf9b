//! The smaller families of text types.

mod citext;

use crate::text_type::Family;

pub(crate) const FAMILIES: &[Family] = &[citext::FAMILY];
