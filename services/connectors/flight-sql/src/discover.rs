//! What a Flight SQL server says of itself and of its tables.

use std::collections::BTreeMap;
use std::time::Duration;

use arrow_flight::IpcMessage;
use arrow_flight::sql::{CommandGetSqlInfo, CommandGetTables, SqlInfo};
use datafusion::arrow::array::{Array, AsArray, RecordBatch};
use datafusion::arrow::datatypes::{Field, Schema};
use datafusion::scalar::ScalarValue;
use futures::TryStreamExt;
use itertools::Itertools;
use tokio::time::{Instant, timeout};
use tributary_catalog::{
    Column, ColumnDetails, ColumnStatistics, Semantics, Table, TableDetails, TableKind,
};
use tributary_connector_api::{Discovered, Fault, Namespaces, TableSelection};
use tributary_connector_common::ConnectorError;
use tributary_connector_common::arrow_types::plain;
use tributary_connector_common::sample;

use crate::client::Client;
use crate::dialect;

const SAMPLE_ROWS: usize = 1024;
/// What a server calls a table may be a slow view, or lie in a slow source behind it.
const SAMPLE_TIMEOUT: Duration = Duration::from_secs(1);
const TOTAL_SAMPLING_TIMEOUT: Duration = Duration::from_secs(10);
/// The protocol has no statistics, and counting could scan the table.
const ASSUMED_ROWS: f64 = 1e6;
const REMARKS: &str = "ARROW:FLIGHT:SQL:REMARKS";
const TYPE_NAME: &str = "ARROW:FLIGHT:SQL:TYPE_NAME";
const SYSTEM_SCHEMAS: [&str; 4] = ["information_schema", "pg_catalog", "sys", "system"];

/// A value of any text type, or of a union that holds one.
fn text(batch: &RecordBatch, column: &str, row: usize) -> Option<String> {
    let value = match ScalarValue::try_from_array(batch.column_by_name(column)?, row).ok()? {
        ScalarValue::Union(held, ..) => *held?.1,
        value => value,
    };
    value.try_as_str()?.filter(|text| !text.is_empty()).map(str::to_owned)
}

/// The product's name and its version, as far as the server tells them.
pub(crate) async fn identity(client: &Client) -> Result<(String, String), ConnectorError> {
    let ask = async |item: SqlInfo| {
        let answer = client.run(CommandGetSqlInfo { info: vec![item as u32] }).await?;
        let batches: Vec<_> = answer.try_collect().await?;
        let first = batches.iter().find(|batch| batch.num_rows() == 1);
        Ok::<_, ConnectorError>(first.and_then(|batch| text(batch, "value", 0)))
    };
    match ask(SqlInfo::FlightSqlServerName).await {
        Ok(Some(name)) => {
            Ok((name, ask(SqlInfo::FlightSqlServerVersion).await?.unwrap_or_default()))
        }
        Err(failure) if failure.fault != Fault::Statement => Err(failure),
        _ => Ok(("Flight SQL".to_owned(), String::new())),
    }
}

/// A DataSource that names no schema gets the tables of them all.
pub(crate) async fn namespaces(client: &Client) -> Result<Namespaces, ConnectorError> {
    let batches: Vec<_> = client.run(CommandGetTables::default()).await?.try_collect().await?;
    let rows = batches.iter().flat_map(|batch| (0..batch.num_rows()).map(move |row| (batch, row)));
    let listed = rows.filter_map(|(batch, row)| {
        Some((text(batch, "db_schema_name", row)?, text(batch, "table_name", row)))
    });
    let is_system = |schema: &str| SYSTEM_SCHEMAS.contains(&schema.to_lowercase().as_str());
    let listed = listed.filter(|(schema, _)| !is_system(schema)).collect_vec();
    Ok(Namespaces::new(listed.iter().map(|(schema, _)| schema.clone()).collect_vec(), listed))
}

