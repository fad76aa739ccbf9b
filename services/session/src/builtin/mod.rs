//! The schema `system`, which describes Tributary itself. Its rows are built on each read, for that user.

mod system;
pub(crate) mod types;

use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, new_empty_array};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::scalar::ScalarValue;

use crate::Result;
use crate::namespace::Namespace;
use crate::output::convert;

pub(crate) const SCHEMAS: [&str; 2] = ["information_schema", "system"];

pub(crate) type Row = Vec<ScalarValue>;
pub(crate) type Columns = [(&'static str, DataType)];

/// Makes a row for [`batch`] from values of different types.
#[macro_export]
macro_rules! row {
    ($($value:expr),* $(,)?) => { vec![$(datafusion::scalar::ScalarValue::from($value)),*] };
}
pub(crate) use crate::row;

pub(crate) struct Builtin {
    pub name: &'static str,
    columns: &'static Columns,
    rows: fn(&Namespace) -> Vec<Row>,
}

pub(crate) fn in_schema(schema: &str) -> &'static [Builtin] {
    match schema {
        "system" => &system::TABLES,
        _ => &[],
    }
}

impl Builtin {
    pub(crate) fn schema(&self) -> SchemaRef {
        schema(self.columns)
    }

    pub(crate) fn rows(&self, namespace: &Namespace) -> Result<RecordBatch> {
        batch(self.schema(), &(self.rows)(namespace))
    }
}

pub(crate) fn schema(columns: &Columns) -> SchemaRef {
    let fields = columns.iter().map(|(name, data_type)| Field::new(*name, data_type.clone(), true));
    Arc::new(Schema::new(fields.collect::<Vec<_>>()))
}

/// Each row has one value for each column of `schema`.
pub fn batch(schema: SchemaRef, rows: &[Row]) -> Result<RecordBatch> {
    let column = |(at, field): (usize, &Arc<Field>)| match rows {
        [] => Ok(new_empty_array(field.data_type())),
        _ => {
            let values = ScalarValue::iter_to_array(rows.iter().map(|row| row[at].clone()))?;
            convert(&values, field.data_type())
        }
    };
    let columns = schema.fields().iter().enumerate().map(column).collect::<Result<_>>()?;
    Ok(RecordBatch::try_new(schema, columns)?)
}
