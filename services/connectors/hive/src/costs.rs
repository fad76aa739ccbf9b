//! What Hive, Spark and Impala typically cost. The speeds are guesses, and the profile is the default.

use tributary_catalog::Costs;
use tributary_crds::HiveDialect;

pub(crate) fn typical(dialect: &HiveDialect) -> Costs {
    // These engines are slow to start and to return rows, and parallel in between.
    let startup = match dialect {
        HiveDialect::Hive => 2.0,
        HiveDialect::Spark => 0.3,
        HiveDialect::Impala => 0.1,
    };
    Costs {
        startup,
        scan_row: 20e-9,
        join_row: 50e-9,
        aggregate_row: 50e-9,
        output_value: 500e-9,
        ..Costs::default()
    }
}
