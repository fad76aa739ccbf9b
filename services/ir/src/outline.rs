//! Recognizes the expressions that an engine has indexed.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::Expr;
use itertools::Itertools;
use tributary_catalog::{IndexedExpression, Table};
use tributary_functions::decimal::is_unscaled;
use tributary_functions::text_type::TextType;
use tributary_functions::{folded, lists};

/// The word for the key by which a case-insensitive type compares.
pub const FOLDED_KEY: &str = "sort_key";
const MAX_WORDS: usize = 32;

/// What an expression over one attribute is made of. See [`IndexedExpression::outline`].
pub struct Outline<'e> {
    pub attribute: &'e str,
    words: Vec<String>,
    form: Vec<String>,
}

impl<'e> Outline<'e> {
    pub fn of(expr: &'e Expr) -> Option<Self> {
        let mut outline = Self { attribute: "", words: Vec::new(), form: Vec::new() };
        outline.add(expr)?;
        outline.words.sort();
        (!outline.attribute.is_empty()).then_some(outline)
    }

    /// The outline of a function of this expression.
    pub fn within(mut self, function: &str) -> Self {
        self.words.push(function.to_owned());
        self.words.sort();
        self
    }

    /// The keys of the table's indexes that have this outline, if the attribute is that column.
    pub fn keys<'t>(&self, table: &'t Table, position: usize) -> Vec<&'t IndexedExpression> {
        let name = table.columns.get(position).map(|it| &it.name);
        let is_same =
            |it: &&IndexedExpression| Some(&it.column) == name && it.outline == self.words;
        table.expressions.iter().filter(is_same).collect()
    }

    /// Whether the key is this very expression, and not only made of the same words.
    pub fn is_exactly(&self, key: &IndexedExpression) -> bool {
        key.form == self.form
    }

    fn add(&mut self, expr: &'e Expr) -> Option<()> {
        if self.words.len() > MAX_WORDS {
            return None;
        }
        let (word, operands): (Option<String>, Vec<&Expr>) = match expr {
            Expr::Column(column) => {
                self.form.push("$".to_owned());
                let known = std::mem::replace(&mut self.attribute, &column.name);
                return (known.is_empty() || known == column.name).then_some(());
            }
            Expr::Literal(value, _) => (Some(spelled(value)?), Vec::new()),
            Expr::Cast(cast) => {
                // The binder widens an integer that was cast, to compare it.
                let is_idle = cast.field.data_type().is_string() || is_cast(&cast.expr);
                ((!is_idle).then(|| "cast".to_owned()), vec![&cast.expr])
            }
            Expr::BinaryExpr(it) => (Some(it.op.to_string()), vec![&it.left, &it.right]),
            Expr::ScalarFunction(call) => match (call.name(), call.args.as_slice()) {
                ("typed" | "untyped" | "array_remove", [value, ..]) => (None, vec![value]),
                (_, [value, ..]) if is_cast(expr) => (Some("cast".to_owned()), vec![value]),
                ("translate", [value, from, to]) if folds(from, to) => {
                    (Some(FOLDED_KEY.to_owned()), vec![value])
                }
                (name, arguments) => (Some(written(name).to_owned()), arguments.iter().collect()),
            },
            _ => return None,
        };
        self.form.extend(if is_cast(expr) { Some(cast_word(expr)) } else { word.clone() });
        self.words.extend(word);
        operands.into_iter().try_for_each(|it| self.add(it))
    }
}

fn is_cast(expr: &Expr) -> bool {
    match expr {
        Expr::ScalarFunction(call) => {
            matches!(call.name(), "json_cast" | "parse_as" | "pg_cast" | "time_cast")
        }
        Expr::Cast(cast) => !cast.field.data_type().is_string(),
        _ => false,
    }
}

fn cast_word(cast: &Expr) -> String {
    let to = match cast {
        Expr::Cast(cast) => Some(cast.field.data_type().clone()),
        Expr::ScalarFunction(call) => {
            call.args.get(1).and_then(Expr::as_literal).map(ScalarValue::data_type)
        }
        _ => None,
    };
    let name = match &to {
        Some(DataType::Int16) => "int2",
        Some(DataType::Int32) => "int4",
        Some(DataType::Int64) => "int8",
        Some(DataType::Float64) => "float8",
        Some(DataType::Boolean) => "bool",
        Some(to) if is_unscaled(to) => "numeric",
        Some(to) if TextType::of(to).is_some_and(|it| it.name() == "uuid") => "uuid",
        _ => "unknown",
    };
    format!("cast {name}")
}

/// Whether `translate` with these arguments only makes letters small.
fn folds(from: &Expr, to: &Expr) -> bool {
    let [from, to] = [from, to].map(|it| it.as_literal()?.try_as_str()?);
    from.zip(to).is_some_and(|(from, to)| folded(from).eq(to.chars()))
}

fn written(function: &str) -> &str {
    match function {
        "json_get" => "->",
        "json_get_text" => "->>",
        "json_get_path" => "#>",
        "json_get_path_text" => "#>>",
        "character_length" => "length",
        other => other,
    }
}

fn spelled(value: &ScalarValue) -> Option<String> {
    let ScalarValue::List(_) = value else { return Some(value.to_string()) };
    let elements = lists(&value.to_array().ok()?).ok()?.values().clone();
    let element = |at| ScalarValue::try_from_array(&elements, at).ok();
    Some(format!("{{{}}}", (0..elements.len()).filter_map(element).join(",")))
}
