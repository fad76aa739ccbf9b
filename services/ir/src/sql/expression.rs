//! Writes scalar expressions.

use std::collections::HashMap;

use datafusion::arrow::datatypes::{DataType, FieldRef};
use datafusion::common::{Column, ExprSchema, plan_datafusion_err};
use datafusion::logical_expr::expr::{Between, Case, InList, Like};
use datafusion::logical_expr::utils::split_binary;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator};
use datafusion::scalar::ScalarValue;
use itertools::Itertools;
use tributary_functions::{capitals_of, element_type, folded};

use super::call::Locator;
use super::{MadeFrom, ScalarCall, SqlDialect, Term, is_lossless, like_parts};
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

    pub(super) fn only<'a>(&self, attributes: impl Iterator<Item = &'a Attribute>) -> Self {
        let found = attributes.filter_map(|it| self.0.get_key_value(it.name()));
        Self(found.map(|(name, term)| (name.clone(), term.clone())).collect())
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
    locator: Locator<'a>,
    depth: usize,
}

impl<'a> Expressions<'a> {
    pub(super) fn new(dialect: &'a dyn SqlDialect, terms: &'a Terms, locator: Locator<'a>) -> Self {
        Self { dialect, terms, locator, depth: 0 }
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
            Expr::Case(case) => inner.case(case, &self.type_of(expr)?),
            Expr::ScalarFunction(call) if !matches!(call.name(), "coalesce" | "first_not_null") => {
                inner.scalar_call(call.name(), &call.args, &self.type_of(expr)?)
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

    pub(super) fn constant(self, value: &ScalarValue) -> Exact<Term> {
        Ok(Term::constant(self.dialect.literal(value)?, value.clone()))
    }

    fn cast(self, expr: &Expr, to: &DataType) -> Exact<Term> {
        let term = self.term(expr)?;
        if &term.data_type == to || (term.data_type.is_string() && to.is_string()) {
            return Ok(term);
        }
        let cast = Term::computed(self.dialect.cast(&term, to)?, to);
        let elements = element_type(&term.data_type).zip(element_type(to));
        let (from, to) = elements.unwrap_or((&term.data_type, to));
        // A percentile casts the array of a group's values, and the engine would cast each value.
        let is_group = |it: &std::sync::Arc<MadeFrom>| matches!(**it, MadeFrom::Group { .. });
        let made_from = term.made_from.clone().filter(|it| is_group(it) && to.is_floating());
        let widened_from = is_lossless(from, to).then(|| Box::new(term.clone()));
        Ok(Term { widened_from, made_from, ..cast })
    }

    fn scalar_call(self, name: &str, arguments: &[Expr], returns: &DataType) -> Exact<Term> {
        // The binder gives an instant the session's zone by a cast that changes only its type.
        if let ("to_char", [Expr::Cast(cast), pattern]) = (name, arguments)
            && let DataType::Timestamp(_, Some(zone)) = cast.field.data_type()
            && zone.contains('/')
        {
            let zone = self.constant(&zone.as_ref().into())?;
            let arguments = [self.term(&cast.expr)?, self.term(pattern)?, zone];
            return self.dialect.call(&self.describe("to_char_in_zone", &arguments, returns));
        }
        let arguments: Vec<Term> = arguments.iter().map(|it| self.term(it)).try_collect()?;
        self.dialect.call(&self.describe(name, &arguments, returns))
    }

    fn describe<'c>(self, name: &'c str, arguments: &'c [Term], of: &'c DataType) -> ScalarCall<'c>
    where
        'a: 'c,
    {
        let is_checked = matches!(self.locator, Locator::Found(_));
        ScalarCall { name, arguments, returns: of, is_checked, locator: self.locator }
    }

    /// `lower(text)`, where it is only compared with `wanted`. An engine whose `lower` is not ours
    /// need only map the letters that matter to that comparison.
    fn lowered(self, text: &Expr, wanted: &str) -> Exact<Term> {
        let arguments = [self.term(text)?];
        let lower = self.describe("lower", &arguments, &DataType::Utf8);
        let refusal = match self.dialect.call(&ScalarCall { is_checked: false, ..lower }) {
            Err(refusal) if folded(wanted).eq(wanted.chars()) => refusal,
            Err(_) => return self.dialect.call(&lower),
            exact => return exact,
        };
        let capitals = capitals_of(wanted);
        let small: String = folded(&capitals).collect();
        let [text] = arguments;
        let arguments = [text, self.constant(&capitals.into())?, self.constant(&small.into())?];
        self.dialect.call(&self.describe("translate", &arguments, &DataType::Utf8)).or(Err(refusal))
    }

    /// An operand that is compared with `others`, for equality or as a pattern.
    fn matched(self, operand: &Expr, others: &[Expr]) -> Exact<Term> {
        if let Expr::ScalarFunction(call) = operand
            && let ("lower", [text]) = (call.name(), call.args.as_slice())
            && let Some(wanted) =
                others.iter().map(|it| it.as_literal()?.try_as_str()?).collect::<Option<String>>()
        {
            return Self { depth: self.depth + 1, ..self }.lowered(text, &wanted);
        }
        self.operand(operand)
    }

    fn computation(self, expr: &Expr, returns: &DataType) -> Exact {
        let postfix = |operand: &Expr, test: &str| Ok(format!("({} {test})", self.value(operand)?));
        match expr {
            Expr::BinaryExpr(binary) => self.binary(binary, returns),
            Expr::Not(operand) => Ok(negated(self.value(operand)?, true)),
            Expr::IsNull(operand) | Expr::IsUnknown(operand) => {
                Ok(format!("({} IS NULL)", self.dialect.nullable(&self.term(operand)?)?))
            }
            Expr::IsNotNull(operand) | Expr::IsNotUnknown(operand) => {
                Ok(format!("({} IS NOT NULL)", self.dialect.nullable(&self.term(operand)?)?))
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
            Expr::ScalarFunction(call) => {
                let values: Vec<String> =
                    call.args.iter().map(|it| self.value(it)).try_collect()?;
                Ok(format!("COALESCE({})", values.join(", ")))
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
        let left = self.matched(left, std::slice::from_ref(right))?;
        let right = self.operand(right)?;
        match left.constant {
            Some(_) => self.dialect.equals(&right, &[left]),
            None => self.dialect.equals(&left, &[right]),
        }
    }

    fn order(self, left: &Expr, op: Operator, right: &Expr) -> Exact {
        let [left, right] = self.dialect.compared(&self.operand(left)?, &self.operand(right)?)?;
        Ok(format!("({left} {op} {right})"))
    }

    fn in_list(self, InList { expr, list, negated: not }: &InList) -> Exact {
        let left = self.matched(expr, list)?;
        // DataFusion looks floats up in a list by their bits, which tells 0 from -0.
        if list.is_empty() || left.data_type.is_floating() {
            return Err(Refusal::inexact("this IN list"));
        }
        let list: Vec<Term> = list.iter().map(|item| self.operand(item)).try_collect()?;
        Ok(negated(self.dialect.equals(&left, &list)?, *not))
    }

    fn like(self, like: &Like) -> Exact {
        if like.escape_char.is_some_and(|escape| escape != '\\') {
            return Err(Refusal::inexact("LIKE with another escape"));
        }
        let pattern = self.term(&like.pattern)?;
        let pattern = pattern.as_text().ok_or_else(|| Refusal::inexact("a computed pattern"))?;
        let matches = if like.case_insensitive {
            let pattern: String = folded(pattern).collect();
            self.dialect.like(&self.lowered(&like.expr, &pattern)?, &like_parts(&pattern)?)?
        } else {
            let text = self.matched(&like.expr, std::slice::from_ref(&*like.pattern))?;
            self.dialect.like(&text, &like_parts(pattern)?)?
        };
        Ok(negated(matches, like.negated))
    }

    fn case(self, case: &Case, returns: &DataType) -> Exact<Term> {
        let results = case.when_then_expr.iter().map(|it| &it.1).chain(&case.else_expr);
        let results: Vec<Term> = results.map(|it| self.term(it)).try_collect()?;
        let (values, like) = alike(self.dialect, &results.iter().collect_vec(), returns)?;
        let mut sql = String::from("(CASE");
        for ((when, _), then) in case.when_then_expr.iter().zip(&values) {
            let when = match &case.expr {
                Some(subject) => self.equal(subject, when)?,
                None => self.value(when)?,
            };
            sql += &format!(" WHEN {when} THEN {then}");
        }
        if let Some(otherwise) = values.get(case.when_then_expr.len()) {
            sql += &format!(" ELSE {otherwise}");
        }
        Ok(Term { sql: sql + " END)", ..like })
    }
}

/// Writes terms in one type, for an expression that picks one of them. Also returns a term without
/// SQL that describes the result.
pub(super) fn alike(
    dialect: &dyn SqlDialect,
    terms: &[&Term],
    of: &DataType,
) -> Exact<(Vec<String>, Term)> {
    let is_null = |it: &Term| it.constant.as_ref().is_some_and(ScalarValue::is_null);
    let kept = terms.iter().filter(|it| !is_null(it));
    let kept = kept.map(|it| dialect.keeps_type(it).then_some(it.semantics)).all_equal_value();
    Ok(match kept {
        Ok(Some(semantics)) => {
            let own = |it: &&Term| if is_null(it) { "NULL".to_owned() } else { it.sql.clone() };
            (terms.iter().map(own).collect(), Term::stored(String::new(), of, semantics))
        }
        _ => (
            terms.iter().map(|it| dialect.value(it)).try_collect()?,
            Term::computed(String::new(), of),
        ),
    })
}

fn negated(predicate: String, negate: bool) -> String {
    if negate { format!("(NOT {predicate})") } else { predicate }
}
