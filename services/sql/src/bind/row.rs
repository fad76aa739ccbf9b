//! Rows as values: `(a, b) < (c, d)` compares field by field, and a table's name is its whole row.

use datafusion::arrow::datatypes::{DataType, Fields};
use datafusion::logical_expr::{Expr, Operator, binary_expr, case, lit};
use datafusion::sql::sqlparser::ast::{
    self, FunctionArg, FunctionArgExpr, FunctionArguments, Ident,
};
use itertools::Itertools;
use tributary_functions::text_type::TextType;
use tributary_ir::{column, size};

use super::function::plain_arguments;
use super::group::only_if_present;
use super::scope::Item;
use super::types::type_name;
use super::{Binder, Column};
use crate::parse::extensions::ALL_FIELDS;
use crate::spelling::identifiers;
use crate::sugar::function_name;
use crate::{Error, Result};

/// Expression nodes in a pair of fields that are written twice, to order two rows.
const MAX_REPEATED_FIELDS: usize = 64;

/// Whether the expression is written as `(a, b)` or `ROW(a, b)`.
pub(super) fn is_row(written: &ast::Expr) -> bool {
    match written {
        ast::Expr::Tuple(_) => true,
        ast::Expr::Function(call) => function_name(call).is_some_and(|it| it == "row"),
        ast::Expr::Nested(inner) => is_row(inner),
        _ => false,
    }
}

pub(super) fn is_record(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Struct(_)) && TextType::of(data_type).is_none()
}

/// The field of `ROW(…)` that PostgreSQL calls `f1`, `f2` and so on.
pub(super) fn anonymous_field(fields: &Fields, name: &str) -> Option<String> {
    let position = name.strip_prefix('f')?.parse::<usize>().ok()?.checked_sub(1)?;
    Some(format!("c{position}"))
        .filter(|own| fields.get(position).is_some_and(|it| it.name() == own))
}

/// The row in `(row).*`.
pub(super) fn starred(written: &ast::Expr) -> Option<ast::Expr> {
    let ast::Expr::CompoundFieldAccess { root, access_chain } = written else { return None };
    let is_star = |it: &Ident| it.value == ALL_FIELDS && it.quote_style.is_none();
    matches!(&access_chain[..], [ast::AccessExpr::Dot(ast::Expr::Identifier(it))] if is_star(it))
        .then(|| ast::Expr::clone(root))
}

/// Combines many operands in a balanced tree, since later stages recurse into it.
fn combined(operands: Vec<Expr>, op: Operator) -> Expr {
    let all = operands.into_iter().tree_reduce(|a, b| binary_expr(a, op, b));
    all.unwrap_or_else(|| lit(op == Operator::And))
}

fn values_of(item: &Item) -> impl Iterator<Item = Expr> {
    item.columns.iter().map(|it| column(&it.attribute))
}

impl Binder<'_, '_> {
    /// The columns of DataFusion's `unnest(struct)`, which it names `table.column.field`.
    pub(super) fn unnested_fields(
        &mut self,
        written: &ast::Expr,
    ) -> Result<Option<Vec<(String, Expr)>>> {
        let ast::Expr::Function(call) = written else { return Ok(None) };
        if function_name(call).is_none_or(|it| it != "unnest") {
            return Ok(None);
        }
        let Ok([argument]) = <[_; 1]>::try_from(plain_arguments(call.clone())?) else {
            return Ok(None);
        };
        let row = self.list_or_expr(argument.clone())?;
        if !is_record(&self.type_of(&row)?) {
            return Ok(None);
        }
        let path = self.frame().scope.items.iter().find_map(|item| {
            let own = item.columns.iter().find(|it| column(&it.attribute) == row)?;
            Some(item.path(own).join("."))
        });
        let path = path.unwrap_or_else(|| argument.to_string());
        let fields = self.named_fields(argument)?.into_iter();
        Ok(Some(fields.map(|(name, value)| (format!("{path}.{name}"), value)).collect()))
    }

