//! Gives a parameter's value the type that a cached plan was made for.
//!
//! Drivers send the narrowest type that holds a value, or text. A value is converted only if every
//! comparison with it then gives what a comparison with the same literal gives.

use datafusion::arrow::datatypes::DataType::{self, Date32, Float32, Float64, Timestamp};
use datafusion::scalar::ScalarValue;
use tributary_sql::{Context, Parameters};

use super::Tables;
use crate::namespace::Namespace;

/// `None` if the value is NULL, or would change.
pub(crate) fn retyped(value: &ScalarValue, to: &DataType) -> Option<ScalarValue> {
    let from = value.data_type();
    if value.is_null() {
        return None;
    }
    if from == *to {
        return Some(value.clone());
    }
    let retyped = are_akin(&from, to).then(|| value.cast_to(to).ok())??;
    (retyped.cast_to(&from).ok()? == *value).then_some(retyped)
}

/// Reads text as the binder reads a quoted literal, in the session's time zone.
pub(crate) fn read(text: &str, to: &DataType, namespace: &Namespace) -> Option<ScalarValue> {
    let functions = namespace.service.coordinator.session_state();
    let mut context =
        Context::new(functions, Parameters::Untyped).in_time_zone(namespace.time_zone);
    retyped(&context.read_as(text, to, &mut Tables::new(namespace))?, to)
}

fn are_akin(from: &DataType, to: &DataType) -> bool {
    let is_exact = |it: &DataType| it.is_integer() || it.is_decimal();
    match (from, to) {
        (Float32, Float64) | (Date32, Timestamp(_, None)) => true,
        (_, Float64) => from.is_integer(),
        // Between a local time and an instant, the session's time zone decides.
        (Timestamp(_, ours), Timestamp(_, theirs)) => ours.is_some() == theirs.is_some(),
        _ => (is_exact(from) && is_exact(to)) || (from.is_string() && to.is_string()),
    }
}
