//! `generate_series` and `range`.

use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::catalog::TableFunctionArgs;
use datafusion::logical_expr::{Expr, lit};
use itertools::Itertools;

use super::{Binder, Relation};
use crate::{Error, Result};

pub(super) fn is_series(name: &str) -> bool {
    matches!(name, "generate_series" | "range")
}

impl Binder<'_, '_> {
    /// The arguments of a series that gives rows, with their casts.
    pub(super) fn series_arguments(&mut self, _name: &str, given: Vec<Expr>) -> Result<Vec<Expr>> {
        self.series_bounds(given)
    }

    /// The rows of `generate_series` as a list.
    pub(super) fn series_list(&mut self, arguments: Vec<Expr>) -> Result<Expr> {
        self.call("generate_series", arguments)
    }

    /// A series of moments counts nanoseconds, and any other is of 64-bit integers.
    pub(super) fn series_bounds(&mut self, bounds: Vec<Expr>) -> Result<Vec<Expr>> {
        let types: Vec<_> = bounds.iter().map(|it| self.type_of(it)).try_collect()?;
        let zones = types.iter().filter_map(|it| match it {
            DataType::Timestamp(_, zone) => Some(zone.clone()),
            DataType::Date32 | DataType::Date64 => Some(None),
            _ => None,
        });
        let (of_ends, of_step) = match zones.reduce(Option::or) {
            Some(zone) => (DataType::Timestamp(TimeUnit::Nanosecond, zone), super::types::INTERVAL),
            None if types.iter().any(|it| it.is_floating() || it.is_decimal() && !is_whole(it)) => {
                return Err(Error::unsupported("a series of fractions"));
            }
            None => (DataType::Int64, DataType::Int64),
        };
        bounds
            .into_iter()
            .zip([&of_ends, &of_ends].into_iter().chain(std::iter::repeat(&of_step)))
            .map(|(bound, to)| self.cast(bound, to))
            .collect()
    }

    /// A series with constant bounds is streamed, so it can be longer than a list.
    pub(super) fn constant_series(
        &mut self,
        name: &str,
        bounds: &[Expr],
    ) -> Result<Option<Relation>> {
        let known: Vec<_> = bounds.iter().map(|it| self.constant(it)).try_collect()?;
        let bounds: Option<Vec<_>> =
            known.into_iter().map(|it| it.filter(|it| !it.is_null()).map(lit)).collect();
        let session = self.context.session;
        let Some((bounds, function)) = bounds.zip(session.table_functions().get(name)) else {
            return Ok(None);
        };
        let rows =
            function.create_table_provider_with_args(TableFunctionArgs::new(&bounds, session))?;
        let mut series = self.context.provided(format!("{name}()"), rows);
        series.columns.iter_mut().for_each(|it| it.other_name = Some(name.to_owned()));
        Ok(Some(series))
    }
}

fn is_whole(decimal: &DataType) -> bool {
    matches!(decimal, DataType::Decimal128(_, ..=0) | DataType::Decimal256(_, ..=0))
}
