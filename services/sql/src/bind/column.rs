//! Names in expressions, and the fields and elements of what they name.

use datafusion::arrow::datatypes::DataType;
use datafusion::logical_expr::{Expr, lit};
use datafusion::sql::sqlparser::ast::{self, AccessExpr, Ident, Subscript, Value};
use itertools::Itertools;
use tributary_functions::element_type;
use tributary_ir::column;

use super::frame::{Clause, Frame};
use super::scope::{Item, find};
use super::types::type_name;
use super::{Binder, Column};
use crate::spelling::{defined, folded, matches, select, suggestion};
use crate::{Error, Result, SqlState};

/// A column, the index of its frame, and the names of the struct fields that follow it.
type Found<'b, 'n> = (&'b Column, usize, &'n [Ident]);

impl Binder<'_, '_> {
    /// `parts` is a column, with up to three qualifiers before it and any struct fields after it.
    pub(super) fn column(&mut self, parts: &[Ident]) -> Result<Expr> {
        let output = match parts {
            [name] => self.output_named(name),
            _ => None,
        };
        let frame = self.frame();
        let is_argument = matches!(frame.clause, Clause::Rows(_) | Clause::WindowCall);
        let is_input =
            parts.first().is_some_and(|it| !matches!(find(it, &frame.scope.columns), Ok(None)));
        if let Some(output) = output.filter(|_| frame.prefers_outputs && !(is_argument && is_input))
        {
            return self.output_value(output);
        }
        if let Some((found, level, fields)) = self.find(parts)? {
            let value = column(&found.attribute);
            self.innermost_read = self.innermost_read.max(Some(level));
            return fields.iter().try_fold(value, |value, field| self.field(value, field));
        }
        match (output, parts) {
            (Some(output), _) => self.output_value(output),
            _ if self.item(parts).is_ok() => self.whole_row(parts),
            (_, [name]) if let Some(value) = self.bare_session_value(name) => Ok(value),
            _ => Err(self.no_such_column(parts)),
        }
    }

    pub(super) fn has_column(&self, name: &Ident) -> bool {
        !matches!(self.find(std::slice::from_ref(name)), Ok(None))
    }

    /// The column that `parts` names, unless they name a field of one.
    pub(super) fn whole_column(&self, parts: &[Ident]) -> Option<&Column> {
        let (found, _, fields) = self.find(parts).ok()??;
        fields.is_empty().then_some(found)
    }

    fn bare_session_value(&self, name: &Ident) -> Option<Expr> {
        let name = defined(name);
        let value = self.names.session_value(&name).filter(|_| name.starts_with("current_"));
        value.map(lit)
    }

    /// Finds a column by PostgreSQL's name for it, in a table whose name matches exactly. Such a
    /// match in any scope takes precedence over our own column names, such as a series' `value`.
    pub(super) fn find_preferred(&self, parts: &[Ident]) -> Option<(&Column, usize)> {
        let (name, table) = parts.split_last()?;
        let table = table.iter().map(folded).collect_vec();
        for (level, Frame { scope, .. }) in self.frames.iter().enumerate().rev() {
            let columns = match scope.item(&table).ok()? {
                Some(item) => &item.columns,
                None if table.is_empty() => &scope.columns,
                None => continue,
            };
            let visible = columns.iter().filter(|it| !it.is_shadowed);
            match select(name, visible, |it| it.postgres_name())[..] {
                [] if table.is_empty() => {}
                [only] => return Some((only, level)),
                _ => return None,
            }
        }
        None
    }

