//! Expressions. Each is given its casts as soon as its operands are bound.

use std::ops::ControlFlow;

use datafusion::arrow::datatypes::DataType;
use datafusion::logical_expr::expr::{Between, InList, Like};
use datafusion::logical_expr::{Case, Expr, Operator, TryCast, when};
use datafusion::sql::sqlparser::ast::{self, CaseWhen, CastKind, visit_expressions};
use datafusion::sql::sqlparser::tokenizer::Location;
use itertools::Itertools;
use tributary_functions::text_type::has_text_type;
use tributary_ir::size;

use super::catalog::oid_alias;
use super::coerce::is_untyped;
use super::number::names_unscaled;
use super::operator::comparison;
use super::query::first_select;
use super::row::is_row;
use super::types::type_name;
use super::{Binder, with_stack};
use crate::spelling::{defined, identifiers};
use crate::sugar::desugar;
use crate::{Error, Result, SqlState};

impl Binder<'_, '_> {
    pub(super) fn expr(&mut self, mut written: ast::Expr) -> Result<Expr> {
        let position = start(&written);
        self.type_substr_bounds(&written).map_err(|it| it.at(position))?;
        let is_operator = !matches!(written, ast::Expr::Value(_));
        let bound = with_stack(|| desugar(&mut written).and_then(|()| self.desugared(written)));
        let bound = bound.map_err(|it| it.at(position))?;
        self.context.count_operators(is_operator.into())?;
        Ok(bound)
    }

    pub(super) fn exprs(&mut self, written: Vec<ast::Expr>) -> Result<Vec<Expr>> {
        written.into_iter().map(|it| self.expr(it)).collect()
    }

    /// Binds an expression that must be boolean. `user` names the clause or operator, for errors.
    pub(super) fn condition(&mut self, written: ast::Expr, user: &str) -> Result<Expr> {
        let position = start(&written);
        let condition = self.expr(written)?;
        match self.type_of(&condition)? {
            DataType::Boolean | DataType::Null => {}
            _ if is_untyped(&condition) || self.context.lineage.is_flag(&condition) => {}
            other => {
                let message =
                    format!("the argument of {user} must be boolean, not {}", type_name(&other));
                return Err(Error::new(SqlState::DatatypeMismatch, message).at(position));
            }
        }
        self.cast(condition, &DataType::Boolean).map_err(|it| it.at(position))
    }

