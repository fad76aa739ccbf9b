//! The types of a statement's parameters, and the values that a client binds to them.

use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch};
use datafusion::arrow::datatypes::{DECIMAL128_MAX_PRECISION, DataType, Field, Schema};
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::scalar::ScalarValue;

use crate::output::{convert, plain_type};
use crate::{Error, Result};

/// The place of `$n` in a row of values.
pub(super) fn position(id: &str) -> Option<usize> {
    id.strip_prefix('$')?.parse::<usize>().ok()?.checked_sub(1)
}

/// Each parameter's type, from its first telling use. One with no such use is text.
pub(crate) fn infer(plan: &LogicalPlan, count: usize) -> Result<Schema> {
    let mut types: Vec<Option<DataType>> = vec![None; count];
    let mut note = |expr: &Expr, implied: Option<&DataType>| {
        if let Expr::Placeholder(parameter) = expr
            && let Some(known) = position(&parameter.id).and_then(|at| types.get_mut(at))
            && known.is_none()
        {
            let inferred = parameter.field.as_ref().map(|field| field.data_type());
            *known = implied.or(inferred).filter(|found| !found.is_null()).map(plain_type);
        }
    };
    plan.apply_with_subqueries(|node| {
        let counts_rows = matches!(node, LogicalPlan::Limit(_)).then_some(&DataType::Int64);
        node.apply_expressions(|root| {
            root.apply(|expr| {
                match expr {
                    Expr::Cast(cast) => note(&cast.expr, Some(cast.field.data_type())),
                    _ => note(expr, counts_rows),
                }
                Ok(TreeNodeRecursion::Continue)
            })
        })
    })?;
    let field = |(at, data_type): (usize, Option<DataType>)| {
        Field::new(format!("${}", at + 1), data_type.unwrap_or(DataType::Utf8), true)
    };
    Ok(Schema::new(types.into_iter().enumerate().map(field).collect::<Vec<_>>()))
}

/// Stand-ins for the values, to learn the type of a result before there are any.
pub(crate) fn nulls(types: &Schema) -> Result<Vec<ScalarValue>> {
    types.fields().iter().map(|field| Ok(field.data_type().try_into()?)).collect()
}

/// Gives NULLs and text the inferred type. Any other value keeps its own, as a literal would:
/// made an integer, the 1.5 of `quantity < ?` would change the answer.
pub(crate) fn adapt(values: &RecordBatch, types: &Schema) -> Result<RecordBatch> {
    if values.num_columns() != types.fields().len() {
        return Err(wrong_count(types.fields().len(), values.num_columns()));
    }
    let mut columns = Vec::new();
    for (column, field) in values.columns().iter().zip(types.fields()) {
        let given = plain_type(column.data_type());
        let wanted = match (&given, field.data_type()) {
            (DataType::Null, inferred) => inferred.clone(),
            (_, DataType::Utf8) => given,
            (DataType::Utf8, inferred) if inferred.is_decimal() => exact_decimal(column)?,
            (DataType::Utf8, inferred) => inferred.clone(),
            _ => given,
        };
        let column = convert(column, &wanted)
            .map_err(|error| Error::invalid(format!("parameter {}: {error}", field.name())))?;
        columns.push((field.name(), column));
    }
    Ok(RecordBatch::try_from_iter(columns)?)
}

/// A decimal type that rounds none of these texts.
fn exact_decimal(texts: &ArrayRef) -> Result<DataType> {
    let texts = convert(texts, &DataType::Utf8)?;
    let fractions =
        texts.as_string::<i32>().iter().flatten().filter_map(|text| text.split_once('.'));
    let scale = fractions.map(|(_, digits)| digits.len()).max().unwrap_or(0);
    Ok(DataType::Decimal128(DECIMAL128_MAX_PRECISION, scale.try_into().unwrap_or(i8::MAX)))
}

pub(crate) fn rows(values: &RecordBatch) -> Result<Vec<Vec<ScalarValue>>> {
    let row = |at| {
        let columns = values.columns().iter();
        columns.map(|column| Ok(ScalarValue::try_from_array(column, at)?)).collect()
    };
    (0..values.num_rows()).map(row).collect()
}

pub(crate) fn wrong_count(wanted: usize, given: usize) -> Error {
    Error::invalid(format!("the statement has {wanted} parameters, and {given} values were bound"))
}
