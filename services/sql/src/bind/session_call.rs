//! Functions that read or change the session, such as `current_setting`. The session answers them
//! while the query is bound, so their arguments are constants.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::{Expr, cast, lit};
use datafusion::sql::sqlparser::ast;

use super::Binder;
use super::function::{no_such_function, plain_arguments};
use crate::sugar::function_name;
use crate::{Error, Result};

const SET_CONFIG: &str = "set_config";

/// What `set_config` asks for. It takes effect only when the query runs.
#[derive(Clone)]
pub struct Assignment {
    pub name: String,
    /// `None` resets the setting.
    pub value: Option<String>,
    pub is_local: bool,
}

pub enum SessionCall<'a> {
    CurrentSetting {
        name: &'a str,
        may_be_missing: bool,
    },
    /// Gives the value that the setting would have.
    SetConfig(&'a Assignment),
    /// A function without arguments.
    Named(&'a str),
}

pub(super) fn is_session_call(name: &str) -> bool {
    let names = "current_setting pg_advisory_unlock_all pg_backend_pid set_config version";
    names.split(' ').any(|it| it == name)
}

impl Binder<'_, '_> {
    pub(super) fn session_call(&mut self, name: &str, call: ast::Function) -> Result<Expr> {
        use DataType::{Boolean, Utf8};
        let arguments = plain_arguments(call)?;
        let value = match (name, arguments.len()) {
            (SET_CONFIG, _) => {
                return Err(Error::unsupported("set_config, unless it is a column of the result,"));
            }
            ("current_setting", 1) if is_column(&arguments[0]) => {
                let name = self.exprs(arguments)?;
                self.call("show_config_by_name", name)?
            }
            ("current_setting", 1 | 2) => {
                let values = self.constants(name, arguments, &[Utf8, Boolean])?;
                let may_be_missing = values.get(1) == Some(&true.into());
                match text(&values[0]) {
                    Some(name) => {
                        self.ask(SessionCall::CurrentSetting { name: &name, may_be_missing })?
                    }
                    None => lit(ScalarValue::Utf8(None)),
                }
            }
            ("current_setting", _) | (_, 1..) => return Err(no_such_function(name, &[])),
            _ => self.ask(SessionCall::Named(name))?,
        };
        Ok(value)
    }

    /// Binds a column of the outermost select list, if it is a call of `set_config`.
    pub(super) fn set_config(&mut self, written: &ast::Expr) -> Result<Option<Expr>> {
        use DataType::{Boolean, Utf8};
        let ast::Expr::Function(call) = written else { return Ok(None) };
        if self.frames.len() > 1 || function_name(call).is_none_or(|it| it != SET_CONFIG) {
            return Ok(None);
        }
        let arguments = plain_arguments(call.clone())?;
        if arguments.len() != 3 {
            return Err(no_such_function(SET_CONFIG, &[]));
        }
        let values = self.constants(SET_CONFIG, arguments, &[Utf8, Utf8, Boolean])?;
        let Some(name) = text(&values[0]) else { return Ok(Some(lit(ScalarValue::Utf8(None)))) };
        let assignment =
            Assignment { name, value: text(&values[1]), is_local: values[2] == true.into() };
        let value = self.ask(SessionCall::SetConfig(&assignment))?;
        self.context.assignments.push(assignment);
        Ok(Some(value))
    }

    fn ask(&mut self, call: SessionCall) -> Result<Expr> {
        self.context.is_momentary = true;
        let value = self.names.session_call(call)?;
        // The cast keeps text from being taken for a quoted literal, which has no type yet.
        let data_type = value.data_type();
        Ok(if data_type.is_string() { cast(lit(value), data_type) } else { lit(value) })
    }

    /// A parameter that has no value yet is taken as NULL.
    fn constants(
        &mut self,
        name: &str,
        arguments: Vec<ast::Expr>,
        types: &[DataType],
    ) -> Result<Vec<ScalarValue>> {
        self.context.is_momentary = true;
        let constant = |(argument, to): (ast::Expr, &DataType)| {
            let value = self.expr(argument)?;
            let value = self.cast(value, to)?;
            if tributary_ir::param::first_in(&value).is_some() {
                return Ok(ScalarValue::Null);
            }
            self.constant(&value)?.ok_or_else(|| {
                Error::unsupported(format_args!("{name} with an argument that is not constant"))
            })
        };
        arguments.into_iter().zip(types).map(constant).collect()
    }
}

fn is_column(written: &ast::Expr) -> bool {
    matches!(written, ast::Expr::Identifier(_) | ast::Expr::CompoundIdentifier(_))
}

fn text(value: &ScalarValue) -> Option<String> {
    value.try_as_str().flatten().map(str::to_owned)
}