    fn desugared(&mut self, written: ast::Expr) -> Result<Expr> {
        use ast::Expr as Written;
        let negated = |expr: Expr, is_negated: bool| if is_negated { !expr } else { expr };
        match written {
            Written::Identifier(name) => self.column(&[name]),
            Written::CompoundIdentifier(parts) => self.column(&parts),
            Written::CompoundFieldAccess { root, access_chain } => self.access(*root, access_chain),
            Written::QualifiedWildcard(name, _) => self.whole_row(&identifiers(&name)),
            Written::Value(literal) => self.literal(literal.value),
            Written::Interval(interval) => self.interval(interval),
            Written::TypedString(typed) if let Some(alias) = oid_alias(&typed.data_type) => {
                let name = self.literal(typed.value.value)?;
                self.cast_to_alias(name, alias)
            }
            Written::TypedString(typed) => {
                let text = self.literal(typed.value.value)?;
                self.cast(text, &self.data_type(&typed.data_type)?)
            }
            Written::Nested(inner) => self.expr(*inner),
            Written::Cast { expr, ref data_type, .. } if let Some(alias) = oid_alias(data_type) => {
                let value = self.expr(*expr)?;
                self.cast_to_alias(value, alias)
            }
            Written::Cast { kind, expr, data_type: to, format: None, array: false } => {
                let is_unscaled = names_unscaled(&to);
                let (value, to) = (self.expr(*expr)?, self.data_type(&to)?);
                match kind {
                    CastKind::Cast | CastKind::DoubleColon if is_unscaled => {
                        self.unscaled_cast(value, &to)
                    }
                    CastKind::Cast | CastKind::DoubleColon => self.written_cast(value, &to),
                    _ if has_text_type(&to) => {
                        Err(Error::unsupported(format_args!("TRY_CAST to {}", type_name(&to))))
                    }
                    _ => Ok(Expr::TryCast(TryCast::new(Box::new(self.as_text(value)?), to))),
                }
            }
            Written::Collate { expr, collation } => {
                match identifiers(&collation).last().map(defined) {
                    Some(name) if BYTE_ORDERS.iter().any(|it| it.eq_ignore_ascii_case(&name)) => {
                        self.expr(*expr)
                    }
                    _ => Err(Error::unsupported(format_args!("the collation {collation}"))),
                }
            }
            Written::BinaryOp { left, op, right } => self.binary_operator(*left, op, *right),
            Written::UnaryOp { op, expr } => self.unary_operator(op, *expr),
            Written::IsNull(operand) => self.null_test(*operand, Expr::is_null),
            Written::IsNotNull(operand) => self.null_test(*operand, Expr::is_not_null),
            Written::IsTrue(operand) => self.truth_test(*operand, Expr::is_true),
            Written::IsNotTrue(operand) => self.truth_test(*operand, Expr::is_not_true),
            Written::IsFalse(operand) => self.truth_test(*operand, Expr::is_false),
            Written::IsNotFalse(operand) => self.truth_test(*operand, Expr::is_not_false),
            Written::IsUnknown(operand) => self.truth_test(*operand, Expr::is_null),
            Written::IsNotUnknown(operand) => self.truth_test(*operand, Expr::is_not_null),
            Written::IsDistinctFrom(a, b) => self.comparison(*a, Operator::IsDistinctFrom, *b),
            Written::IsNotDistinctFrom(a, b) => {
                self.comparison(*a, Operator::IsNotDistinctFrom, *b)
            }
            Written::Between { expr, negated: not, low, high } if is_row(&expr) => {
                let from = self.comparison(*expr.clone(), Operator::GtEq, *low)?;
                Ok(negated(from.and(self.comparison(*expr, Operator::LtEq, *high)?), not))
            }
            Written::Between { expr, negated, low, high } => {
                let (value, low, high) = (self.expr(*expr)?, self.expr(*low)?, self.expr(*high)?);
                self.typed(Expr::Between(Between::new(
                    value.into(),
                    negated,
                    low.into(),
                    high.into(),
                )))
            }
            Written::InList { expr, list, negated: not } if is_row(&expr) => {
                Ok(negated(self.row_in_list(*expr, list)?, not))
            }
            Written::InList { expr, list, negated } => {
                let (value, list) = (self.expr(*expr)?, self.exprs(list)?);
                self.typed(Expr::InList(InList::new(value.into(), list, negated)))
            }
            Written::Like { negated, any: false, expr, pattern, escape_char: None } => {
                self.like_test(*expr, *pattern, negated, false)
            }
            Written::ILike { negated, any: false, expr, pattern, escape_char: None } => {
                self.like_test(*expr, *pattern, negated, true)
            }
            Written::Case { operand, conditions, else_result, .. } => {
                let outer = self.frame().guards.len();
                let case = self.case(operand.map(|it| *it), conditions, else_result.map(|it| *it));
                self.frame().guards.truncate(outer);
                case
            }
            Written::Function(call) => self.function(call),
            Written::Tuple(fields) => {
                let fields = self.exprs(fields)?;
                self.call("struct", fields)
            }
            Written::Subquery(query) => self.scalar_subquery(*query),
            Written::Exists { subquery, negated: not } => Ok(negated(self.exists(*subquery)?, not)),
            Written::InSubquery { expr, subquery, negated: not } => {
                Ok(negated(self.quantified(*expr, Operator::Eq, *subquery, false)?, not))
            }
            Written::AnyOp { left, compare_op, right, .. } => {
                self.quantified(*left, comparison(&compare_op)?, subquery(*right)?, false)
            }
            Written::AllOp { left, compare_op, right } => {
                self.quantified(*left, comparison(&compare_op)?, subquery(*right)?, true)
            }
            other => Err(Error::unsupported(format_args!(
                "the expression {other:.100}",
                other = other.to_string()
            ))),
        }
    }

    fn truth_test(&mut self, operand: ast::Expr, test: fn(Expr) -> Expr) -> Result<Expr> {
        let operand = self.expr(operand)?;
        Ok(test(self.cast(operand, &DataType::Boolean)?))
    }

    pub(super) fn like_test(
        &mut self,
        value: ast::Expr,
        pattern: ast::Expr,
        negated: bool,
        ignores_case: bool,
    ) -> Result<Expr> {
        let operands = [self.expr(value)?, self.expr(pattern)?];
        let [value, pattern] = self.matchable(operands)?;
        self.typed(Expr::Like(Like::new(negated, value.into(), pattern.into(), None, ignores_case)))
    }

