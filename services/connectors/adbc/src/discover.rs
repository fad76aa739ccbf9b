//! Describes a database by its driver's metadata calls.

use std::collections::HashMap;
use std::sync::Arc;

use adbc_core::options::{InfoCode, ObjectDepth, OptionConnection};
use adbc_core::{Connection, Optionable};
use datafusion::arrow::datatypes::{DataType, Schema};
use itertools::Itertools;
use tributary_catalog::{Column, Index, Semantics, Table, TableDetails, TableKind};
use tributary_connector_api::{Discovered, Fault, Namespaces, Read};
use tributary_connector_common::probe::{self, SAMPLE_ROWS};
use tributary_connector_common::{ConnectorError, sample};

use crate::nested::{self, Record};
use crate::product::Product;
use crate::sessions::{Session, failure};

/// For a table of whose size the driver says nothing. Counting could scan it.
const ASSUMED_ROWS: f64 = 1e6;
const SYSTEM_SCHEMAS: [&str; 5] = ["information_schema", "pg_catalog", "pg_toast", "sys", "system"];

/// A table as the driver lists it.
pub(crate) struct Listed {
    /// It has no columns yet. Its locator is its catalog, unless that is the connection's own.
    pub table: Table,
    catalog: Option<String>,
    /// The database's names for the types of the columns, if they were listed.
    pub declared_types: HashMap<String, String>,
    pub primary_key: Vec<String>,
}

impl Listed {
    fn described(
        &self,
        session: &mut Session,
        product: &dyn Product,
    ) -> Result<Table, ConnectorError> {
        let mut columns = product.columns(session, self)?;
        let position = |name: &String| columns.iter().position(|it| it.name == *name);
        let key: Option<Vec<_>> =
            product.primary_key(session, self)?.iter().map(position).collect();
        let primary_key = key.unwrap_or_default();
        primary_key.iter().for_each(|at| columns[*at].nullable = false);
        let index = Index { columns: primary_key.clone(), unique: true };
        let indexes = if primary_key.is_empty() { Vec::new() } else { vec![index] };
        Ok(Table { columns, primary_key, indexes, ..self.table.clone() })
    }

    pub(crate) fn schema(&self, session: &Session) -> Result<Schema, ConnectorError> {
        let Table { namespace, name, .. } = &self.table;
        let (catalog, namespace) = (self.catalog.as_deref(), namespace.as_deref());
        session.connection.get_table_schema(catalog, namespace, name).map_err(failure)
    }
}

pub(crate) fn column(
    name: &str,
    data_type: DataType,
    native: &str,
    semantics: Semantics,
) -> Column {
    Column {
        name: name.to_owned(),
        data_type,
        nullable: true,
        native_type: native.to_owned(),
        named_type: None,
        semantics,
        statistics: Default::default(),
        details: Default::default(),
    }
}

pub(crate) fn version(session: &mut Session) -> Result<String, ConnectorError> {
    let codes = [InfoCode::VendorName, InfoCode::VendorVersion];
    let answer = nested::of_answer(session.connection.get_info(Some(codes.into())));
    let answer = probe::optional(answer)?.unwrap_or_default();
    let said = |code: InfoCode| {
        let code = Some(f64::from(u32::from(&code)));
        answer.iter().find(|it| it.number("info_name") == code)?.text("info_value")
    };
    let name = said(InfoCode::VendorName).unwrap_or_else(|| "ADBC".to_owned());
    Ok([name].into_iter().chain(said(InfoCode::VendorVersion)).join(" "))
}

/// `None` if the connection has no such thing, or its driver does not tell.
fn current(session: &Session, option: OptionConnection) -> Option<String> {
    session.connection.get_option_string(option).ok().filter(|name| !name.is_empty())
}

/// The tables of one schema, or of all but the system's own.
fn objects(
    session: &Session,
    depth: ObjectDepth,
    wanted: Option<&str>,
) -> Result<Vec<Listed>, ConnectorError> {
    let own = current(session, OptionConnection::CurrentCatalog);
    // The filters are patterns, so they may let other names through.
    let is_literal = |name: &&str| !name.contains('\\');
    let (catalog, schema) = (own.as_deref().filter(is_literal), wanted.filter(is_literal));
    let answer = session.connection.get_objects(depth, catalog, schema, None, None, None);
    let mut listed = Vec::new();
    for of_catalog in nested::of_answer(answer)? {
        let catalog = of_catalog.text("catalog_name");
        for of_schema in of_catalog.list("catalog_db_schemas") {
            let namespace = of_schema.text("db_schema_name");
            let is_wanted = match (wanted, namespace.as_deref()) {
                (None, Some(name)) => !SYSTEM_SCHEMAS.contains(&name.to_lowercase().as_str()),
                (wanted, name) => wanted == name,
            };
            if is_wanted && (own.is_none() || own == catalog) {
                let locator = catalog.clone().filter(|_| own.is_none());
                let place = Table { namespace, locator, rows: ASSUMED_ROWS, ..Table::default() };
                let tables = of_schema.list("db_schema_tables");
                listed.extend(tables.filter_map(|it| table(&it, &place, &catalog)));
            }
        }
    }
    Ok(listed)
}

