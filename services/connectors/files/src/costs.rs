//! What reading files typically costs, from a disk or from a bucket. The speeds are guesses.

use tributary_catalog::Costs;

pub(crate) fn typical(is_local: bool) -> Costs {
    let (startup, bandwidth) = if is_local { (2e-4, 2e9) } else { (3e-2, 250e6) };
    Costs { startup, bandwidth, scan_row: 5e-9, output_value: 8e-9, ..Costs::default() }
}
