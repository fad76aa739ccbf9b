//! What all of our operators have in common.

use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::compute::{CastOptions, cast_with_options};
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::physical_expr::EquivalenceProperties;
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::spill::get_record_batch_memory_size;
use datafusion::physical_plan::{
    ChildrenPropertiesMode, ExecutionPlan, Partitioning, PlanProperties, ReplaceChildrenOptions,
};
use futures::{Stream, TryStreamExt};

pub(crate) type Plan = Arc<dyn ExecutionPlan>;

pub(super) trait Rows: Stream<Item = Result<RecordBatch>> + Send + 'static {}

impl<S: Stream<Item = Result<RecordBatch>> + Send + 'static> Rows for S {}

/// The properties of an operator that guarantees no ordering or partitioning.
pub(crate) fn streaming(schema: SchemaRef, partitions: usize) -> PlanProperties {
    let partitioning = Partitioning::UnknownPartitioning(partitions);
    PlanProperties::new(
        EquivalenceProperties::new(schema),
        partitioning,
        EmissionType::Incremental,
        Boundedness::Bounded,
    )
}

pub(crate) fn with_children(plan: Plan, children: Vec<Plan>) -> Result<Plan> {
    plan.replace_children(children, ReplaceChildrenOptions::new(ChildrenPropertiesMode::Recompute))
}

pub(super) fn nullable(schema: &Schema) -> SchemaRef {
    let fields = schema.fields().iter().map(|it| it.as_ref().clone().with_nullable(true));
    Arc::new(Schema::new(fields.collect::<Vec<_>>()))
}

/// The batch with the names and types of `schema`. A value that does not fit its type is an error.
pub(crate) fn conformed(batch: &RecordBatch, schema: &SchemaRef) -> Result<RecordBatch> {
    let strict = CastOptions { safe: false, ..CastOptions::default() };
    let columns = batch.columns().iter().zip(schema.fields()).map(|(column, field)| {
        match column.data_type() == field.data_type() {
            true => Ok(Arc::clone(column)),
            false => cast_with_options(column, field.data_type(), &strict),
        }
    });
    let (columns, rows) = (columns.collect::<Result<_, _>>()?, Some(batch.num_rows()));
    let options = RecordBatchOptions::new().with_row_count(rows);
    Ok(RecordBatch::try_new_with_options(Arc::clone(schema), columns, &options)?)
}

/// All of a stream's rows, counted against the memory limit for as long as the reservation is kept.
pub(super) async fn collected(
    consumer: &str,
    mut rows: impl Stream<Item = Result<RecordBatch>> + Unpin,
    context: &TaskContext,
) -> Result<(Vec<RecordBatch>, MemoryReservation)> {
    let reservation = MemoryConsumer::new(consumer).register(context.memory_pool());
    let mut batches = Vec::new();
    while let Some(batch) = rows.try_next().await? {
        reservation.try_grow(get_record_batch_memory_size(&batch))?;
        batches.push(batch);
    }
    Ok((batches, reservation))
}

/// The parts of `ExecutionPlan` that all our operators share: a name, and no expressions that
/// DataFusion may inspect. A `leaf` also has no children, and a field `properties`.
macro_rules! plan_basics {
    (leaf $name:literal) => {
        plan_basics!($name);

        fn properties(&self) -> &std::sync::Arc<datafusion::physical_plan::PlanProperties> {
            &self.properties
        }

        fn children(&self) -> Vec<&$crate::operators::Plan> {
            Vec::new()
        }

        fn with_new_children(
            self: std::sync::Arc<Self>,
            _: Vec<$crate::operators::Plan>,
        ) -> datafusion::error::Result<$crate::operators::Plan> {
            Ok(self)
        }
    };
    ($name:literal) => {
        fn name(&self) -> &str {
            $name
        }

        fn apply_expressions(
            &self,
            _visit: &mut dyn FnMut(
                &std::sync::Arc<dyn datafusion::physical_plan::PhysicalExpr>,
            ) -> datafusion::error::Result<
                datafusion::common::tree_node::TreeNodeRecursion,
            >,
        ) -> datafusion::error::Result<datafusion::common::tree_node::TreeNodeRecursion> {
            Ok(datafusion::common::tree_node::TreeNodeRecursion::Continue)
        }
    };
}
pub(crate) use plan_basics;

#[cfg(test)]
mod tests {
    use datafusion::arrow::array::{ArrayRef, Int64Array};
    use datafusion::arrow::datatypes::{DataType, Field};

    use super::*;

    #[test]
    fn a_value_that_does_not_fit_the_result_is_an_error_and_not_null() -> Result<()> {
        let schema = Arc::new(Schema::new(vec![Field::new("n", DataType::Int32, true)]));
        let batch = |value: i64| {
            RecordBatch::try_from_iter([(
                "#0",
                Arc::new(Int64Array::from(vec![value])) as ArrayRef,
            )])
        };
        assert_eq!(conformed(&batch(7)?, &schema)?.schema(), schema);
        assert!(conformed(&batch(1 << 40)?, &schema).is_err());
        Ok(())
    }
}
