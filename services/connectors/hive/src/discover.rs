//! Tables and their sizes, from `SHOW TABLES` and `DESCRIBE`. No row is read.

use std::sync::Arc;

use tributary_catalog::{
    Column, ColumnDetails, ColumnStatistics, Semantics, Table, TableDetails, TableKind,
};
use tributary_connector_api::{Discovered, Fault, TableSelection};
use tributary_connector_common::ConnectorError;
use tributary_connector_common::decode;
use tributary_crds::{HiveDialect, HiveSpec};
use tributary_ir::sql::quoted;

use crate::{Server, types};

/// For a table that was never analysed.
const ASSUMED_ROWS: f64 = 1e6;
const ASSUMED_ROW_BYTES: f64 = 50.0;

pub(crate) async fn tables(
    server: &Arc<Server>,
    spec: &HiveSpec,
    selection: TableSelection<'_>,
) -> Result<Discovered, ConnectorError> {
    let database = selection.namespace.or(spec.database.as_deref()).unwrap_or("default");
    let listed = server.texts(format!("SHOW TABLES IN {}", name(database)?)).await?;
    // Spark puts the database before the name.
    let at = usize::from(spec.dialect == HiveDialect::Spark);
    let mut discovered = Discovered::default();
    for table in listed.iter().filter_map(|row| row.get(at)).filter(|it| (selection.wants)(it)) {
        match describe(server, spec, database, table).await {
            Ok(table) => discovered.tables.push(table),
            Err(failure) if failure.fault == Fault::Unavailable => return Err(failure),
            Err(failure) => drop(discovered.unreadable.insert(table.clone(), failure.message)),
        }
    }
    Ok(discovered)
}

/// Servers replace `${…}` before they parse a statement, and a name has no way to escape it.
fn name(text: &str) -> Result<String, ConnectorError> {
    match text.contains("${") {
        true => Err(ConnectorError::new(
            Fault::Statement,
            format!("the name {text:?} cannot be quoted"),
        )),
        false => Ok(quoted(text, '`')),
    }
}

async fn describe(
    server: &Arc<Server>,
    spec: &HiveSpec,
    database: &str,
    table: &str,
) -> Result<Table, ConnectorError> {
    // Impala's extended form lists partition columns apart from the others.
    let form = if spec.dialect == HiveDialect::Impala { "" } else { " EXTENDED" };
    let lines =
        server.texts(format!("DESCRIBE{form} {}.{}", name(database)?, name(table)?)).await?;
    let pairs = lines.iter().filter_map(|line| Some((line.first()?, line.get(1)?)));
    let is_column = |(name, native): &(&String, &String)| !name.is_empty() && !native.is_empty();

    let mut columns = Vec::new();
    for ((column, native), line) in pairs.clone().take_while(is_column).zip(&lines) {
        name(column)?;
        let (mut data_type, mut semantics) = types::arrow_type(native, spec.dialect);
        if let Some(chosen) = spec.column_types.get(database, table, column) {
            let chosen = decode::chosen_type(chosen, column, &data_type);
            let chosen = chosen.map_err(|why| ConnectorError::new(Fault::Misconfigured, why))?;
            if chosen != data_type {
                semantics = if chosen.is_string() { Semantics::AsText } else { Semantics::Opaque };
                data_type = chosen;
            }
        }
        let (name, native_type, statistics) =
            (column.clone(), native.clone(), ColumnStatistics::default());
        columns.push(Column {
            name,
            data_type,
            nullable: true,
            native_type,
            named_type: None,
            semantics,
            statistics,
            details: ColumnDetails {
                comment: line.get(2).filter(|it| !it.is_empty()).cloned(),
                ..ColumnDetails::default()
            },
        });
    }
    let mut facts = pairs.skip(columns.len());
    let details = details(facts.clone());
    let rows = facts.find_map(|(label, detail)| rows(label, detail)).unwrap_or(ASSUMED_ROWS);
    let (name, namespace) = (table.to_owned(), Some(database.to_owned()));
    Ok(Table { name, namespace, columns, rows, details, ..Table::default() })
}

/// Spark gives a line to each fact, and Hive puts them all in one long description.
fn details<'a>(facts: impl Iterator<Item = (&'a String, &'a String)>) -> TableDetails {
    let mut details = TableDetails::default();
    for (label, fact) in facts {
        match (label.as_str(), fact.as_str()) {
            ("Comment", _) => details.comment = Some(fact.clone()),
            ("Type", "VIEW") => details.kind = TableKind::View,
            _ if fact.contains("tableType:VIRTUAL_VIEW") => details.kind = TableKind::View,
            _ => {}
        }
    }
    details
}

/// Reads Spark's `1024 bytes, 10 rows`, and the `numRows=10` in Hive's long description.
fn rows(label: &str, detail: &str) -> Option<f64> {
    let number = |text: &str| text.split(|c: char| !c.is_ascii_digit()).next()?.parse::<f64>().ok();
    match (label, detail.split_once(" bytes, ")) {
        ("Statistics", Some((_, rows))) => number(rows),
        ("Statistics", None) => number(detail).map(|bytes| (bytes / ASSUMED_ROW_BYTES).ceil()),
        _ => number(detail.split_once("numRows=")?.1).filter(|rows| *rows > 0.0),
    }
}