    fn find<'n>(&self, parts: &'n [Ident]) -> Result<Option<Found<'_, 'n>>> {
        if let Some((found, level)) = self.find_preferred(parts) {
            return Ok(Some((found, level, &[])));
        }
        let scopes = || self.frames.iter().map(|it| &it.scope).enumerate().rev();
        for (level, scope) in scopes() {
            for qualifiers in (1..parts.len().min(4)).rev() {
                let (table, rest) = parts.split_at(qualifiers);
                if let Some(item) = scope.item(table)? {
                    return Ok(find(&rest[0], &item.columns)?.map(|it| (it, level, &rest[1..])));
                }
            }
        }
        let Some((name, fields)) = parts.split_first() else { return Ok(None) };
        for (level, scope) in scopes() {
            let has_fields = |it: &&Column| {
                fields.is_empty()
                    || matches!(it.attribute.data_type(), DataType::Struct(_) | DataType::Map(..))
            };
            if let Some(found) = find(name, &scope.columns)?.filter(has_fields) {
                return Ok(Some((found, level, fields)));
            }
        }
        Ok(None)
    }

    /// The name of the result column for an expression that is just a name, as its table spells it.
    pub(super) fn column_name(&self, written: &ast::Expr) -> Option<String> {
        let parts = match written {
            ast::Expr::Identifier(name) => std::slice::from_ref(name),
            ast::Expr::CompoundIdentifier(parts) => parts,
            ast::Expr::Nested(inner) => return self.column_name(inner),
            _ => return None,
        };
        let last = parts.last()?;
        match self.find(parts) {
            Ok(Some((found, _, []))) if matches(last, &found.name) => Some(found.name.clone()),
            _ => Some(defined(last)),
        }
    }

    /// The `FROM` item with this name, in the nearest query that has one.
    pub(super) fn item(&mut self, written: &[Ident]) -> Result<Item> {
        for (level, frame) in self.frames.iter().enumerate().rev() {
            if let Some(item) = frame.scope.item(written)? {
                self.innermost_read = self.innermost_read.max(Some(level));
                return Ok(item.clone());
            }
        }
        let items = self
            .frames
            .iter()
            .rev()
            .flat_map(|it| &it.scope.items)
            .filter(|it| !it.name.is_empty());
        let last = written.last().map(|it| it.value.as_str()).unwrap_or_default();
        let hint = suggestion(last, items.map(|it| (it.name.as_str(), it.name.clone())));
        let message = format!("table {} is not in the FROM clause{hint}", written.iter().join("."));
        let error = Error::new(SqlState::UndefinedTable, message);
        Err(written.first().into_iter().fold(error, |error, it| error.at(it.span.start)))
    }

    fn no_such_column(&self, parts: &[Ident]) -> Error {
        let suggestions = self.frames.iter().rev().flat_map(|it| it.scope.suggestions());
        let hint =
            suggestion(parts.last().map(|it| it.value.as_str()).unwrap_or_default(), suggestions);
        Error::new(
            SqlState::UndefinedColumn,
            format!("column {} does not exist{hint}", parts.iter().join(".")),
        )
    }

    fn field(&mut self, value: Expr, written: &Ident) -> Result<Expr> {
        let name = match self.type_of(&value)? {
            DataType::Struct(fields) => select(written, fields.iter(), |it| it.name())
                .first()
                .map(|it| it.name().clone())
                .or_else(|| super::row::anonymous_field(&fields, &defined(written))),
            DataType::Map(..) | DataType::Dictionary(..) | DataType::Null => None,
            other => return Err(has_no_parts(&other, "fields")),
        };
        self.call("get_field", vec![value, lit(name.unwrap_or_else(|| defined(written)))])
    }

    /// `root[1].name[2:3]`.
    pub(super) fn access(&mut self, root: ast::Expr, chain: Vec<AccessExpr>) -> Result<Expr> {
        let mut chain = chain.into_iter();
        let mut value = match root {
            ast::Expr::Identifier(first) => {
                let mut parts = vec![first];
                while let Some(AccessExpr::Dot(ast::Expr::Identifier(part))) =
                    chain.as_slice().first()
                {
                    parts.push(part.clone());
                    chain.next();
                }
                self.column(&parts)?
            }
            other => self.list_or_expr(other)?,
        };
        loop {
            if let count @ 1.. = self.slice_length(&value, chain.as_slice())? {
                value = self.sliced(value, chain.by_ref().take(count).collect())?;
                continue;
            }
            let Some(access) = chain.next() else { break };
            value = match access {
                AccessExpr::Dot(ast::Expr::Identifier(name)) => self.field(value, &name)?,
                AccessExpr::Dot(ast::Expr::Value(ref it))
                    if let Value::SingleQuotedString(name) = &it.value =>
                {
                    self.call("get_field", vec![value, lit(name)])?
                }
                AccessExpr::Subscript(Subscript::Index { index }) => self.element(value, index)?,
                AccessExpr::Subscript(Subscript::Slice {
                    lower_bound,
                    upper_bound,
                    stride: Some(stride),
                }) => {
                    let first = lower_bound.map_or(Ok(lit(1_i64)), |it| self.expr(it))?;
                    let last =
                        upper_bound.map_or(Ok(lit(i64::from(i32::MAX))), |it| self.expr(it))?;
                    let stride = self.expr(stride)?;
                    self.call("array_slice", vec![value, first, last, stride])?
                }
                other => return Err(Error::unsupported(format_args!("the selector {other}"))),
            };
        }
        Ok(value)
    }

    fn element(&mut self, value: Expr, index: ast::Expr) -> Result<Expr> {
        let index = self.expr(index)?;
        if element_type(&self.type_of(&value)?).is_none() {
            let operands = vec![value, index];
            return match (self.overloaded("[]", &operands)?, self.type_of(&operands[0])?) {
                (Some(own), _) => Ok(own),
                (_, of) if of.is_nested() || of.is_null() => self.call("get_field", operands),
                (_, other) => Err(has_no_parts(&other, "elements")),
            };
        }
        let mut index = self.subscript(&value, index)?;
        // `array_element` counts a negative subscript from the end. PostgreSQL finds nothing there.
        if !matches!(index.as_literal(), Some(datafusion::common::ScalarValue::Int64(Some(1..)))) {
            index = self.call("greatest", vec![index, lit(0_i64)])?;
        }
        self.call("array_element", vec![value, index])
    }
}

fn has_no_parts(of: &DataType, parts: &str) -> Error {
    let message = format!("a value of type {} has no {parts}", type_name(of));
    Error::new(SqlState::DatatypeMismatch, message)
}
