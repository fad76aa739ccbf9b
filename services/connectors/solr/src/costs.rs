//! What Solr typically costs. The speeds are guesses, and the profile is the default.

use tributary_catalog::Costs;

pub(crate) fn typical() -> Costs {
    // Filters and counts use its indexes. Each document that it returns is decompressed.
    Costs {
        startup: 5e-3,
        scan_row: 2e-9,
        lookup: 5e-6,
        aggregate_row: 10e-9,
        output_value: 3e-6,
        ..Costs::default()
    }
}
