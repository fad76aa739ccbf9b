//! A table's columns, as one user sees them.

use datafusion::arrow::datatypes::DataType;
use tributary_catalog::Column;

use super::shown::Shown;
use crate::namespace::{Entry, Namespace, Object};
use crate::output::shown_type;
use crate::sql::Tables;
use crate::{PgType, Result};

#[derive(Clone)]
pub struct Attribute {
    pub name: String,
    /// Counts from 1.
    pub(super) number: i32,
    pub data_type: DataType,
    pub pg_type: PgType,
    pub is_nullable: bool,
    pub comment: Option<String>,
    /// The type as the source declares it.
    pub native_type: Option<String>,
}

impl Attribute {
    pub(crate) fn new(
        name: &str,
        data_type: &DataType,
        pg_type: PgType,
        is_nullable: bool,
    ) -> Self {
        let (name, data_type) = (name.to_owned(), shown_type(data_type));
        Self { name, number: 0, data_type, pg_type, is_nullable, comment: None, native_type: None }
    }

    fn stored(column: &Column) -> Self {
        let native = column.details.declared_type.as_ref().unwrap_or(&column.native_type);
        Self {
            comment: column.details.comment.clone(),
            native_type: Some(native.clone()).filter(|it| !it.is_empty()),
            ..Self::new(&column.name, &column.data_type, PgType::of_column(column), column.nullable)
        }
    }
}

pub(super) fn numbered(attributes: impl IntoIterator<Item = Attribute>) -> Vec<Attribute> {
    attributes.into_iter().zip(1..).map(|(it, number)| Attribute { number, ..it }).collect()
}

pub(super) fn all_stored(columns: &[Column]) -> Vec<Attribute> {
    numbered(columns.iter().map(Attribute::stored))
}

impl Namespace<'_> {
    /// Fails for a view or a policy that is broken.
    pub fn attributes(&self, entry: &Entry) -> Result<Vec<Attribute>> {
        let attributes = match (entry.object, self.restrictions(entry)) {
            (Object::Table(table), None) => return Ok(all_stored(table.columns())),
            (Object::Catalog(table), _) => {
                let columns = table.columns.iter().map(|it| {
                    let data_type = super::cell::held_as(it.type_name);
                    let pg_type = PgType::builtin(it.type_name);
                    Attribute::new(
                        it.name,
                        &data_type,
                        pg_type.unwrap_or_else(|| PgType::of(&data_type)),
                        true,
                    )
                });
                columns.collect()
            }
            (Object::Table(table), grants) => {
                let shown = Shown { table, grants };
                let mut attributes = Tables::new(self).attributes(entry)?;
                for (attribute, column) in attributes.iter_mut().zip(shown.columns()) {
                    attribute.comment.clone_from(&column.details.comment);
                    if shown.is_plain(&column.name) {
                        attribute.native_type = Attribute::stored(column).native_type;
                    }
                }
                attributes
            }
            _ => Tables::new(self).attributes(entry)?,
        };
        Ok(numbered(attributes))
    }
}
