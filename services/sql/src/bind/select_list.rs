//! The select list, the names of its columns, and the clauses that refer to them.

use std::collections::HashSet;
use std::ops::ControlFlow;

use datafusion::logical_expr::Expr;
use datafusion::sql::sqlparser::ast::{
    self, Ident, SelectItem, SelectItemQualifiedWildcardKind, Value, visit_expressions,
};
use itertools::Itertools;
use tributary_ir::{Attribute, column};

use super::coerce::is_untyped;
use super::column_name::postgres_name;
use super::{Binder, Column, Declared, scope};
use crate::spelling::{defined, identifiers, select};
use crate::{Error, Result, SqlState};

/// The maximum length of a column name that is derived from an expression.
const NAME_BYTES: usize = 200;

#[derive(Clone)]
pub(super) struct Output {
    name: String,
    other_name: Option<String>,
    is_shadowed: bool,
    /// The expression as written, which a later clause may repeat to refer to this column.
    written: Option<Box<ast::Expr>>,
    pub(super) value: Expr,
    declared: Option<Declared>,
}

impl Output {
    pub(super) fn of(input: &Column) -> Self {
        let Column { name, other_name, is_shadowed, attribute, declared, .. } = input.clone();
        Self { name, other_name, is_shadowed, written: None, value: column(&attribute), declared }
    }

    fn of_field((name, value): (String, Expr)) -> Self {
        Self { name, other_name: None, is_shadowed: false, written: None, value, declared: None }
    }

    pub(super) fn hint(&self) -> &str {
        &self.name
    }

    pub(super) fn column(self, attribute: &Attribute) -> Column {
        let Self { name, other_name, is_shadowed, value, declared, .. } = self;
        let untyped = is_untyped(&value).then_some(value);
        Column { other_name, is_shadowed, untyped, declared, ..Column::new(name, attribute) }
    }
}

/// The position of the output that has this name in PostgreSQL.
pub(super) fn position_named_exactly(written: &Ident, outputs: &[Output]) -> Option<usize> {
    let name = defined(written);
    let has_name = |it: &Output| *it.other_name.as_ref().unwrap_or(&it.name) == name;
    let mut found = outputs.iter().positions(|it| !it.is_shadowed && has_name(it));
    let first = found.next()?;
    found.all(|at| outputs[at].value == outputs[first].value).then_some(first)
}

/// The position of the output that has this name, in any letter case.
fn position_named(written: &Ident, outputs: &[Output]) -> Option<usize> {
    let visible = || outputs.iter().enumerate().filter(|(_, it)| !it.is_shadowed);
    let mut found = select(written, visible(), |(_, it)| &it.name);
    if found.is_empty() {
        found = select(written, visible(), |(_, it)| it.other_name.as_deref().unwrap_or_default());
    }
    let (position, first) = found.first()?;
    found.iter().all(|(_, it)| it.value == first.value).then_some(*position)
}

impl Binder<'_, '_> {
    pub(super) fn select_list(&mut self, items: Vec<SelectItem>) -> Result<Vec<Output>> {
        let mut outputs = Vec::new();
        let mut columns = 0;
        for item in items {
            let before = outputs.len();
            match item {
                SelectItem::UnnamedExpr(ref expr) if let Some(row) = super::row::starred(expr) => {
                    outputs.extend(self.named_fields(row)?.into_iter().map(Output::of_field));
                }
                SelectItem::UnnamedExpr(ref expr) | SelectItem::ExprWithAlias { ref expr, .. }
                    if let Some(fields) = self.unnested_fields(expr)? =>
                {
                    outputs.extend(fields.into_iter().map(Output::of_field));
                }
                SelectItem::UnnamedExpr(expr) => outputs.push(self.output(expr, None)?),
                SelectItem::ExprWithAlias { expr, alias } => {
                    outputs.push(self.output(expr, Some(defined(&alias)))?);
                }
                SelectItem::Wildcard(options) if self.frame().scope.items.is_empty() => {
                    let error = Error::syntax("SELECT * needs a FROM clause");
                    return Err(error.at(options.wildcard_token.0.span.start));
                }
                SelectItem::Wildcard(_) => {
                    outputs.extend(self.frame().scope.columns.iter().map(Output::of));
                }
                SelectItem::QualifiedWildcard(
                    SelectItemQualifiedWildcardKind::ObjectName(name),
                    _,
                ) => {
                    outputs.extend(self.item(&identifiers(&name))?.columns.iter().map(Output::of));
                }
                _ => return Err(Error::unsupported(format_args!("{item} in a select list"))),
            }
            for output in &outputs[before..] {
                columns += scope::width(&self.type_of(&output.value)?);
            }
            scope::check_columns(columns)?;
        }
        let expanded = outputs.iter().filter(|it| it.written.is_none());
        let mut taken: HashSet<_> = expanded.map(|it| it.name.clone()).collect();
        for output in outputs.iter_mut().filter(|it| it.written.is_some()) {
            output.is_shadowed = !taken.insert(output.name.clone());
        }
        Ok(outputs)
    }

