//! One row's arguments.

use std::fmt::Display;

use datafusion::arrow::datatypes::DataType;
use datafusion::scalar::ScalarValue;
use tributary_sql::{Error, SqlState};

use super::names::relation_named;
use crate::introspection::{Relation, Snapshot};

pub(super) struct Call<'a> {
    pub name: &'static str,
    pub snapshot: &'a Snapshot,
    pub arguments: Vec<ScalarValue>,
}

/// Why a function gives no value.
pub(super) enum Stop {
    Null,
    Failed(Box<Error>),
}

pub(super) type Outcome<T> = Result<T, Stop>;

pub(super) fn failure(state: SqlState, message: impl Display) -> Stop {
    Stop::Failed(Box::new(Error::new(state, message)))
}

/// Each accessor stops the call if its argument is NULL.
impl Call<'_> {
    pub(super) fn has(&self, at: usize) -> bool {
        self.arguments.get(at).is_some_and(|it| !it.is_null())
    }

    pub(super) fn is_text(&self, at: usize) -> bool {
        self.arguments.get(at).is_some_and(|it| it.try_as_str().is_some())
    }

    pub(super) fn text(&self, at: usize) -> Outcome<&str> {
        let value = self.value(at)?;
        value.try_as_str().flatten().ok_or_else(|| self.mismatch(value, "text"))
    }

    pub(super) fn oid(&self, at: usize) -> Outcome<u32> {
        self.converted(at, &DataType::UInt32, "an oid")
    }

    pub(super) fn integer(&self, at: usize) -> Outcome<i32> {
        self.converted(at, &DataType::Int32, "an integer")
    }

    pub(super) fn bigint(&self, at: usize) -> Outcome<i64> {
        self.converted(at, &DataType::Int64, "a bigint")
    }

    /// False if the argument is left out.
    pub(super) fn flag(&self, at: usize) -> Outcome<bool> {
        Ok(at < self.arguments.len() && self.converted(at, &DataType::Boolean, "a boolean")?)
    }

    /// By its id or its name. An unknown id gives NULL, and an unknown name fails.
    pub(super) fn relation(&self, at: usize) -> Outcome<&Relation> {
        match self.value(at)?.try_as_str().flatten() {
            Some(name) if name.parse::<u32>().is_err() => relation_named(self.snapshot, name),
            _ => Ok(self.snapshot.directory().relation(self.oid(at)?).ok_or(Stop::Null)?),
        }
    }

    /// Calls the function for one value on each element of the argument. Its name lacks the `_`.
    pub(super) fn for_each<T>(&self, function: fn(&Call) -> Outcome<T>) -> Outcome<Vec<Option<T>>> {
        let array = self.value(0)?;
        let ScalarValue::List(list) = array else { return Err(self.mismatch(array, "an array")) };
        let (name, elements) = (self.name.trim_start_matches('_'), list.value(0));
        let one = |at| {
            let element = ScalarValue::try_from_array(&elements, at)
                .map_err(|_| self.mismatch(array, "an array"))?;
            match function(&Call { name, snapshot: self.snapshot, arguments: vec![element] }) {
                Err(Stop::Null) => Ok(None),
                outcome => outcome.map(Some),
            }
        };
        (0..elements.len()).map(one).collect()
    }

    fn value(&self, at: usize) -> Outcome<&ScalarValue> {
        self.arguments.get(at).filter(|it| !it.is_null()).ok_or(Stop::Null)
    }

    fn converted<T: TryFrom<ScalarValue>>(
        &self,
        at: usize,
        to: &DataType,
        what: &str,
    ) -> Outcome<T> {
        let value = self.value(at)?;
        let converted = match value.data_type() == *to {
            true => Some(value.clone()),
            false => value.cast_to(to).ok(),
        };
        converted.and_then(|it| T::try_from(it).ok()).ok_or_else(|| self.mismatch(value, what))
    }

    fn mismatch(&self, value: &ScalarValue, wanted: &str) -> Stop {
        let message = format!("{} needs {wanted}, not {:?}", self.name, value.to_string());
        failure(SqlState::InvalidTextRepresentation, message)
    }
}
