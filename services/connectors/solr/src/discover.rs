//! Collections, aliases and their fields, from Solr's schema.

use std::collections::{BTreeMap, BTreeSet};

use datafusion::arrow::datatypes::DataType;
use serde_json::Value;
use tributary_catalog::{Column, ColumnStatistics, Semantics, Table};
use tributary_connector_api::{Discovered, Fault, TableSelection};
use tributary_connector_common::ConnectorError;
use tributary_connector_common::decode;

use crate::aliases::Aliases;
use crate::analysis::indexes_every_word;
use crate::client::Client;
use crate::collection::Collection;
use crate::query::{WORDS, is_plain_name};

pub(crate) async fn system(client: &Client) -> Result<Value, ConnectorError> {
    client.get(&["admin", "info", "system"], &[]).await
}

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

fn keys(object: &Value) -> impl Iterator<Item = &String> {
    object.as_object().into_iter().flat_map(|object| object.keys())
}

pub(crate) async fn tables(
    client: &Client,
    selection: TableSelection<'_>,
) -> Result<Discovered, ConnectorError> {
    if let Some(schema) = selection.namespace {
        let why = format!("Solr has no schema \"{schema}\"; leave the schema out");
        return Err(ConnectorError::new(Fault::Misconfigured, why));
    }
    let (mut names, aliases) = list(client).await?;
    names.extend(aliases.names().cloned());
    let (mut discovered, mut described) = (Discovered::default(), BTreeMap::new());
    for name in names.into_iter().filter(|name| !name.starts_with('.') && (selection.wants)(name)) {
        match table(client, &name, &aliases, &mut described).await {
            Ok(table) => discovered.tables.push(table),
            Err(failure) => drop(discovered.unreadable.insert(name, failure.message)),
        }
    }
    Ok(discovered)
}

/// `described` caches the collections, since several aliases may share one.
async fn table(
    client: &Client,
    name: &str,
    aliases: &Aliases,
    described: &mut BTreeMap<String, Collection>,
) -> Result<Table, ConnectorError> {
    let mut members = Vec::new();
    for member in aliases.collections(name)? {
        let collection = match described.get(&member) {
            Some(known) => known.clone(),
            None => describe(client, &member).await?,
        };
        described.insert(member, collection.clone());
        members.push(collection);
    }
    Collection::union(members)?.into_table(name, aliases.contains(name))
}

/// The collections or cores, and the aliases.
async fn list(client: &Client) -> Result<(BTreeSet<String>, Aliases), ConnectorError> {
    if system(client).await?["mode"] != "solrcloud" {
        let query = [("action", "STATUS"), ("indexInfo", "false")];
        let cores = client.get(&["admin", "cores"], &query).await?;
        return Ok((keys(&cores["status"]).cloned().collect(), Aliases::default()));
    }
    let listed = client.get(&["admin", "collections"], &[("action", "LIST")]).await?;
    let names = items(&listed["collections"]).filter_map(Value::as_str).map(str::to_owned);
    let aliases = match Aliases::list(client).await {
        Err(ConnectorError { fault: Fault::Misconfigured, message }) => {
            tracing::warn!(reason = message, "Solr's aliases are left out: they cannot be listed");
            Aliases::default()
        }
        aliases => aliases?,
    };
    Ok((names.collect(), aliases))
}

async fn describe(client: &Client, name: &str) -> Result<Collection, ConnectorError> {
    let schema = client.get(&[name, "schema"], &[]).await?["schema"].take();
    let types: BTreeMap<_, _> =
        items(&schema["fieldTypes"]).filter_map(|it| Some((it["name"].as_str()?, it))).collect();

    // Dynamic fields are known only from the documents that have them.
    let in_use = client.get(&[name, "admin", "luke"], &[("numTerms", "0"), ("show", "all")]).await;
    let in_use = in_use?["fields"].take();
    let path = [name, "schema", "fields"];
    let declared = client.get(&path, &[("showDefaults", "true")]).await?["fields"].take();
    let path = [name, "schema", "dynamicfields"];
    let patterns = client.get(&path, &[("showDefaults", "true")]).await?["dynamicFields"].take();
    let dynamic = keys(&in_use).filter_map(|field| {
        let pattern = in_use[field].get("dynamicBase")?;
        Some((field.as_str(), items(&patterns).find(|it| it["name"] == *pattern)?))
    });
    let fields = items(&declared).filter_map(|field| Some((field["name"].as_str()?, field)));
    let (fields, mut columns) = (fields.chain(dynamic).collect::<Vec<_>>(), Vec::new());
    let mut has_index = BTreeMap::new();
    for (field_name, field) in fields {
        let Some(field_type) = field["type"].as_str().and_then(|it| types.get(it)) else {
            continue;
        };
        let Some(mut column) = column(field_name, field, field_type) else { continue };
        let is_searchable =
            field["indexed"] == true && column.data_type.is_string() && is_plain_name(field_name);
        let has_positions =
            field["omitPositions"] != true && field["omitTermFreqAndPositions"] != true;
        if is_searchable && has_positions && indexes_every_word(client, name, field_type).await {
            column.semantics = WORDS;
        }
        if !field_type["class"].as_str().is_some_and(|class| class.ends_with("PointField")) {
            has_index.insert(column.name.clone(), field["indexed"] == true);
        }
        columns.push(column);
    }

    let key = schema["uniqueKey"].as_str().ok_or_else(|| {
        ConnectorError::new(Fault::Statement, "its schema has no uniqueKey, which a cursor needs")
    })?;
    let counted = client.select(name, &[("rows", "0".to_owned())]).await?;
    let rows = counted["response"]["numFound"].as_f64().unwrap_or_default();
    Ok(Collection { key: key.to_owned(), columns, has_index, rows })
}

/// `None` for Solr's own fields, and for those whose values it does not return.
fn column(name: &str, field: &Value, field_type: &Value) -> Option<Column> {
    let is = |property: &str| field[property] == true;
    let is_returned = is("stored") || is("docValues") && is("useDocValuesAsStored");
    if !is_returned || name.starts_with('_') && name.ends_with('_') {
        return None;
    }
    let class = field_type["class"].as_str()?.rsplit('.').next()?;
    let (data_type, compares_as_we_do) = match class {
        "StrField" => (DataType::Utf8, true),
        "BoolField" => (DataType::Boolean, true),
        "IntPointField" | "TrieIntField" => (DataType::Int32, true),
        "LongPointField" | "TrieLongField" => (DataType::Int64, true),
        "DatePointField" | "TrieDateField" => (decode::timestamp_type(true), true),
        "FloatPointField" | "TrieFloatField" => (DataType::Float32, false),
        "DoublePointField" | "TrieDoubleField" => (DataType::Float64, false),
        "DenseVectorField" => (DataType::new_list(DataType::Float32, true), false),
        _ => (DataType::Utf8, false),
    };
    // A field that is only indexed cannot be counted by value.
    let can_be_counted =
        is("docValues") || is("indexed") && is("uninvertible") && !class.contains("Point");
    let is_exact = compares_as_we_do && can_be_counted && !is("multiValued") && is_plain_name(name);
    Some(Column {
        name: name.to_owned(),
        data_type: if is("multiValued") { DataType::new_list(data_type, true) } else { data_type },
        nullable: true,
        native_type: field["type"].as_str()?.to_owned(),
        named_type: None,
        semantics: if is_exact { Semantics::Exact } else { Semantics::Opaque },
        statistics: ColumnStatistics::default(),
        details: Default::default(),
    })
}
