//! Makes the uniquely named attributes of one query, and remembers where each comes from.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{Column, ExprSchema, Result, internal_datafusion_err};
use datafusion::logical_expr::{Expr, ExprSchemable};
use tributary_catalog::{ColumnStatistics, Semantics, VirtualTable};
use tributary_fragment::{Attribute, Definition, Scope};

use crate::prepared::Assumption;

#[derive(Clone, Debug, Default)]
pub(crate) struct Attributes {
    by_name: HashMap<String, (Attribute, Option<Stored>)>,
    /// How many attributes each name has been asked for.
    uses: HashMap<String, usize>,
    /// For a plan that is made before its parameters have values.
    pub(crate) assumed: Vec<Assumption>,
}

/// A column of a table.
#[derive(Clone, Debug)]
pub(crate) struct Stored {
    pub(crate) table: Arc<VirtualTable>,
    pub(crate) position: usize,
}

impl Attributes {
    /// A new attribute, named after `hint` for the sake of EXPLAIN.
    pub(crate) fn fresh(&mut self, hint: &str, data_type: &DataType) -> Attribute {
        self.register(hint, data_type, None)
    }

    pub(crate) fn stored(&mut self, table: &Arc<VirtualTable>, position: usize) -> Attribute {
        let column = &table.columns()[position];
        self.register(
            &column.name,
            &column.data_type,
            Some(Stored { table: Arc::clone(table), position }),
        )
    }

    pub(crate) fn define(&mut self, hint: &str, expr: Expr) -> Result<Definition> {
        Ok((self.fresh(hint, &expr.get_type(self)?), expr))
    }

    pub(crate) fn get(&self, name: &str) -> Option<&Attribute> {
        self.by_name.get(name).map(|(attribute, _)| attribute)
    }

    pub(crate) fn origin(&self, name: &str) -> Option<&Stored> {
        self.by_name.get(name)?.1.as_ref()
    }

    pub(crate) fn in_engine<'a>(&'a self, engine: &'a str) -> impl Scope {
        InEngine { attributes: self, engine }
    }

    fn register(&mut self, hint: &str, data_type: &DataType, origin: Option<Stored>) -> Attribute {
        let stem: String =
            hint.chars().take_while(|it| it.is_alphanumeric() || *it == '_').collect();
        let stem = if stem.is_empty() { "value".to_owned() } else { stem };
        let uses = self.uses.entry(stem.clone()).or_default();
        *uses += 1;
        // No stem holds a `#`, so a numbered name cannot meet a plain one.
        let name = if *uses == 1 { stem } else { format!("{stem}#{uses}") };
        let attribute = Arc::new(Field::new(&name, data_type.clone(), true));
        self.by_name.insert(name, (Arc::clone(&attribute), origin));
        attribute
    }
}

impl ExprSchema for Attributes {
    fn field_from_column(&self, column: &Column) -> Result<&FieldRef> {
        self.get(&column.name).ok_or_else(|| internal_datafusion_err!("no attribute {column}"))
    }
}

impl Stored {
    /// The authority's, since every copy holds the same rows.
    pub(crate) fn statistics(&self) -> &ColumnStatistics {
        &self.table.columns()[self.position].statistics
    }

    pub(crate) fn table_rows(&self) -> f64 {
        self.table.authority.table.rows.max(1.0)
    }

    pub(crate) fn is_unique(&self) -> bool {
        let indexes = &self.table.authority.table.indexes;
        indexes.iter().any(|index| index.unique && index.columns == [self.position])
    }
}

/// The query's attributes as one engine holds them.
struct InEngine<'a> {
    attributes: &'a Attributes,
    engine: &'a str,
}

impl Scope for InEngine<'_> {
    fn attribute(&self, name: &str) -> Option<(Attribute, Option<Semantics>)> {
        let semantics = self.attributes.origin(name).and_then(|stored| {
            let copy = stored.table.copies().find(|copy| copy.engine == self.engine)?;
            Some(copy.table.columns.get(stored.position)?.semantics)
        });
        Some((Arc::clone(self.attributes.get(name)?), semantics))
    }
}
