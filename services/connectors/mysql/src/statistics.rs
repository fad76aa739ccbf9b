//! Samples, and the key ranges by which large tables are sliced.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::DataType;
use futures::TryStreamExt;
use itertools::Itertools;
use mysql_async::Row;
use tokio::time::timeout;
use tributary_catalog::{Column, Semantics, Slicing, Table};
use tributary_connector_api::Read;
use tributary_connector_common::ConnectorError;
use tributary_connector_common::probe::{
    self, MAX_SAMPLED_CHARACTERS, PROBE_TIMEOUT, SAMPLE_ROWS, UNKNOWN_ROWS,
};
use tributary_connector_common::sample;
use tributary_ir::SourceRequest;
use tributary_ir::sql::{SqlDialect, Term};

use crate::dialect::MysqlDialect;
use crate::rows;
use crate::session::Server;

pub(crate) struct Described {
    pub table: Table,
    pub is_view: bool,
}

pub(crate) async fn fill(
    server: &Arc<Server>,
    tables: &mut [Described],
) -> Result<(), ConnectorError> {
    for described in tables.iter_mut().filter(|described| described.is_view) {
        described.table.rows = UNKNOWN_ROWS;
    }
    for described in probe::largest_first(tables.iter_mut().collect(), |it| it.table.rows) {
        let probe = async {
            match described.is_view {
                true => ask_planner(server, &mut described.table).await,
                false => take_sample(server, &mut described.table).await,
            }
        };
        // On a timeout, dropping the probe kills its statement, which may be waiting for a lock.
        if let Ok(outcome) = timeout(PROBE_TIMEOUT, probe).await {
            probe::optional(outcome)?;
        }
    }
    Ok(())
}

/// The plan has no total, so the view is taken to be as large as its largest step.
async fn ask_planner(server: &Arc<Server>, view: &mut Table) -> Result<(), ConnectorError> {
    let explain = format!("EXPLAIN FORMAT=TRADITIONAL SELECT 1 FROM {}", MysqlDialect.table(view));
    let steps: Vec<Row> = server.select(&explain).await?;
    let rows = steps.iter().filter_map(|step| step.get_opt::<f64, _>("rows")?.ok());
    view.rows = rows.reduce(f64::max).unwrap_or(view.rows);
    Ok(())
}

async fn take_sample(server: &Arc<Server>, table: &mut Table) -> Result<(), ConnectorError> {
    let from = MysqlDialect.table(table);
    table.slicing = slicing(server, table).await?;
    let (outputs, read) = probe::sample_read(table, output);
    let select = |clause: String| format!("(SELECT {outputs} FROM {from} {clause})");
    let slicing = table.slicing.as_ref().filter(|_| table.rows > SAMPLE_ROWS as f64);
    let parts = match slicing {
        Some(slicing) => probe::spread(&MysqlDialect.identifier(&slicing.column), slicing),
        None => vec![format!("LIMIT {SAMPLE_ROWS}")],
    };
    let is_spread = slicing.is_some();
    let request = SourceRequest::Sql(parts.into_iter().map(select).join(" UNION ALL "));
    let read = Read { request, ..read };
    let batches: Vec<_> = rows::read(server, &read).await?.try_collect().await?;

    let sampled = batches.iter().map(RecordBatch::num_rows).sum::<usize>() as f64;
    let is_whole = !is_spread && sampled < SAMPLE_ROWS as f64;
    table.rows = if is_whole { sampled } else { table.rows.max(sampled) };
    let indexed: Vec<_> = table.columns.iter().map(|column| column.statistics.distinct).collect();
    sample::describe(&mut table.columns, &batches, table.rows);
    // An index has seen more rows than the sample, unless it was analysed when it had few.
    for (column, indexed) in table.columns.iter_mut().zip(indexed).filter(|_| !is_whole) {
        let distinct = &mut column.statistics.distinct;
        *distinct =
            indexed.into_iter().chain(*distinct).reduce(f64::max).map(|it| it.min(table.rows));
    }
    Ok(())
}

/// InnoDB stores rows in the order of their primary key, so a range of that is cheap to read.
async fn slicing(server: &Arc<Server>, table: &Table) -> Result<Option<Slicing>, ConnectorError> {
    let leading = table.primary_key.first().map(|&at| &table.columns[at]);
    let Some(key) =
        leading.filter(|it| it.data_type.is_integer() && it.semantics == Semantics::Exact)
    else {
        return Ok(None);
    };
    let (name, from) = (MysqlDialect.identifier(&key.name), MysqlDialect.table(table));
    let query = format!("SELECT min({name}), max({name}) FROM {from}");
    let ends = server.select::<(Option<i128>, Option<i128>)>(&query).await?.pop();
    let clamp = |end: i128| end.try_into().unwrap_or(i64::MAX);
    let ends = ends.and_then(|(low, high)| low.zip(high));
    Ok(ends.map(|(low, high)| Slicing {
        column: key.name.clone(),
        low: clamp(low),
        high: clamp(high),
    }))
}

fn output(column: &Column) -> String {
    let name = MysqlDialect.identifier(&column.name);
    let value = MysqlDialect.output(&Term::stored(name, &column.data_type, column.semantics));
    match column.data_type {
        DataType::Utf8 => format!("left({value}, {MAX_SAMPLED_CHARACTERS})"),
        _ => value,
    }
}
