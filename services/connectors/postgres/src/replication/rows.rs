//! Decodes inserts, updates and deletes into the same values that a query of the table would give.

use std::sync::Arc;

use bytes::Buf;
use datafusion::arrow::array::{Array, ArrayRef, AsArray, ListArray, RecordBatch, StringArray};
use datafusion::arrow::datatypes::{DataType, Field, Schema};
use itertools::Itertools;
use tributary_catalog::{Column, Table};
use tributary_connector_api::change_log::{Change, ChangeDecoder, ChangeKind, Changes, Relation};
use tributary_connector_api::{Fault, Read, SourceError};
use tributary_connector_common::ConnectorError;
use tributary_connector_common::decode::{Batcher, Value};
use tributary_ir::SourceRequest;

use super::misunderstood;
use crate::values;

/// A value that is left out may be of any size once it has been filled in.
const MAX_UNCHANGED_VALUES: usize = 64;

pub(super) struct Decoder {
    engine: String,
    columns: Vec<Column>,
    key: Vec<usize>,
    /// The last change's relation, and where it has each of `columns`.
    layout: Option<(Arc<Relation>, Vec<usize>)>,
    removed: Batcher,
    added: Batcher,
    added_rows: usize,
    pending: Changes,
}

#[derive(Clone, Copy)]
enum Datum<'a> {
    Null,
    /// A TOASTed value that an update did not touch.
    Unchanged,
    Text(&'a [u8]),
}

type Tuple<'a> = Vec<Datum<'a>>;

impl Decoder {
    pub(super) fn new(engine: &str, table: &Table, key: &[usize]) -> Result<Self, ConnectorError> {
        let batcher = |columns: Vec<&Column>| {
            let field = |it: &&Column| Field::new(&it.name, it.data_type.clone(), true);
            let read = Read {
                request: SourceRequest::Sql(String::new()),
                schema: Arc::new(Schema::new(columns.iter().map(field).collect_vec())),
                origins: columns.iter().map(|it| format!("{}.{}", table.name, it.name)).collect(),
                by_index: false,
                tables: Vec::new(),
                snapshot: None,
                query_id: String::new(),
            };
            Batcher::new(&read, values::decoder)
        };
        Ok(Self {
            engine: engine.to_owned(),
            columns: table.columns.clone(),
            key: key.to_vec(),
            layout: None,
            removed: batcher(key.iter().map(|at| &table.columns[*at]).collect())?,
            added: batcher(table.columns.iter().collect())?,
            added_rows: 0,
            pending: Changes::default(),
        })
    }

    fn add(&mut self, Change { relation, message }: &Change) -> Result<(), ConnectorError> {
        let places = match &self.layout {
            Some((known, places)) if Arc::ptr_eq(known, relation) => places,
            _ => &self.layout.insert((Arc::clone(relation), places(&self.columns, relation)?)).1,
        };
        let parsed = parse(message, relation.columns.len());
        let (kind, old, new) = parsed.ok_or_else(|| misunderstood("a changed row"))?;
        // An update that keeps its key comes without the old row.
        if let Some(row) = old.as_ref().or(new.as_ref()).filter(|_| kind != ChangeKind::Insert) {
            for (place, at) in self.key.iter().enumerate() {
                let value = match row[places[*at]] {
                    Datum::Unchanged => return Err(misunderstood("a change lacks its key")),
                    datum => datum.value(&self.columns[*at]),
                };
                self.removed.push(place, value)?;
            }
            self.removed.end_row(message.len());
        }
        if let Some(row) = new {
            for (at, column) in self.columns.iter().enumerate() {
                let datum = match (row[places[at]], old.as_ref().map(|it| it[places[at]])) {
                    (Datum::Unchanged, Some(known @ Datum::Text(_))) => known,
                    (datum, _) => datum,
                };
                if matches!(datum, Datum::Unchanged) {
                    self.pending.unchanged.push((self.added_rows, at));
                }
                self.added.push(at, datum.value(column))?;
            }
            self.added.end_row(message.len());
            self.added_rows += 1;
        }
        self.pending.steps.push(kind);
        Ok(())
    }

