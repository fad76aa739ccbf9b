//! Describes a file's tables and views.

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::DataType;
use rusqlite::types::Value;
use rusqlite::{Connection, Params, Result, Row};
use tributary_catalog::{Column, Index, NamedType, Semantics, Table, TableDetails, TableKind};
use tributary_connector_api::{Discovered, Fault};
use tributary_connector_common::ConnectorError;
use tributary_connector_common::decode::decimal_type;
use tributary_connector_common::sample;
use tributary_crds::{ColumnType, ColumnTypes};

use crate::file::failure;
use crate::statistics::TableSample;
use crate::{details, file, types, values};

pub(crate) struct Listed {
    pub name: String,
    /// True for an ordinary table, and false for a view or a virtual table.
    is_stored: bool,
    has_rowid: bool,
    is_view: bool,
}

struct Declared {
    name: String,
    type_name: String,
    is_not_null: bool,
    /// From 1, or 0 outside the primary key.
    key_position: u32,
}

pub(crate) fn select<T>(
    connection: &Connection,
    query: &str,
    parameters: impl Params,
    read: impl FnMut(&Row) -> Result<T>,
) -> Result<Vec<T>> {
    connection.prepare_cached(query)?.query_map(parameters, read)?.collect()
}

pub(crate) fn list(connection: &Connection) -> Result<Vec<Listed>, ConnectorError> {
    let query = "SELECT name, type = 'table', type = 'table' AND NOT wr, type = 'view' \
        FROM pragma_table_list \
        WHERE schema = 'main' AND type <> 'shadow' AND name NOT GLOB 'sqlite_*' ORDER BY name";
    select(connection, query, [], |row| {
        let (name, is_stored, has_rowid, is_view) = row.try_into()?;
        Ok(Listed { name, is_stored, has_rowid, is_view })
    })
    .map_err(failure)
}

pub(crate) fn describe(
    connection: &mut Connection,
    tables: &[Listed],
    column_types: &ColumnTypes,
    is_wanted: impl Fn() -> bool,
) -> Result<Discovered, ConnectorError> {
    let encoding: String =
        connection.query_row("PRAGMA encoding", [], |row| row.get(0)).map_err(failure)?;
    let mut database = Database { connection, column_types, is_utf8: encoding == "UTF-8" };
    let mut discovered = Discovered::default();
    for listed in tables {
        if !is_wanted() {
            return Err(file::stopped());
        }
        match database.table(listed) {
            Ok(table) => discovered.tables.push(table),
            Err(failure) if matches!(failure.fault, Fault::Unavailable | Fault::Locked) => {
                return Err(failure);
            }
            Err(failure) => {
                drop(discovered.unreadable.insert(listed.name.clone(), failure.message))
            }
        }
    }
    Ok(discovered)
}

struct Database<'a> {
    connection: &'a mut Connection,
    column_types: &'a ColumnTypes,
    is_utf8: bool,
}