    /// The fields of a row. Any other expression counts as a row with one field.
    pub(super) fn fields(&mut self, written: ast::Expr) -> Result<Vec<Expr>> {
        let is_row = is_row(&written);
        let members = match written {
            ast::Expr::Nested(inner) => return self.fields(*inner),
            ast::Expr::Subquery(query) => return self.single_row(*query),
            ast::Expr::Tuple(members) => members,
            ast::Expr::Function(ast::Function { args: FunctionArguments::List(list), .. })
                if is_row =>
            {
                let member = |argument| match argument {
                    FunctionArg::Unnamed(FunctionArgExpr::Expr(it)) => Ok(it),
                    FunctionArg::Unnamed(FunctionArgExpr::QualifiedWildcard(name)) => {
                        Ok(ast::Expr::QualifiedWildcard(
                            name,
                            ast::helpers::attached_token::AttachedToken::empty(),
                        ))
                    }
                    other => Err(Error::syntax(format!("{other} is not a field of a row"))),
                };
                list.args.into_iter().map(member).try_collect()?
            }
            other => return Ok(vec![self.expr(other)?]),
        };
        let mut fields = Vec::new();
        for member in members {
            match member {
                ast::Expr::QualifiedWildcard(name, _) => {
                    fields.extend(values_of(&self.item(&identifiers(&name))?))
                }
                other => fields.push(self.expr(other)?),
            }
        }
        Ok(fields)
    }

    /// Each field of a row, with its name.
    pub(super) fn named_fields(&mut self, written: ast::Expr) -> Result<Vec<(String, Expr)>> {
        let row = self.expr(written)?;
        let of = self.type_of(&row)?;
        let (DataType::Struct(fields), true) = (&of, is_record(&of)) else {
            return Err(Error::unsupported(format_args!(
                ".* after a value of type {}",
                type_name(&of)
            )));
        };
        let names = fields.iter().zip(1..).map(|(field, position)| {
            let usual = Some(format!("f{position}"));
            usual
                .filter(|it| anonymous_field(fields, it).is_some())
                .unwrap_or_else(|| field.name().clone())
        });
        Ok(names.zip(self.fields_of(&row, fields)?).collect())
    }

    fn fields_of(&mut self, row: &Expr, fields: &Fields) -> Result<Vec<Expr>> {
        let mut values = Vec::new();
        for field in fields {
            let arguments = vec![self.repeated(row)?, lit(field.name())];
            values.push(self.call("get_field", arguments)?);
        }
        Ok(values)
    }

    pub(super) fn comparison(
        &mut self,
        left: ast::Expr,
        op: Operator,
        right: ast::Expr,
    ) -> Result<Expr> {
        let has_fields = |it: &ast::Expr| is_row(it) || matches!(it, ast::Expr::Subquery(_));
        if has_fields(&left) && has_fields(&right) {
            let (left, right) = (self.fields(left)?, self.fields(right)?);
            return self.compared_rows(left, op, right);
        }
        let (left, right) = (self.expr(left)?, self.expr(right)?);
        self.binary(left, op, right)
    }

