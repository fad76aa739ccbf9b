//! Writes scalar expressions.

use std::collections::HashMap;

use datafusion::arrow::datatypes::{DataType, FieldRef};
use datafusion::common::{Column, ExprSchema, plan_datafusion_err};
use datafusion::logical_expr::expr::{Between, Case, InList, Like};
use datafusion::logical_expr::utils::split_binary;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator};
use datafusion::scalar::ScalarValue;
use itertools::Itertools;

use super::{SqlDialect, Term, is_lossless, like_parts};
use crate::{Attribute, Exact, Refusal, can_fail, param, split_by_failure};

/// Engines parse and evaluate by recursion; SQLite stops at a depth of 1,000.
const MAX_DEPTH: usize = 100;

/// The SQL that stands for each attribute, by name.
#[derive(Clone, Debug, Default)]
pub(super) struct Terms(HashMap<String, (Attribute, Term)>);

impl Terms {
    pub(super) fn define(&mut self, attribute: &Attribute, term: Term) {
        self.0.insert(attribute.name().clone(), (attribute.clone(), term));
    }

    pub(super) fn get(&self, name: &str) -> Exact<&Term> {
        let found = self.0.get(name).map(|(_, term)| term);
        found.ok_or_else(|| Refusal::new(format!("{name} is not in the statement")))
    }

    pub(super) fn extend(&mut self, other: Self) {
        self.0.extend(other.0);
    }
}

impl ExprSchema for Terms {
    fn field_from_column(&self, column: &Column) -> datafusion::error::Result<&FieldRef> {
        let found = self.0.get(&column.name).map(|(attribute, _)| attribute);
        found.ok_or_else(|| plan_datafusion_err!("{column} is not in the statement"))
    }
}

#[derive(Clone, Copy)]
pub(super) struct Expressions<'a> {
    pub(super) dialect: &'a dyn SqlDialect,
    pub(super) terms: &'a Terms,
    depth: usize,
}

impl<'a> Expressions<'a> {
    pub(super) fn new(dialect: &'a dyn SqlDialect, terms: &'a Terms) -> Self {
        Self { dialect, terms, depth: 0 }
    }

    pub(super) fn term(self, expr: &Expr) -> Exact<Term> {
        if self.depth > MAX_DEPTH {
            return Err(Refusal::new("the expression is nested too deeply"));
        }
        let inner = Self { depth: self.depth + 1, ..self };
        match expr {
            Expr::Alias(alias) => inner.term(&alias.expr),
            Expr::Column(column) => self.terms.get(&column.name).cloned(),
            Expr::Literal(value, _) => self.constant(value),
            // The statement is written again, and checked again, once the value is known.
            Expr::Placeholder(parameter) => self.constant(
                &param::example(parameter).ok_or_else(|| Refusal::inexact("this parameter"))?,
            ),
            Expr::Cast(cast) => inner.cast(&cast.expr, cast.field.data_type()),
            Expr::TryCast(cast)
                if is_lossless(&self.type_of(&cast.expr)?, cast.field.data_type()) =>
            {
                inner.cast(&cast.expr, cast.field.data_type())
            }
            _ => {
                let returns = self.type_of(expr)?;
                Ok(Term::computed(inner.computation(expr, &returns)?, &returns))
            }
        }
    }

    /// See [`SqlDialect::value`].
    pub(super) fn value(self, expr: &Expr) -> Exact {
        self.dialect.value(&self.term(expr)?)
    }

    /// A predicate that filters rows, with any implied predicate that lets the engine use an index.
    pub(super) fn condition(self, expr: &Expr) -> Exact {
        let exact = self.value(expr)?;
        Ok(match self.implied(expr) {
            Some(implied) => format!("({implied} AND {exact})"),
            None => exact,
        })
    }

    fn implied(self, expr: &Expr) -> Option<String> {
        use Operator as Op;
        let compare = |left, op, right| {
            self.dialect.implied(&self.operand(left).ok()?, op, &self.operand(right).ok()?)
        };
        let both = |left: Option<String>, right: Option<String>| {
            left.into_iter().chain(right).reduce(|left, right| format!("({left} AND {right})"))
        };
        match expr {
            Expr::BinaryExpr(BinaryExpr { left, op, right }) => match op {
                Op::And => both(self.implied(left), self.implied(right)),
                Op::Or => Some(format!("({} OR {})", self.implied(left)?, self.implied(right)?)),
                Op::Eq | Op::Lt | Op::LtEq | Op::Gt | Op::GtEq => compare(left, *op, right),
                _ => None,
            },
            Expr::Between(Between { expr, negated: false, low, high }) => {
                both(compare(expr, Op::GtEq, low), compare(expr, Op::LtEq, high))
            }
            _ => None,
        }
    }

