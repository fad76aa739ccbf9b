//! What SQLite typically costs. The speeds are guesses.

use tributary_catalog::{CostProfile, Costs};

pub(crate) fn typical() -> Costs {
    let profile = CostProfile {
        // It has no hash join: it uses any index that there is, or builds one.
        max_lookup_ratio: None,
        // The subquery of a `NOT IN` becomes a temporary index, however long it is.
        max_hashed_not_in_rows: None,
        has_parallel_workers: false,
        // It runs in this process, so there is no wire format.
        row_framing_bytes: 0.0,
        value_framing_bytes: 0.0,
        ..CostProfile::default()
    };
    // It groups by sorting.
    Costs {
        startup: 3e-4,
        bandwidth: 2e9,
        lookup: 1e-6,
        join_row: 400e-9,
        aggregate_row: 400e-9,
        output_value: 50e-9,
        profile,
        ..Costs::default()
    }
}
