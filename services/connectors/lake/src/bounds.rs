//! What the metadata says of one column's values, file by file.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, UInt64Array, new_empty_array};
use datafusion::arrow::compute::concat;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::scalar::ScalarValue;

/// Values wait in their bulky form until there are this many.
const PENDING_VALUES: usize = 1024;

/// Each array has a row for each file, which is NULL where nothing is known.
#[derive(Clone, Debug)]
pub struct Bounds {
    /// No value in the file is less. It need not be one of them.
    pub lower: ArrayRef,
    pub upper: ArrayRef,
    pub nulls: ArrayRef,
}

impl Bounds {
    pub(crate) fn bytes(&self) -> usize {
        [&self.lower, &self.upper, &self.nulls].iter().map(|it| it.get_array_memory_size()).sum()
    }
}

pub struct BoundsBuilder {
    unknown: ScalarValue,
    pending: [Vec<ScalarValue>; 2],
    built: [Vec<ArrayRef>; 2],
    nulls: Vec<Option<u64>>,
}

impl BoundsBuilder {
    pub fn new(data_type: &DataType) -> Result<Self> {
        let data_type = if data_type.is_nested() { &DataType::Null } else { data_type };
        Ok(Self {
            unknown: ScalarValue::try_new_null(data_type)?,
            pending: Default::default(),
            built: [(); 2].map(|()| vec![new_empty_array(data_type)]),
            nulls: Vec::new(),
        })
    }

    /// Adds a file, with its lower and upper bound.
    pub fn push(&mut self, range: [Option<ScalarValue>; 2], nulls: Option<u64>) -> Result<()> {
        for (pending, bound) in self.pending.iter_mut().zip(range) {
            pending.push(bound.unwrap_or_else(|| self.unknown.clone()));
        }
        self.nulls.push(nulls);
        if self.pending[0].len() == PENDING_VALUES { self.flush() } else { Ok(()) }
    }

    /// Adds a file all of whose `rows` have one value.
    pub fn push_constant(&mut self, value: Option<ScalarValue>, rows: Option<u64>) -> Result<()> {
        let nulls = if value.is_some() { Some(0) } else { rows };
        let value = value.filter(|it| !it.data_type().is_floating());
        self.push([value.clone(), value], nulls)
    }

    fn flush(&mut self) -> Result<()> {
        for (pending, built) in self.pending.iter_mut().zip(&mut self.built) {
            if !pending.is_empty() {
                built.push(ScalarValue::iter_to_array(pending.drain(..))?);
            }
        }
        Ok(())
    }

    pub fn finish(mut self) -> Result<Bounds> {
        self.flush()?;
        let [lower, upper] =
            self.built.map(|parts| concat(&parts.iter().map(AsRef::as_ref).collect::<Vec<_>>()));
        Ok(Bounds { lower: lower?, upper: upper?, nulls: Arc::new(UInt64Array::from(self.nulls)) })
    }
}
