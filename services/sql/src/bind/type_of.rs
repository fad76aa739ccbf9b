//! `pg_typeof`. Several of PostgreSQL's types share an Arrow type, so it is not always known.

use datafusion::arrow::datatypes::DataType;
use datafusion::logical_expr::{Expr, lit, when};
use datafusion::sql::sqlparser::ast::{self, ArrayElemTypeDef, Value};
use tributary_functions::element_type;
use tributary_functions::text_type::TextType;

use super::Binder;
use super::function::no_such_function;
use super::types::type_name;
use crate::{Error, Result};

impl Binder<'_, '_> {
    pub(super) fn pg_typeof(&mut self, arguments: Vec<ast::Expr>) -> Result<Expr> {
        let Ok([written]) = <[ast::Expr; 1]>::try_from(arguments) else {
            return Err(no_such_function("pg_typeof", &[]));
        };
        let value = self.expr(written.clone())?;
        let held = self.type_of(&value)?;
        let name =
            as_written(&written, &held).or_else(|| by_arrow_type(&held)).ok_or_else(|| {
                let held = type_name(&held);
                Error::unsupported(format_args!(
                    "pg_typeof of a value that is held as {held}, unless it is a cast or a literal,"
                ))
            })?;
        // The value stays in the expression, since it may call a set-returning function.
        Ok(when(value.is_null(), lit(&name)).otherwise(lit(name))?)
    }
}

fn as_written(written: &ast::Expr, held: &DataType) -> Option<String> {
    let name = match written {
        ast::Expr::Nested(inner) => return as_written(inner, held),
        ast::Expr::Cast { data_type, .. } => return of_cast(data_type, held),
        ast::Expr::TypedString(typed) => return of_cast(&typed.data_type, held),
        ast::Expr::Value(literal) => match &literal.value {
            Value::Number(digits, _) if digits.parse::<i32>().is_ok() => "integer",
            Value::Number(digits, _) if digits.parse::<i64>().is_ok() => "bigint",
            Value::Number(..) => "numeric",
            Value::Null | Value::SingleQuotedString(_) => "unknown",
            _ => return None,
        },
        _ => return None,
    };
    Some(name.to_owned())
}

fn of_cast(written: &ast::DataType, held: &DataType) -> Option<String> {
    use ast::DataType as Sql;
    let name = match written {
        Sql::Array(ArrayElemTypeDef::SquareBracket(element, _)) => {
            let leaf = std::iter::successors(Some(held), |it| element_type(it)).last()?;
            return Some(of_cast(element, leaf)?.trim_end_matches("[]").to_owned() + "[]");
        }
        Sql::Varchar(_) | Sql::CharacterVarying(_) | Sql::CharVarying(_) => "character varying",
        Sql::Char(_) | Sql::Character(_) => "character",
        Sql::Numeric(_) | Sql::Decimal(_) | Sql::Dec(_) => "numeric",
        Sql::Custom(..) => return None,
        _ => return by_arrow_type(held).or_else(|| Some(type_name(held))),
    };
    Some(name.to_owned())
}

/// `None` if the Arrow type is ambiguous: text may be a `varchar`, and a number's Arrow type may
/// differ from PostgreSQL's.
fn by_arrow_type(held: &DataType) -> Option<String> {
    Some(match held {
        list if let Some(element) = element_type(list) => {
            by_arrow_type(element)?.trim_end_matches("[]").to_owned() + "[]"
        }
        own if let Some(own) = TextType::of(own) => own.name().to_owned(),
        DataType::Timestamp(_, None) => "timestamp without time zone".to_owned(),
        DataType::Timestamp(_, Some(_)) => "timestamp with time zone".to_owned(),
        DataType::Time32(_) | DataType::Time64(_) => "time without time zone".to_owned(),
        DataType::Boolean | DataType::Int16 | DataType::Float32 => type_name(held),
        other if other.is_temporal() || other.is_binary() => type_name(held),
        _ => return None,
    })
}