    fn output(&mut self, written: ast::Expr, alias: Option<String>) -> Result<Output> {
        let value = match self.set_config(&written)? {
            Some(value) => value,
            None => self.expr(written.clone())?,
        };
        let declared = self.declared(&written);
        let other_name = alias.is_none().then(|| postgres_name(&written));
        let name = alias.or_else(|| self.column_name(&written)).unwrap_or_else(|| {
            let mut text = written.to_string();
            text.truncate(text.floor_char_boundary(NAME_BYTES));
            text
        });
        Ok(Output {
            name,
            other_name,
            is_shadowed: false,
            written: Some(written.into()),
            value,
            declared,
        })
    }

    /// The output that a name refers to, in a clause where outputs take precedence over inputs.
    pub(super) fn output_named(&self, name: &Ident) -> Option<usize> {
        let outputs = &self.frames.last()?.outputs;
        position_named_exactly(name, outputs).or_else(|| {
            let (input, exact) = (self.find_preferred(std::slice::from_ref(name)), defined(name));
            let is_input = input.is_some_and(|it| it.0.postgres_name() == exact);
            position_named(name, outputs).filter(|at| !is_input || outputs[*at].name == exact)
        })
    }

    /// The output that a number or a repeated expression stands for.
    pub(super) fn output_position(
        &mut self,
        written: &ast::Expr,
        clause: &str,
    ) -> Result<Option<usize>> {
        let outputs = &self.frame().outputs;
        match written {
            ast::Expr::Value(literal) if let Value::Number(digits, _) = &literal.value => {
                let position = digits.parse::<usize>().ok().and_then(|it| it.checked_sub(1));
                let message = format!("{clause} position {digits} is not in the select list");
                let missing = Error::new(SqlState::InvalidColumnReference, message);
                let position = position.filter(|it| *it < outputs.len());
                position.map(Some).ok_or(missing.at(literal.span.start))
            }
            ast::Expr::Nested(inner) => self.output_position(inner, clause),
            _ => Ok(outputs.iter().position(|it| it.written.as_deref() == Some(written))),
        }
    }

    /// A key of `ORDER BY` or `DISTINCT ON`, where a bare name is first looked up among the
    /// outputs.
    pub(super) fn output_or_expr(&mut self, written: ast::Expr, clause: &str) -> Result<Expr> {
        let named = match &written {
            ast::Expr::Identifier(name) => self.output_named(name),
            ast::Expr::Nested(inner) => return self.output_or_expr(*inner.clone(), clause),
            _ => None,
        };
        match named.map_or_else(|| self.output_position(&written, clause), |it| Ok(Some(it)))? {
            Some(position) => self.output_value(position),
            None => self.expr(written),
        }
    }

    pub(super) fn output_value(&mut self, position: usize) -> Result<Expr> {
        let value = self.frame().outputs[position].value.clone();
        self.repeated(&value)
    }

    /// Whether the expression has a name that the select list gives to something else.
    pub(super) fn has_output_named_in(&mut self, written: &ast::Expr) -> bool {
        let outputs = &self.frame().outputs;
        let found = visit_expressions(written, |part| match part {
            ast::Expr::Identifier(name) if position_named(name, outputs).is_some() => {
                ControlFlow::Break(())
            }
            _ => ControlFlow::Continue(()),
        });
        found.is_break()
    }
}