    pub(super) fn compared_rows(
        &mut self,
        left: Vec<Expr>,
        op: Operator,
        right: Vec<Expr>,
    ) -> Result<Expr> {
        if left.len() != right.len() {
            let (left, right) = (left.len(), right.len());
            return Err(Error::syntax(format!(
                "a row of {left} fields is compared with one of {right}"
            )));
        }
        let mut pairs = left.into_iter().zip(right);
        let strictly = match op {
            Operator::Lt | Operator::LtEq => Operator::Lt,
            Operator::Gt | Operator::GtEq => Operator::Gt,
            _ => {
                let tests = pairs.map(|(a, b)| self.binary(a, op, b)).try_collect()?;
                let is_any = matches!(op, Operator::NotEq | Operator::IsDistinctFrom);
                return Ok(combined(tests, if is_any { Operator::Or } else { Operator::And }));
            }
        };
        if pairs.len() > crate::limits::NESTING {
            return Err(Error::over_limit(
                "fields in rows that are ordered",
                crate::limits::NESTING,
            ));
        }
        // The first pair that differs decides.
        let (a, b) =
            pairs.next_back().ok_or_else(|| Error::syntax("rows without fields have no order"))?;
        let last = self.binary(a, op, b)?;
        pairs.try_rfold(last, |later, (a, b)| {
            if let Some(order) = self.order_if_large(&a, &b)? {
                let is_less = strictly == Operator::Lt;
                let mut decided = case(order);
                decided.when(lit(-1), lit(is_less)).when(lit(1), lit(!is_less));
                return Ok(decided.when(lit(0), later).end()?);
            }
            let copies = (self.repeated(&a)?, self.repeated(&b)?);
            let decides = self.binary(copies.0, strictly, copies.1)?;
            Ok(decides.or(self.binary(a, Operator::Eq, b)?.and(later)))
        })
    }

    /// -1, 0 or 1 for two fields that are too large to repeat, as nested comparisons would.
    fn order_if_large(&mut self, a: &Expr, b: &Expr) -> Result<Option<Expr>> {
        if size(a) + size(b) <= MAX_REPEATED_FIELDS {
            return Ok(None);
        }
        let Expr::BinaryExpr(test) = self.binary(a.clone(), Operator::Lt, b.clone())? else {
            return Ok(None);
        };
        let of = self.type_of(&test.left)?;
        let is_plain = (of.is_integer() || of.is_decimal() || of.is_string())
            && test.op == Operator::Lt
            && of == self.type_of(&test.right)?;
        is_plain.then(|| self.call("compare_values", vec![*test.left, *test.right])).transpose()
    }

    pub(super) fn row_in_list(&mut self, row: ast::Expr, list: Vec<ast::Expr>) -> Result<Expr> {
        let (row, mut tests) = (self.fields(row)?, Vec::new());
        for member in list {
            let (own, other) =
                (row.iter().map(|it| self.repeated(it)).try_collect()?, self.fields(member)?);
            tests.push(self.compared_rows(own, Operator::Eq, other)?);
        }
        Ok(combined(tests, Operator::Or))
    }

    /// A row passes `IS NULL` or `IS NOT NULL` if all its fields do.
    pub(super) fn null_test(&mut self, written: ast::Expr, test: fn(Expr) -> Expr) -> Result<Expr> {
        let fields = match self.item_named_by(&written) {
            Some(item) => values_of(&item).collect(),
            None if is_row(&written) => self.fields(written)?,
            None => {
                let value = self.expr(written)?;
                match self.type_of(&value)? {
                    DataType::Struct(fields) if anonymous_field(&fields, "f1").is_some() => {
                        self.fields_of(&value, &fields)?
                    }
                    _ => vec![value],
                }
            }
        };
        Ok(combined(fields.into_iter().map(test).collect(), Operator::And))
    }

    /// The `FROM` item, if the expression refers to its whole row.
    pub(super) fn item_named_by(&mut self, written: &ast::Expr) -> Option<Item> {
        match written {
            ast::Expr::QualifiedWildcard(name, _) => self.item(&identifiers(name)).ok(),
            ast::Expr::Identifier(name) if !self.has_column(name) => {
                self.item(std::slice::from_ref(name)).ok().filter(|it| !it.is_scalar)
            }
            _ => None,
        }
    }

    pub(super) fn whole_row(&mut self, table: &[Ident]) -> Result<Expr> {
        let item = self.item(table)?;
        if let (true, [only]) = (item.is_scalar, item.columns.as_slice()) {
            return Ok(column(&only.attribute));
        }
        let name = |it: &Column| lit(it.other_name.as_ref().unwrap_or(&it.name));
        let fields = item.columns.iter().flat_map(|it| [name(it), column(&it.attribute)]);
        let row = self.call("named_struct", fields.collect())?;
        Ok(item.presence.iter().fold(row, |row, presence| only_if_present(presence, row)))
    }
}
