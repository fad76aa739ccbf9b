//! A collection's fields, and the table that one collection or several make.

use std::collections::BTreeMap;

use tributary_catalog::{Column, Index, Semantics, Table};
use tributary_connector_api::Fault;
use tributary_connector_common::ConnectorError;

use crate::locator::Locator;

#[derive(Clone)]
pub(crate) struct Collection {
    /// The name of its unique key.
    pub key: String,
    pub columns: Vec<Column>,
    /// Whether a field has an index, for those that are searched by terms and not as points.
    pub has_index: BTreeMap<String, bool>,
    pub rows: f64,
}

fn unreadable(why: impl ToString) -> ConnectorError {
    ConnectorError::new(Fault::Statement, why)
}

impl Collection {
    /// The documents of all the members of an alias, with the fields of any.
    pub(crate) fn union(members: Vec<Self>) -> Result<Self, ConnectorError> {
        let mut members = members.into_iter();
        let first = members.next().ok_or_else(|| unreadable("it names no collection"))?;
        members.try_fold(first, Self::merge)
    }

    fn merge(mut self, mut other: Self) -> Result<Self, ConnectorError> {
        if self.key != other.key {
            return Err(unreadable("its collections have different unique keys"));
        }
        // One filter goes to every collection, so it may use only the fields that are alike in all.
        for column in &mut self.columns {
            let at = other.columns.iter().position(|it| it.name == column.name);
            let twin = at.map(|at| other.columns.remove(at));
            if twin.as_ref().is_some_and(|twin| twin.data_type != column.data_type) {
                let name = &column.name;
                return Err(unreadable(format!(
                    "field \"{name}\" has different types in its collections"
                )));
            }
            if twin.is_none_or(|twin| twin.semantics != column.semantics) {
                column.semantics = Semantics::Opaque;
            }
        }
        let opaque = |column| Column { semantics: Semantics::Opaque, ..column };
        self.columns.extend(other.columns.into_iter().map(opaque));
        self.has_index.extend(other.has_index);
        Ok(Self { rows: self.rows + other.rows, ..self })
    }

    pub(crate) fn into_table(self, name: &str, is_alias: bool) -> Result<Table, ConnectorError> {
        let Self { key, mut columns, has_index, rows } = self;
        columns.sort_by_key(|column| column.name != key);
        for column in columns.iter_mut().filter(|column| column.name == key) {
            column.statistics.distinct = Some(rows);
        }
        let searchable = (0..columns.len()).filter(|at| columns[*at].semantics == Semantics::Exact);
        let indexes = searchable.map(|at| Index { columns: vec![at], unique: false }).collect();
        // An alias can be moved at any time to a collection that indexes other fields.
        let unindexed = has_index.into_iter().filter(|&(_, has_index)| is_alias || !has_index);
        let unindexed = unindexed.map(|(name, _)| name).collect();
        let locator = serde_json::to_string(&Locator { key, is_alias, unindexed });
        Ok(Table {
            name: name.to_owned(),
            columns,
            rows,
            indexes,
            locator: Some(locator.map_err(unreadable)?),
            ..Table::default()
        })
    }
}
