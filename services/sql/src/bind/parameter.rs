//! Infers the types of parameters that are arguments of functions, as PostgreSQL does.
//!
//! Drivers for its protocol encode each value as the type that they are told, so `id = ANY($1)` must
//! say `int4[]`. Flight SQL's clients send values with types of their own, and are told text here.

use std::mem::take;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::Expr;
use datafusion::sql::sqlparser::ast;
use tributary_functions::element_type;
use tributary_ir::param;

use super::Binder;
use super::coerce::is_open;
use crate::{Parameters, Result};

/// Functions whose arguments at these positions are integers, although they could take others.
const INTEGER_ARGUMENTS: [(&str, &[usize]); 5] = [
    ("chr ntile", &[0]),
    ("array_length array_lower array_upper lag lead left lpad nth_value repeat right", &[1]),
    ("round rpad trim_array trunc", &[1]),
    ("overlay split_part", &[2, 3]),
    ("make_date make_timestamp", &[0, 1, 2, 3, 4]),
];

impl Binder<'_, '_> {
    fn infers_as_postgres(&self) -> bool {
        matches!(self.context.parameters, Parameters::Declared(_))
    }

    /// Gives a type to each argument that is a parameter without one, where the function implies it.
    pub(super) fn type_parameters(&mut self, function: &str, arguments: &mut [Expr]) -> Result<()> {
        if !self.infers_as_postgres() {
            return Ok(());
        }
        for at in 0..arguments.len() {
            if is_open(&arguments[at])
                && let Some(to) = self.implied_type(function, at, arguments)?
            {
                arguments[at] = self.cast(take(&mut arguments[at]), &to)?;
            }
        }
        Ok(())
    }

    /// The bounds of `substr` are integers. `substring`, which is bound as the same function, takes
    /// text as a pattern.
    pub(super) fn type_substr_bounds(&mut self, written: &ast::Expr) -> Result<()> {
        if let ast::Expr::Substring { shorthand: true, substring_from, substring_for, .. } = written
            && self.infers_as_postgres()
        {
            for bound in substring_from.iter().chain(substring_for) {
                if let ast::Expr::Value(value) = bound.as_ref()
                    && let Some(at) = param::position(&self.literal(value.value.clone())?)
                {
                    self.note_parameter(at, &DataType::Int32);
                }
            }
        }
        Ok(())
    }

    fn implied_type(&self, function: &str, at: usize, all: &[Expr]) -> Result<Option<DataType>> {
        let takes_integer = |(names, positions): &(&str, &[usize])| {
            positions.contains(&at) && names.split(' ').any(|it| it == function)
        };
        if INTEGER_ARGUMENTS.iter().any(takes_integer) {
            return Ok(Some(DataType::Int32));
        }
        if function == "to_timestamp" && all.len() == 1 {
            return Ok(Some(DataType::Float64));
        }
        let Some(other) = all.get(usize::from(at == 0)).filter(|it| !is_open(it)) else {
            return Ok(None);
        };
        let other = self.type_beside(other)?;
        Ok(match (function, at) {
            ("any_element" | "all_elements" | "array_prepend", 1)
            | ("array_append" | "array_position" | "array_remove", 0) => {
                Some(DataType::new_list(other, true))
            }
            ("any_element" | "all_elements" | "array_prepend", 0)
            | ("array_append" | "array_position" | "array_remove", 1) => {
                element_type(&other).cloned()
            }
            ("array_concat" | "array_has_all" | "array_has_any", _) => Some(other),
            ("generate_series", _) if other.is_integer() => Some(other),
            _ => None,
        })
    }

    /// The type that a parameter takes from this neighbour. A small literal is an `int4`.
    pub(super) fn type_beside(&self, neighbour: &Expr) -> Result<DataType> {
        match neighbour.as_literal() {
            Some(ScalarValue::Int64(Some(it)))
                if self.infers_as_postgres() && i32::try_from(*it).is_ok() =>
            {
                Ok(DataType::Int32)
            }
            _ => self.type_of(neighbour),
        }
    }

    /// Notes the types to which a function's signature has cast its parameters.
    pub(super) fn note_parameter_casts(&mut self, call: &Expr) -> Result<()> {
        if !self.infers_as_postgres() {
            return Ok(());
        }
        call.apply_children(|argument| {
            if let Expr::Cast(cast) = argument
                && let Some(at) = param::position(&cast.expr).filter(|_| is_open(&cast.expr))
            {
                self.note_parameter(at, cast.field.data_type());
            }
            Ok(TreeNodeRecursion::Continue)
        })?;
        Ok(())
    }

    /// A parameter keeps the first type that it is given.
    pub(super) fn note_parameter(&mut self, at: usize, data_type: &DataType) {
        let known = &mut self.context.parameter_types;
        known.resize(known.len().max(at + 1), None);
        known[at].get_or_insert_with(|| data_type.clone());
    }
}
