//! PostgreSQL's driver sends some types in forms that would compare otherwise here: `numeric` as
//! text, `char(n)` with its padding, `money` as cents, and an enum without its order.

use datafusion::arrow::datatypes::DataType;
use tributary_catalog::{Column, NamedType, Semantics, Table};
use tributary_connector_common::ConnectorError;
use tributary_functions::decimal::UNSCALED;
use tributary_ir::sql::{SqlDialect, quoted};

use crate::dialect::Portable;
use crate::nested;
use crate::sessions::Session;

const DECLARED_TYPES: &str = "SELECT a.attname::text AS name, b.typname::text AS type, \
    ARRAY(SELECT enumlabel::text FROM pg_enum WHERE enumtypid = b.oid ORDER BY enumsortorder) \
    AS labels FROM pg_attribute a JOIN pg_type t ON t.oid = a.atttypid \
    JOIN pg_type b ON b.oid = coalesce(nullif(t.typbasetype, 0), t.oid) WHERE a.attnum > 0";

/// Gives such columns the types that [`read`] makes of them.
pub(crate) fn correct(
    session: &mut Session,
    table: &Table,
    columns: &mut [Column],
) -> Result<(), ConnectorError> {
    let name = quoted(&Portable::STANDARD.table(table), '\'');
    let sql = format!("{DECLARED_TYPES} AND a.attrelid = {name}::regclass");
    for record in nested::of_batches(session.fetch(&sql)?) {
        let [name, declared] = ["name", "type"].map(|it| record.text(it).unwrap_or_default());
        let Some(column) = columns.iter_mut().find(|it| it.name == name) else { continue };
        let labels = record.texts("labels").filter(|labels| !labels.is_empty());
        let is_named =
            labels.is_some() || ["uuid", "json", "jsonb", "citext"].contains(&&*declared);
        column.data_type = match declared.as_str() {
            "numeric" | "money" => UNSCALED,
            "bpchar" => DataType::Utf8,
            _ if is_named => DataType::Utf8,
            _ => continue,
        };
        column.named_type = is_named.then(|| NamedType { name: declared.clone(), labels });
        (column.native_type, column.semantics) = (declared, Semantics::Opaque);
    }
    Ok(())
}

pub(crate) fn read(sql: String, stored: &Column) -> String {
    match stored.native_type.as_str() {
        "money" => format!("CAST({sql} AS numeric)"),
        name if name == "bpchar" || stored.named_type.is_some() => format!("CAST({sql} AS text)"),
        _ => sql,
    }
}
