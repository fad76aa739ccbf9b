//! Limits on the sampling that discovery does, beyond reading a database's catalog.

use std::sync::Arc;
use std::time::{Duration, Instant};

use datafusion::arrow::datatypes::{DataType, Field, Schema};
use itertools::Itertools;
use tributary_catalog::{Column, Slicing, Table};
use tributary_connector_api::{Fault, Read};
use tributary_ir::SourceRequest;

use crate::ConnectorError;

/// Samples and estimates take statements of their own, so only this many tables get them.
const MAX_PROBES: usize = 100;
/// The time for probing all of a schema's tables.
const SCHEMA_PROBE_TIMEOUT: Duration = Duration::from_secs(5);
/// The time for probing one table.
pub const PROBE_TIMEOUT: Duration = Duration::from_secs(2);

pub const SAMPLE_ROWS: i64 = 4000;
/// A large table's sample is spread over this many ranges of its key.
const SAMPLE_PARTS: i64 = 40;
pub const MAX_SAMPLED_CHARACTERS: usize = 300;
/// The guess for a view that nothing is known about.
pub const UNKNOWN_ROWS: f64 = 1000.0;

/// Yields the tables to probe until the time is up. The largest come first, because a wrong
/// estimate costs most there.
pub fn largest_first<T>(mut tables: Vec<T>, rows: impl Fn(&T) -> f64) -> impl Iterator<Item = T> {
    tables.sort_by(|a, b| rows(b).total_cmp(&rows(a)));
    let started = Instant::now();
    tables
        .into_iter()
        .take(MAX_PROBES)
        .take_while(move |_| started.elapsed() < SCHEMA_PROBE_TIMEOUT)
}

/// Tables can be read without statistics, so only a lost server is an error.
pub fn optional<T>(outcome: Result<T, ConnectorError>) -> Result<Option<T>, ConnectorError> {
    match outcome {
        Err(ConnectorError {
            fault: Fault::Statement | Fault::Exhausted | Fault::Value | Fault::Locked,
            message,
        }) => {
            tracing::debug!(reason = message, "going without some statistics");
            Ok(None)
        }
        outcome => outcome.map(Some),
    }
}

/// The select list for a sample of `table`, and a [`Read`] whose request the caller must fill in.
/// Binary and list columns are left out.
pub fn sample_read(table: &Table, output: fn(&Column) -> String) -> (String, Read) {
    let is_slim = |it: &&Column| !matches!(it.data_type, DataType::Binary | DataType::List(_));
    let columns = table.columns.iter().filter(is_slim);
    let fields = columns
        .clone()
        .map(|it| Field::new(&it.name, crate::sample::sampled_type(&it.data_type), true));
    let read = Read {
        request: SourceRequest::Sql(String::new()),
        schema: Arc::new(Schema::new(fields.collect::<Vec<_>>())),
        origins: Vec::new(),
        by_index: false,
        tables: vec![table.into()],
        snapshot: None,
        query_id: "sample".to_owned(),
    };
    (columns.map(output).pad_using(1, |_| "1".to_owned()).join(", "), read)
}

/// The clauses that each read a few rows from one range of the integer column `key`.
pub fn spread(key: &str, &Slicing { low, high, .. }: &Slicing) -> Vec<String> {
    let span = i128::from(high) - i128::from(low) + 1;
    let bound = |part: i64| i128::from(low) + span * i128::from(part) / i128::from(SAMPLE_PARTS);
    let rows = SAMPLE_ROWS / SAMPLE_PARTS;
    let clause = |part| {
        format!("WHERE {key} BETWEEN {} AND {} LIMIT {rows}", bound(part), bound(part + 1) - 1)
    };
    (0..SAMPLE_PARTS).map(clause).collect()
}
