//! Follows the results whose Arrow type would divide otherwise than their type in PostgreSQL.
//!
//! `extract` gives an integer here and a fraction there, so `extract(minute FROM t) / 60` is 0.5 at
//! half past. `row_number()` is unsigned here, and so becomes a decimal beside other integers, but
//! `(row_number() OVER () - 1) / 10` must stay whole.
//!
//! It also follows flags: MySQL's `BOOLEAN` and `bit(1)`, which are numbers that serve as conditions.

use std::collections::{HashMap, HashSet};

use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::logical_expr::{Expr, Operator};
use tributary_ir::{Attribute, Renaming};

use super::time::is_widened;

/// These give one of their arguments, or a sum of them.
const KEEP_TYPE: &str = "abs ceil coalesce first_value floor greatest lag last_value lead least \
    max min nth_value nullif nvl round single_row sum trunc";

#[derive(Default)]
pub(crate) struct Lineage {
    extracted: HashSet<String>,
    ranks: HashSet<String>,
    flags: HashSet<String>,
    /// See [`Self::has_whole_micros`]. It must hold for each branch of a union.
    whole_micros: HashMap<String, bool>,
}

impl Lineage {
    pub(super) fn note(&mut self, attribute: &Attribute, value: &Expr) {
        if self.is_extracted(value) {
            self.extracted.insert(attribute.name().clone());
        }
        if self.is_rank(value) {
            self.ranks.insert(attribute.name().clone());
        }
        if matches!(attribute.data_type(), DataType::Timestamp(TimeUnit::Nanosecond, _)) {
            let has_whole_micros = self.has_whole_micros(value);
            *self.whole_micros.entry(attribute.name().clone()).or_insert(true) &= has_whole_micros;
        }
        if self.is_flag(value) {
            self.flags.insert(attribute.name().clone());
        }
    }

    pub(crate) fn note_stored(
        &mut self,
        attribute: &Attribute,
        stored: &tributary_catalog::Column,
    ) {
        if stored.data_type.is_integer() && matches!(&*stored.native_type, "tinyint(1)" | "bit(1)")
        {
            self.flags.insert(attribute.name().clone());
        }
    }

    pub(super) fn note_copies(&mut self, renaming: &Renaming) {
        let copy =
            |(name, holds): (&String, &bool)| Some((renaming.get(name)?.name().clone(), *holds));
        let copies: Vec<_> = self.whole_micros.iter().filter_map(copy).collect();
        self.whole_micros.extend(copies);
        for known in [&mut self.extracted, &mut self.ranks, &mut self.flags] {
            let copies: Vec<_> = known.iter().filter_map(|it| renaming.get(it)).collect();
            known.extend(copies.into_iter().map(|it| it.name().clone()));
        }
    }

    pub(super) fn is_extracted(&self, expr: &Expr) -> bool {
        comes_from(expr, &["date_part"], &self.extracted)
    }

    /// Whether it comes from `now()` or the like, whose type counts nanoseconds that it never has.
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
        !self.flags.is_empty() && comes_from(expr, &[], &self.flags)
    }

    pub(super) fn is_rank(&self, expr: &Expr) -> bool {
        comes_from(expr, &["row_number", "rank", "dense_rank", "ntile"], &self.ranks)
    }
}

fn comes_from(expr: &Expr, functions: &[&str], attributes: &HashSet<String>) -> bool {
    let does = |it: &Expr| comes_from(it, functions, attributes);
    let call = |name: &str, arguments: &[Expr]| {
        functions.contains(&name)
            || (KEEP_TYPE.split(' ').any(|it| it == name) && arguments.iter().any(does))
    };
    match expr {
        Expr::Column(column) => attributes.contains(&column.name),
        Expr::Negative(operand) => does(operand),
        Expr::Cast(cast) => is_implicit(cast) && does(&cast.expr),
        Expr::BinaryExpr(it) if it.op.is_numerical_operators() => does(&it.right) || does(&it.left),
        Expr::Case(case) => {
            case.when_then_expr.iter().map(|it| &it.1).chain(&case.else_expr).any(|it| does(it))
        }
        Expr::ScalarFunction(it) => call(it.name(), &it.args),
        Expr::AggregateFunction(it) => call(it.func.name(), &it.params.args),
        Expr::WindowFunction(it) => call(it.fun.name(), &it.params.args),
        _ => false,
    }
}

/// The name by which a cast's field says that the user wrote it, and so chose the type.
pub(super) const WRITTEN: &str = "written";

fn is_implicit(cast: &datafusion::logical_expr::Cast) -> bool {
    cast.field.name() != WRITTEN
}
