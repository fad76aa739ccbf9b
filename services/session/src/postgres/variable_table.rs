//! The variables of PostgreSQL's that clients set and read.

use std::time::Duration;

use tributary_sql::SqlState;

use crate::{Error, Result};

/// The version whose SQL and catalog we follow.
pub(super) const SERVER_VERSION: &str = concat!("15.0 (Tributary ", env!("CARGO_PKG_VERSION"), ")");

pub(super) struct Variable {
    pub name: &'static str,
    pub default: &'static str,
    pub kind: Kind,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    /// It cannot be set.
    Fixed,
    /// Another value would change results in a way that we lack. These words restate the default.
    Only(&'static str),
    /// It can be set to one of these, and nothing depends on it.
    OneOf(&'static [&'static str]),
    Switch,
    /// In milliseconds, unless it has a unit.
    Time,
    Text,
    /// A switch that may be set either way, and keeps its value.
    Stuck,
}

const fn variable(name: &'static str, default: &'static str, kind: Kind) -> Variable {
    Variable { name, default, kind }
}

const ISOLATION: Kind =
    Kind::OneOf(&["read committed", "read uncommitted", "repeatable read", "serializable"]);
const MESSAGE_LEVELS: Kind = Kind::OneOf(&[
    "debug", "debug1", "debug2", "debug3", "debug4", "debug5", "error", "fatal", "info", "log",
    "notice", "panic", "warning",
]);

/// `search_path`, `statement_timeout` and `TimeZone` are not here, since they are our settings.
pub(super) const VARIABLES: &[Variable] = {
    use Kind::*;
    &[
        variable("application_name", "", Text),
        variable("array_nulls", "on", Only("on true")),
        variable("backslash_quote", "safe_encoding", Text),
        variable("block_size", "8192", Fixed),
        variable("bytea_output", "hex", Only("hex")),
        variable("check_function_bodies", "on", Switch),
        variable("client_connection_check_interval", "0", Time),
        variable("client_encoding", "UTF8", Only("utf8 utf-8 utf_8 unicode sql_ascii")),
        variable("client_min_messages", "notice", MESSAGE_LEVELS),
        variable("cursor_tuple_fraction", "0.1", Text),
        variable("DateStyle", "ISO, MDY", Only("iso mdy us noneuropean")),
        variable("default_table_access_method", "heap", Text),
        variable("default_tablespace", "", Text),
        variable("default_transaction_deferrable", "off", Switch),
        variable("default_transaction_isolation", "read committed", ISOLATION),
        variable("default_transaction_read_only", "on", Stuck),
        variable("enable_bitmapscan", "on", Switch),
        variable("enable_hashagg", "on", Switch),
        variable("enable_hashjoin", "on", Switch),
        variable("enable_indexscan", "on", Switch),
        variable("enable_mergejoin", "on", Switch),
        variable("enable_nestloop", "on", Switch),
        variable("enable_seqscan", "on", Switch),
        variable("enable_sort", "on", Switch),
        variable("escape_string_warning", "on", Switch),
        variable("extra_float_digits", "1", OneOf(&["1", "2", "3"])),
        variable("geqo", "on", Switch),
        variable("idle_in_transaction_session_timeout", "0", Time),
        variable("idle_session_timeout", "0", Time),
        variable("in_hot_standby", "off", Fixed),
        variable("integer_datetimes", "on", Fixed),
        variable("IntervalStyle", "postgres", Only("postgres")),
        variable("is_superuser", "off", Fixed),
        variable("jit", "off", Switch),
        variable("lc_collate", "C.UTF-8", Fixed),
        variable("lc_ctype", "C.UTF-8", Fixed),
        variable("lc_messages", "C.UTF-8", Text),
        variable("lc_monetary", "C.UTF-8", Only("c c.utf-8 c.utf8 posix")),
        variable("lc_numeric", "C.UTF-8", Only("c c.utf-8 c.utf8 posix")),
        variable("lc_time", "C.UTF-8", Only("c c.utf-8 c.utf8 posix")),
        variable("lock_timeout", "0", Time),
        variable("max_function_args", "100", Fixed),
        variable("max_identifier_length", "63", Fixed),
        variable("max_index_keys", "32", Fixed),
        variable("max_parallel_workers_per_gather", "2", Text),
        variable("max_prepared_transactions", "0", Fixed),
        variable("password_encryption", "scram-sha-256", Text),
        variable("plan_cache_mode", "auto", Text),
        variable("quote_all_identifiers", "off", Only("off false")),
        variable("random_page_cost", "4", Text),
        variable("row_security", "on", Stuck),
        variable("server_encoding", "UTF8", Fixed),
        variable("server_version", SERVER_VERSION, Fixed),
        variable("server_version_num", "150000", Fixed),
        variable("standard_conforming_strings", "on", Only("on true")),
        variable("synchronize_seqscans", "on", Switch),
        variable("synchronous_commit", "on", Text),
        variable("tcp_keepalives_count", "0", Text),
        variable("tcp_keepalives_idle", "0", Text),
        variable("tcp_keepalives_interval", "0", Text),
        variable("transaction_deferrable", "off", Switch),
        variable("transaction_isolation", "read committed", ISOLATION),
        variable("transaction_read_only", "on", Stuck),
        variable("transform_null_equals", "off", Only("off false")),
        variable("work_mem", "4MB", Text),
        variable("xmloption", "content", Text),
    ]
};