impl Database<'_> {
    fn table(&mut self, listed: &Listed) -> Result<Table, ConnectorError> {
        let query =
            r#"SELECT name, type, "notnull", pk FROM pragma_table_xinfo(?) WHERE hidden <> 1"#;
        let mut declared = select(self.connection, query, [&listed.name], |row| {
            let (name, type_name) = (row.get(0)?, row.get(1)?);
            let is_not_null = listed.is_stored && row.get(2)?;
            Ok(Declared { name, type_name, is_not_null, key_position: row.get(3)? })
        })
        .map_err(failure)?;
        let mut key: Vec<_> =
            (0..declared.len()).filter(|&at| declared[at].key_position > 0).collect();
        key.sort_by_key(|&at| declared[at].key_position);

        let (mut indexes, key_has_index) =
            self.indexes(&listed.name, &declared).map_err(failure)?;
        // The only primary key without an index is an alias of the rowid.
        if let (&[rowid], false, true) = (key.as_slice(), key_has_index, listed.has_rowid) {
            declared[rowid].is_not_null = true;
            indexes.insert(0, Index { columns: vec![rowid], unique: true });
        }
        // Any other primary key admits NULLs unless it says otherwise.
        if !key.iter().all(|&at| declared[at].is_not_null) {
            key.clear();
        }

        let names: Vec<_> = declared.iter().map(|column| column.name.as_str()).collect();
        let is_free = |alias: &&str| !names.iter().any(|name| name.eq_ignore_ascii_case(alias));
        let rowid = ["rowid", "_rowid_", "oid"].into_iter().find(is_free);
        let rowid = rowid.filter(|_| listed.has_rowid);
        let sampled =
            TableSample::take(self.connection, &listed.name, &names, rowid).map_err(failure)?;
        let columns = declared.iter().zip(&sampled.sample);
        let columns = columns.map(|(it, sample)| self.column(listed, it, sample, sampled.rows));
        let columns: Vec<_> = columns.collect();
        // One day can be stored in several spellings, which an index keeps apart.
        for index in &mut indexes {
            index.unique &= !index.columns.iter().any(|at| columns[*at].data_type.is_temporal());
        }
        let mut table = Table {
            namespace: None,
            name: listed.name.clone(),
            columns,
            rows: sampled.rows,
            primary_key: key,
            indexes,
            slicing: sampled.slicing,
            is_lockable: false,
            locator: None,
            expressions: Vec::new(),
            partitioning: None,
            details: TableDetails {
                kind: if listed.is_view { TableKind::View } else { TableKind::Table },
                indexes: details::indexes(self.connection, &listed.name).map_err(failure)?,
                foreign_keys: details::foreign_keys(self.connection, &listed.name)
                    .map_err(failure)?,
                ..TableDetails::default()
            },
        };
        table.expressions =
            crate::expressions::indexed(self.connection, &table).map_err(failure)?;
        Ok(table)
    }

    /// Also tells whether one of them is the primary key's.
    fn indexes(&self, table: &str, columns: &[Declared]) -> Result<(Vec<Index>, bool)> {
        let query =
            r#"SELECT name, "unique", origin = 'pk' FROM pragma_index_list(?) WHERE NOT partial"#;
        let listed: Vec<(String, bool, bool)> =
            select(self.connection, query, [table], |row| row.try_into())?;
        let mut indexes = Vec::new();
        for (name, is_unique, _) in &listed {
            let query = "SELECT name FROM pragma_index_info(?) ORDER BY seqno";
            let keys: Vec<Option<String>> =
                select(self.connection, query, [name], |row| row.get(0))?;
            let position =
                |key: &Option<String>| columns.iter().position(|it| Some(&it.name) == key.as_ref());
            let columns: Vec<_> = keys.iter().map_while(position).collect();
            if !columns.is_empty() {
                indexes.push(Index { unique: *is_unique && columns.len() == keys.len(), columns });
            }
        }
        Ok((indexes, listed.iter().any(|&(_, _, is_primary)| is_primary)))
    }

    fn column(&self, table: &Listed, declared: &Declared, sample: &[Value], rows: f64) -> Column {
        // A view says BLOB for a column whose values may be of several kinds.
        let natural = types::declared(&declared.type_name)
            .filter(|(data_type, _)| table.is_stored || *data_type != DataType::Binary);
        let (data_type, is_exact) = match self.column_types.get("main", &table.name, &declared.name)
        {
            Some(ColumnType::Text) => (DataType::Utf8, false),
            Some(ColumnType::Numeric { precision, scale }) => {
                (decimal_type(precision, scale), false)
            }
            None => natural.unwrap_or_else(|| (types::inferred(sample), false)),
        };
        let values = convert(sample, &sample::sampled_type(&data_type));
        let semantics = match data_type {
            // A pushed filter would skip the values that do not fit, and so hide them.
            _ if !is_exact || values.is_none() => Semantics::Opaque,
            DataType::Utf8 if !self.is_utf8 => Semantics::Transcoded,
            DataType::Utf8 if !self.compares_bytes(table, &declared.name) => {
                Semantics::LooselyEqual
            }
            _ => Semantics::Exact,
        };
        let mut column = Column {
            name: declared.name.clone(),
            data_type,
            nullable: !declared.is_not_null,
            native_type: declared.type_name.to_ascii_lowercase(),
            named_type: declared
                .type_name
                .eq_ignore_ascii_case("json")
                .then(|| NamedType::new("json")),
            semantics,
            statistics: values.map(|values| sample::statistics(&values, rows)).unwrap_or_default(),
            details: Default::default(),
        };
        sample::make_room(&mut column);
        column
    }

    fn compares_bytes(&self, table: &Listed, column: &str) -> bool {
        let metadata = self.connection.column_metadata(None, table.name.as_str(), column);
        let collation = metadata.ok().and_then(|(_, collation, ..)| collation);
        table.is_stored && collation.is_some_and(|it| it.to_bytes().eq_ignore_ascii_case(b"binary"))
    }
}

/// `None` if a value does not fit the type.
fn convert(sample: &[Value], data_type: &DataType) -> Option<ArrayRef> {
    let mut decoder = values::decoder(data_type)?;
    for value in sample {
        match values::value(value.into()) {
            Some(value) => decoder.push(value)?,
            None => decoder.push_null(),
        }
    }
    decoder.finish().ok()
}
