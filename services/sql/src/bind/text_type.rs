//! Operators and calls with an operand such as a `jsonb`, a `uuid` or an enum.
//!
//! Operands that agree on such a type compare as it does, and pass it on to their result. Beside
//! anything else, and in any function that does not know its type, the operand is its text.

use std::mem::take;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::{Expr, Operator, ScalarUDF};
use itertools::Itertools;
use tributary_functions::element_type;
use tributary_functions::text_type::{
    self, TextType, erased, from_key, has_text_type, keyed, overloads, sort_key, untyped,
};

use super::Binder;
use super::coerce::{is_comparison, is_untyped, peers, quoted};
use super::function::no_such_function;
use crate::Result;

/// These only carry their arguments, and take values of any type.
const CARRIERS: &str =
    "array_agg count first_value lag last_value lead max min named_struct nth_value struct";

/// These give some of their arguments' values or elements. Each with how many arguments hold those.
const SELECTORS: [(&str, usize); 3] = [
    ("coalesce nvl nullif make_array array_concat greatest least", usize::MAX),
    ("array_append array_prepend array_remove array_position array_positions", 2),
    (
        "array_element array_between array_slice array_reverse array_sort array_mode \
         array_percentile_disc array_min array_max",
        1,
    ),
];

/// These choose by the order of the values.
const SORTERS: &str =
    "greatest least array_sort array_mode array_percentile_disc array_min array_max";

fn is_among(names: &str, name: &str) -> bool {
    names.split(' ').any(|it| it == name)
}

/// Whether it may turn out to be quoted text. A parameter is, once it has its value.
fn is_adaptable(expr: &Expr) -> bool {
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
    match (TextType::of(a)?.name(), TextType::of(b)?.name()) {
        ("cidr", "inet") => Some(b.clone()),
        ("inet", "cidr") => Some(a.clone()),
        _ => (a == b).then(|| a.clone()),
    }
}

impl Binder<'_, '_> {
    /// The call that a sign or a name stands for with these operands, if their types have one.
    pub(super) fn overloaded(&mut self, written: &str, operands: &[Expr]) -> Result<Option<Expr>> {
        let mut candidates = overloads(written).peekable();
        if candidates.peek().is_none() {
            return Ok(None);
        }
        let types: Vec<_> = operands.iter().map(|it| self.type_of(it)).try_collect()?;
        let has_own = types.iter().any(|it| TextType::within(it).is_some());
        // Where text has an operator of its own, as for `||`, a column of text is not read as JSON.
        let is_shared = matches!(written, "||" | "+" | "-" | "*" | "~" | "~*" | "!~" | "!~*")
            || matches!(written, "&" | "|" | "<<" | ">>" | "[]")
            || self.context.session.scalar_functions().contains_key(written)
            || types.first().is_some_and(|it| element_type(it).is_some());
        let fits = |wanted: Vec<DataType>| {
            let mut changes = operands.iter().zip(&types).zip(&wanted);
            let is_read = |((it, from), to): ((&Expr, &DataType), _)| {
                !is_adaptable(it) && from.is_string() && has_text_type(to)
            };
            !is_shared || (has_own && !changes.any(is_read))
        };
        let function = candidates.find(|it| it.coerce_types(&types).is_ok_and(fits));
        function.map(|it| self.typed_call(it, operands.to_vec())).transpose()
    }

    /// A call of a function that knows text types. To its other parameters, such a value is text.
    pub(super) fn typed_call(
        &mut self,
        function: &ScalarUDF,
        mut arguments: Vec<Expr>,
    ) -> Result<Expr> {
        let types: Vec<_> = arguments.iter().map(|it| self.type_of(it)).try_collect()?;
        let wanted = (0..=types.len()).rev().find_map(|kept| {
            let (own, plain) = types.split_at(kept);
            let types = own.iter().cloned().chain(plain.iter().map(erased)).collect_vec();
            function.coerce_types(&types).ok()
        });
        let wanted = wanted.ok_or_else(|| no_such_function(function.name(), &types))?;
        for (argument, to) in arguments.iter_mut().zip(&wanted) {
            let value =
                if has_text_type(to) { take(argument) } else { self.as_text(take(argument))? };
            *argument = self.cast(value, to)?;
        }
        Ok(function.call(arguments))
    }