    fn case(
        &mut self,
        operand: Option<ast::Expr>,
        written: Vec<CaseWhen>,
        otherwise: Option<ast::Expr>,
    ) -> Result<Expr> {
        let has_subquery = has_subquery(&written) || has_subquery(&otherwise);
        let operand = operand.map(|it| self.expr(it)).transpose()?;
        let mut branches = Vec::new();
        for CaseWhen { condition, result } in written {
            let when = self.expr(condition)?;
            let when = if operand.is_some() { when } else { self.cast(when, &DataType::Boolean)? };
            let guard = match &operand {
                _ if !has_subquery => None,
                Some(operand) => {
                    let operand = self.repeated(operand)?;
                    Some(self.binary(operand, Operator::Eq, when.clone())?)
                }
                None => Some(self.repeated(&when)?),
            };
            self.frame().guards.extend(guard);
            branches.push((Box::new(when), Box::new(self.expr(result)?)));
            let passed = self.frame().guards.pop_if(|_| has_subquery);
            self.frame().guards.extend(passed.map(Expr::is_not_true));
        }
        let otherwise = otherwise.map(|it| self.expr(it)).transpose()?;
        self.typed(Expr::Case(Case::new(operand.map(Box::new), branches, otherwise.map(Box::new))))
    }

    /// `x BETWEEN SYMMETRIC a AND b`.
    pub(super) fn between_symmetric(&mut self, operands: Vec<Expr>) -> Result<Expr> {
        // Sorting the bounds repeats them instead of the value, which may be such a test itself.
        if let [value, a, b] = &operands[..]
            && size(value) > MAX_REPEATED_RATIO * (size(a) + size(b))
            && !a.is_volatile()
            && !b.is_volatile()
            && let Expr::Between(test) = self.typed(value.clone().between(a.clone(), b.clone()))?
        {
            let rises = self.binary(*test.low.clone(), Operator::LtEq, *test.high.clone())?;
            let pick = |a: &Expr, b: &Expr| {
                when(rises.clone(), a.clone()).when(!rises.clone(), b.clone()).end()
            };
            let (low, high) = (pick(&test.low, &test.high)?, pick(&test.high, &test.low)?);
            return Ok(test.expr.between(low, high));
        }
        let mut between = |order: [usize; 3]| {
            let copies: Vec<_> = order
                .iter()
                .filter_map(|it| operands.get(*it))
                .map(|it| self.repeated(it))
                .try_collect()?;
            let Some((value, low, high)) = copies.into_iter().collect_tuple() else {
                return Err(Error::syntax("BETWEEN needs two bounds"));
            };
            self.typed(Expr::between(value, low, high))
        };
        Ok(between([0, 1, 2])?.or(between([0, 2, 1])?))
    }
}

/// How many times larger than its bounds the value of `BETWEEN SYMMETRIC` may be, if it is repeated.
const MAX_REPEATED_RATIO: usize = 16;

/// The collations that compare text by its bytes, as we do.
const BYTE_ORDERS: [&str; 6] = ["C", "POSIX", "C.UTF-8", "C.utf8", "ucs_basic", "default"];

fn subquery(written: ast::Expr) -> Result<ast::Query> {
    match written {
        ast::Expr::Subquery(query) => Ok(*query),
        _ => Err(Error::syntax("ANY and ALL take an array or a subquery")),
    }
}

fn has_subquery(written: &impl ast::Visit) -> bool {
    use ast::Expr::{Exists, InSubquery, Subquery};
    let found = visit_expressions(written, |part| match part {
        Subquery(_) | Exists { .. } | InSubquery { .. } => ControlFlow::Break(()),
        _ => ControlFlow::Continue(()),
    });
    found.is_break()
}

/// The position of an expression's first name or value. Line 0 means unknown.
pub(super) fn start(mut written: &ast::Expr) -> Location {
    use ast::Expr::*;
    loop {
        written = match written {
            Identifier(name) => return name.span.start,
            CompoundIdentifier(parts) if let Some(first) = parts.first() => {
                return first.span.start;
            }
            Function(call) if let Some(name) = call.name.0.first().and_then(|it| it.as_ident()) => {
                return name.span.start;
            }
            Value(literal) => return literal.span.start,
            TypedString(typed) => return typed.value.span.start,
            Case { case_token, .. } => return case_token.0.span.start,
            Subquery(query) | Exists { subquery: query, .. } => return first_select(&query.body),
            Tuple(fields) if let Some(first) = fields.first() => first,
            Interval(interval) => &interval.value,
            BinaryOp { left: first, .. }
            | AnyOp { left: first, .. }
            | AllOp { left: first, .. }
            | UnaryOp { expr: first, .. }
            | Cast { expr: first, .. }
            | Between { expr: first, .. }
            | InList { expr: first, .. }
            | InSubquery { expr: first, .. }
            | Like { expr: first, .. }
            | ILike { expr: first, .. }
            | Extract { expr: first, .. }
            | Substring { expr: first, .. }
            | Collate { expr: first, .. }
            | CompoundFieldAccess { root: first, .. }
            | IsDistinctFrom(first, _)
            | IsNotDistinctFrom(first, _)
            | IsNull(first)
            | IsNotNull(first)
            | Nested(first) => first,
            _ => return Location::empty(),
        };
    }
}
