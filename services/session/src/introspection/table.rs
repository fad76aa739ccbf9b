//! A table of the catalog: its columns, and how its rows come from a [`Snapshot`].

use std::collections::HashMap;
use std::fmt::{self, Debug};
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, BooleanArray, new_empty_array};
use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::common::Result;
use datafusion::scalar::ScalarValue;
use tributary_ir::{Candidates, Listing};

use super::Snapshot;
use super::cell::{Cell, held_as};

pub(crate) struct CatalogTable {
    pub name: &'static str,
    /// PostgreSQL's own id for it, if that is the same in every database.
    pub(super) oid: Option<u32>,
    pub(super) columns: Vec<CatalogColumn>,
    rows: Box<dyn Source>,
}

pub(super) struct CatalogColumn {
    pub name: &'static str,
    /// As in `pg_type`.
    pub type_name: &'static str,
    /// Its value if its table has no function for it.
    unset: ScalarValue,
}

/// What a column holds if it has no function.
#[derive(Clone, Copy)]
pub(super) enum Unset {
    Null,
    /// Numbers, flags and letters are 0, false and empty, as in `pg_catalog`. Others are NULL.
    Zero,
}

impl CatalogTable {
    /// Reads a `columns.txt`. A table for which `rows` has nothing is empty.
    pub(super) fn read_all(
        text: &'static str,
        unset: Unset,
        rows: impl Fn(&str) -> Option<Box<dyn Source>>,
    ) -> Vec<Self> {
        let column = |(name, type_name)| {
            let data_type = held_as(type_name);
            let has_zero = data_type.is_numeric() || matches!(type_name, "bool" | "char");
            let unset = match unset {
                Unset::Zero if has_zero => ScalarValue::new_default(&data_type),
                _ => ScalarValue::try_new_null(&data_type),
            };
            Some(CatalogColumn { name, type_name, unset: unset.ok()? })
        };
        let table = |paragraph: &'static str| {
            let (head, columns) = paragraph.split_once(':')?;
            let (name, oid) = head.split_once(' ').unwrap_or((head, ""));
            let columns = columns.split(',').map(|it| column(it.trim().split_once(' ')?));
            let rows = rows(name).unwrap_or_else(|| Rows::<()>::of(|_| Vec::new()).boxed());
            Some(Self {
                name,
                oid: oid.parse().ok(),
                columns: columns.collect::<Option<_>>()?,
                rows,
            })
        };
        text.split("\n\n").filter_map(table).collect()
    }

    pub(crate) fn schema(&self) -> SchemaRef {
        let field = |it: &CatalogColumn| Field::new(it.name, it.unset.data_type(), true);
        Arc::new(Schema::new(self.columns.iter().map(field).collect::<Vec<_>>()))
    }

    pub(crate) fn type_names(&self) -> impl Iterator<Item = &'static str> {
        self.columns.iter().map(|it| it.type_name)
    }

    pub(crate) fn listing(&'static self, snapshot: Arc<Snapshot>) -> Arc<dyn Listing> {
        Arc::new(Listed { table: self, snapshot })
    }
}

struct Listed {
    table: &'static CatalogTable,
    snapshot: Arc<Snapshot>,
}

impl Debug for Listed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.table.name)
    }
}

impl Listing for Listed {
    fn schema(&self) -> SchemaRef {
        self.table.schema()
    }

    fn candidates(&self) -> Box<dyn Candidates + '_> {
        self.table.rows.candidates(&self.table.columns, &self.snapshot)
    }
}

/// [`Rows`] of any type.
pub(super) trait Source: Send + Sync {
    fn candidates<'a>(
        &'a self,
        columns: &'a [CatalogColumn],
        snapshot: &'a Snapshot,
    ) -> Box<dyn Candidates + 'a>;

    #[cfg(test)]
    fn names(&self) -> Vec<&'static str>;
}

type Getter<T> = Arc<dyn Fn(&Snapshot, &T) -> ScalarValue + Send + Sync>;
type Parts<O, P> = fn(&Snapshot, &O) -> Vec<P>;

/// One row for each object `O`, or one for each part `P` of each object.
pub(super) struct Rows<O, P = ()> {
    objects: fn(&Snapshot) -> Vec<O>,
    parts: Option<Parts<O, P>>,
    of_object: HashMap<&'static str, Getter<O>>,
    of_part: HashMap<&'static str, Getter<P>>,
}

impl<O: 'static> Rows<O> {
    pub(super) fn of(objects: fn(&Snapshot) -> Vec<O>) -> Self {
        Self { objects, parts: None, of_object: HashMap::new(), of_part: HashMap::new() }
    }

    pub(super) fn by_part<P>(self, parts: Parts<O, P>) -> Rows<O, P> {
        let Self { objects, of_object, .. } = self;
        Rows { objects, parts: Some(parts), of_object, of_part: HashMap::new() }
    }
}

