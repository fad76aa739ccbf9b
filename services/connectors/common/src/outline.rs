//! Reads the definition of an index's key into an outline, as [`tributary_ir::Outline`] makes one
//! of our own expressions.

use datafusion::sql::sqlparser::ast::{
    DataType, Expr, FunctionArg, FunctionArgExpr, FunctionArguments, TrimWhereField, Value,
};
use datafusion::sql::sqlparser::dialect::PostgreSqlDialect;
use datafusion::sql::sqlparser::parser::Parser;
use tributary_catalog::Table;

/// The parser and the walk both recurse.
const MAX_DEFINITION_BYTES: usize = 500;

/// The name of the one column that the key reads, the outline and the form. `None` for any other key.
pub fn outline(definition: &str, table: &Table) -> Option<(String, Vec<String>, Vec<String>)> {
    let definition = Some(definition).filter(|it| it.len() <= MAX_DEFINITION_BYTES)?;
    let expr =
        Parser::new(&PostgreSqlDialect {}).try_with_sql(definition).ok()?.parse_expr().ok()?;
    let mut found = Found::default();
    found.add(&expr)?;
    found.words.sort();
    let column = table.columns.iter().find(|it| Some(&it.name) == found.column.as_ref())?;
    Some((column.name.clone(), found.words, found.form))
}

#[derive(Default)]
struct Found {
    column: Option<String>,
    words: Vec<String>,
    form: Vec<String>,
}

impl Found {
    fn add(&mut self, expr: &Expr) -> Option<()> {
        let (word, operands): (Option<String>, Vec<&Expr>) = match expr {
            Expr::Identifier(name) => {
                self.form.push("$".to_owned());
                return (*self.column.get_or_insert_with(|| name.value.clone()) == name.value)
                    .then_some(());
            }
            Expr::Value(constant) => match &constant.value {
                Value::SingleQuotedString(text) | Value::Number(text, _) => {
                    (Some(text.clone()), Vec::new())
                }
                _ => return None,
            },
            Expr::Nested(inner) => (None, vec![inner]),
            Expr::Cast { expr, data_type, .. } => {
                let is_idle = matches!(**expr, Expr::Value(_))
                    || matches!(data_type, DataType::Text | DataType::CharacterVarying(None));
                ((!is_idle).then(|| "cast".to_owned()), vec![expr])
            }
            Expr::BinaryOp { left, op, right } => (Some(op.to_string()), vec![left, right]),
            Expr::AtTimeZone { timestamp, time_zone } => {
                (Some("timezone".to_owned()), vec![timestamp, time_zone])
            }
            Expr::Trim {
                expr, trim_where: None | Some(TrimWhereField::Both), trim_what, ..
            } => {
                (Some("btrim".to_owned()), trim_what.iter().chain([expr]).map(|it| &**it).collect())
            }
            Expr::Function(call) => {
                let FunctionArguments::List(list) = &call.args else { return None };
                let name = match call.name.0.last()?.as_ident()?.value.to_lowercase() {
                    name if name == "date" => "cast".to_owned(),
                    name => name,
                };
                (Some(name), list.args.iter().map(plain).collect::<Option<_>>()?)
            }
            _ => return None,
        };
        self.form.extend(word.iter().map(|word| match expr {
            Expr::Cast { data_type, .. } => format!("cast {}", type_word(data_type)),
            _ => word.clone(),
        }));
        self.words.extend(word);
        operands.into_iter().try_for_each(|it| self.add(it))
    }
}

fn type_word(data_type: &DataType) -> &'static str {
    match data_type.to_string().to_ascii_lowercase().as_str() {
        "smallint" => "int2",
        "integer" => "int4",
        "bigint" => "int8",
        "numeric" => "numeric",
        "double precision" => "float8",
        "boolean" => "bool",
        "uuid" => "uuid",
        _ => "other",
    }
}

fn plain(argument: &FunctionArg) -> Option<&Expr> {
    let FunctionArg::Unnamed(FunctionArgExpr::Expr(expr)) = argument else { return None };
    Some(expr)
}
