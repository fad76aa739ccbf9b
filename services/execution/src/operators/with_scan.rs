//! One of the places that read a `With`'s rows. The first to run computes them for all.

use std::fmt;
use std::sync::{Arc, OnceLock};

use datafusion::arrow::datatypes::Schema;
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use futures::StreamExt;
use itertools::Itertools;
use tributary_ir::Attribute;

use super::{Plan, conformed, plan_basics, streaming};

/// The plan that gives a `With`'s rows to each caller, and the numbers of its columns in rising
/// order. It is set before the query starts.
pub(crate) type WithRows = Arc<OnceLock<(Plan, Vec<usize>)>>;

/// The plan is not a child, or every walk of the whole plan would visit it once for each use.
pub(crate) struct WithScanExec {
    rows: WithRows,
    numbers: Vec<usize>,
    properties: Arc<PlanProperties>,
}

impl WithScanExec {
    pub(crate) fn plan(rows: &WithRows, columns: &[(Attribute, usize)]) -> Plan {
        let (fields, numbers): (Vec<_>, _) = columns.iter().cloned().unzip();
        let properties = Arc::new(streaming(Arc::new(Schema::new(fields)), 1));
        Arc::new(Self { rows: Arc::clone(rows), numbers, properties })
    }
}

impl fmt::Debug for WithScanExec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl DisplayAs for WithScanExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl ExecutionPlan for WithScanExec {
    plan_basics!(leaf "WithScanExec");

    fn execute(&self, _: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let missing = || internal_datafusion_err!("a WITH query lacks its plan or a column");
        let (plan, numbers) = self.rows.get().ok_or_else(missing)?;
        let position = |it| numbers.binary_search(it).map_err(|_| missing());
        let positions: Vec<_> = self.numbers.iter().map(position).try_collect()?;
        let schema = self.schema();
        let rows = plan.execute(0, context)?;
        let rows = rows.map(move |batch| conformed(&batch?.project(&positions)?, &schema));
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), rows)))
    }
}
