//! `generate_series` and `range`.

use datafusion::arrow::datatypes::{DECIMAL128_MAX_PRECISION, DataType, TimeUnit};
use datafusion::catalog::TableFunctionArgs;
use datafusion::common::tree_node::TreeNode;
use datafusion::logical_expr::{Expr, lit};
use itertools::Itertools;
use tributary_functions::time::{is_instant, streamed_series};

use super::coerce::quoted;
use super::function::no_such_function;
use super::literal::number;
use super::time::{common_timestamp, timestamptz};
use super::types::{INTERVAL, is_span};
use super::{Binder, Relation};
use crate::{Error, Result};

/// The scale for float bounds. Some of PostgreSQL's numerics, such as an epoch, are floats here.
const FLOAT_PLACES: i8 = 10;

pub(super) fn is_series(name: &str) -> bool {
    matches!(name, "generate_series" | "range")
}

impl Binder<'_, '_> {
    /// The arguments of a series that gives rows, with their casts.
    pub(super) fn series_arguments(&mut self, name: &str, given: Vec<Expr>) -> Result<Vec<Expr>> {
        let types: Vec<_> = given.iter().map(|it| self.type_of(it)).try_collect()?;
        match (name, types.len()) {
            ("range", _) | (_, 1) => self.series_bounds(given),
            (_, 3 | 4) if types.iter().any(DataType::is_temporal) => {
                self.series_of_moments(given, &types)
            }
            (_, 2 | 3) if types.iter().any(has_fraction) => self.series_of_decimals(given),
            (_, 2 | 3) if !types.iter().any(DataType::is_temporal) => self.series_bounds(given),
            _ => Err(no_such_function(name, &types)),
        }
    }

    fn series_of_moments(&mut self, mut given: Vec<Expr>, types: &[DataType]) -> Result<Vec<Expr>> {
        let is_unfit = |it: &DataType| it.is_numeric() || is_span(it);
        if types[..2].iter().any(is_unfit) || types[2].is_numeric() {
            return Err(no_such_function("generate_series", types));
        }
        let of_ends = if given.len() == 4 { timestamptz() } else { common_timestamp(types) };
        match &of_ends {
            _ if given.len() == 4 => {}
            _ if is_instant(&of_ends) => given.push(self.context.time_zone.argument()),
            // Arrow's offsets are positive east of UTC, but those in a zone name are positive west
            // of it.
            DataType::Timestamp(_, Some(own)) => given.push(lit(match own.split_at_checked(1) {
                Some(("+", offset)) => format!("-{offset}"),
                Some(("-", offset)) => format!("+{offset}"),
                _ => own.to_string(),
            })),
            _ => {}
        }
        let wanted = [&of_ends, &of_ends, &INTERVAL, &DataType::Utf8];
        given.into_iter().zip(wanted).map(|(it, to)| self.cast(it, to)).collect()
    }

    fn series_of_decimals(&mut self, mut given: Vec<Expr>) -> Result<Vec<Expr>> {
        given.resize(3, lit(1_i64));
        let decimal = |bound: Expr| {
            let bound = quoted(&bound).and_then(|it| number(it.trim())).map_or(bound, lit);
            let places = match self.type_of(&bound)? {
                of if of.is_decimal() => return Ok(bound),
                of if of.is_integer() || of.is_null() => 0,
                _ => FLOAT_PLACES,
            };
            self.cast(bound, &DataType::Decimal128(DECIMAL128_MAX_PRECISION, places))
        };
        given.into_iter().map(decimal).collect()
    }

    /// The rows of `generate_series` as a list.
    pub(super) fn series_list(&mut self, arguments: Vec<Expr>) -> Result<Expr> {
        let name = if self.is_own_series("generate_series", &arguments)? {
            "series"
        } else {
            "generate_series"
        };
        self.call(name, arguments)
    }

    /// Whether [`Self::series_arguments`] has chosen our function, and not DataFusion's.
    fn is_own_series(&self, name: &str, arguments: &[Expr]) -> Result<bool> {
        let [first, _, _, ..] = arguments else { return Ok(false) };
        Ok(name != "range" && self.type_of(first)? != DataType::Int64)
    }

    /// DataFusion's series count nanoseconds or 64-bit integers.
    pub(super) fn series_bounds(&mut self, bounds: Vec<Expr>) -> Result<Vec<Expr>> {
        let types: Vec<_> = bounds.iter().map(|it| self.type_of(it)).try_collect()?;
        let zones = types.iter().filter_map(|it| match it {
            DataType::Timestamp(_, zone) => Some(zone.clone()),
            DataType::Date32 | DataType::Date64 => Some(None),
            _ => None,
        });
        let (of_ends, of_step) = match zones.reduce(Option::or) {
            Some(zone) => (DataType::Timestamp(TimeUnit::Nanosecond, zone), INTERVAL),
            None if types.iter().any(has_fraction) => {
                return Err(Error::unsupported("a range of fractions"));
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
        // `now()` has no value yet, and must have the same one throughout the query.
        let is_now =
            |it: &Expr| Ok(matches!(it, Expr::ScalarFunction(call) if call.name() == "now"));
        let is_own = self.is_own_series(name, bounds)?;
        if is_own && bounds.iter().any(|it| it.exists(is_now).unwrap_or(true)) {
            return Ok(None);
        }
        let known: Vec<_> = bounds.iter().map(|it| self.constant(it)).try_collect()?;
        let values: Option<Vec<_>> =
            known.into_iter().map(|it| it.filter(|it| !it.is_null())).collect();
        let session = self.context.session;
        let Some((values, function)) = values.zip(session.table_functions().get(name)) else {
            return Ok(None);
        };
        let rows = if is_own {
            streamed_series(values)?
        } else {
            let bounds = values.into_iter().map(lit).collect_vec();
            function.create_table_provider_with_args(TableFunctionArgs::new(&bounds, session))?
        };
        let mut series = self.context.provided(format!("{name}()"), rows);
        series.columns.iter_mut().for_each(|it| it.other_name = Some(name.to_owned()));
        Ok(Some(series))
    }
}

fn has_fraction(number: &DataType) -> bool {
    number.is_floating()
        || matches!(number, DataType::Decimal128(_, 1..) | DataType::Decimal256(_, 1..))
}
