//! Dates, times and intervals. No kernel knows the session's time zone: it is UTC unless an
//! argument says otherwise. See [`SessionZone`].
//!
//! The public functions build the calls that the binder puts into plans.

mod at_time_zone;
mod average;
mod cast;
mod clock;
mod construct;
mod extract;
mod formatting;
mod input;
mod interval;
mod interval_input;
mod order;
mod precision;
mod series;
mod session;
mod text;
mod truncate;
mod unit;
mod values;
mod zone;

pub(crate) use at_time_zone::moved_in_own_zone;
pub use average::{interval_avg, interval_sum};
pub use cast::has_own_cast;
pub(crate) use clock::Clock;
pub use extract::is_part_of_clock;
pub use input::depends_on_the_clock;
pub(crate) use interval::{as_interval, interpolated};
pub(crate) use interval_input::respell_interval;
pub use interval_input::respelled_interval;
pub(crate) use order::length_of;
pub use order::{interval_from_key, interval_key, interval_length};
pub use series::streamed_series;
pub use session::{SessionZone, is_instant};
pub(crate) use text::time_text;
pub use text::time_texts;
pub use values::intervals;
pub(crate) use values::{has_own_zone, spans_as};

use crate::function::Function;

pub(crate) fn functions() -> Vec<Function> {
    let single = vec![
        cast::function(),
        interval_input::respelling(),
        series::function(),
        text::printing(),
        truncate::bin_start(),
        truncate::date_trunc(),
    ];
    let groups = [
        single,
        at_time_zone::functions(),
        construct::functions(),
        extract::functions(),
        formatting::functions(),
        interval::functions(),
        order::functions(),
        precision::functions(),
    ];
    groups.into_iter().flatten().collect()
}