    /// An operand of a comparison, without the casts that the engine does not need there.
    pub(super) fn operand(self, expr: &Expr) -> Exact<Term> {
        if let Expr::Cast(cast) = expr {
            let (from, to) = (self.type_of(&cast.expr)?, cast.field.data_type());
            if is_lossless(&from, to) && self.dialect.compares_across(&from, to) {
                return self.operand(&cast.expr);
            }
        }
        self.term(expr)
    }

    pub(super) fn type_of(self, expr: &Expr) -> Exact<DataType> {
        crate::type_of(expr, self.terms).map_err(|error| Refusal::new(error.to_string()))
    }

    fn constant(self, value: &ScalarValue) -> Exact<Term> {
        Ok(Term::constant(self.dialect.literal(value)?, value.clone()))
    }

    fn cast(self, expr: &Expr, to: &DataType) -> Exact<Term> {
        let term = self.term(expr)?;
        if &term.data_type == to || (term.data_type.is_string() && to.is_string()) {
            return Ok(term);
        }
        let cast = Term::computed(self.dialect.cast(&term, to)?, to);
        let widened_from = is_lossless(&term.data_type, to).then(|| Box::new(term));
        Ok(Term { widened_from, ..cast })
    }

    fn computation(self, expr: &Expr, returns: &DataType) -> Exact {
        let postfix = |operand: &Expr, test: &str| Ok(format!("({} {test})", self.value(operand)?));
        match expr {
            Expr::BinaryExpr(binary) => self.binary(binary, returns),
            Expr::Not(operand) => Ok(negated(self.value(operand)?, true)),
            Expr::IsNull(operand) | Expr::IsUnknown(operand) => postfix(operand, "IS NULL"),
            Expr::IsNotNull(operand) | Expr::IsNotUnknown(operand) => {
                postfix(operand, "IS NOT NULL")
            }
            Expr::IsTrue(operand) => postfix(operand, "IS TRUE"),
            Expr::IsFalse(operand) => postfix(operand, "IS FALSE"),
            Expr::IsNotTrue(operand) => postfix(operand, "IS NOT TRUE"),
            Expr::IsNotFalse(operand) => postfix(operand, "IS NOT FALSE"),
            // Subtracting from zero would turn a floating-point 0 into 0 rather than -0.
            Expr::Negative(operand) if returns.is_integer() || returns.is_decimal() => {
                let zero = ScalarValue::new_zero(returns).map_err(Refusal::inexact)?;
                let (zero, operand) = (self.constant(&zero)?, self.term(operand)?);
                self.dialect.arithmetic(Operator::Minus, &zero, &operand, returns)
            }
            Expr::Between(Between { expr, negated: not, low, high }) => {
                let low = self.order(expr, Operator::GtEq, low)?;
                let high = self.order(expr, Operator::LtEq, high)?;
                Ok(negated(format!("({low} AND {high})"), *not))
            }
            Expr::InList(list) => self.in_list(list),
            Expr::Like(like) => self.like(like),
            Expr::Case(case) => self.case(case),
            Expr::ScalarFunction(call) if matches!(call.name(), "coalesce" | "first_not_null") => {
                let values: Vec<String> =
                    call.args.iter().map(|it| self.value(it)).try_collect()?;
                Ok(format!("COALESCE({})", values.join(", ")))
            }
            Expr::ScalarFunction(call) => {
                let arguments: Vec<Term> =
                    call.args.iter().map(|it| self.term(it)).try_collect()?;
                self.dialect.function(call.name(), &arguments, returns)
            }
            other => Err(Refusal::inexact(other.variant_name())),
        }
    }

