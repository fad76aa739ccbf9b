//! What an overload accepts as one argument.

use datafusion::arrow::datatypes::DataType;

/// Returns the type that an argument is cast to, or `None` if the argument does not fit. The
/// function must accept its own result. For a dictionary, it receives the type of the values.
pub(crate) type Parameter = fn(&DataType) -> Option<DataType>;

pub(crate) const ANY: Parameter = |it| Some(it.clone());

pub(crate) const BOOLEAN: Parameter =
    |it| matches!(it, DataType::Boolean | DataType::Null).then_some(DataType::Boolean);

/// Any integer, as an `Int64`.
pub(crate) const INTEGER: Parameter =
    |it| (it.is_integer() || it.is_null()).then_some(DataType::Int64);

pub(crate) const DECIMAL: Parameter = |it| it.is_decimal().then(|| it.clone());

/// Any number, as a `Float64`.
pub(crate) const DOUBLE: Parameter =
    |it| (it.is_numeric() || it.is_null()).then_some(DataType::Float64);

/// Text keeps its Arrow layout, so that no cast blocks pushdown. Read it with `Call::text`.
pub(crate) const TEXT: Parameter = |it| match it {
    DataType::Null => Some(DataType::Utf8),
    _ => it.is_string().then(|| it.clone()),
};
