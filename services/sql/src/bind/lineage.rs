//! Tracks facts about a value's PostgreSQL type that its Arrow type does not capture.
//!
//! `extract` returns an integer here but a fraction in PostgreSQL, so `extract(minute FROM t) / 60`
//! must be 0.5 at half past. `row_number()` is unsigned here, and so becomes a decimal beside
//! signed integers, but `(row_number() OVER () - 1) / 10` must stay an integer. [`Origin`] lists
//! the rest.

use std::collections::{HashMap, HashSet};

use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::ScalarValue;
use datafusion::logical_expr::{Cast, Expr, Operator};
use tributary_functions::decimal::{DIVIDE, MEAN, MULTIPLY};
use tributary_ir::{Attribute, Renaming};

use super::catalog::Aliases;
use super::digits::Digits;
use super::time::is_widened;

/// Functions that keep their arguments' type: they return one argument, or a sum of them.
const KEEP_TYPE: &str = "abs ceil coalesce first_value floor greatest lag last_value lead least \
    max min nth_value nullif nvl round single_row sum trunc";
/// Functions whose results are unsigned in DataFusion.
const RANKS: &str = "array_length array_ndims array_position cardinality dense_rank ntile rank regr_count row_number";
/// SQLite stores all of these in 64 bits.
const NARROW_INTEGERS: [&str; 7] =
    ["int", "int2", "int4", "integer", "mediumint", "smallint", "tinyint"];

/// The field name that marks a cast as explicit, which means that the user chose the type.
pub(super) const WRITTEN: &str = "written";
/// The field name that marks an explicit cast to `numeric` without a scale.
pub(super) const WRITTEN_UNSCALED: &str = "unscaled";

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Origin {
    Extracted,
    Rank,
    /// A `bigint` in PostgreSQL. The Arrow type cannot show that, since `n + 1` is always 64 bits.
    Bigint,
    /// A `numeric` in PostgreSQL, but an integer or a float here: a sum of `bigint`s, or a mean of
    /// integers.
    Numeric,
    /// `round` of an integer, which is a float in PostgreSQL.
    Whole,
    /// A float both here and in PostgreSQL.
    Float,
    /// A quotient of decimals, whose last places mean little.
    Quotient,
    /// A `numeric` without a scale.
    Unscaled,
    /// Declared with more digits before the point than a 38-digit quotient can have.
    Vast,
    /// MySQL's `BOOLEAN` or `bit(1)`: a number that also serves as a condition.
    Flag,
}

impl Origin {
    const ALL: [Self; 10] = {
        use Origin::*;
        [Extracted, Rank, Bigint, Numeric, Whole, Float, Quotient, Unscaled, Vast, Flag]
    };

    /// Whether a column or a cast of this declared type has this origin.
    fn is_declared_by(self, data_type: &DataType) -> bool {
        match self {
            Self::Bigint => {
                matches!(data_type, DataType::Int64 | DataType::UInt32 | DataType::UInt64)
            }
            Self::Float => data_type.is_floating(),
            Self::Vast => Digits::of_type(data_type).is_some_and(Digits::is_vast),
            _ => false,
        }
    }

    fn is_of_literal(self, value: &ScalarValue) -> bool {
        match (self, value) {
            (Self::Bigint, ScalarValue::Int64(Some(it))) => i32::try_from(*it).is_err(),
            (Self::Vast, _) => Digits::of_value(value).is_some_and(Digits::is_vast),
            _ => false,
        }
    }
}

#[derive(Default)]
pub(crate) struct Lineage {
    pub(crate) aliases: Aliases,
    attributes: HashMap<Origin, HashSet<String>>,
    /// See [`Self::places`].
    places: HashMap<String, i8>,
    /// See [`Self::has_whole_micros`]. It must hold for each branch of a union.
    whole_micros: HashMap<String, bool>,
}

impl Lineage {
    pub(crate) fn note(&mut self, attribute: &Attribute, value: &Expr) {
        self.aliases.note(attribute, value);
        for origin in Origin::ALL {
            if self.has(origin, value) {
                self.add(origin, attribute);
            }
        }
        if matches!(attribute.data_type(), DataType::Timestamp(TimeUnit::Nanosecond, _)) {
            let has_whole_micros = self.has_whole_micros(value);
            *self.whole_micros.entry(attribute.name().clone()).or_insert(true) &= has_whole_micros;
        }
        if let Some(places) = self.places(value) {
            self.places.insert(attribute.name().clone(), places);
        }
    }

    /// A table's column, with the engine's name for its type.
    pub(crate) fn note_stored(&mut self, attribute: &Attribute, native_type: &str) {
        let is_narrow = *attribute.data_type() == DataType::Int64
            && NARROW_INTEGERS.iter().any(|it| it.eq_ignore_ascii_case(native_type));
        for origin in Origin::ALL {
            if origin.is_declared_by(attribute.data_type()) && !is_narrow {
                self.add(origin, attribute);
            }
        }
        if attribute.data_type().is_integer() && matches!(native_type, "tinyint(1)" | "bit(1)") {
            self.add(Origin::Flag, attribute);
        }
    }

    pub(crate) fn note_copies(&mut self, renaming: &Renaming) {
        self.aliases.note_copies(renaming);
        for (name, copy) in renaming {
            for known in self.attributes.values_mut().filter(|it| it.contains(name)) {
                known.insert(copy.name().clone());
            }
            if let Some(&holds) = self.whole_micros.get(name) {
                self.whole_micros.insert(copy.name().clone(), holds);
            }
            if let Some(&places) = self.places.get(name) {
                self.places.insert(copy.name().clone(), places);
            }
        }
    }

