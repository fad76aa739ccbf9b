//! Operators and calls with an operand such as a `jsonb`, a `uuid` or an enum.
//!
//! Operands that share such a type compare by its rules, and pass it on to their result. Beside any
//! other type, and in any function that does not know the type, the operand is plain text.

use std::mem::take;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::{Expr, Operator, lit};
use itertools::Itertools;
use tributary_functions::element_type;
use tributary_functions::text_type::{
    self, TextType, erased, evenly_spelled, from_key, has_text_type, keyed, sort_key, spelled_like,
    untyped,
};

use tributary_ir::{evaluate, param};

use super::Binder;
use super::coerce::{is_comparison, is_untyped, peers, quoted};
use crate::Result;

/// Functions that only pass their arguments through, and accept any type.
const CARRIERS: &str =
    "array_agg count first_value lag last_value lead max min named_struct nth_value struct";

/// Functions that return values or elements of their arguments, with how many leading arguments
/// supply those.
const SELECTORS: [(&str, usize); 4] = [
    ("coalesce nvl nullif make_array array_concat greatest least", usize::MAX),
    ("array_append array_prepend array_remove array_position array_positions", 2),
    ("array_replace", 3),
    (
        "array_element array_between array_slice array_reverse array_sort array_mode \
         array_percentile_disc array_min array_max array_repeat trim_array",
        1,
    ),
];

/// Functions that depend on the order of the values.
const SORTERS: &str =
    "greatest least array_sort array_mode array_percentile_disc array_min array_max";

/// Functions that search their first argument's elements for their second argument.
const SEEKERS: &str = "array_position array_positions array_remove array_replace";

fn is_among(names: &str, name: &str) -> bool {
    names.split(' ').any(|it| it == name)
}

/// Whether the expression is quoted text, or a parameter that may become quoted text when bound.
pub(super) fn is_adaptable(expr: &Expr) -> bool {
    let Expr::Placeholder(parameter) = expr else { return is_untyped(expr) };
    parameter.field.as_ref().is_none_or(|it| it.data_type().is_string())
}

fn innermost(data_type: &DataType) -> &DataType {
    element_type(data_type).map_or(data_type, innermost)
}

/// The type with `leaf` in place of its text.
fn with_leaf(data_type: &DataType, leaf: &DataType) -> DataType {
    match element_type(data_type) {
        Some(element) => DataType::new_list(with_leaf(element, leaf), true),
        None if data_type.is_string() => leaf.clone(),
        None => data_type.clone(),
    }
}

/// The type that holds the values of two text types.
pub(super) fn common(a: &DataType, b: &DataType) -> Option<DataType> {
    let (first, second) = (TextType::of(a)?, TextType::of(b)?);
    match (first.name(), second.name()) {
        _ if first.is_part_of(second) => Some(b.clone()),
        _ if second.is_part_of(first) => Some(a.clone()),
        ("cidr", "inet") => Some(b.clone()),
        ("inet", "cidr") => Some(a.clone()),
        _ => (a == b).then(|| a.clone()),
    }
}

impl Binder<'_, '_> {
    pub(super) fn as_text(&self, value: Expr) -> Result<Expr> {
        Ok(if has_text_type(&self.type_of(&value)?) { untyped(value)? } else { value })
    }

    /// As [`Binder::typed`], where some operand has a text type.
    pub(super) fn with_text_types(&mut self, expr: Expr) -> Result<Expr> {
        if let Some(test) = self.folded_test(&expr)? {
            return Ok(test);
        }
        let wider = self.label_test(&expr)?;
        let exact = self.over_text_and_keys(expr)?;
        Ok(wider.into_iter().fold(exact, |exact, wider| wider.and(exact)))
    }

