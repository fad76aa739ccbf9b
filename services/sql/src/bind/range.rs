//! Gives range kernels what they cannot know: the session's time zone, and a number's printed
//! scale.

use std::mem::take;

use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::ScalarValue;
use datafusion::logical_expr::{Expr, lit};
use tributary_functions::element_type;
use tributary_functions::text_type::TextType;
use tributary_functions::time::SessionZone;

use super::Binder;
use super::coerce::quoted;
use crate::{Error, Result};

fn is_of_instants(data_type: &DataType) -> bool {
    TextType::within(data_type).is_some_and(|it| it.name() == "tstzrange")
}

impl Binder<'_, '_> {
    /// Casts the bounds of a range constructor to a type that carries their scale or time zone.
    pub(super) fn fit_bounds(&mut self, name: &str, arguments: &mut [Expr]) -> Result<()> {
        let has_zone = name == "tstzrange" && !self.context.time_zone.is_utc();
        for bound in arguments.iter_mut().take(2).filter(|_| has_zone || name == "numrange") {
            let is_infinite =
                quoted(bound).is_some_and(|it| it.to_lowercase().contains("infinity"));
            let to = match self.type_of(bound)? {
                of if of.is_decimal() && !has_zone => DataType::Utf8,
                of if of.is_string() && has_zone && !is_infinite => {
                    SessionZone::default().own_type(TimeUnit::Microsecond)
                }
                _ => continue,
            };
            *bound = self.cast(take(bound), &to)?;
        }
        Ok(())
    }

    /// A cast between text and a `tstzrange`, unless the session is in UTC.
    pub(super) fn cast_in_zone(
        &self,
        value: &Expr,
        from: &DataType,
        to: &DataType,
    ) -> Result<Option<Expr>> {
        let zone = self.context.time_zone;
        if zone.is_utc() || from.is_null() || is_of_instants(from) == is_of_instants(to) {
            return Ok(None);
        }
        if element_type(from).or(element_type(to)).is_some() {
            return Err(Error::unsupported(
                "a cast of an array of tstzrange, in a time zone other than UTC,",
            ));
        }
        let function = self.context.session.scalar_functions().get("range_cast");
        let arguments = vec![value.clone(), lit(ScalarValue::try_from(to)?), zone.argument()];
        Ok(function.filter(|_| from.is_string() || to.is_string()).map(|it| it.call(arguments)))
    }
}
