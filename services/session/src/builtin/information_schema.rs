//! The standard's views of the catalog, with the columns that tools read.

use datafusion::arrow::datatypes::DataType::{Int32, Utf8};
use tributary_catalog::CATALOG_NAME;

use super::types::{sql_type, yes_or_no};
use super::{Builtin, Row, row};
use crate::namespace::{Entry, Namespace};

pub(super) static TABLES: [Builtin; 5] = [
    Builtin {
        name: "columns",
        columns: &[
            ("table_catalog", Utf8),
            ("table_schema", Utf8),
            ("table_name", Utf8),
            ("column_name", Utf8),
            ("ordinal_position", Int32),
            ("column_default", Utf8),
            ("is_nullable", Utf8),
            ("data_type", Utf8),
            ("character_maximum_length", Int32),
            ("numeric_precision", Int32),
            ("numeric_scale", Int32),
        ],
        rows: columns,
    },
    Builtin {
        name: "key_column_usage",
        columns: &[
            ("constraint_catalog", Utf8),
            ("constraint_schema", Utf8),
            ("constraint_name", Utf8),
            ("table_catalog", Utf8),
            ("table_schema", Utf8),
            ("table_name", Utf8),
            ("column_name", Utf8),
            ("ordinal_position", Int32),
        ],
        rows: key_column_usage,
    },
    Builtin {
        name: "schemata",
        columns: &[("catalog_name", Utf8), ("schema_name", Utf8)],
        rows: |namespace| namespace.schemas().map(|schema| row![CATALOG_NAME, schema]).collect(),
    },
    Builtin {
        name: "table_constraints",
        columns: &[
            ("constraint_catalog", Utf8),
            ("constraint_schema", Utf8),
            ("constraint_name", Utf8),
            ("table_catalog", Utf8),
            ("table_schema", Utf8),
            ("table_name", Utf8),
            ("constraint_type", Utf8),
        ],
        rows: table_constraints,
    },
    Builtin {
        name: "tables",
        columns: &[
            ("table_catalog", Utf8),
            ("table_schema", Utf8),
            ("table_name", Utf8),
            ("table_type", Utf8),
        ],
        rows: tables,
    },
];

fn table(entry: &Entry) -> Row {
    row![CATALOG_NAME, entry.schema, entry.name]
}

fn constraint(entry: &Entry) -> Row {
    [row![CATALOG_NAME, entry.schema, format!("{}_pkey", entry.name)], table(entry)].concat()
}

fn tables(namespace: &Namespace) -> Vec<Row> {
    let kind = |entry: &Entry| match entry.kind() {
        "TABLE" => "BASE TABLE",
        other => other,
    };
    namespace.entries().map(|entry| [table(&entry), row![kind(&entry)]].concat()).collect()
}

fn columns(namespace: &Namespace) -> Vec<Row> {
    let mut rows = Vec::new();
    for entry in namespace.entries() {
        let Ok(schema) = namespace.columns(&entry) else { continue };
        for (field, position) in schema.fields().iter().zip(1_i32..) {
            let described = sql_type(field.data_type());
            let column = row![
                field.name().as_str(),
                position,
                None::<&str>,
                yes_or_no(field.is_nullable()),
                described.name,
                None::<i32>,
                described.precision,
                described.scale,
            ];
            rows.push([table(&entry), column].concat());
        }
    }
    rows
}

fn table_constraints(namespace: &Namespace) -> Vec<Row> {
    let keyed = namespace.entries().filter(|entry| !namespace.primary_key(entry).is_empty());
    keyed.map(|entry| [constraint(&entry), row!["PRIMARY KEY"]].concat()).collect()
}

fn key_column_usage(namespace: &Namespace) -> Vec<Row> {
    let key = |entry| {
        let columns = namespace.primary_key(&entry).into_iter().zip(1_i32..);
        columns.map(move |(name, position)| [constraint(&entry), row![name, position]].concat())
    };
    namespace.entries().flat_map(key).collect()
}