    fn binary(self, binary: &BinaryExpr, returns: &DataType) -> Exact {
        use Operator as Op;
        let BinaryExpr { left, op, right } = binary;
        match op {
            Op::And | Op::Or => self.connected(left, *op, right),
            Op::Eq | Op::NotEq => Ok(negated(self.equal(left, right)?, *op == Op::NotEq)),
            Op::IsNotDistinctFrom | Op::IsDistinctFrom => {
                let same =
                    self.dialect.not_distinct(&self.operand(left)?, &self.operand(right)?)?;
                Ok(negated(same, *op == Op::IsDistinctFrom))
            }
            Op::Lt | Op::LtEq | Op::Gt | Op::GtEq => self.order(left, *op, right),
            Op::Plus | Op::Minus | Op::Multiply | Op::Divide | Op::Modulo | Op::StringConcat => {
                self.dialect.arithmetic(*op, &self.term(left)?, &self.term(right)?, returns)
            }
            other => Err(Refusal::inexact(other)),
        }
    }

    /// Inside one condition, most engines test `AND` and `OR` from the left, and stop once they
    /// know. The others are made to by `CASE`.
    fn connected(self, left: &Expr, op: Operator, right: &Expr) -> Exact {
        let is_in_order = self.dialect.tests_from_the_left();
        if !can_fail(left, self.terms) && (is_in_order || !can_fail(right, self.terms)) {
            let left = self.value(left)?;
            return Ok(format!("({left} {op} {})", self.value(right)?));
        }
        let operands = [split_binary(left, op), split_binary(right, op)].concat();
        if operands.len() > MAX_DEPTH {
            return Err(Refusal::new("the expression is nested too deeply"));
        }
        let (safe, fallible) = split_by_failure(operands, self.terms);
        let operands: Vec<String> =
            safe.iter().chain(&fallible).map(|it| self.value(it)).try_collect()?;
        let joined = |operands: &[String]| format!("({})", operands.join(&format!(" {op} ")));
        if is_in_order || safe.is_empty() {
            return Ok(joined(&operands));
        }
        let (safe, all) = (joined(&operands[..safe.len()]), joined(&operands));
        let settled = if op == Operator::Or { "TRUE" } else { "FALSE" };
        Ok(format!("(CASE WHEN {safe} IS {settled} THEN {settled} ELSE {all} END)"))
    }

    fn equal(self, left: &Expr, right: &Expr) -> Exact {
        let (left, right) = (self.operand(left)?, self.operand(right)?);
        match left.constant {
            Some(_) => self.dialect.equals(&right, &[left]),
            None => self.dialect.equals(&left, &[right]),
        }
    }

    fn order(self, left: &Expr, op: Operator, right: &Expr) -> Exact {
        let left = self.dialect.ordered(&self.operand(left)?)?;
        Ok(format!("({left} {op} {})", self.dialect.ordered(&self.operand(right)?)?))
    }

    fn in_list(self, InList { expr, list, negated: not }: &InList) -> Exact {
        let left = self.operand(expr)?;
        // DataFusion looks floats up in a list by their bits, which tells 0 from -0.
        if list.is_empty() || left.data_type.is_floating() {
            return Err(Refusal::inexact("this IN list"));
        }
        let list: Vec<Term> = list.iter().map(|item| self.operand(item)).try_collect()?;
        Ok(negated(self.dialect.equals(&left, &list)?, *not))
    }

    fn like(self, like: &Like) -> Exact {
        if like.case_insensitive || like.escape_char.is_some_and(|escape| escape != '\\') {
            return Err(Refusal::inexact("ILIKE, or LIKE with another escape,"));
        }
        let pattern = self.term(&like.pattern)?;
        let pattern = pattern.as_text().ok_or_else(|| Refusal::inexact("a computed pattern"))?;
        let matches = self.dialect.like(&self.term(&like.expr)?, &like_parts(pattern)?)?;
        Ok(negated(matches, like.negated))
    }

    fn case(self, case: &Case) -> Exact {
        let mut sql = String::from("(CASE");
        for (when, then) in &case.when_then_expr {
            let when = match &case.expr {
                Some(subject) => self.equal(subject, when)?,
                None => self.value(when)?,
            };
            sql += &format!(" WHEN {when} THEN {}", self.value(then)?);
        }
        if let Some(otherwise) = &case.else_expr {
            sql += &format!(" ELSE {}", self.value(otherwise)?);
        }
        Ok(sql + " END)")
    }
}

fn negated(predicate: String, negate: bool) -> String {
    if negate { format!("(NOT {predicate})") } else { predicate }
}
