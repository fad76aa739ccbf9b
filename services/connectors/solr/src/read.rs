//! Runs a search: documents page by page with a cursor, or counts in one request for each collection.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions, new_empty_array};
use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::arrow::error::ArrowError;
use datafusion::arrow::json::ReaderBuilder;
use futures::StreamExt;
use futures::stream::{self, BoxStream};
use itertools::Itertools;
use serde_json::{Value, json};
use tributary_connector_api::{Fault, Read};
use tributary_connector_common::ConnectorError;

use crate::aliases::Aliases;
use crate::client::Client;
use crate::dialect::Search;
use crate::query::is_plain_name;

const PAGE_ROWS: usize = 4096;
const FIRST_CURSOR: &str = "*";
/// Where a row of counts keeps its count. No field that is counted by has such a name.
const COUNT: &str = "";

struct Reader {
    client: Client,
    search: Search,
    read: Read,
    /// The collections that have not been read to their end.
    collections: VecDeque<String>,
    /// The position in the first of those collections.
    cursor: String,
}

/// Solr keeps nothing between pages, so a stream that is dropped leaves nothing to cancel.
pub(crate) async fn stream(
    client: Client,
    read: Read,
) -> Result<BoxStream<'static, Result<RecordBatch, ConnectorError>>, ConnectorError> {
    let Some(search) = read.request.native::<Search>().cloned() else {
        return Err(ConnectorError::new(Fault::Statement, "this is not a statement for Solr"));
    };
    // An alias is followed once, so that moving it does not change a read that has begun.
    let aliases = if search.is_alias { Aliases::list(&client).await? } else { Aliases::default() };
    let collections = aliases.collections(&search.collection)?.into();
    let reader = Reader { client, search, read, collections, cursor: FIRST_CURSOR.to_owned() };
    let pages = stream::try_unfold(reader, |mut reader| async move {
        let rows = match reader.search.count_by.clone() {
            _ if reader.collections.is_empty() => return Ok(None),
            Some(fields) => reader.total_counts(fields.first()).await?,
            None => reader.page().await?,
        };
        Ok(Some((reader.batch(&rows)?, reader)))
    });
    Ok(pages.boxed())
}

fn incomplete() -> ConnectorError {
    ConnectorError::new(Fault::Statement, "its answer lacks what was asked for")
}

impl Reader {
    /// Searches the first collection that is left.
    async fn select<const N: usize>(
        &self,
        parameters: [(&str, String); N],
    ) -> Result<Value, ConnectorError> {
        let collection = self.collections.front().ok_or_else(incomplete)?;
        let filters = self.search.filter.iter().map(|filter| ("fq", filter.clone()));
        self.client.select(collection, &filters.chain(parameters).collect_vec()).await
    }

    async fn page(&mut self) -> Result<Vec<Value>, ConnectorError> {
        let Search { key, limit, fields, .. } = &self.search;
        let rows = limit.map_or(PAGE_ROWS, |limit| limit.min(PAGE_ROWS));
        let names = fields.iter().flatten().chain([key]).unique().collect_vec();
        // Any other name would be read as a function or a pattern.
        let list = if names.iter().all(|name| is_plain_name(name)) {
            names.into_iter().join(",")
        } else {
            "*".into()
        };
        let (order, cursor) = (format!("{key} asc"), self.cursor.clone());
        let request =
            [("fl", list), ("sort", order), ("rows", rows.to_string()), ("cursorMark", cursor)];
        let mut answer = self.select(request).await?;
        let Some(Value::Array(mut documents)) =
            answer.pointer_mut("/response/docs").map(Value::take)
        else {
            return Err(incomplete());
        };
        // A handler may force its own size on a page, so a short one need not be the last.
        if let Some(limit) = &mut self.search.limit {
            documents.truncate(*limit);
            *limit -= documents.len();
        }
        match answer["nextCursorMark"].as_str() {
            _ if self.search.limit == Some(0) => self.collections.clear(),
            None => return Err(incomplete()),
            Some(FIRST_CURSOR) if answer["response"]["numFound"] != 0 => return Err(incomplete()),
            Some(next) if next == self.cursor => {
                self.collections.pop_front();
                FIRST_CURSOR.clone_into(&mut self.cursor);
            }
            Some(next) => next.clone_into(&mut self.cursor),
        }
        Ok(documents)
    }

