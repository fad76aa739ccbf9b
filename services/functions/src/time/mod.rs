//! Dates, times and intervals. The session's time zone is UTC.
//!
//! The public functions build the calls that the binder puts into plans.

mod construct;
mod extract;
mod formatting;
mod interval;
mod interval_input;
mod order;
mod text;
mod truncate;
mod unit;
mod values;
mod zone;

pub(crate) use interval::as_interval;
pub(crate) use interval_input::respell_interval;
pub use interval_input::respelled_interval;
pub use order::{interval_from_key, interval_key, interval_length};
pub(crate) use text::{time_text, time_texts, without_offset};

use crate::function::Function;

pub(crate) fn functions() -> Vec<Function> {
    let single = vec![
        extract::date_part(),
        truncate::date_trunc(),
        zone::timezone(),
        interval_input::respelling(),
    ];
    let groups = [
        single,
        construct::functions(),
        formatting::functions(),
        interval::functions(),
        order::functions(),
        text::functions(),
    ];
    groups.into_iter().flatten().collect()
}
