//! Makes the uniquely named attributes of one query, and remembers where each comes from.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{Column, ExprSchema, Result, ScalarValue, internal_datafusion_err};
use datafusion::logical_expr::Expr;
use tributary_catalog::{ColumnStatistics, Semantics, VirtualTable};

use crate::{Attribute, AttributeLookup, Definition, Fragment, Renaming};

#[derive(Clone, Debug, Default)]
pub struct Attributes {
    by_name: HashMap<String, (Attribute, Option<Stored>)>,
    /// How many attributes have been created from each base name.
    uses: HashMap<String, usize>,
    ids: usize,
    /// The assumed selectivities, for a plan that is made before its parameters have values.
    pub assumed: Vec<Assumption>,
    /// What each expression gave for the sampled values of its column, since that is slow to compute.
    pub sampled: Arc<Mutex<HashMap<Expr, Option<ArrayRef>>>>,
}

/// The assumed selectivity of the comparisons between one attribute and parameters.
#[derive(Clone, Debug)]
pub struct Assumption {
    pub attribute: String,
    /// The parameters' positions. Predicates derived through a join use the same parameters.
    pub parameters: Vec<usize>,
    pub selectivity: f64,
}

/// A column of a table.
#[derive(Clone, Debug)]
pub struct Stored {
    pub table: Arc<VirtualTable>,
    pub position: usize,
}

impl Attributes {
    /// A new attribute, named after `hint` for the sake of EXPLAIN.
    pub fn fresh(&mut self, hint: &str, data_type: &DataType) -> Attribute {
        self.register(hint, data_type, None)
    }

    pub fn stored(
        &mut self,
        table: &Arc<VirtualTable>,
        position: usize,
        data_type: &DataType,
    ) -> Attribute {
        let origin = Stored { table: Arc::clone(table), position };
        self.register(&table.columns()[position].name, data_type, Some(origin))
    }

    /// Changes the type of each attribute for which `change` returns one. Returns the changed
    /// attributes.
    pub fn retype(&mut self, change: impl Fn(&DataType) -> Option<DataType>) -> Renaming {
        let changed = self.by_name.iter_mut().filter_map(|(name, (attribute, _))| {
            *attribute = Arc::new(Field::new(name, change(attribute.data_type())?, true));
            Some((name.clone(), Arc::clone(attribute)))
        });
        changed.collect()
    }

    pub fn define(&mut self, hint: &str, expr: Expr) -> Result<Definition> {
        Ok((self.fresh(hint, &self.type_of(&expr)?), expr))
    }

    /// A new attribute with the same type and origin as `attribute`.
    pub fn like(&mut self, attribute: &Attribute) -> Attribute {
        let origin = self.origin(attribute.name()).cloned();
        self.register(attribute.name(), attribute.data_type(), origin)
    }

    /// Copies a tree with fresh attributes. Also returns the mapping from old names to new
    /// attributes.
    pub fn copy(&mut self, tree: &Fragment) -> Result<(Fragment, Renaming)> {
        let introduced = tree.nodes().into_iter().rev().flat_map(|it| it.operator.introduces());
        let renaming = introduced.map(|it| (it.name().clone(), self.like(it))).collect();
        let mut copy = tree.clone();
        copy.rename(&renaming)?;
        Ok((copy, renaming))
    }

    /// Returns an attribute that holds `value`: a column of `input` if `value` is one, or else an
    /// attribute in `definitions`, which is added if needed.
    pub fn hold(
        &mut self,
        hint: &str,
        value: Expr,
        input: &Fragment,
        definitions: &mut Vec<Definition>,
    ) -> Result<Attribute> {
        if let Some(column) = value.try_as_col().filter(|it| input.has(&it.name)) {
            return self.field_from_column(column).cloned();
        }
        let same = definitions.iter().find(|(_, it)| is_same(it, &value) && !value.is_volatile());
        if let Some((attribute, _)) = same {
            return Ok(Arc::clone(attribute));
        }
        let (attribute, value) = self.define(hint, value)?;
        definitions.push((Arc::clone(&attribute), value));
        Ok(attribute)
    }

    /// A number that no other shared or recursive part of the query has.
    pub fn fresh_id(&mut self) -> usize {
        self.ids += 1;
        self.ids
    }

    /// The type of an expression whose casts are all written out.
    pub fn type_of(&self, expr: &Expr) -> Result<DataType> {
        crate::type_of(expr, self)
    }

    pub fn get(&self, name: &str) -> Option<&Attribute> {
        self.by_name.get(name).map(|(attribute, _)| attribute)
    }

    pub fn origin(&self, name: &str) -> Option<&Stored> {
        self.by_name.get(name)?.1.as_ref()
    }

    pub fn in_engine<'a>(&'a self, engine: &'a str) -> impl AttributeLookup {
        InEngine { attributes: self, engine }
    }

    fn register(&mut self, hint: &str, data_type: &DataType, origin: Option<Stored>) -> Attribute {
        let stem: String =
            hint.chars().take_while(|it| it.is_alphanumeric() || *it == '_').collect();
        let stem = if stem.is_empty() { "value".to_owned() } else { stem };
        let uses = self.uses.entry(stem.clone()).or_default();
        *uses += 1;
        // No stem contains `#`, so a numbered name cannot collide with a plain one.
        let name = if *uses == 1 { stem } else { format!("{stem}#{uses}") };
        let attribute = Arc::new(Field::new(&name, data_type.clone(), true));
        self.by_name.insert(name, (Arc::clone(&attribute), origin));
        attribute
    }
}

/// Compares expressions. Unlike DataFusion's `==`, it also compares the time zones of literals.
pub fn is_same(a: &Expr, b: &Expr) -> bool {
    let literal_types = |expr: &Expr| {
        let mut types = Vec::new();
        let _never_fails = expr.exists(|part| {
            types.extend(part.as_literal().map(ScalarValue::data_type));
            Ok(false)
        });
        types
    };
    a == b && literal_types(a) == literal_types(b)
}

impl ExprSchema for Attributes {
    fn field_from_column(&self, column: &Column) -> Result<&FieldRef> {
        self.get(&column.name).ok_or_else(|| internal_datafusion_err!("no attribute {column}"))
    }
}

impl Stored {
    /// The statistics of the authoritative copy, since every copy holds the same rows.
    pub fn statistics(&self) -> &ColumnStatistics {
        &self.table.columns()[self.position].statistics
    }

    pub fn table_rows(&self) -> f64 {
        self.table.authority.table.rows.max(1.0)
    }

    pub fn is_unique(&self) -> bool {
        let indexes = &self.table.authority.table.indexes;
        indexes.iter().any(|index| index.unique && index.columns == [self.position])
    }
}

/// The query's attributes as one engine holds them.
struct InEngine<'a> {
    attributes: &'a Attributes,
    engine: &'a str,
}

impl AttributeLookup for InEngine<'_> {
    fn attribute(&self, name: &str) -> Option<(Attribute, Option<Semantics>)> {
        let semantics = self.attributes.origin(name).and_then(|stored| {
            let copy = stored.table.copies().find(|copy| copy.engine == self.engine)?;
            Some(copy.table.columns.get(stored.position)?.semantics)
        });
        Some((Arc::clone(self.attributes.get(name)?), semantics))
    }

    fn locator(&self) -> Option<&str> {
        let stored = self.attributes.by_name.values().filter_map(|it| it.1.as_ref());
        let copies = stored.flat_map(|it| it.table.copies());
        copies.filter(|it| it.engine == self.engine).find_map(|it| it.table.locator.as_deref())
    }
}
