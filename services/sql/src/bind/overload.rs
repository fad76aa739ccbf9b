//! Resolves an overloaded operator or function, where an operand has a text type.

use std::mem::take;

use datafusion::arrow::datatypes::DataType;
use datafusion::logical_expr::{Expr, ScalarUDF};
use itertools::Itertools;
use tributary_functions::element_type;
use tributary_functions::text_type::{TextType, erased, has_text_type, overloads, test_each};

use super::Binder;
use super::coerce::quoted;
use super::function::no_such_function;
use super::text_type::is_adaptable;
use super::types::type_name;
use crate::{Error, Result, SqlState};

fn no_such_operator(sign: &str, types: &[DataType]) -> Error {
    let written = types.iter().map(type_name).join(&format!(" {sign} "));
    let message = format!("operator does not exist: {written}; add a cast");
    Error::new(SqlState::UndefinedFunction, message)
}

impl Binder<'_, '_> {
    /// The call that an operator or function name resolves to, if it has an overload for these
    /// types.
    pub(super) fn overloaded(&mut self, written: &str, operands: &[Expr]) -> Result<Option<Expr>> {
        if let Some(call) = self.citext_call(written, operands)? {
            return Ok(Some(call));
        }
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
        let has_array = types.iter().any(|it| element_type(it).is_some());
        if function.is_none() && has_own && !has_array && matches!(written, "@>" | "<@" | "&&") {
            return Err(no_such_operator(written, &types));
        }
        function.map(|it| self.typed_call(it, operands.to_vec())).transpose()
    }

    /// Calls a function that accepts text types. Its other parameters receive such values as plain
    /// text.
    pub(super) fn typed_call(
        &mut self,
        function: &ScalarUDF,
        mut arguments: Vec<Expr>,
    ) -> Result<Expr> {
        self.fit_bounds(function.name(), &mut arguments)?;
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

    /// The array of comparison results that `ANY` or `ALL` reduces in `value << ANY (array)`.
    pub(super) fn each_outcome(&mut self, operands: Vec<Expr>) -> Result<Expr> {
        let Some((value, array, sign)) = operands.into_iter().collect_tuple() else {
            return Err(Error::syntax("ANY and ALL take one array"));
        };
        let (sign, of_array) = (quoted(&sign).unwrap_or_default(), self.type_of(&array)?);
        let types = [self.type_of(&value)?, element_type(&of_array).unwrap_or(&of_array).clone()];
        let is_array =
            element_type(&of_array).is_some() || is_adaptable(&array) || of_array.is_null();
        let found = overloads(sign).find_map(|test| {
            let wanted = test.coerce_types(&types).ok()?;
            (is_array && test.return_type(&wanted).ok()? == DataType::Boolean)
                .then_some((test, wanted))
        });
        let (test, wanted) = found.ok_or_else(|| {
            no_such_operator(&format!("{sign} ANY"), &[types[0].clone(), of_array])
        })?;
        let array = self.cast(array, &DataType::new_list(wanted[1].clone(), true))?;
        Ok(test_each(self.cast(value, &wanted[0])?, array, test)?)
    }
}
