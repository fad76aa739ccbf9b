//! SQLite, with the default dialect.
//!
//! Its driver guesses a column's type from the first rows of each result, and fails on a later row
//! of another kind. So every value is sent as text that shows its kind, and is then read as the
//! kind `sqlite` reads it, by the column's declared type.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, new_empty_array};
use datafusion::arrow::datatypes::DataType;
use itertools::Itertools;
use tributary_catalog::{Column, Costs, NamedType, Semantics, Table, TableKind};
use tributary_connector_common::ConnectorError;
use tributary_connector_common::decode::{Decoder, Value};
use tributary_ir::Dialect;
use tributary_ir::sql::quoted;

use crate::dialect::{self, Portable};
use crate::discover::{self, Listed};
use crate::product::Product;
use crate::sessions::Session;
use crate::{nested, values};

pub(crate) struct Sqlite;

/// As `quote` writes it, except that text only starts with a quote, and so keeps its NULs.
fn tagged(sql: &str) -> String {
    format!("iif(typeof({sql}) = 'text', '''' || {sql}, quote({sql}))")
}

/// The reverse of [`tagged`].
fn push(tagged: &str, decoder: &mut dyn Decoder) -> Option<()> {
    if let Some(text) = tagged.strip_prefix('\'') {
        return values::push_text(text, decoder);
    }
    if let Some(hex) = tagged.strip_prefix("X'") {
        let byte = |at: usize| u8::from_str_radix(hex.get(2 * at..2 * at + 2)?, 16).ok();
        let bytes = (0..hex.len() / 2).map(byte).collect::<Option<Vec<_>>>()?;
        return decoder.push(Value::Blob(&bytes));
    }
    if tagged == "NULL" {
        decoder.push_null();
        return Some(());
    }
    let number = tagged.parse().map(Value::Integer).or_else(|_| tagged.parse().map(Value::Real));
    decoder.push(number.ok()?)
}

/// The type of a column that declares none that we know, by the kinds of its first values.
fn inferred(session: &mut Session, table: &str, column: &str) -> Result<DataType, ConnectorError> {
    let first =
        format!("SELECT {} AS v FROM {} LIMIT 1000", quoted(column, '"'), quoted(table, '"'));
    let sql = format!("SELECT DISTINCT typeof(v) AS kind FROM ({first}) WHERE v IS NOT NULL");
    let kinds = nested::of_batches(session.fetch(&sql)?);
    Ok(match kinds.iter().filter_map(|it| it.text("kind")).sorted().join(" ").as_str() {
        "integer" => DataType::Int64,
        "real" | "integer real" => DataType::Float64,
        "blob" => DataType::Binary,
        _ => DataType::Utf8,
    })
}

impl Product for Sqlite {
    fn dialect(&self) -> Arc<dyn Dialect> {
        let (date, stored_date) =
            (|day: &str| quoted(day, '\''), |sql: &str| format!("date({sql})"));
        Portable { date, stored_date, output: tagged, ..Portable::STANDARD }.dialect()
    }

    fn costs(&self) -> Costs {
        Costs { startup: 1e-3, bandwidth: 2e9, output_value: 200e-9, ..Costs::default() }
    }

    fn prepare(&self, session: &mut Session) -> Result<(), ConnectorError> {
        // A view in the file must not call functions that have side effects.
        session.fetch("PRAGMA trusted_schema = OFF").map(drop)
    }

    /// The driver's own list leaves generated columns out, and fails as a whole for one bad view.
    fn columns(
        &self,
        session: &mut Session,
        listed: &Listed,
    ) -> Result<Vec<Column>, ConnectorError> {
        let table = &listed.table.name;
        let name = quoted(table, '\'');
        let sql = format!("SELECT name, type FROM pragma_table_xinfo({name}) WHERE hidden <> 1");
        let is_view = listed.table.details.kind == TableKind::View;
        let mut columns = Vec::new();
        for record in nested::of_batches(session.fetch(&sql)?) {
            let [name, declared] = ["name", "type"].map(|it| record.text(it).unwrap_or_default());
            // A view says BLOB for a column whose values may be of several kinds.
            let known = tributary_sqlite::declared_type(&declared)
                .filter(|(data_type, _)| !is_view || *data_type != DataType::Binary);
            let (data_type, semantics) = match known {
                Some((data_type, _)) => (data_type.clone(), dialect::semantics(&data_type)),
                None => (inferred(session, table, &name)?, Semantics::Opaque),
            };
            let declared = declared.to_ascii_lowercase();
            let named_type = (declared == "json").then(|| NamedType::new("json"));
            columns.push(Column {
                named_type,
                ..discover::column(&name, data_type, &declared, semantics)
            });
        }
        Ok(columns)
    }

    /// A key admits NULLs unless it says otherwise, or is the rowid, which has no index.
    fn primary_key(
        &self,
        session: &mut Session,
        listed: &Listed,
    ) -> Result<Vec<String>, ConnectorError> {
        let name = quoted(&listed.table.name, '\'');
        let key = format!("FROM pragma_table_info({name}) WHERE pk > 0");
        let sql = format!(
            "SELECT name {key} AND NOT (EXISTS (SELECT 1 {key} AND NOT \"notnull\") \
             AND EXISTS (SELECT 1 FROM pragma_index_list({name}) WHERE origin = 'pk')) ORDER BY pk"
        );
        let names = nested::of_batches(session.fetch(&sql)?);
        Ok(names.iter().map(|it| it.text("name").unwrap_or_default()).collect())
    }

    fn rows(&self, session: &mut Session, table: &Table) -> Result<Option<f64>, ConnectorError> {
        let end = |which| format!("(SELECT {which}(_rowid_) FROM {})", quoted(&table.name, '"'));
        let sql = format!("SELECT 1.0 + {} - {} AS n", end("max"), end("min"));
        Ok(nested::of_batches(session.fetch(&sql)?).first().and_then(|it| it.number("n")))
    }

    fn sample(&self, table: &Table) -> Option<String> {
        let columns = table.columns.iter().map(|it| tagged(&quoted(&it.name, '"'))).join(", ");
        Some(format!("SELECT {columns} FROM {}", quoted(&table.name, '"')))
    }

    fn convert(&self, sent: &ArrayRef, wanted: &DataType) -> Result<ArrayRef, String> {
        match sent.is_empty() {
            true => Ok(new_empty_array(wanted)),
            false => values::decoded(sent, wanted, tributary_sqlite::decoder(wanted), push),
        }
    }
}
