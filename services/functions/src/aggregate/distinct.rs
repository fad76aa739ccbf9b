//! `DISTINCT` for any aggregate: collects the distinct argument rows, and then aggregates them.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, StructArray};
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Fields};
use datafusion::common::{Result, ScalarValue};
use datafusion::functions_aggregate::array_agg::array_agg_udaf;
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::AggregateOrderSensitivity;
use datafusion::logical_expr::{Accumulator, AggregateUDF, AggregateUDFImpl, Signature};
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;

use super::nested::builder;

/// Whether DataFusion's function refuses `DISTINCT`, or ignores it.
pub(super) fn lacks_distinct(function: &AggregateUDF) -> bool {
    ["bit_xor", "stddev", "corr", "covar", "regr_", "interval_"]
        .iter()
        .any(|it| function.name().starts_with(it))
}

#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) struct Distinct {
    name: String,
    function: Arc<AggregateUDF>,
}

impl Distinct {
    pub(super) fn udaf(function: Arc<AggregateUDF>) -> Arc<AggregateUDF> {
        Arc::new(Self { name: format!("distinct_{}", function.name()), function }.into())
    }
}

fn row_fields(arguments: &[FieldRef]) -> Fields {
    let field =
        |(at, it): (usize, &FieldRef)| Field::new(at.to_string(), it.data_type().clone(), true);
    arguments.iter().enumerate().map(field).collect()
}

fn row(arguments: &[FieldRef]) -> FieldRef {
    Arc::new(Field::new_list_field(DataType::Struct(row_fields(arguments)), true))
}

impl AggregateUDFImpl for Distinct {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        self.function.signature()
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        self.function.return_type(arguments)
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        AggregateOrderSensitivity::Insensitive
    }

    fn state_fields(&self, call: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        let input_fields = &[row(call.input_fields)];
        array_agg_udaf().state_fields(StateFieldsArgs { input_fields, is_distinct: true, ..call })
    }

    fn accumulator(&self, call: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        let aggregate = builder(&self.function, call.exprs, call.expr_fields)?.build()?;
        let (fields, row) = (row_fields(call.expr_fields), row(call.expr_fields));
        let rows = array_agg_udaf().accumulator(AccumulatorArgs {
            return_field: Arc::new(Field::new(call.name, DataType::List(Arc::clone(&row)), true)),
            expr_fields: &[row],
            order_bys: &[],
            is_distinct: true,
            ..call
        })?;
        Ok(Box::new(DistinctRows { aggregate, fields, rows }))
    }
}

#[derive(Debug)]
struct DistinctRows {
    aggregate: AggregateFunctionExpr,
    fields: Fields,
    /// `array_agg(DISTINCT …)`.
    rows: Box<dyn Accumulator>,
}

impl Accumulator for DistinctRows {
    fn update_batch(&mut self, arguments: &[ArrayRef]) -> Result<()> {
        let rows = StructArray::try_new(self.fields.clone(), arguments.to_vec(), None)?;
        self.rows.update_batch(&[Arc::new(rows)])
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        self.rows.merge_batch(states)
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        self.rows.state()
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        let (list, mut total) =
            (self.rows.evaluate()?.to_array()?, self.aggregate.create_accumulator()?);
        if list.is_valid(0) {
            total.update_batch(list.as_list::<i32>().value(0).as_struct().columns())?;
        }
        total.evaluate()
    }

    fn size(&self) -> usize {
        size_of_val(self) + self.rows.size()
    }
}
