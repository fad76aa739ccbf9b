//! The two ends of a guess that a limit needs only the first rows of one of its join's inputs.
//!
//! One end sees whether that page of rows is the whole input. If it is not, and the limit has too
//! few rows, the other end fails before it has given any, and the query starts again.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use datafusion::arrow::array::{BooleanArray, RecordBatch};
use datafusion::arrow::compute::{SortOptions, filter_record_batch};
use datafusion::arrow::row::{RowConverter, Rows, SortField};
use datafusion::common::{DataFusionError, Result, internal_datafusion_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties, execute_stream,
};
use futures::{StreamExt, TryFutureExt, stream};
use itertools::Itertools;
use tributary_ir::{Page, SortKey};

use super::started::with_schema;
use super::{Plan, collected, plan_basics, streaming};
use crate::failure::PageTooShort;

#[derive(Clone, Debug)]
pub(crate) enum End {
    Page(Page),
    /// With the rows that the limit asks for.
    Check(usize),
}

/// Set once a page has been read, and has proved to be all of its input.
pub(crate) type IsWhole = Arc<AtomicBool>;

#[derive(Debug)]
pub(crate) struct PageExec {
    end: End,
    is_whole: IsWhole,
    input: Plan,
    properties: Arc<PlanProperties>,
}

impl PageExec {
    pub(crate) fn plan(end: &End, is_whole: &IsWhole, mut inputs: Vec<Plan>) -> Result<Plan> {
        let input = inputs.pop().ok_or_else(|| internal_datafusion_err!("an input is missing"))?;
        let properties = Arc::new(streaming(input.schema(), 1));
        Ok(Arc::new(Self { end: end.clone(), is_whole: Arc::clone(is_whole), input, properties }))
    }
}

impl End {
    fn pass(&self, batches: Vec<RecordBatch>, is_whole: &AtomicBool) -> Result<Vec<RecordBatch>> {
        let count: usize = batches.iter().map(RecordBatch::num_rows).sum();
        match self {
            Self::Page(page) if count < page.rows => is_whole.store(true, Ordering::Release),
            Self::Page(page) if !page.peers.is_empty() => {
                return without_last(&batches, &page.peers);
            }
            Self::Check(rows) if count < *rows && !is_whole.load(Ordering::Acquire) => {
                return Err(PageTooShort.into());
            }
            _ => {}
        }
        Ok(batches)
    }
}

/// Drops the rows that are last by the keys.
fn without_last(batches: &[RecordBatch], keys: &[SortKey]) -> Result<Vec<RecordBatch>> {
    let Some(schema) = batches.first().map(RecordBatch::schema) else { return Ok(Vec::new()) };
    let positions: Vec<usize> =
        keys.iter().map(|key| schema.index_of(key.attribute.name())).try_collect()?;
    let field = |(key, at): (&SortKey, &usize)| {
        let options = SortOptions { descending: !key.ascending, nulls_first: key.nulls_first };
        SortField::new_with_options(schema.field(*at).data_type().clone(), options)
    };
    let converter = RowConverter::new(keys.iter().zip(&positions).map(field).collect())?;
    let keys_of = |batch: &RecordBatch| {
        let columns = positions.iter().map(|at| Arc::clone(batch.column(*at)));
        converter.convert_columns(&columns.collect_vec())
    };
    let all: Vec<Rows> = batches.iter().map(keys_of).try_collect()?;
    let last = all.iter().flat_map(Rows::iter).max();
    let kept = |(batch, keys): (&RecordBatch, &Rows)| {
        let is_earlier: BooleanArray = keys.iter().map(|it| Some(Some(it) < last)).collect();
        Ok(filter_record_batch(batch, &is_earlier)?)
    };
    batches.iter().zip(&all).map(kept).collect()
}

impl DisplayAs for PageExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl ExecutionPlan for PageExec {
    plan_basics!("PageExec");

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false]
    }

    fn children(&self) -> Vec<&Plan> {
        vec![&self.input]
    }

    fn with_new_children(self: Arc<Self>, children: Vec<Plan>) -> Result<Plan> {
        Self::plan(&self.end, &self.is_whole, children)
    }

    fn execute(&self, _: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let rows = execute_stream(Arc::clone(&self.input), Arc::clone(&context))?;
        let (end, is_whole) = (self.end.clone(), Arc::clone(&self.is_whole));
        let passed = async move {
            let (batches, reservation) = collected("Page", rows, &context).await?;
            let batches = stream::iter(end.pass(batches, &is_whole)?);
            Ok::<_, DataFusionError>(batches.map(move |batch| {
                let _held = &reservation;
                Ok(batch)
            }))
        };
        Ok(with_schema(self.schema(), passed.try_flatten_stream()))
    }
}
