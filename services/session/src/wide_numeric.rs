//! The setting `wide_numeric`: what a `Decimal256` becomes, for the clients that cannot read one.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, make_array};
use datafusion::arrow::datatypes::{
    DECIMAL128_MAX_PRECISION, DataType, FieldRef, Schema, SchemaRef,
};
use itertools::Itertools;
use tributary_functions::decimal::{is_unscaled, to_doubles, trimmed};

use crate::output::convert;
use crate::{Error, Result};

/// A `Decimal128` with a larger scale would have hardly any digits before the point.
const MAX_PLACES: i8 = 30;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum WideNumeric {
    #[default]
    Exact,
    Decimal128,
    Float,
    Text,
}

impl WideNumeric {
    pub(crate) fn named(name: &str) -> Option<Self> {
        match name {
            "exact" => Some(Self::Exact),
            "decimal128" => Some(Self::Decimal128),
            "float" => Some(Self::Float),
            "text" => Some(Self::Text),
            _ => None,
        }
    }

    pub(crate) fn schema(self, exact: &SchemaRef) -> SchemaRef {
        Arc::new(Schema::new(exact.fields().iter().map(|it| self.field(it)).collect_vec()))
    }

    fn field(self, exact: &FieldRef) -> FieldRef {
        let data_type = match (exact.data_type(), self) {
            (DataType::Decimal256(_, scale), Self::Decimal128) => {
                DataType::Decimal128(DECIMAL128_MAX_PRECISION, MAX_PLACES.min(*scale))
            }
            (DataType::Decimal256(..), Self::Float) => DataType::Float64,
            (DataType::Decimal256(..), Self::Text) => DataType::Utf8,
            (DataType::List(item), _) => DataType::List(self.field(item)),
            (DataType::LargeList(item), _) => DataType::LargeList(self.field(item)),
            (DataType::FixedSizeList(item, size), _) => {
                DataType::FixedSizeList(self.field(item), *size)
            }
            (DataType::Map(entries, sorted), _) => DataType::Map(self.field(entries), *sorted),
            (DataType::Struct(fields), _) => {
                DataType::Struct(fields.iter().map(|it| self.field(it)).collect())
            }
            _ => return Arc::clone(exact),
        };
        Arc::new(exact.as_ref().clone().with_data_type(data_type))
    }
}

/// Converts the batch to `schema`, which [`WideNumeric::schema`] derived from the batch's schema.
pub(crate) fn narrowed(batch: RecordBatch, schema: &SchemaRef) -> Result<RecordBatch> {
    if batch.schema_ref() == schema {
        return Ok(batch);
    }
    let columns = batch.columns().iter().zip(schema.fields());
    let columns = columns.map(|(column, field)| converted(column, field.data_type(), field.name()));
    Ok(RecordBatch::try_new(Arc::clone(schema), columns.try_collect()?)?)
}

fn converted(values: &ArrayRef, to: &DataType, column: &str) -> Result<ArrayRef> {
    let parts = match to {
        _ if values.data_type() == to => return Ok(Arc::clone(values)),
        DataType::Struct(fields) => fields,
        DataType::List(item)
        | DataType::LargeList(item)
        | DataType::FixedSizeList(item, _)
        | DataType::Map(item, _) => std::slice::from_ref(item),
        DataType::Float64 => return Ok(to_doubles(values)?),
        DataType::Utf8 if is_unscaled(values.data_type()) => return Ok(Arc::new(trimmed(values)?)),
        DataType::Utf8 => return convert(values, to),
        _ => {
            let is_same = |it: &ArrayRef| {
                convert(it, values.data_type()).is_ok_and(|it| it == Arc::clone(values))
            };
            return convert(values, to).ok().filter(is_same).ok_or_else(|| {
                Error::invalid(format!(
                    "a value of column {column:?} is out of range for {to}; \
                     set wide_numeric to exact, float or text"
                ))
            });
        }
    };
    let data = values.to_data();
    let children = data.child_data().iter().zip(parts).map(|(child, field)| {
        converted(&make_array(child.clone()), field.data_type(), column).map(|it| it.to_data())
    });
    let children = children.try_collect()?;
    Ok(make_array(data.into_builder().data_type(to.clone()).child_data(children).build()?))
}
