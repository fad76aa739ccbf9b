//! A table's size and a sample of its rows, for a bounded amount of work.

use itertools::Itertools;
use rusqlite::types::{Value, ValueRef};
use rusqlite::{Connection, ErrorCode, OptionalExtension, Result};
use tributary_catalog::Slicing;
use tributary_connector_common::decode;
use tributary_connector_common::probe::{SAMPLE_ROWS, UNKNOWN_ROWS, spread};

use crate::file::{PROGRESS_STEPS, quote};
use crate::values;

/// Rows are counted up to here, and estimated beyond.
const MAX_COUNTED_ROWS: i64 = 20_000;
const MAX_SAMPLE_BYTES: usize = 8 << 20;
/// A view may do any amount of work before its first row. Steps, unlike time, give every process
/// the same sample, and so the same inferred types.
const MAX_STEPS: i32 = 20_000_000;

pub(crate) struct TableSample {
    pub rows: f64,
    pub slicing: Option<Slicing>,
    /// The sampled values of each column.
    pub sample: Vec<Vec<Value>>,
}

impl TableSample {
    /// `rowid` is a name by which the table's rowid can be selected.
    pub(crate) fn take(
        connection: &mut Connection,
        table: &str,
        columns: &[&str],
        rowid: Option<&str>,
    ) -> Result<Self> {
        let mut steps = 0;
        let is_spent = move || {
            steps += PROGRESS_STEPS;
            steps > MAX_STEPS
        };
        connection.progress_handler(PROGRESS_STEPS, Some(is_spent))?;
        let sample = vec![Vec::new(); columns.len()];
        let mut sampled = Self { rows: UNKNOWN_ROWS, slicing: None, sample };
        let outcome = sampled
            .slice(connection, table, rowid)
            .and_then(|()| sampled.read_sample(connection, table, columns))
            .and_then(|()| sampled.count(connection, table));
        connection.progress_handler(0, None::<fn() -> bool>)?;
        match outcome {
            Err(error) if error.sqlite_error_code() != Some(ErrorCode::OperationInterrupted) => {
                Err(error)
            }
            _ => Ok(sampled),
        }
    }

    fn slice(&mut self, connection: &Connection, table: &str, rowid: Option<&str>) -> Result<()> {
        let Some(rowid) = rowid else { return Ok(()) };
        let table = quote(table);
        let ends = format!(
            "SELECT (SELECT min({rowid}) FROM {table}), (SELECT max({rowid}) FROM {table})"
        );
        let (low, high): (Option<i64>, Option<i64>) =
            connection.query_row(&ends, [], |row| row.try_into())?;
        self.slicing = low.zip(high).map(|(low, high)| Slicing { column: rowid.into(), low, high });
        Ok(())
    }

    fn read_sample(
        &mut self,
        connection: &Connection,
        table: &str,
        columns: &[&str],
    ) -> Result<()> {
        let outputs = columns.iter().map(|column| format!("t.{}", quote(column))).join(", ");
        let select = format!("SELECT {outputs} FROM {} t", quote(table));
        let is_large = format!("SELECT 1 FROM {} LIMIT 1 OFFSET {SAMPLE_ROWS}", quote(table));
        let parts = match &self.slicing {
            Some(slicing) if connection.prepare(&is_large)?.exists([])? => {
                spread(&slicing.column, slicing)
            }
            _ => vec![format!("LIMIT {SAMPLE_ROWS}")],
        };
        let mut bytes = 0;
        for part in parts {
            let mut statement = connection.prepare(&format!("{select} {part}"))?;
            let mut rows = statement.query([])?;
            while let Some(row) = rows.next()? {
                for (at, column) in self.sample.iter_mut().enumerate() {
                    let value = row.get_ref(at)?;
                    bytes += values::value(value).map_or(0, decode::Value::size);
                    column.push(owned(value));
                }
                if bytes > MAX_SAMPLE_BYTES {
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    fn count(&mut self, connection: &Connection, table: &str) -> Result<()> {
        let (rowid, order) = match &self.slicing {
            Some(Slicing { column, .. }) => (column.as_str(), "ORDER BY 1"),
            None => ("0", ""),
        };
        let first_rows = format!(
            "SELECT count(*), coalesce(max(id), 0) \
             FROM (SELECT {rowid} AS id FROM {} {order} LIMIT {MAX_COUNTED_ROWS})",
            quote(table)
        );
        let (counted, reached): (i64, i64) =
            connection.query_row(&first_rows, [], |row| row.try_into())?;
        self.rows = counted as f64;
        if counted < MAX_COUNTED_ROWS {
            return Ok(());
        }
        // The other rowids are taken to be as dense as those counted.
        let scaled = self.slicing.as_ref().map(|&Slicing { low, high, .. }| {
            self.rows * high.abs_diff(low) as f64 / reached.abs_diff(low).max(1) as f64
        });
        let estimate = analysed_rows(connection, table).or(scaled).unwrap_or(10.0 * self.rows);
        // No row takes less than a few bytes of the file.
        let max_rows =
            "SELECT page_count * page_size / 6.0 FROM pragma_page_count, pragma_page_size";
        let max_rows: f64 = connection.query_row(max_rows, [], |row| row.get(0))?;
        self.rows = estimate.min(max_rows).max(self.rows).round();
        Ok(())
    }
}

/// What `ANALYZE` counted, if it was ever run.
fn analysed_rows(connection: &Connection, table: &str) -> Option<f64> {
    let query = "SELECT max(CAST(stat AS INTEGER)) FROM sqlite_stat1 WHERE tbl = ?";
    connection.query_row(query, [table], |row| row.get(0)).optional().ok()??
}

fn owned(value: ValueRef) -> Value {
    match value {
        ValueRef::Null => Value::Null,
        ValueRef::Integer(number) => Value::Integer(number),
        ValueRef::Real(number) => Value::Real(number),
        ValueRef::Text(text) => Value::Text(String::from_utf8_lossy(text).into_owned()),
        ValueRef::Blob(blob) => Value::Blob(blob.to_vec()),
    }
}
