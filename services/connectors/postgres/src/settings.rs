//! The settings that our statements and decoders assume, whatever the role or the database has set.
//!
//! A connection that leads straight to a server gets them once. Behind a pooler such as PgBouncer
//! each transaction may get another server connection, so there each sets them for itself.

use std::time::Duration;

use itertools::Itertools;

const ASSUMED: [(&str, &str); 10] = [
    ("standard_conforming_strings", "on"),
    ("TimeZone", "UTC"),
    ("timezone_abbreviations", "Default"),
    ("DateStyle", "ISO, MDY"),
    ("IntervalStyle", "postgres"),
    ("extra_float_digits", "3"),
    ("bytea_output", "hex"),
    ("array_nulls", "on"),
    ("transform_null_equals", "off"),
    ("jit", "off"),
];

/// Ends a statement whose client died before it could cancel. Not every server supports this.
const WATCH_CLIENT: (&str, &str) = ("client_connection_check_interval", "1000");
pub(crate) const TRY_WATCHING: &str = "SET LOCAL client_connection_check_interval = 1000";

/// What a [lookup](crate::lookup) assumes besides. Other transactions override these.
const FOR_LOOKUPS: [(&str, &str); 4] = [
    ("default_transaction_isolation", "read committed"),
    ("default_transaction_read_only", "on"),
    ("lock_timeout", "1"),
    // Each execution is planned for its values, as if they were written out.
    ("plan_cache_mode", "force_custom_plan"),
];
pub(crate) const USUAL_PLANS: &str = "SET LOCAL plan_cache_mode TO DEFAULT";

/// pg_catalog is searched first unless the path puts it later. The rest of the path is kept for
/// the functions that views and row policies call.
const CATALOG_FIRST: &str = "CASE WHEN pg_catalog.strpos(path, 'pg_catalog') \
    OPERATOR(pg_catalog.>) 1 THEN pg_catalog.concat('pg_catalog,', path) ELSE path END";

/// The lock timeout that the server has set for the user, in seconds. 0 is none.
pub(crate) const OWN_LOCK_TIMEOUT: &str = "SELECT pg_catalog.date_part('epoch', \
    pg_catalog.current_setting('lock_timeout')::pg_catalog.interval)";

pub(crate) fn for_transaction(watches_client: bool) -> String {
    select(&[], watches_client, true)
}

/// Gives a row only if the server's process is the one that the login named. A pooler names a
/// process of its own invention.
pub(crate) fn for_session(watches_client: bool, process: i32) -> String {
    let select = select(&FOR_LOOKUPS, watches_client, false);
    format!("{select} WHERE pg_catalog.pg_backend_pid() OPERATOR(pg_catalog.=) {process}")
}

/// Making a slot waits for every running transaction, so no timeout may end it.
pub(crate) fn for_replication() -> String {
    select(&[("lock_timeout", "0"), ("statement_timeout", "0")], false, false)
}

pub(crate) fn lock_timeout(timeout: Duration) -> String {
    format!("SET LOCAL lock_timeout = {}", timeout.as_millis())
}

fn select(more: &[(&str, &str)], watches_client: bool, is_local: bool) -> String {
    let all = ASSUMED.iter().chain(more).chain(watches_client.then_some(&WATCH_CLIENT));
    let all = all.map(|(name, value)| (*name, format!("'{value}'")));
    let calls = all
        .chain([("search_path", CATALOG_FIRST.to_owned())])
        .map(|(name, value)| format!("pg_catalog.set_config('{name}', {value}, {is_local})"));
    format!("SELECT {} FROM pg_catalog.current_setting('search_path') path", calls.format(", "))
}