impl Variable {
    pub(super) fn named(name: &str) -> Option<&'static Self> {
        VARIABLES.iter().find(|it| it.name.eq_ignore_ascii_case(name))
    }

    /// The value that the variable has once it is set to `given`.
    pub(super) fn accept(&self, given: &str) -> Result<String> {
        let (name, word) = (self.name, given.to_ascii_lowercase());
        let invalid = || Error::invalid(format!("{given:?} is not a valid value for {name}"));
        let switch = || match word.as_str() {
            "on" | "true" | "t" | "yes" | "1" => Ok("on"),
            "off" | "false" | "f" | "no" | "0" => Ok("off"),
            _ => Err(invalid()),
        };
        Ok(match self.kind {
            Kind::Fixed => return Err(self.is_fixed()),
            Kind::Only(words) => {
                let mut parts = word.split(',').map(|it| it.trim_matches([' ', '\'']));
                if !parts.all(|part| words.split(' ').any(|it| it == part)) {
                    let default = self.default;
                    return Err(Error::unsupported(format_args!("any {name} but {default:?}")));
                }
                self.default.to_owned()
            }
            Kind::OneOf(words) if words.contains(&word.as_str()) => word,
            Kind::OneOf(words) => {
                let words = words.join(", ");
                return Err(Error::invalid(format!(
                    "{name} must be one of {words}, not {given:?}"
                )));
            }
            Kind::Switch => switch()?.to_owned(),
            Kind::Stuck => switch().map(|_| self.default.to_owned())?,
            Kind::Time => printed_time(time(given).ok_or_else(invalid)?),
            Kind::Text => given.to_owned(),
        })
    }

    pub(super) fn is_fixed(&self) -> Error {
        let message = format!("the setting {} cannot be changed", self.name);
        tributary_sql::Error::new(SqlState::CantChangeRuntimeParam, message).into()
    }
}

const UNITS: [(&str, u64); 5] =
    [("d", 86_400_000), ("h", 3_600_000), ("min", 60_000), ("s", 1000), ("ms", 1)];

/// Reads a time such as `1500`, `1.5s` or `2 min`.
pub(super) fn time(text: &str) -> Option<Duration> {
    let number = text.trim().trim_end_matches(char::is_alphabetic);
    let unit = match &text.trim()[number.len()..] {
        "" => 1,
        written => UNITS.iter().find(|it| it.0 == written)?.1,
    };
    let millis = number.trim().parse::<f64>().ok()? * unit as f64;
    (0.0..=f64::from(i32::MAX))
        .contains(&millis)
        .then(|| Duration::from_millis(millis.ceil() as u64))
}

/// In the largest unit that holds it exactly.
pub(super) fn printed_time(time: Duration) -> String {
    let millis = time.as_millis();
    let unit = UNITS.iter().find(|it| millis > 0 && millis.is_multiple_of(it.1.into()));
    unit.map_or("0".to_owned(), |(name, size)| format!("{}{name}", millis / u128::from(*size)))
}
