//! Reads the answers to ADBC's metadata calls, which are lists of structs within lists of structs.

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, RecordBatch, RecordBatchReader, StructArray,
};
use datafusion::scalar::ScalarValue;
use itertools::Itertools;
use tributary_catalog::Datum;
use tributary_connector_common::ConnectorError;

use crate::sessions::{failure, stream_failure};

/// A field that is missing, NULL or of another type has no value.
pub(crate) struct Record {
    fields: StructArray,
    row: usize,
}

fn records(fields: StructArray) -> impl Iterator<Item = Record> {
    (0..fields.len()).map(move |row| Record { fields: fields.clone(), row })
}

pub(crate) fn of_batches(batches: Vec<RecordBatch>) -> Vec<Record> {
    batches.into_iter().flat_map(|batch| records(batch.into())).collect()
}

pub(crate) fn of_answer(
    answer: adbc_core::error::Result<Box<dyn RecordBatchReader + Send>>,
) -> Result<Vec<Record>, ConnectorError> {
    Ok(of_batches(answer.map_err(failure)?.try_collect().map_err(stream_failure)?))
}

impl Record {
    fn value(&self, name: &str) -> Option<ScalarValue> {
        match ScalarValue::try_from_array(self.fields.column_by_name(name)?, self.row).ok()? {
            ScalarValue::Union(held, ..) => Some(*held?.1),
            value => Some(value),
        }
    }

    /// An empty text is no value either.
    pub(crate) fn text(&self, name: &str) -> Option<String> {
        self.value(name)?.try_as_str()?.filter(|text| !text.is_empty()).map(str::to_owned)
    }

    pub(crate) fn number(&self, name: &str) -> Option<f64> {
        match Datum::from_scalar(&self.value(name)?)? {
            Datum::Number(number) => Some(number),
            Datum::Text(_) => None,
        }
    }

    fn items(&self, name: &str) -> Option<ArrayRef> {
        let lists = self.fields.column_by_name(name).and_then(|it| it.as_list_opt::<i32>());
        lists.filter(|it| it.is_valid(self.row)).map(|it| it.value(self.row))
    }

    pub(crate) fn texts(&self, name: &str) -> Option<Vec<String>> {
        let items = self.items(name)?;
        items.as_string_opt::<i32>()?.iter().map(|it| it.map(str::to_owned)).collect()
    }

    pub(crate) fn list(&self, name: &str) -> impl Iterator<Item = Self> + use<> {
        self.items(name).and_then(|it| it.as_struct_opt().cloned()).into_iter().flat_map(records)
    }
}
