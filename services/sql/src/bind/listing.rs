//! The functions that a query can call, for `SHOW FUNCTIONS` and the manual.

use std::collections::BTreeMap;

use datafusion::execution::SessionStateBuilder;
use tributary_functions::is_internal;

use super::set_returning::returns_rows;

/// Functions that the binder rewrites, and that therefore have no kernel of their own name.
const BOUND: [(&str, &str); 3] = [
    (
        "scalar",
        "current_catalog current_database current_schema current_setting current_user \
         gen_random_uuid mod pg_backend_pid pg_typeof session_user set_config",
    ),
    (
        "aggregate",
        "every json_agg json_object_agg jsonb_agg jsonb_object_agg mode percentile_disc variance",
    ),
    (
        "set-returning",
        "generate_subscripts json_to_record json_to_recordset jsonb_to_record jsonb_to_recordset \
         regexp_matches regexp_split_to_table string_to_table unnest",
    ),
];

/// Each function's name and kind.
pub fn functions() -> BTreeMap<String, &'static str> {
    let session = SessionStateBuilder::new_with_default_features();
    let session = tributary_functions::register(session).build();
    let scalars = session.scalar_functions().keys();
    let all =
        (session.window_functions().keys().map(|it| (it.as_str(), "window")))
            .chain(session.aggregate_functions().keys().map(|it| (it.as_str(), "aggregate")))
            .chain(scalars.map(|it| {
                (it.as_str(), if returns_rows(it, 2) { "set-returning" } else { "scalar" })
            }))
            .chain(BOUND.iter().flat_map(|(kind, names)| names.split(' ').map(|it| (it, *kind))));
    all.filter(|it| !is_internal(it.0)).map(|(name, kind)| (name.to_owned(), kind)).collect()
}
