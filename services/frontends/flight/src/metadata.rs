//! The catalog calls, answered from the caller's namespace.

use std::collections::{HashMap, HashSet};

use arrow_flight::sql::{Command, CommandGetTables};
use datafusion::arrow::array::{AsArray, RecordBatch};
use datafusion::arrow::datatypes::{Field, Schema};
use tributary_catalog::CATALOG_NAME;
use tributary_session::{
    Attribute, Entry, Namespace, QueryService, Relation, User, plain_type, sql_type,
};

use crate::error::{Error, Result};
use crate::keys::{self, Named};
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
        Command::CommandGetPrimaryKeys(it) => {
            keys::primary(namespace, &Named(it.catalog, it.db_schema, it.table))?
        }
        Command::CommandGetExportedKeys(it) => {
            keys::foreign(namespace, Some(&Named(it.catalog, it.db_schema, it.table)), None)?
        }
        Command::CommandGetImportedKeys(it) => {
            keys::foreign(namespace, None, Some(&Named(it.catalog, it.db_schema, it.table)))?
        }
        Command::CommandGetCrossReference(it) => {
            let target = Named(it.pk_catalog, it.pk_db_schema, it.pk_table);
            keys::foreign(
                namespace,
                Some(&target),
                Some(&Named(it.fk_catalog, it.fk_db_schema, it.fk_table)),
            )?
        }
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
    let (mut tables, directory) = (command.into_builder(), namespace.directory());
    for entry in namespace.entries().filter(|entry| passed.contains(&(entry.schema, entry.name))) {
        // A broken view is listed without columns, and says why when it is queried.
        let columns = namespace.attributes(&entry).unwrap_or_default();
        let fields: Vec<_> = columns.iter().map(|column| described(column, &entry)).collect();
        let facts = directory.table(entry.schema, entry.name).map(|it| table_facts(it));
        let schema = Schema::new_with_metadata(fields, facts.unwrap_or_default());
        tables.append(CATALOG_NAME, entry.schema, entry.name, entry.kind(), &schema)?;
    }
    Ok(tables.build()?)
}

fn table_facts(table: &Relation) -> HashMap<String, String> {
    let parent = table.partition.as_ref().map(|it| it.parent.clone());
    metadata([
        (standard("REMARKS"), table.comment.clone()),
        ("tributary:partition_of".into(), parent),
    ])
}

/// A column with the metadata from which JDBC fills `getColumns`.
fn described(column: &Attribute, table: &Entry) -> Field {
    let sql_type = sql_type(&column.data_type);
    let is_own_name = column.data_type.is_string()
        && !matches!(column.pg_type.base.name(), "text" | "varchar" | "name");
    let type_name = if is_own_name { column.pg_type.base.name() } else { sql_type.name };
    let precision = sql_type.precision.or(column.pg_type.max_length());
    let facts = metadata([
        (standard("CATALOG_NAME"), Some(CATALOG_NAME.to_owned())),
        (standard("DB_SCHEMA_NAME"), Some(table.schema.to_owned())),
        (standard("TABLE_NAME"), Some(table.name.to_owned())),
        (standard("TYPE_NAME"), Some(type_name.to_owned())),
        (standard("PRECISION"), precision.map(|digits| digits.to_string())),
        (standard("SCALE"), sql_type.scale.map(|digits| digits.to_string())),
        (standard("IS_READ_ONLY"), Some("1".to_owned())),
        (standard("REMARKS"), column.comment.clone()),
        ("tributary:native_type".into(), column.native_type.clone()),
    ]);
    Field::new(&column.name, plain_type(&column.data_type), column.is_nullable).with_metadata(facts)
}

fn standard(key: &str) -> String {
    format!("ARROW:FLIGHT:SQL:{key}")
}

fn metadata<const N: usize>(facts: [(String, Option<String>); N]) -> HashMap<String, String> {
    facts.into_iter().filter_map(|(key, value)| Some((key, value?))).collect()
}
