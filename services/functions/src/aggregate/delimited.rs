//! `string_agg` with a non-constant delimiter. Each row's delimiter goes before its value.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, LargeStringArray, StructArray};
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Fields};
use datafusion::common::{Result, ScalarValue, internal_err, not_impl_err};
use datafusion::functions_aggregate::array_agg::array_agg_udaf;
use datafusion::functions_aggregate::string_agg::string_agg_udaf;
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::{Accumulator, AggregateUDF, AggregateUDFImpl, Expr, Signature};

use super::ordered::SelfSorting;
use crate::cast::strictly;

/// The function to call instead, if this is a `string_agg` that DataFusion would refuse.
pub(crate) fn with_any_delimiter(
    function: Arc<AggregateUDF>,
    arguments: &[Expr],
) -> Arc<AggregateUDF> {
    match (function.name(), arguments) {
        ("string_agg", [_, delimiter]) if delimiter.as_literal().is_none() => udaf(),
        _ => function,
    }
}

pub(super) fn udaf() -> Arc<AggregateUDF> {
    SelfSorting::udaf(Arc::new(Delimited(string_agg_udaf()).into()))
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Delimited(Arc<AggregateUDF>);

fn pair_fields() -> Fields {
    ["value", "delimiter"].map(|it| Field::new(it, DataType::LargeUtf8, true)).into_iter().collect()
}

fn pair() -> FieldRef {
    Arc::new(Field::new_list_field(DataType::Struct(pair_fields()), true))
}

impl AggregateUDFImpl for Delimited {
    fn name(&self) -> &str {
        "delimited_string_agg"
    }

    fn signature(&self) -> &Signature {
        self.0.signature()
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        self.0.return_type(arguments)
    }

    fn state_fields(&self, call: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        array_agg_udaf().state_fields(StateFieldsArgs { input_fields: &[pair()], ..call })
    }

    fn accumulator(&self, call: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        if call.is_distinct {
            return not_impl_err!(
                "string_agg with DISTINCT and a delimiter that is not a constant"
            );
        }
        let return_field = Arc::new(Field::new(call.name, DataType::List(pair()), true));
        let call = AccumulatorArgs { return_field, expr_fields: &[pair()], ..call };
        Ok(Box::new(Pairs(array_agg_udaf().accumulator(call)?)))
    }
}

/// The values in these rows, each but the first after its delimiter. `None` if all are NULL.
pub(super) fn joined(
    rows: impl Iterator<Item = usize>,
    values: &LargeStringArray,
    delimiters: &LargeStringArray,
) -> Option<String> {
    let mut rows = rows.filter(|at| values.is_valid(*at));
    let mut text = values.value(rows.next()?).to_owned();
    for at in rows {
        text.extend(delimiters.is_valid(at).then(|| delimiters.value(at)));
        text.push_str(values.value(at));
    }
    Some(text)
}

/// `array_agg` of each value with its delimiter.
#[derive(Debug)]
struct Pairs(Box<dyn Accumulator>);

impl Accumulator for Pairs {
    fn update_batch(&mut self, columns: &[ArrayRef]) -> Result<()> {
        let [values, delimiters, sort_keys @ ..] = columns else {
            return internal_err!("string_agg takes two arguments");
        };
        let text = |it| strictly(it, &DataType::LargeUtf8);
        let pairs =
            StructArray::try_new(pair_fields(), vec![text(values)?, text(delimiters)?], None)?;
        self.0.update_batch(&[&[Arc::new(pairs) as ArrayRef], sort_keys].concat())
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        self.0.merge_batch(states)
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        self.0.state()
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        let list = self.0.evaluate()?.to_array()?;
        if list.is_null(0) {
            return Ok(ScalarValue::LargeUtf8(None));
        }
        let pairs = list.as_list::<i32>().value(0);
        let column = |at| pairs.as_struct().column(at).as_string::<i64>();
        Ok(ScalarValue::LargeUtf8(joined(0..pairs.len(), column(0), column(1))))
    }

    fn size(&self) -> usize {
        self.0.size()
    }
}
