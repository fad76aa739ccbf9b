//! Row counts and column statistics: PostgreSQL's own, else a sample's or its planner's estimate.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::DataType;
use futures::TryStreamExt;
use itertools::Itertools;
use postgres_protocol::escape::escape_identifier;
use serde::Deserialize;
use tributary_catalog::{Column, ColumnStatistics, Datum, Table};
use tributary_connector_api::Read;
use tributary_connector_common::ConnectorError;
use tributary_connector_common::decode::text;
use tributary_connector_common::probe::{self, MAX_SAMPLED_CHARACTERS, UNKNOWN_ROWS, optional};
use tributary_connector_common::sample;
use tributary_functions::element_type;
use tributary_ir::SourceRequest;
use tributary_ir::sql::SqlDialect;

use crate::dialect::PostgresDialect;
use crate::discover::with_oids;
use crate::partitions::{Part, merged};
use crate::server::Server;
use crate::{read, values};

/// A probe does not wait long for a lock, and does not let a slow view keep running.
const PROBE_LIMITS: [&str; 2] =
    ["SET LOCAL lock_timeout = 200", "SET LOCAL statement_timeout = 2000"];
const SAMPLE_PAGES: f64 = 100.0;
const PAGE_BYTES: f64 = 8192.0;
/// `ANALYZE` sees nearly every page of a smaller table.
const MIN_PAGES_TO_RECOUNT: f64 = 1000.0;
/// From this correlation on, equal values are likely to be stored together.
const CLUSTERED: f64 = 0.9;

pub(crate) struct Described {
    pub oid: u32,
    pub storage: Storage,
    /// For each column that does not have the default collation, the name of its own.
    pub collations: HashMap<String, String>,
    pub table: Table,
}

#[derive(Clone, Copy)]
pub(crate) enum Storage {
    Pages {
        pages: f64,
        rows_per_page: Option<f64>,
    },
    /// A view, or a foreign table.
    Elsewhere {
        rows: Option<f64>,
    },
}

/// What the server is asked about a table, beyond its catalog.
enum Probe {
    Sample { pages: f64 },
    Recount { pages: f64, key: usize },
    AskPlanner,
}

/// A row of `statistics.sql`.
#[derive(Deserialize)]
struct Analysis {
    table_oid: u32,
    /// Set if this is about one partition of that table.
    partition_rows: Option<f64>,
    column_name: String,
    null_share: f64,
    width: f64,
    /// If negative, a share of the rows. 0 is unknown.
    distinct_values: f64,
    correlation: Option<f64>,
    /// JSON, since those of an array column are nested.
    common_values: Option<Vec<serde_json::Value>>,
    common_shares: Option<Vec<f64>>,
    histogram: Option<Vec<serde_json::Value>>,
}

/// By the oid of a table or an index.
pub(crate) struct Analyses(HashMap<u32, Vec<Analysis>>);

impl Analyses {
    pub(crate) async fn read(
        server: &Arc<Server>,
        oids: impl Iterator<Item = u32>,
    ) -> Result<Self, ConnectorError> {
        let query = with_oids(include_str!("catalog/statistics.sql"), oids);
        let analyses = optional(server.records::<Analysis>(&query).await)?.unwrap_or_default();
        Ok(Self(analyses.into_iter().into_group_map_by(|it| it.table_oid)))
    }

    /// The partitions' statistics are there only if they are newer than the whole table's.
    pub(crate) fn of(&self, oid: u32, column: &Column, rows: f64) -> Option<ColumnStatistics> {
        let mut own = self.0.get(&oid)?.iter().filter(|it| it.column_name == column.name);
        let part = |it: &Analysis| {
            it.partition_rows.map(|rows| Part { rows, statistics: it.statistics(column, rows) })
        };
        match own.clone().filter_map(part).collect_vec().as_slice() {
            [] => Some(own.next()?.statistics(column, rows)),
            parts => Some(merged(parts, rows)),
        }
    }
}

pub(crate) async fn fill(
    server: &Arc<Server>,
    tables: &mut [Described],
) -> Result<(), ConnectorError> {
    let oids = tables.iter().map(|it| it.oid).collect_vec();
    let analyses = Analyses::read(server, oids.into_iter()).await?;

    let mut probes = Vec::new();
    for Described { oid, storage, table, .. } in tables {
        let counted = match *storage {
            Storage::Pages { pages: 0.0, .. } => Some(0.0),
            Storage::Pages { pages, rows_per_page } => rows_per_page.map(|rows| rows * pages),
            Storage::Elsewhere { rows } => rows,
        };
        table.rows = counted.unwrap_or_else(|| guess_rows(table, *storage)).round();
        for column in &mut table.columns {
            column.statistics = analyses.of(*oid, column, table.rows).unwrap_or_default();
        }
        let can_sample = matches!(*storage, Storage::Pages { pages, .. } if pages > 0.0);
        if counted.is_none() || (!analyses.0.contains_key(oid) && can_sample) {
            let probe = match *storage {
                Storage::Pages { pages, .. } => Probe::Sample { pages },
                Storage::Elsewhere { .. } => Probe::AskPlanner,
            };
            probes.push((probe, table));
        } else if let Storage::Pages { pages: pages @ MIN_PAGES_TO_RECOUNT.., .. } = *storage
            && let Some(key) = clustered_key(table)
        {
            probes.push((Probe::Recount { pages, key }, table));
        }
    }

    for (probe, table) in probe::largest_first(probes, |(_, table)| table.rows) {
        optional(match probe {
            Probe::Sample { pages } => take_sample(server, table, pages).await,
            Probe::Recount { pages, key } => recount(server, table, pages, key).await,
            Probe::AskPlanner => ask_planner(server, table).await,
        })?;
    }
    Ok(())
}

