//! What a Flight SQL server typically costs. The speeds are guesses. Any planner may be behind the
//! protocol, so the profile is the default.

use tributary_catalog::Costs;

pub(crate) fn typical() -> Costs {
    // Servers that speak Arrow are column stores, or pass the work on to one.
    Costs {
        startup: 1e-2,
        scan_row: 20e-9,
        join_row: 30e-9,
        aggregate_row: 30e-9,
        output_value: 5e-9,
        ..Costs::default()
    }
}
