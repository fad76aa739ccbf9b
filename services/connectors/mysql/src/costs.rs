//! What MySQL and MariaDB typically cost. The speeds are guesses.

use tributary_catalog::{CostProfile, Costs};

pub(crate) fn typical() -> Costs {
    let profile = CostProfile {
        // The subquery of a `NOT IN` becomes an indexed temporary table, on disk if need be.
        max_hashed_not_in_rows: None,
        has_parallel_workers: false,
        ..CostProfile::default()
    };
    // It mostly joins by nested loops, and groups in a temporary table.
    Costs { scan_row: 200e-9, join_row: 600e-9, aggregate_row: 400e-9, profile, ..Costs::default() }
}