    fn over_text_and_keys(&mut self, mut expr: Expr) -> Result<Expr> {
        let (mut result, mut is_keyed) = (None, false);
        match &mut expr {
            Expr::AggregateFunction(it) if is_among(CARRIERS, it.func.name()) => {
                return self.coerced(expr);
            }
            Expr::WindowFunction(it) if is_among(CARRIERS, it.fun.name()) => {
                return self.coerced(expr);
            }
            Expr::ScalarFunction(call) => {
                let (name, arguments) = (call.func.name(), call.args.as_mut_slice());
                let selector = SELECTORS.iter().find(|it| is_among(it.0, name));
                match (name, arguments) {
                    _ if is_among(CARRIERS, name) => return self.coerced(expr),
                    ("get_field", [row, ..]) if TextType::of(&self.type_of(row)?).is_none() => {
                        return self.coerced(expr);
                    }
                    ("nullif", [value, other]) if !self.is_equal_as_text(value)? => {
                        let copy = self.repeated(value)?;
                        let is_same = self.binary(copy, Operator::Eq, take(other))?;
                        return Ok(tributary_ir::only_if(&[&is_same.is_not_true()], value));
                    }
                    ("any_element" | "all_elements", [value, list, sign]) => {
                        if is_adaptable(list) {
                            let lists = DataType::new_list(self.type_of(value)?, true);
                            *list = self.cast(list.clone(), &lists).unwrap_or_else(|_| take(list));
                        }
                        let written = quoted(sign).unwrap_or_default();
                        if !written.contains('~') {
                            let is_ordered = !matches!(written, "=" | "<>" | "!=");
                            self.compare(vec![value, list], is_ordered, true)?;
                        } else if written.ends_with('~') && self.is_citext(value)? {
                            *sign = lit(format!("{written}*"));
                        }
                    }
                    ("quote_literal" | "quote_nullable", [value]) => {
                        *value = self.cast(take(value), &DataType::Utf8)?
                    }
                    ("array_has", [whole, value]) => {
                        self.compare(vec![whole, value], false, true)?
                    }
                    ("array_has_all" | "array_has_any", [whole, part]) => {
                        self.compare(vec![whole, part], false, false)?;
                    }
                    (_, arguments) if let Some((_, count)) = selector => {
                        let mut values = arguments.iter_mut().take(*count).collect_vec();
                        result = self.agree(&mut values, matches!(count, 2 | 3))?;
                        if let [array, value, ..] = values.as_mut_slice()
                            && result.is_some()
                            && is_among(SEEKERS, name)
                            && !self.is_equal_as_text(array)?
                        {
                            **array = spelled_like(take(*array), self.repeated(value)?)?;
                        }
                        if let ("array_mode", [array]) = (name, values.as_mut_slice())
                            && !self.is_equal_as_text(array)?
                        {
                            **array = evenly_spelled(take(*array))?;
                        }
                        let of = result.as_ref().and_then(TextType::of);
                        is_keyed =
                            is_among(SORTERS, name) && of.is_some_and(|it| !it.sorts_as_text());
                        for value in values.into_iter().filter(|_| is_keyed) {
                            *value = keyed(take(value))?;
                        }
                    }
                    _ => {}
                }
            }
            Expr::Like(like) if self.ignores_case("~", &[&like.expr, &like.pattern])? => {
                like.case_insensitive = true
            }
            // Unlike `concat`, `||` casts to text, which prints an `inet` with its prefix length.
            Expr::BinaryExpr(it) if it.op == Operator::StringConcat => {
                for operand in [&mut *it.left, &mut *it.right] {
                    if TextType::of(&self.type_of(operand)?).is_some() {
                        *operand = self.cast(take(operand), &DataType::Utf8)?;
                    }
                }
            }
            Expr::BinaryExpr(it) if !is_comparison(it.op) => {}
            Expr::Like(_) => {}
            other => {
                let is_ordered = match other {
                    Expr::BinaryExpr(it) => {
                        matches!(
                            it.op,
                            Operator::Lt | Operator::LtEq | Operator::Gt | Operator::GtEq
                        )
                    }
                    _ => matches!(other, Expr::Between(_)),
                };
                let mut lists = peers(other).into_iter();
                self.compare(lists.next().unwrap_or_default(), is_ordered, false)?;
                result = self.agree(&mut lists.next().unwrap_or_default(), false)?;
            }
        }
        let mut operands = Vec::new();
        expr.apply_children(|it| {
            operands.push(self.as_text(it.clone()));
            Ok(datafusion::common::tree_node::TreeNodeRecursion::Continue)
        })?;
        let mut operands = operands.into_iter().collect::<Result<Vec<_>>>()?.into_iter();
        let plain = expr.map_children(|it| Ok(Transformed::yes(operands.next().unwrap_or(it))))?;
        let plain = self.coerced(plain.data)?;
        let Some(leaf) = result else { return Ok(plain) };
        let of = self.type_of(&plain)?;
        if is_keyed {
            let to = element_type(&of).map_or(leaf.clone(), |_| DataType::new_list(leaf, true));
            return Ok(from_key(plain, &to, false)?);
        }
        match with_leaf(&of, &leaf) {
            to if has_text_type(&to) => Ok(text_type::typed(self.cast(plain, &erased(&to))?, &to)?),
            _ => Ok(plain),
        }
    }