fn guess_rows(table: &Table, storage: Storage) -> f64 {
    const ROW_OVERHEAD: usize = 28;
    let Storage::Pages { pages, .. } = storage else { return UNKNOWN_ROWS };
    let widths =
        table.columns.iter().map(|it| it.data_type.primitive_width().unwrap_or(24).min(24));
    pages * PAGE_BYTES / (ROW_OVERHEAD + widths.sum::<usize>()) as f64
}

async fn ask_planner(server: &Arc<Server>, table: &mut Table) -> Result<(), ConnectorError> {
    let explain = format!("EXPLAIN (FORMAT JSON) SELECT FROM {}", PostgresDialect.table(table));
    let plan = server.values_after(&PROBE_LIMITS, &explain).await?.concat();
    let plan: serde_json::Value = serde_json::from_str(&plan).unwrap_or_default();
    table.rows = plan[0]["Plan"]["Plan Rows"].as_f64().unwrap_or(table.rows);
    Ok(())
}

/// An indexed column whose values repeat, and by which the rows are stored.
fn clustered_key(table: &Table) -> Option<usize> {
    table.indexes.iter().filter_map(|index| index.columns.first().copied()).find(|at| {
        let ColumnStatistics { distinct, correlation, .. } = table.columns[*at].statistics;
        correlation.is_some_and(|it| it.abs() >= CLUSTERED)
            && distinct.is_some_and(|it| it < table.rows / 2.0)
    })
}

/// Counts the distinct values of a clustered key again. `ANALYZE` samples a limited number of
/// pages. Where equal values are stored together it sees too many repeats, and its count is several
/// times too low.
async fn recount(
    server: &Arc<Server>,
    table: &mut Table,
    pages: f64,
    key: usize,
) -> Result<(), ConnectorError> {
    let mut sampled = Table { columns: vec![table.columns[key].clone()], ..table.clone() };
    take_sample(server, &mut sampled, pages).await?;
    let distinct = &mut table.columns[key].statistics.distinct;
    if let (Some(analysed), Some(seen)) = (distinct, sampled.columns[0].statistics.distinct) {
        *analysed = analysed.max((seen / sampled.rows * table.rows).round());
    }
    Ok(())
}

async fn take_sample(
    server: &Arc<Server>,
    table: &mut Table,
    pages: f64,
) -> Result<(), ConnectorError> {
    let share = (SAMPLE_PAGES / pages).min(1.0);
    let (outputs, read) = probe::sample_read(table, |column| {
        let name = escape_identifier(&column.name);
        match column.data_type {
            DataType::Utf8 => format!("left({name}::text, {MAX_SAMPLED_CHARACTERS})"),
            _ => name,
        }
    });
    let (from, percent) = (PostgresDialect.table(table), share * 100.0);
    let text =
        format!("SELECT {outputs} FROM {from} TABLESAMPLE SYSTEM ({percent}) REPEATABLE (0)");
    let read = Read { request: SourceRequest::Sql(text), ..read };
    let batches: Vec<_> = read::alone(server, &read, &PROBE_LIMITS).await?.try_collect().await?;
    let rows: usize = batches.iter().map(RecordBatch::num_rows).sum();
    table.rows = (rows.max(1) as f64 / share).round();
    sample::describe(&mut table.columns, &batches, table.rows);
    Ok(())
}

impl Analysis {
    fn statistics(&self, column: &Column, rows: f64) -> ColumnStatistics {
        let datum = |value: &serde_json::Value| datum(column, value.as_str()?);
        let common = self.common_values.iter().flatten().zip(self.common_shares.iter().flatten());
        let bounds = self.histogram.iter().flatten().filter(|_| !column.data_type.is_list());
        let mut histogram: Vec<_> = bounds.filter_map(datum).collect();
        // The server's order may be a locale's or an enum's.
        histogram.sort_by(|a, b| a.partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal));
        ColumnStatistics {
            distinct: match self.distinct_values {
                0.0 => None,
                share @ ..0.0 => Some((-share * rows).round()),
                count => Some(count),
            },
            null_share: self.null_share,
            width: Some(self.width),
            common: common.filter_map(|(value, &share)| Some((datum(value)?, share))).collect(),
            histogram: sample::bounds(&histogram).cloned().collect(),
            correlation: self.correlation,
            file_share: None,
        }
    }
}

fn datum(column: &Column, printed: &str) -> Option<Datum> {
    let bytes = printed.as_bytes();
    let data_type = element_type(&column.data_type).unwrap_or(&column.data_type);
    let number = match data_type {
        DataType::Utf8 => {
            let is_padded = column.native_type == "bpchar";
            let text = if is_padded { printed.trim_end_matches(' ') } else { printed };
            return Some(Datum::Text(text.to_owned())).filter(sample::is_short);
        }
        DataType::Boolean => values::boolean(bytes)?.into(),
        DataType::Date32 => text::date(bytes)?.into(),
        DataType::Time64(_) => text::time(bytes)? as f64,
        DataType::Timestamp(..) => text::timestamp(bytes)? as f64,
        _ if data_type.is_numeric() => printed.parse().ok()?,
        _ => return None,
    };
    f64::is_finite(number).then_some(Datum::Number(number))
}