impl<O: 'static, P: 'static> Rows<O, P> {
    /// Gives the columns in `names` a value that depends on the object.
    pub(super) fn set<V: Cell + 'static>(self, names: &'static str, value: fn(&O) -> V) -> Self {
        self.set_with(names, move |_, object| value(object))
    }

    pub(super) fn set_with<V: Cell>(
        mut self,
        names: &'static str,
        value: impl Fn(&Snapshot, &O) -> V + Send + Sync + 'static,
    ) -> Self {
        add(&mut self.of_object, names, value);
        self
    }

    /// Gives the columns in `names` a value that depends on the part.
    pub(super) fn each<V: Cell + 'static>(self, names: &'static str, value: fn(&P) -> V) -> Self {
        self.each_with(names, move |_, part| value(part))
    }

    pub(super) fn each_with<V: Cell>(
        mut self,
        names: &'static str,
        value: impl Fn(&Snapshot, &P) -> V + Send + Sync + 'static,
    ) -> Self {
        add(&mut self.of_part, names, value);
        self
    }

    pub(super) fn boxed(self) -> Box<dyn Source> {
        Box::new(self)
    }
}

fn add<T, V: Cell>(
    getters: &mut HashMap<&'static str, Getter<T>>,
    names: &'static str,
    value: impl Fn(&Snapshot, &T) -> V + Send + Sync + 'static,
) {
    let getter: Getter<T> = Arc::new(move |snapshot, it| V::scalar(Some(value(snapshot, it))));
    getters.extend(names.split(' ').map(|name| (name, Arc::clone(&getter))));
}

impl<O: 'static, P: 'static> Source for Rows<O, P> {
    fn candidates<'a>(
        &'a self,
        columns: &'a [CatalogColumn],
        snapshot: &'a Snapshot,
    ) -> Box<dyn Candidates + 'a> {
        let objects = (self.objects)(snapshot);
        Box::new(Selection { rows: self, columns, snapshot, objects, parts: None })
    }

    #[cfg(test)]
    fn names(&self) -> Vec<&'static str> {
        self.of_object.keys().chain(self.of_part.keys()).copied().collect()
    }
}

struct Selection<'a, O, P> {
    rows: &'a Rows<O, P>,
    columns: &'a [CatalogColumn],
    snapshot: &'a Snapshot,
    objects: Vec<O>,
    /// Once expanded: each part, with its object's position.
    parts: Option<Vec<(usize, P)>>,
}

impl<O, P> Candidates for Selection<'_, O, P> {
    fn count(&self) -> usize {
        self.parts.as_ref().map_or(self.objects.len(), Vec::len)
    }

    fn is_known(&self, column: usize) -> bool {
        self.parts.is_some() || !self.rows.of_part.contains_key(self.columns[column].name)
    }

    fn values(&self, column: usize) -> Result<ArrayRef> {
        let (CatalogColumn { name, unset, .. }, snapshot) = (&self.columns[column], self.snapshot);
        let array = |values: &mut dyn Iterator<Item = ScalarValue>| {
            let values = ScalarValue::iter_to_array(values)?;
            Ok(datafusion::arrow::compute::cast(&values, &unset.data_type())?)
        };
        match (self.rows.of_object.get(name), self.rows.of_part.get(name), &self.parts) {
            _ if self.count() == 0 => Ok(new_empty_array(&unset.data_type())),
            (_, Some(get), Some(parts)) => array(&mut parts.iter().map(|it| get(snapshot, &it.1))),
            (Some(get), _, Some(parts)) => {
                array(&mut parts.iter().map(|it| get(snapshot, &self.objects[it.0])))
            }
            (Some(get), _, None) => array(&mut self.objects.iter().map(|it| get(snapshot, it))),
            _ => unset.to_array_of_size(self.count()),
        }
    }

    fn retain(&mut self, keep: &BooleanArray) {
        let mut keep = keep.iter();
        let mut is_kept = || keep.next() == Some(Some(true));
        match &mut self.parts {
            Some(parts) => parts.retain(|_| is_kept()),
            None => self.objects.retain(|_| is_kept()),
        }
    }

    fn expand(&mut self) {
        let Some(parts_of) = self.rows.parts else { return };
        let parts = self.objects.iter().enumerate().flat_map(|(at, object)| {
            parts_of(self.snapshot, object).into_iter().map(move |part| (at, part))
        });
        self.parts = Some(parts.collect());
    }
}

#[cfg(test)]
mod tests {
    use super::super::{INFORMATION_SCHEMA, PG_CATALOG, in_schema};

    #[test]
    fn every_function_is_for_a_column_that_exists() {
        let schemas = [(PG_CATALOG, true), (INFORMATION_SCHEMA, true), (INFORMATION_SCHEMA, false)];
        for table in schemas.into_iter().flat_map(|(schema, flag)| in_schema(schema, flag)) {
            for name in table.rows.names() {
                assert!(table.columns.iter().any(|it| it.name == name), "{}.{name}", table.name);
            }
        }
    }
}