    fn take(&mut self) -> Result<Changes, ConnectorError> {
        let key = self.key.iter().map(|at| &self.columns[*at]);
        let removed = self.removed.finish()?.map(|it| unpadded(&it, key)).transpose()?;
        let added =
            self.added.finish()?.map(|it| unpadded(&it, self.columns.iter())).transpose()?;
        self.added_rows = 0;
        Ok(Changes { removed, added, ..std::mem::take(&mut self.pending) })
    }
}

impl ChangeDecoder for Decoder {
    fn push(&mut self, change: &Change) -> Result<(), SourceError> {
        self.add(change).map_err(|failure| failure.of(&self.engine))
    }

    fn is_full(&self) -> bool {
        self.added.is_full()
            || self.removed.is_full()
            || self.pending.unchanged.len() >= MAX_UNCHANGED_VALUES
    }

    fn finish(&mut self) -> Result<Changes, SourceError> {
        self.take().map_err(|failure| failure.of(&self.engine))
    }
}

impl<'a> Datum<'a> {
    /// A query reads text through a cast, which for two types differs from what they print.
    fn value(self, column: &Column) -> Option<Value<'a>> {
        let Self::Text(text) = self else { return None };
        Some(Value::Text(match (&column.data_type, column.native_type.as_str(), text) {
            (DataType::Utf8, "bpchar", _) => {
                &text[..text.iter().rposition(|it| *it != b' ').map_or(0, |last| last + 1)]
            }
            (DataType::Utf8, "bool", b"t") => b"true",
            (DataType::Utf8, "bool", _) => b"false",
            _ => text,
        }))
    }
}

/// Takes the padding off the elements of each `char(n)[]`.
fn unpadded<'a>(
    batch: &RecordBatch,
    columns: impl Iterator<Item = &'a Column>,
) -> Result<RecordBatch, ConnectorError> {
    let trimmed = |values: &ArrayRef| -> Option<ArrayRef> {
        let (field, offsets, items, nulls) = values.as_list_opt::<i32>()?.clone().into_parts();
        let items = items.as_string_opt::<i32>()?.iter();
        let items: StringArray = items.map(|it| Some(it?.trim_end_matches(' '))).collect();
        Some(Arc::new(ListArray::try_new(field, offsets, Arc::new(items), nulls).ok()?))
    };
    let arrays = batch.columns().iter().zip(columns).map(|(values, column)| {
        let is_padded = column.native_type == "_bpchar" && values.data_type().is_nested();
        is_padded.then(|| trimmed(values)).flatten().unwrap_or_else(|| Arc::clone(values))
    });
    RecordBatch::try_new(batch.schema(), arrays.collect()).map_err(misunderstood)
}

/// Partitions may order their columns differently.
fn places(columns: &[Column], relation: &Relation) -> Result<Vec<usize>, ConnectorError> {
    let place = |Column { name, .. }: &Column| {
        relation.columns.iter().position(|it| it == name).ok_or_else(|| {
            ConnectorError::new(Fault::Value, format!("its changes lack the column {name:?}"))
        })
    };
    columns.iter().map(place).collect()
}

/// The kind of a change, with its old and its new row. Each has `width` values.
fn parse(
    message: &[u8],
    width: usize,
) -> Option<(ChangeKind, Option<Tuple<'_>>, Option<Tuple<'_>>)> {
    // The relation's id follows the tag.
    let (mut rest, mut old, mut new) = (message.get(5..)?, None, None);
    while let Ok(which) = rest.try_get_u8() {
        let row = tuple(&mut rest).filter(|it| it.len() == width)?;
        *(if which == b'N' { &mut new } else { &mut old }) = Some(row);
    }
    let kind = match (message[0], &old, &new) {
        (b'I', None, Some(_)) => ChangeKind::Insert,
        (b'U', _, Some(_)) => ChangeKind::Update,
        (b'D', Some(_), None) => ChangeKind::Delete,
        _ => return None,
    };
    Some((kind, old, new))
}

fn tuple<'a>(rest: &mut &'a [u8]) -> Option<Tuple<'a>> {
    let count = rest.try_get_u16().ok()?;
    let datum = |_| match rest.try_get_u8().ok()? {
        b'n' => Some(Datum::Null),
        b'u' => Some(Datum::Unchanged),
        b't' => {
            let length = rest.try_get_u32().ok()? as usize;
            rest.split_off(..length).map(Datum::Text)
        }
        _ => None,
    };
    (0..count).map(datum).collect()
}
