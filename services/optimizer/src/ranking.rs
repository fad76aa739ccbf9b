//! Recognizes a top-N for each group: a filter that keeps the first ranks of each partition.
//!
//! `DISTINCT ON`, a `LIMIT` in a correlated subquery and `row_number() OVER (…) <= 3` all have this form.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::expr::WindowFunction;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator as BinaryOperator, SortExpr};
use tributary_ir::Operator;

pub(crate) struct TopRanks<'a> {
    pub(crate) call: &'a WindowFunction,
    /// The position of the predicate that bounds the rank.
    pub(crate) predicate: usize,
    /// The greatest rank that is kept.
    pub(crate) end: usize,
    /// How many ranks are kept.
    pub(crate) count: usize,
}

impl<'a> TopRanks<'a> {
    /// The window must have no other function, since that would see the rows that are not kept.
    pub(crate) fn of(predicates: &[Expr], window: &'a Operator) -> Option<Self> {
        let Operator::Window(calls) = window else { return None };
        let [(rank, Expr::WindowFunction(call))] = calls.as_slice() else { return None };
        matches!(call.fun.name(), "row_number" | "rank" | "dense_rank").then_some(())?;
        let bounded = |(at, predicate): (usize, &Expr)| {
            let Expr::BinaryExpr(BinaryExpr { left, op, right }) = predicate else { return None };
            let subject = match left.as_ref() {
                Expr::Cast(cast) if cast.field.data_type().is_numeric() => &cast.expr,
                other => other,
            };
            (subject.try_as_col()?.name == *rank.name()).then_some(())?;
            let bound = whole_number(right.as_literal()?)?;
            let (end, count) = match op {
                BinaryOperator::Eq => (bound, 1),
                BinaryOperator::LtEq => (bound, bound),
                BinaryOperator::Lt => (bound - 1, bound - 1),
                _ => return None,
            };
            (end > 0).then_some(Self { call, predicate: at, end, count })
        };
        predicates.iter().enumerate().filter_map(bounded).min_by_key(|it| it.end)
    }

    pub(crate) fn is_row_number(&self) -> bool {
        self.call.fun.name() == "row_number"
    }

    pub(crate) fn partition(&self) -> &'a [Expr] {
        &self.call.params.partition_by
    }

    pub(crate) fn order(&self) -> &'a [SortExpr] {
        &self.call.params.order_by
    }
}

/// Only a small positive one, which every numeric type holds exactly.
fn whole_number(value: &ScalarValue) -> Option<usize> {
    let whole = value.cast_to(&DataType::UInt16).ok().filter(|_| value.data_type().is_numeric())?;
    (whole.cast_to(&value.data_type()).ok()? == *value).then_some(())?;
    u16::try_from(whole).ok().filter(|it| *it > 0).map(usize::from)
}