fn table(record: &Record, place: &Table, catalog: &Option<String>) -> Option<Listed> {
    let (name, kind) = (record.text("table_name")?, record.text("table_type").unwrap_or_default());
    let kind = match kind.to_lowercase() {
        kind if kind.contains("view") => TableKind::View,
        kind if ["index", "trigger", "sequence"].iter().any(|it| kind.contains(it)) => return None,
        _ => TableKind::Table,
    };
    let columns = record.list("table_columns");
    let types = columns.filter_map(|it| it.text("column_name").zip(it.text("xdbc_type_name")));
    let details = TableDetails { kind, ..TableDetails::default() };
    let mut constraints = record.list("table_constraints");
    let key = constraints.find(|it| it.text("constraint_type").as_deref() == Some("PRIMARY KEY"));
    let is_internal = place.namespace.is_none() && name.starts_with("sqlite_");
    (!is_internal).then(|| Listed {
        table: Table { name, details, ..place.clone() },
        catalog: catalog.clone(),
        declared_types: types.collect(),
        primary_key: key.and_then(|it| it.texts("constraint_column_names")).unwrap_or_default(),
    })
}

pub(crate) fn namespaces(session: &mut Session) -> Result<Namespaces, ConnectorError> {
    let tables = objects(session, ObjectDepth::Tables, None)?.into_iter().map(|it| it.table);
    let listed = tables.filter_map(|it| Some((it.namespace?, Some(it.name)))).collect_vec();
    let defaults = match current(session, OptionConnection::CurrentSchema) {
        Some(schema) => vec![schema],
        None => listed.iter().map(|(schema, _)| schema.clone()).collect(),
    };
    Ok(Namespaces::new(defaults, listed))
}

/// Without a `namespace`, lists the connection's current schema, or all if it has none.
pub(crate) fn list(
    session: &mut Session,
    product: &dyn Product,
    namespace: Option<&str>,
) -> Result<Vec<Listed>, ConnectorError> {
    let default = current(session, OptionConnection::CurrentSchema);
    objects(session, product.listing_depth(), namespace.or(default.as_deref()))
}

pub(crate) fn describe(
    session: &mut Session,
    product: &dyn Product,
    listed: Vec<Listed>,
) -> Result<Discovered, ConnectorError> {
    let mut discovered = Discovered::default();
    let by_name = listed.into_iter().into_group_map_by(|it| it.table.name.clone());
    for (name, same) in by_name.into_iter().sorted_by(|a, b| a.0.cmp(&b.0)) {
        session.check()?;
        let described = match &same[..] {
            [only] => only.described(session, product),
            _ => Err(ConnectorError::new(
                Fault::Statement,
                "several schemas have a table of this name; give the DataSource's engine a schema",
            )),
        };
        match described {
            Ok(table) => discovered.tables.push(table),
            Err(it) if matches!(it.fault, Fault::Unavailable | Fault::Locked) => return Err(it),
            Err(it) => drop(discovered.unreadable.insert(name, it.message)),
        }
    }
    // Even a few rows of a view may take all of its work.
    let is_stored = |table: &&mut Table| table.details.kind == TableKind::Table;
    let mut stored = discovered.tables.iter_mut().filter(is_stored).collect_vec();
    for table in &mut stored {
        let rows = probe::optional(product.rows(session, table))?.flatten();
        table.rows = rows.filter(|rows| *rows >= 0.0).unwrap_or(table.rows);
    }
    for table in probe::largest_first(stored, |it| it.rows) {
        probe::optional(add_statistics(session, product, table))?;
    }
    Ok(discovered)
}

fn add_statistics(
    session: &mut Session,
    product: &dyn Product,
    table: &mut Table,
) -> Result<(), ConnectorError> {
    let Some(all) = product.sample(table) else { return Ok(()) };
    let batches = session.fetch(&format!("{all} LIMIT {SAMPLE_ROWS}"))?;
    let rows = batches.iter().map(|batch| batch.num_rows() as i64).sum::<i64>();
    if rows < SAMPLE_ROWS {
        table.rows = rows as f64;
    }
    let (schema, (_, mut read)) =
        (table.arrow_schema(), probe::sample_read(table, |_| String::new()));
    for (at, column) in table.columns.iter_mut().enumerate() {
        read = Read { schema: Arc::new(Schema::new([schema.fields()[at].clone()])), ..read };
        let values = batches.iter().map(|it| product.conform(&it.project(&[at]).ok()?, &read).ok());
        match values.collect::<Option<Vec<_>>>() {
            Some(values) => sample::describe(std::slice::from_mut(column), &values, table.rows),
            // A pushed filter would skip the values that cannot be read, and so hide them.
            None => column.semantics = Semantics::Opaque,
        }
        if rows == SAMPLE_ROWS {
            // The first rows tell nothing of the range of the others.
            column.statistics.histogram.clear();
        }
    }
    Ok(())
}