    pub(super) fn as_text(&self, value: Expr) -> Result<Expr> {
        Ok(if has_text_type(&self.type_of(&value)?) { untyped(value)? } else { value })
    }

    /// As [`Binder::typed`], where some operand has a text type.
    pub(super) fn with_text_types(&mut self, mut expr: Expr) -> Result<Expr> {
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
                        let sign = quoted(sign).unwrap_or_default();
                        if !sign.contains('~') {
                            let is_ordered = !matches!(sign, "=" | "<>" | "!=");
                            self.compare(vec![value, list], is_ordered, true)?;
                        }
                    }
                    ("array_has_all" | "array_has_any", [whole, part]) => {
                        self.compare(vec![whole, part], false, false)?;
                    }
                    (_, arguments) if let Some((_, count)) = selector => {
                        let mut values = arguments.iter_mut().take(*count).collect_vec();
                        result = self.agree(&mut values, *count == 2)?;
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
            Expr::Like(like) if self.is_citext(&like.expr)? => like.case_insensitive = true,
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

    fn is_citext(&self, value: &Expr) -> Result<bool> {
        Ok(TextType::of(&self.type_of(value)?).is_some_and(|it| it.name() == "citext"))
    }

    fn is_equal_as_text(&self, value: &Expr) -> Result<bool> {
        Ok(TextType::within(&self.type_of(value)?).is_none_or(TextType::is_equal_as_text))
    }

    /// Puts keys in place of operands that agree on a type whose text would compare otherwise.
    fn compare(
        &mut self,
        mut operands: Vec<&mut Expr>,
        is_ordered: bool,
        is_mixed: bool,
    ) -> Result<()> {
        let agreed = self.agree(&mut operands, is_mixed)?;
        let is_plain =
            if is_ordered { TextType::sorts_as_text } else { TextType::is_equal_as_text };
        if !agreed.as_ref().and_then(TextType::of).is_none_or(is_plain) {
            for operand in operands {
                *operand = sort_key(take(operand))?;
            }
        }
        Ok(())
    }

    /// Gives the operands, or their elements, one text type if all can have it, and returns that.
    /// With `is_mixed`, quoted text is an element even beside an array.
    fn agree(&mut self, operands: &mut [&mut Expr], is_mixed: bool) -> Result<Option<DataType>> {
        let types: Vec<_> = operands.iter().map(|it| self.type_of(it)).try_collect()?;
        let is_fixed = |it: &Expr, of: &DataType| !is_adaptable(it) && !innermost(of).is_null();
        let mut fixed =
            operands.iter().zip(&types).filter(|(it, of)| is_fixed(it, of)).map(|it| it.1);
        let Some(first) = fixed.next().filter(|it| TextType::within(it).is_some()) else {
            return Ok(None);
        };
        let leaf = fixed.try_fold(innermost(first).clone(), |a, b| common(&a, innermost(b)));
        let Some(leaf) = leaf else { return Ok(None) };
        let mut converted = Vec::new();
        for (operand, of) in operands.iter().zip(&types) {
            let shape = match element_type(of) {
                Some(_) if is_fixed(operand, of) => erased(of),
                Some(_) => DataType::new_list(DataType::Utf8, true),
                None if is_mixed || is_fixed(operand, of) => DataType::Utf8,
                None => erased(first),
            };
            // Text that is no such value leaves them all text.
            match self.cast(Expr::clone(operand), &with_leaf(&shape, &leaf)) {
                Ok(value) => converted.push(value),
                Err(_) => return Ok(None),
            }
        }
        operands.iter_mut().zip(converted).for_each(|(operand, value)| **operand = value);
        Ok(Some(leaf))
    }
}