pub(crate) async fn tables(
    client: &Client,
    selection: TableSelection<'_>,
) -> Result<Discovered, ConnectorError> {
    let command = CommandGetTables {
        db_schema_filter_pattern: selection.namespace.map(str::to_owned),
        include_schema: true,
        ..CommandGetTables::default()
    };
    let batches: Vec<_> = client.run(command).await?.try_collect().await?;
    let is_wanted = |table: &Table| match (selection.namespace, table.namespace.as_deref()) {
        _ if !(selection.wants)(&table.name) => false,
        (None, Some(schema)) => !SYSTEM_SCHEMAS.contains(&schema.to_lowercase().as_str()),
        (wanted, schema) => wanted == schema,
    };
    let rows = batches.iter().flat_map(|batch| (0..batch.num_rows()).map(move |row| (batch, row)));
    let mut by_name: BTreeMap<String, Vec<_>> = BTreeMap::new();
    for table in rows.filter_map(|(batch, row)| listed(batch, row)) {
        if is_wanted(&table) {
            by_name.entry(table.name.clone()).or_default().push(table);
        }
    }

    let (mut discovered, started) = (Discovered::default(), Instant::now());
    for (name, tables) in by_name {
        let places = tables.iter().map(dialect::qualified).join(" and ");
        let outcome = match tables.into_iter().exactly_one() {
            Err(_) => {
                Err(format!("the server has {places}; give the DataSource's engine a schema"))
            }
            Ok(table) if table.columns.is_empty() => Err("the server lists no columns".into()),
            // Views are not sampled: even a few rows may take all of a view's work.
            Ok(table)
                if table.details.kind == TableKind::View
                    || started.elapsed() > TOTAL_SAMPLING_TIMEOUT =>
            {
                Ok(table)
            }
            Ok(table) => Ok(sampled(client, table).await),
        };
        match outcome {
            Ok(table) => discovered.tables.push(table),
            Err(why) => drop(discovered.unreadable.insert(name, why)),
        }
    }
    Ok(discovered)
}

/// The table in one row of the server's list.
fn listed(batch: &RecordBatch, row: usize) -> Option<Table> {
    let schemas = batch.column_by_name("table_schema").and_then(|it| it.as_binary_opt::<i32>());
    let encoded = schemas.filter(|it| it.is_valid(row)).map(|it| it.value(row).to_vec());
    let schema = encoded.and_then(|bytes| Schema::try_from(IpcMessage(bytes.into())).ok());
    let is_view =
        text(batch, "table_type", row).is_some_and(|it| it.to_uppercase().contains("VIEW"));
    Some(Table {
        name: text(batch, "table_name", row)?,
        namespace: text(batch, "db_schema_name", row),
        locator: text(batch, "catalog_name", row),
        columns: schema.iter().flat_map(Schema::fields).map(|field| column(field)).collect(),
        rows: ASSUMED_ROWS,
        details: TableDetails {
            kind: if is_view { TableKind::View } else { TableKind::Table },
            comment: schema.and_then(|mut it| it.metadata.remove(REMARKS)),
            ..TableDetails::default()
        },
        ..Table::default()
    })
}

fn column(field: &Field) -> Column {
    Column {
        name: field.name().clone(),
        data_type: plain(field.data_type()),
        nullable: true,
        native_type: field.data_type().to_string(),
        named_type: None,
        semantics: Semantics::Exact,
        statistics: ColumnStatistics::default(),
        details: ColumnDetails {
            comment: field.metadata().get(REMARKS).cloned(),
            declared_type: field.metadata().get(TYPE_NAME).cloned(),
            length: None,
        },
    }
}

/// A table that gives no sample goes without statistics, and fails when it is queried.
async fn sampled(client: &Client, mut table: Table) -> Table {
    let sql = format!("SELECT * FROM {} LIMIT {SAMPLE_ROWS}", dialect::qualified(&table));
    let fetched = async { client.query(&sql).await?.try_collect::<Vec<_>>().await };
    if let Ok(Ok(batches)) = timeout(SAMPLE_TIMEOUT, fetched).await {
        let rows = batches.iter().map(RecordBatch::num_rows).sum::<usize>();
        if rows < SAMPLE_ROWS {
            table.rows = rows as f64;
        }
        sample::describe(&mut table.columns, &batches, table.rows);
        if rows >= SAMPLE_ROWS {
            // The first rows tell nothing of the range of the others.
            table.columns.iter_mut().for_each(|column| column.statistics.histogram.clear());
        }
    }
    table
}
