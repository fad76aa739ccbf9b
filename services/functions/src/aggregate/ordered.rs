//! An aggregate with `ORDER BY` that sorts each group's values itself.
//!
//! DataFusion would sort the input of `string_agg`, and so refuses two calls whose orders conflict.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, FieldRef};
use datafusion::common::Result;
use datafusion::functions_aggregate::array_agg::array_agg_udaf;
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::AggregateOrderSensitivity;
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, GroupsAccumulator, Signature,
};

use super::one_group::OneGroup;
use super::sorted_lists::{SortedLists, entry_field};

#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) struct SelfSorting {
    name: String,
    function: Arc<AggregateUDF>,
}

impl SelfSorting {
    pub(super) fn udaf(function: Arc<AggregateUDF>) -> Arc<AggregateUDF> {
        Arc::new(Self { name: format!("ordered_{}", function.name()), function }.into())
    }
}

impl AggregateUDFImpl for SelfSorting {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        self.function.signature()
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        self.function.return_type(arguments)
    }

    fn state_fields(&self, call: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        if call.is_distinct || call.ordering_fields.is_empty() {
            return self.function.state_fields(call);
        }
        let input_fields = &[entry_field(call.input_fields)];
        array_agg_udaf().state_fields(StateFieldsArgs {
            input_fields,
            ordering_fields: &[],
            ..call
        })
    }

    fn accumulator(&self, call: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        match self.groups_accumulator_supported(call.clone()) {
            true => SortedLists::boxed(call).map(OneGroup::boxed),
            false => self.function.accumulator(call),
        }
    }

    fn groups_accumulator_supported(&self, call: AccumulatorArgs) -> bool {
        !call.is_distinct && !call.order_bys.is_empty()
    }

    fn create_groups_accumulator(
        &self,
        call: AccumulatorArgs,
    ) -> Result<Box<dyn GroupsAccumulator>> {
        SortedLists::boxed(call)
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        AggregateOrderSensitivity::Beneficial
    }

    fn with_beneficial_ordering(
        self: Arc<Self>,
        _is_sorted: bool,
    ) -> Result<Option<Arc<dyn AggregateUDFImpl>>> {
        Ok(Some(self))
    }
}
