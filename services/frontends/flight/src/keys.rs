//! The catalog calls for primary and foreign keys.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::DataType::{Int32, UInt8, Utf8};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use tributary_catalog::{CATALOG_NAME, KeyAction};
use tributary_session::{Namespace, Relation, batch, row};

use crate::error::Result;

/// A table's catalog, schema and name. One that is left out matches any.
pub(crate) struct Named(pub Option<String>, pub Option<String>, pub String);

impl Named {
    fn is(&self, schema: &str, table: &str) -> bool {
        self.2 == table
            && self.0.as_ref().is_none_or(|it| it == CATALOG_NAME)
            && self.1.as_ref().is_none_or(|it| it == schema)
    }
}

pub(crate) fn primary(namespace: &Namespace, table: &Named) -> Result<RecordBatch> {
    let mut rows = Vec::new();
    for entry in namespace.entries().filter(|it| table.is(it.schema, it.name)) {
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

/// The keys that lead from `table` to `target`. `None` stands for any table.
pub(crate) fn foreign(
    namespace: &Namespace,
    target: Option<&Named>,
    table: Option<&Named>,
) -> Result<RecordBatch> {
    let directory = namespace.directory();
    let fits = |named: Option<&Named>, it: &Relation| {
        named.is_none_or(|named| named.is(&it.schema.name, &it.name))
    };
    let keys = directory.constraints.iter().filter_map(|key| Some((key, key.reference.as_ref()?)));
    let mut keys: Vec<_> =
        keys.filter(|(key, to)| fits(table, &key.table) && fits(target, &to.table)).collect();
    keys.sort_by_key(|(key, to)| {
        (&to.table.schema.name, &to.table.name, &key.table.schema.name, &key.table.name, &key.name)
    });
    let place = |table: &Relation, column: &str| {
        row![CATALOG_NAME, table.schema.name.as_str(), table.name.as_str(), column]
    };
    let mut rows = Vec::new();
    for (key, to) in keys {
        let target_key = key.index.as_ref().map(|it| it.key_name(false));
        for ((own, theirs), position) in key.columns.iter().zip(&to.columns).zip(1_i32..) {
            let rest = row![
                position,
                key.name.as_str(),
                target_key.as_deref(),
                rule(to.on_update),
                rule(to.on_delete)
            ];
            rows.push(
                [place(&to.table, &theirs.name), place(&key.table, &own.name), rest].concat(),
            );
        }
    }
    let schema = schema([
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
    ]);
    Ok(batch(schema, &rows)?)
}

/// The protocol's number for the action.
fn rule(action: KeyAction) -> u8 {
    match action {
        KeyAction::Cascade => 0,
        KeyAction::Restrict => 1,
        KeyAction::SetNull => 2,
        KeyAction::NoAction => 3,
        KeyAction::SetDefault => 4,
    }
}

fn schema<const N: usize>(columns: [(&str, DataType, bool); N]) -> SchemaRef {
    let fields = columns.map(|(name, data_type, nullable)| Field::new(name, data_type, nullable));
    Arc::new(Schema::new(fields.to_vec()))
}