    fn add(&mut self, origin: Origin, attribute: &Attribute) {
        self.attributes.entry(origin).or_default().insert(attribute.name().clone());
    }

    pub(super) fn is_extracted(&self, expr: &Expr) -> bool {
        self.has(Origin::Extracted, expr)
    }

    /// Whether the value comes from `now()` or the like: typed in nanoseconds, but only precise to
    /// microseconds.
    pub(super) fn has_whole_micros(&self, mut expr: &Expr) -> bool {
        loop {
            expr = match expr {
                Expr::Column(it) => return self.whole_micros.get(&it.name) == Some(&true),
                Expr::ScalarFunction(call) => match (call.name(), call.args.as_slice()) {
                    ("date_trunc", [_, moment]) => moment,
                    (name, _) => return name == "now",
                },
                Expr::BinaryExpr(sum) if matches!(sum.op, Operator::Plus | Operator::Minus) => {
                    &sum.left
                }
                other => return is_widened(other),
            };
        }
    }

    pub(super) fn is_flag(&self, expr: &Expr) -> bool {
        self.has(Origin::Flag, expr)
    }

    pub(super) fn is_rank(&self, expr: &Expr) -> bool {
        self.has(Origin::Rank, expr)
    }

    /// Whether an integer or a float is a `numeric` in PostgreSQL.
    pub(super) fn is_numeric(&self, expr: &Expr) -> bool {
        (self.has(Origin::Numeric, expr) || self.is_extracted(expr))
            && !self.has(Origin::Float, expr)
    }

    /// Whether a decimal is a `numeric` without a scale, although its type has one.
    pub(crate) fn is_unscaled(&self, expr: &Expr) -> bool {
        self.has(Origin::Unscaled, expr)
    }

    /// Whether a cast that changes no Arrow type still changes what is known of a value.
    pub(super) fn is_changed_by_cast(&self, expr: &Expr, to: &DataType) -> bool {
        self.aliases.of(expr).is_some()
            || Origin::ALL.iter().any(|it| self.has(*it, expr) != it.is_declared_by(to))
    }

    /// The scale that `round` or `trunc` asked for. PostgreSQL prints exactly that many places.
    pub(super) fn places(&self, expr: &Expr) -> Option<i8> {
        match expr {
            Expr::Column(column) => self.places.get(&column.name).copied(),
            Expr::ScalarFunction(call) if matches!(call.name(), "round" | "trunc") => {
                let Some(places) = call.args.get(1) else { return Some(0) };
                let places = match places {
                    Expr::Cast(cast) => cast.expr.as_literal(),
                    other => other.as_literal(),
                };
                i8::try_from(places?.cast_to(&DataType::Int8).ok()?).ok().map(|it| it.max(0))
            }
            _ => None,
        }
    }

    pub(super) fn has(&self, origin: Origin, expr: &Expr) -> bool {
        let has = |it: &Expr| self.has(origin, it);
        match expr {
            Expr::Column(it) => {
                self.attributes.get(&origin).is_some_and(|all| all.contains(&it.name))
            }
            Expr::Literal(value, _) => origin.is_of_literal(value),
            Expr::Negative(operand) => has(operand),
            Expr::Cast(Cast { expr: operand, field }) => match (field.name().as_str(), origin) {
                (WRITTEN, _) => origin.is_declared_by(field.data_type()),
                (WRITTEN_UNSCALED, Origin::Quotient | Origin::Vast) => has(operand),
                (WRITTEN_UNSCALED, _) => origin == Origin::Unscaled,
                _ => has(operand),
            },
            Expr::BinaryExpr(it) if it.op.is_numerical_operators() => {
                has(&it.right) || has(&it.left)
            }
            Expr::Case(case) => {
                case.when_then_expr.iter().map(|it| &it.1).chain(&case.else_expr).any(|it| has(it))
            }
            Expr::ScalarFunction(it) => self.call_has(origin, it.name(), &it.args),
            Expr::AggregateFunction(it) => self.call_has(origin, it.func.name(), &it.params.args),
            Expr::WindowFunction(it) => self.call_has(origin, it.fun.name(), &it.params.args),
            _ => false,
        }
    }

    fn call_has(&self, origin: Origin, name: &str, arguments: &[Expr]) -> bool {
        use Origin::*;
        let name = name.split("_exclude_").next().unwrap_or(name);
        let any = |arguments: &[Expr]| arguments.iter().any(|it| self.has(origin, it));
        match (origin, name, arguments) {
            (Extracted, "date_part", _)
            | (Bigint, "count" | "sum", _)
            | (Numeric, "factorial", _)
            | (Numeric, "round" | "trunc", [_, _])
            | (Float, "random" | "pi", _)
            | (Quotient, DIVIDE | MEAN, _) => true,
            (Rank, ..) if RANKS.split(' ').any(|it| it == name) => true,
            (Bigint, "row_number" | "rank" | "dense_rank" | "regr_count", _) => true,
            (Numeric, "sum", [summand]) if self.has(Bigint, summand) => true,
            (Whole, "round", [_]) => true,
            (Numeric, "avg", [value]) => !self.has(Float, value),
            (Quotient | Unscaled, "round" | "ceil" | "floor", _) => false,
            (Quotient | Unscaled | Vast, DIVIDE | MEAN | MULTIPLY, [operands @ .., _]) => {
                any(operands)
            }
            (Float, ..) => !matches!(name, "count" | "date_part") && any(arguments),
            _ => KEEP_TYPE.split(' ').any(|it| it == name) && any(arguments),
        }
    }
}