    fn is_equal_as_text(&self, value: &Expr) -> Result<bool> {
        Ok(TextType::within(&self.type_of(value)?).is_none_or(TextType::is_equal_as_text))
    }

    /// Replaces operands with sort keys, if they share a type that compares differently from its
    /// text.
    fn compare(
        &mut self,
        mut operands: Vec<&mut Expr>,
        is_ordered: bool,
        is_mixed: bool,
    ) -> Result<()> {
        let agreed = self.agree(&mut operands, is_mixed)?;
        let is_plain: fn(TextType) -> bool =
            if is_ordered { |it| it.sorts_as_text() } else { |it| it.is_equal_as_text() };
        // Rows agree only if they have the same types throughout.
        let types: Vec<_> = operands.iter().map(|it| self.type_of(it)).try_collect()?;
        let agreed = agreed.or(types.iter().map(innermost).all_equal_value().ok().cloned());
        if agreed.is_some_and(|it| !TextType::all(&it, is_plain)) {
            for operand in operands {
                // A comparison with a parameter can be rewritten for pushdown only once its value
                // is known.
                self.context.is_momentary |= param::first_in(operand).is_some();
                *operand = sort_key(take(operand))?;
            }
        }
        Ok(())
    }

    /// Casts the operands, or their elements, to a common text type if there is one, and returns
    /// that type. With `is_mixed`, quoted text is an element even beside an array.
    fn agree(&mut self, operands: &mut [&mut Expr], is_mixed: bool) -> Result<Option<DataType>> {
        let types: Vec<_> = operands.iter().map(|it| self.type_of(it)).try_collect()?;
        // A client sends an array of text in place of an array of a type that Arrow lacks.
        let has_citext = types.iter().filter_map(TextType::within).any(|it| it.name() == "citext");
        let is_sent = |it: &Expr, of: &DataType| {
            !has_citext
                && param::is_constant(it)
                && element_type(of).is_some_and(DataType::is_string)
        };
        let is_fixed = |it: &Expr, of: &DataType| {
            !is_adaptable(it) && !is_sent(it, of) && !innermost(of).is_null()
        };
        let mut fixed =
            operands.iter().zip(&types).filter(|(it, of)| is_fixed(it, of)).map(|it| it.1);
        let Some(first) = fixed.next().filter(|it| TextType::within(it).is_some()) else {
            return Ok(None);
        };
        let leaf = fixed.try_fold(innermost(first).clone(), |a, b| common(&a, innermost(b)));
        let Some(leaf) = leaf else { return Ok(None) };
        let shape = |(operand, of): (&&mut Expr, &DataType)| match element_type(of) {
            Some(_) if is_fixed(operand, of) => erased(of),
            Some(_) => DataType::new_list(DataType::Utf8, true),
            None if is_mixed || is_fixed(operand, of) => DataType::Utf8,
            None => erased(first),
        };
        let shapes = operands.iter().zip(&types).map(shape).collect_vec();
        let wider = TextType::named("inet").and_then(|it| common(&leaf, &it));
        for leaf in std::iter::once(leaf).chain(wider) {
            let converted = operands.iter().zip(&shapes);
            let converted =
                converted.map(|(it, shape)| self.read_now(it, &with_leaf(shape, &leaf)));
            if let Ok(converted) = converted.collect::<Result<Vec<_>>>() {
                operands.iter_mut().zip(converted).for_each(|(operand, value)| **operand = value);
                return Ok(Some(leaf));
            }
        }
        // If some text does not parse as the type, all operands stay text.
        Ok(None)
    }

    /// A cast that fails at once if a constant does not fit.
    fn read_now(&mut self, value: &Expr, to: &DataType) -> Result<Expr> {
        let cast = self.cast(value.clone(), to)?;
        Ok(match value {
            Expr::Literal(..) => lit(evaluate(&cast, self.context.session.config_options())?),
            _ => cast,
        })
    }
}
