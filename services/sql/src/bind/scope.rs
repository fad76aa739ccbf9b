//! The names that an expression can see.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::utils::quote_identifier;
use datafusion::logical_expr::Expr;
use datafusion::sql::sqlparser::ast::{Ident, TableAlias};
use itertools::Itertools;
use tributary_functions::text_type::erased;
use tributary_ir::{Attribute, Fragment};

use super::Declared;
use crate::spelling::{defined, matches, select};
use crate::{Error, Result, SqlState, limits};

/// A tree, and the columns of it that SQL can see.
#[derive(Clone)]
pub struct Relation {
    pub tree: Fragment,
    pub columns: Vec<Column>,
}

#[derive(Clone)]
pub struct Column {
    pub name: String,
    pub attribute: Attribute,
    /// PostgreSQL's name for the column, if it differs: `count` for `count(*)`.
    pub(super) other_name: Option<String>,
    /// Whether the name resolves to an earlier column of the same select list.
    pub is_shadowed: bool,
    /// Set if the column is a quoted literal or a parameter, which may still take another type.
    pub(super) untyped: Option<Expr>,
    /// PostgreSQL's type for the column, if more is known of it than the Arrow type shows.
    pub declared: Option<Declared>,
}

/// An item of a `FROM` clause.
#[derive(Clone, Default)]
pub(super) struct Item {
    /// Set for a table without an alias.
    pub(super) schema: Option<String>,
    pub(super) name: String,
    pub(super) columns: Vec<Column>,
    pub(super) primary_key: Vec<Attribute>,
    /// Set under an outer join: an attribute that is NULL where the join filled this item with
    /// NULLs.
    pub(super) presence: Option<Attribute>,
    /// Whether the item's name means its only column rather than a row, as a function's name does.
    pub(super) is_scalar: bool,
}

#[derive(Clone, Default)]
pub(super) struct Scope {
    pub(super) items: Vec<Item>,
    /// The columns that `*` expands to, and that an unqualified name can match.
    pub(super) columns: Vec<Column>,
}

impl Column {
    /// The Arrow type in which its values reach a client.
    pub fn data_type(&self) -> DataType {
        erased(self.attribute.data_type())
    }

    pub(crate) fn new(name: impl Into<String>, attribute: &Attribute) -> Self {
        let (name, attribute) = (name.into(), Arc::clone(attribute));
        Self {
            name,
            attribute,
            other_name: None,
            is_shadowed: false,
            untyped: None,
            declared: None,
        }
    }

    pub fn postgres_name(&self) -> &str {
        self.other_name.as_deref().unwrap_or(&self.name)
    }

    pub(crate) fn held_by(&self, attribute: Attribute) -> Self {
        Self { attribute, untyped: None, ..self.clone() }
    }
}

impl Item {
    /// The columns under the names that an alias gives them. It may rename only the first few.
    pub(super) fn aliased(self, alias: Option<&TableAlias>) -> Result<Self> {
        let Some(alias) = alias else { return Ok(self) };
        let mut columns = self.columns;
        if alias.columns.len() > columns.len() {
            let (has, given) = (columns.len(), alias.columns.len());
            let message = format!("{} has {has} columns, but {given} are named", alias.name);
            return Err(
                Error::new(SqlState::InvalidColumnReference, message).at(alias.name.span.start)
            );
        }
        for (column, written) in columns.iter_mut().zip(&alias.columns) {
            let declared = column.declared.take();
            *column = Column { declared, ..Column::new(defined(&written.name), &column.attribute) };
        }
        Ok(Self { schema: None, name: defined(&alias.name), columns, ..self })
    }

    /// A column's name, after those of its schema and table if it has them.
    pub(super) fn path<'a>(&'a self, column: &'a Column) -> impl Iterator<Item = &'a String> {
        let table = self.schema.iter().chain([&self.name]).filter(|it| !it.is_empty());
        table.chain([&column.name])
    }

    fn shown(&self, column: &Column) -> String {
        self.path(column).map(|it| quote_identifier(it)).join(".")
    }
}

impl From<Item> for Scope {
    fn from(item: Item) -> Self {
        Self { columns: item.columns.clone(), items: vec![item] }
    }
}

impl From<Vec<Column>> for Item {
    fn from(columns: Vec<Column>) -> Self {
        Self { columns, ..Self::default() }
    }
}

impl Scope {
    pub(super) fn extend(&mut self, other: Self) {
        self.items.extend(other.items);
        self.columns.extend(other.columns);
    }

    /// The item that `[[catalog.]schema.]table` names.
    pub(super) fn item(&self, written: &[Ident]) -> Result<Option<&Item>> {
        let Some((name, qualifiers)) = written.split_last() else { return Ok(None) };
        let in_schema = |item: &&Item| match (qualifiers.last(), &item.schema) {
            (Some(written), Some(schema)) => matches(written, schema),
            (written, _) => written.is_none(),
        };
        let found = select(name, self.items.iter().filter(in_schema), |item| &item.name);
        found.into_iter().at_most_one().map_err(|_| {
            let message = format!("table {name} is ambiguous; give each use of it an alias");
            Error::new(SqlState::AmbiguousColumn, message)
        })
    }

    /// Each column's name, and how to write it with its table.
    pub(super) fn suggestions(&self) -> impl Iterator<Item = (&str, String)> {
        self.items.iter().flat_map(|item| {
            item.columns.iter().map(|column| (column.name.as_str(), item.shown(column)))
        })
    }
}

/// Refuses too many columns. `SELECT *, *` would double them at each level, and so would `row(x, x)`.
pub(super) fn check_columns(count: usize) -> Result<()> {
    match count {
        ..=limits::COLUMNS => Ok(()),
        _ => Err(Error::over_limit("columns and fields in one clause", limits::COLUMNS)),
    }
}

/// The columns that a value of this type takes.
pub(super) fn width(data_type: &DataType) -> usize {
    match data_type {
        DataType::Struct(fields) => fields.iter().fold(1, |all, it| all + width(it.data_type())),
        DataType::Map(entries, _) => width(entries.data_type()),
        other => tributary_functions::element_type(other).map_or(1, width),
    }
}

/// The columns that a name matches in PostgreSQL, where each column has one name and spelling.
pub(super) fn named_exactly<'c>(written: &Ident, columns: &'c [Column]) -> Vec<&'c Column> {
    let name = defined(written);
    columns.iter().filter(|it| !it.is_shadowed && it.postgres_name() == name).collect()
}

/// The column that a name refers to, in any letter case.
pub(super) fn find<'c>(written: &Ident, columns: &'c [Column]) -> Result<Option<&'c Column>> {
    let visible = || columns.iter().filter(|it| !it.is_shadowed);
    let mut found = select(written, visible(), |it| &it.name);
    if found.is_empty() {
        found = select(written, visible(), |it| it.other_name.as_deref().unwrap_or_default());
    }
    if found.len() < 2 {
        return Ok(found.pop());
    }
    let hint = match found.iter().map(|it| &it.name).unique().collect_vec().as_slice() {
        [_] => "put its table's name before it".to_owned(),
        names => format!("write {}", names.iter().map(|it| quote_identifier(it)).join(" or ")),
    };
    Err(Error::new(SqlState::AmbiguousColumn, format!("column {written} is ambiguous; {hint}")))
}
