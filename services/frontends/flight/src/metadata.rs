//! The catalog calls, answered from the caller's namespace.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use arrow_flight::sql::{Command, CommandGetPrimaryKeys, CommandGetTables};
use datafusion::arrow::array::{AsArray, RecordBatch};
use datafusion::arrow::datatypes::DataType::{Int32, UInt8, Utf8};
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef};
use tributary_catalog::CATALOG_NAME;
use tributary_session::{Entry, Namespace, QueryService, User, batch, plain_type, row, sql_type};

use crate::error::{Error, Result};
use crate::server_info;

pub(crate) fn answer(command: Command, queries: &QueryService, user: &User) -> Result<RecordBatch> {
    queries.browse(user, |namespace| answer_from(namespace, command, queries))
}

fn answer_from(
    namespace: &Namespace,
    command: Command,
    queries: &QueryService,
) -> Result<RecordBatch> {
    Ok(match command {
        Command::CommandGetCatalogs(command) => {
            let mut catalogs = command.into_builder();
            catalogs.append(CATALOG_NAME);
            catalogs.build()?
        }
        Command::CommandGetDbSchemas(command) => {
            let mut schemas = command.into_builder();
            namespace.schemas().for_each(|schema| schemas.append(CATALOG_NAME, schema));
            schemas.build()?
        }
        Command::CommandGetTables(command) => tables(command, namespace)?,
        Command::CommandGetTableTypes(command) => {
            let mut kinds = command.into_builder();
            Entry::KINDS.iter().for_each(|kind| kinds.append(kind));
            kinds.build()?
        }
        Command::CommandGetPrimaryKeys(command) => primary_keys(&command, namespace)?,
        Command::CommandGetExportedKeys(_)
        | Command::CommandGetImportedKeys(_)
        | Command::CommandGetCrossReference(_) => RecordBatch::new_empty(foreign_key_schema()),
        Command::CommandGetSqlInfo(command) => {
            command.into_builder(&server_info::capabilities(queries)?).build()?
        }
        Command::CommandGetXdbcTypeInfo(command) => {
            command.into_builder(&server_info::types()?).build()?
        }
        other => return Err(Error::unsupported(format!("the command {:?}", other.type_url()))),
    })
}

fn tables(command: CommandGetTables, namespace: &Namespace) -> Result<RecordBatch> {
    // Columns are described only for the tables that pass the filters.
    let mut names = CommandGetTables { include_schema: false, ..command.clone() }.into_builder();
    for entry in namespace.entries() {
        names.append(CATALOG_NAME, entry.schema, entry.name, entry.kind(), &Schema::empty())?;
    }
    let names = names.build()?;
    if !command.include_schema {
        return Ok(names);
    }
    let text = |at: usize| names.column(at).as_string::<i32>().iter().flatten();
    let passed: HashSet<_> = text(1).zip(text(2)).collect();
    let mut tables = command.into_builder();
    for entry in namespace.entries().filter(|entry| passed.contains(&(entry.schema, entry.name))) {
        // A broken view is listed without columns, and says why when it is queried.
        let columns = namespace.columns(&entry).unwrap_or_else(|_| Arc::new(Schema::empty()));
        let fields: Vec<_> =
            columns.fields().iter().map(|field| described(field, &entry)).collect();
        tables.append(
            CATALOG_NAME,
            entry.schema,
            entry.name,
            entry.kind(),
            &Schema::new(fields),
        )?;
    }
    Ok(tables.build()?)
}

/// A column with the metadata from which JDBC fills `getColumns`.
fn described(field: &FieldRef, table: &Entry) -> Field {
    let sql_type = sql_type(field.data_type());
    let facts = [
        ("CATALOG_NAME", Some(CATALOG_NAME.to_owned())),
        ("DB_SCHEMA_NAME", Some(table.schema.to_owned())),
        ("TABLE_NAME", Some(table.name.to_owned())),
        ("TYPE_NAME", Some(sql_type.name.to_owned())),
        ("PRECISION", sql_type.precision.map(|digits| digits.to_string())),
        ("SCALE", sql_type.scale.map(|digits| digits.to_string())),
        ("IS_READ_ONLY", Some("1".to_owned())),
    ];
    let metadata = facts
        .into_iter()
        .filter_map(|(name, value)| Some((format!("ARROW:FLIGHT:SQL:{name}"), value?)));
    Field::new(field.name(), plain_type(field.data_type()), field.is_nullable())
        .with_metadata(metadata.collect::<HashMap<_, _>>())
}

fn primary_keys(command: &CommandGetPrimaryKeys, namespace: &Namespace) -> Result<RecordBatch> {
    let wanted = |entry: &Entry| {
        entry.name == command.table
            && command.catalog.as_ref().is_none_or(|catalog| catalog == CATALOG_NAME)
            && command.db_schema.as_ref().is_none_or(|schema| schema == entry.schema)
    };
    let mut rows = Vec::new();
    for entry in namespace.entries().filter(wanted) {
        for (column, position) in namespace.primary_key(&entry).into_iter().zip(1_i32..) {
            let key = format!("{}_pkey", entry.name);
            rows.push(row![CATALOG_NAME, entry.schema, entry.name, column, key, position]);
        }
    }
    let schema = schema([
        ("catalog_name", Utf8, true),
        ("db_schema_name", Utf8, true),
        ("table_name", Utf8, false),
        ("column_name", Utf8, false),
        ("key_name", Utf8, true),
        ("key_sequence", Int32, false),
    ]);
    Ok(batch(schema, &rows)?)
}

/// The catalog holds no foreign keys.
fn foreign_key_schema() -> SchemaRef {
    schema([
        ("pk_catalog_name", Utf8, true),
        ("pk_db_schema_name", Utf8, true),
        ("pk_table_name", Utf8, false),
        ("pk_column_name", Utf8, false),
        ("fk_catalog_name", Utf8, true),
        ("fk_db_schema_name", Utf8, true),
        ("fk_table_name", Utf8, false),
        ("fk_column_name", Utf8, false),
        ("key_sequence", Int32, false),
        ("fk_key_name", Utf8, true),
        ("pk_key_name", Utf8, true),
        ("update_rule", UInt8, false),
        ("delete_rule", UInt8, false),
    ])
}

fn schema<const N: usize>(columns: [(&str, DataType, bool); N]) -> SchemaRef {
    let fields = columns.map(|(name, data_type, nullable)| Field::new(name, data_type, nullable));
    Arc::new(Schema::new(fields.to_vec()))
}