    /// The counts of all the collections, added up.
    async fn total_counts(&mut self, field: Option<&String>) -> Result<Vec<Value>, ConnectorError> {
        let mut totals = BTreeMap::new();
        while !self.collections.is_empty() {
            for (value, count) in self.counts(field).await? {
                totals.entry(value.to_string()).or_insert((value, 0)).1 += count;
            }
            self.collections.pop_front();
        }
        let row = |(value, count): (Value, u64)| match field {
            Some(field) => json!({field: value, COUNT: count}),
            None => json!({COUNT: count}),
        };
        Ok(totals.into_values().map(row).collect())
    }

    /// Each value of the field, with its count.
    async fn counts(&self, field: Option<&String>) -> Result<Vec<(Value, u64)>, ConnectorError> {
        let no_rows = ("rows", "0".to_owned());
        let count = |value: &Value| value.as_u64().ok_or_else(incomplete);
        let Some(field) = field else {
            let answer = self.select([no_rows]).await?;
            return Ok(vec![(Value::Null, count(&answer["response"]["numFound"])?)]);
        };
        // With no limit every shard sends all its buckets, so the counts are exact.
        let facet = json!({"by": {"type": "terms", "field": field, "limit": -1, "missing": true}});
        let answer = self.select([no_rows, ("json.facet", facet.to_string())]).await?;
        let by = &answer["facets"]["by"];
        if by.is_null() && answer["response"]["numFound"] != 0 {
            return Err(incomplete());
        }
        let buckets = by["buckets"].as_array().into_iter().flatten().chain(by.get("missing"));
        let filled = buckets.filter(|bucket| bucket["count"] != 0);
        filled.map(|bucket| Ok((bucket["val"].clone(), count(&bucket["count"])?))).collect()
    }

    fn batch(&self, rows: &[Value]) -> Result<RecordBatch, ConnectorError> {
        let Read { schema, origins, .. } = &self.read;
        let columns = self.search.fields.iter().zip(schema.fields()).enumerate();
        let columns = columns.map(|(at, (name, field))| {
            let values =
                rows.iter().map(|row| &row[name.as_deref().unwrap_or(COUNT)]).collect_vec();
            array(&values, field.data_type()).map_err(|why| {
                let origin = origins.get(at).unwrap_or(field.name());
                ConnectorError::new(Fault::Value, format!("{origin} cannot be read: {why}"))
            })
        });
        let shape = RecordBatchOptions::new().with_row_count(Some(rows.len()));
        RecordBatch::try_new_with_options(schema.clone(), columns.try_collect()?, &shape)
            .map_err(|error| ConnectorError::new(Fault::Value, error))
    }
}

/// Arrow's JSON reader would drop the fraction of a number in a column of integers.
fn has_fraction(value: &Value, data_type: &DataType) -> bool {
    match (value, data_type) {
        (Value::Array(items), DataType::List(item)) => {
            items.iter().any(|it| has_fraction(it, item.data_type()))
        }
        _ => value.is_f64() && data_type.is_integer(),
    }
}

fn array(values: &[&Value], data_type: &DataType) -> Result<ArrayRef, ArrowError> {
    if let Some(value) = values.iter().find(|value| has_fraction(value, data_type)) {
        return Err(ArrowError::JsonError(format!("{value} is not {data_type}")));
    }
    let field = Arc::new(Field::new("value", data_type.clone(), true));
    let mut decoder =
        ReaderBuilder::new_with_field(field).with_coerce_primitive(true).build_decoder()?;
    decoder.serialize(values)?;
    let column = decoder.flush()?.and_then(|batch| batch.columns().first().cloned());
    Ok(column.unwrap_or_else(|| new_empty_array(data_type)))
}
