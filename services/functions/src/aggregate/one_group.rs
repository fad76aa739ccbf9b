//! Lets a grouped accumulator serve an aggregate without `GROUP BY`.

use std::fmt;
use std::sync::{Mutex, MutexGuard, PoisonError};

use datafusion::arrow::array::ArrayRef;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::{Accumulator, EmitTo, GroupsAccumulator};

/// It gives its result once, so a window cannot use it. The mutex only makes it `Sync`.
pub(super) struct OneGroup(Mutex<Box<dyn GroupsAccumulator>>);

impl OneGroup {
    pub(super) fn boxed(groups: Box<dyn GroupsAccumulator>) -> Box<dyn Accumulator> {
        Box::new(Self(Mutex::new(groups)))
    }

    fn groups(&self) -> MutexGuard<'_, Box<dyn GroupsAccumulator>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn all_in_first(columns: &[ArrayRef]) -> Vec<usize> {
    vec![0; columns.first().map_or(0, |it| it.len())]
}

/// NULL if there has been no batch, and so no group.
fn only_value(results: &ArrayRef) -> Result<ScalarValue> {
    match results.is_empty() {
        true => ScalarValue::try_new_null(results.data_type()),
        false => ScalarValue::try_from_array(results, 0),
    }
}

impl fmt::Debug for OneGroup {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("OneGroup")
    }
}

impl Accumulator for OneGroup {
    fn update_batch(&mut self, columns: &[ArrayRef]) -> Result<()> {
        self.groups().update_batch(columns, &all_in_first(columns), None, 1)
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        self.groups().merge_batch(states, &all_in_first(states), 1)
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        self.groups().state(EmitTo::All)?.iter().map(only_value).collect()
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        only_value(&self.groups().evaluate(EmitTo::All)?)
    }

    fn size(&self) -> usize {
        self.groups().size()
    }
}
