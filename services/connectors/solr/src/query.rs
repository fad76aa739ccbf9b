//! Writes SQL conditions in Lucene's query syntax.
//!
//! A search has two outcomes and SQL has three, so each condition is written either for the rows
//! where it is true or for those where it is false. A row whose field is missing is in neither.

use datafusion::arrow::datatypes::DataType;
use datafusion::logical_expr::expr::{Between, InList};
use datafusion::logical_expr::{BinaryExpr, Expr, Operator};
use datafusion::scalar::ScalarValue;
use itertools::Itertools;
use tributary_catalog::Semantics;
use tributary_ir::sql::plain_text;
use tributary_ir::{Exact, Refusal, WORD_HINT};

/// Solr allows 1,024 clauses in a query unless it is told otherwise.
pub(crate) const MAX_LIST_TERMS: usize = 200;
const MAX_DEPTH: usize = 32;

/// Marks a text field whose index holds each of its words in lower case, with its position.
pub(crate) const WORDS: Semantics = Semantics::LooselyEqual;

/// Gives the field of an attribute, if it has these semantics.
pub(crate) type Fields<'a> = &'a dyn Fn(&str, Semantics) -> Exact;

/// Whether a field's name needs no escaping anywhere in a request.
pub(crate) fn is_plain_name(name: &str) -> bool {
    name.starts_with(|first: char| first.is_ascii_alphabetic() || first == '_')
        && name.chars().all(|it| it.is_ascii_alphanumeric() || it == '_')
        && !["AND", "OR", "NOT", "TO", "score"].contains(&name)
}

pub(crate) fn field(expr: &Expr, fields: Fields<'_>) -> Exact {
    match expr {
        Expr::Column(column) => fields(&column.name, Semantics::Exact),
        _ => Err(Refusal::inexact("a computed value")),
    }
}

/// A value as Solr reads it, with no escaping.
pub(crate) fn term(value: &ScalarValue) -> Exact {
    let text = match value.try_as_str() {
        Some(Some(text)) => text.to_owned(),
        _ => plain_text(value)?,
    };
    match value.data_type() {
        DataType::Timestamp(..) if text.len() <= "2026-01-01 00:00:00.000".len() => {
            Ok(text.replace(' ', "T") + "Z")
        }
        DataType::Boolean | DataType::Int32 | DataType::Int64 => Ok(text),
        data_type if data_type.is_string() => Ok(text),
        other => Err(Refusal::inexact(format_args!("this {other} literal"))),
    }
}

fn literal(expr: &Expr) -> Exact {
    match expr {
        Expr::Literal(value, _) => term(value),
        _ => Err(Refusal::inexact("comparing with anything but a constant")),
    }
}

fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""))
}

/// The rows whose field is one of `terms`, each of which takes a clause.
pub(crate) fn any_of(field: &str, terms: &[String]) -> String {
    format!("{field}:({})", terms.iter().map(|term| quoted(term)).join(" OR "))
}

/// The rows that have the field and do not match `query`.
fn others(field: &str, query: &str) -> String {
    format!("(+{field}:[* TO *] -{query})")
}

/// The rows that may contain `words` consecutively. The words are ASCII letters and digits. Both
/// parsers used here bypass the field's synonyms.
fn having_words(field: &str, words: &str) -> String {
    if !words.contains(' ') {
        return format!("{{!term f={field} v={words}}}");
    }
    let adjacent = words.split(' ').map(quoted).join(",");
    // Solr gives a position to some tokens that we do not count as words, such as an emoji.
    let other_tokens = format!(r#"{field}:([* TO "0"}} OR [":" TO "a"}} OR ["{{" TO *])"#);
    format!("({{!surround df={field} v='W({adjacent})'}} OR filter({other_tokens}))")
}

/// The search for the rows in which `expr` is `wanted`.
pub(crate) fn condition(expr: &Expr, wanted: bool, fields: Fields<'_>) -> Exact {
    Writer { fields, depth: 0 }.write(expr, wanted)
}

#[derive(Clone, Copy)]
struct Writer<'a> {
    fields: Fields<'a>,
    depth: usize,
}

impl Writer<'_> {
    fn write(self, expr: &Expr, wanted: bool) -> Exact {
        if self.depth > MAX_DEPTH {
            return Err(Refusal::new("the condition is nested too deeply"));
        }
        let inner = Self { depth: self.depth + 1, ..self };
        match expr {
            Expr::Not(operand) => inner.write(operand, !wanted),
            Expr::Column(_) => Ok(format!("{}:{wanted}", field(expr, self.fields)?)),
            Expr::IsNull(operand) | Expr::IsNotNull(operand) => {
                let present = format!("{}:[* TO *]", field(operand, self.fields)?);
                let wants_present = matches!(expr, Expr::IsNotNull(_)) == wanted;
                Ok(if wants_present { present } else { format!("(+*:* -{present})") })
            }
            Expr::BinaryExpr(BinaryExpr {
                left,
                op: op @ (Operator::And | Operator::Or),
                right,
            }) => {
                let word = if (*op == Operator::And) == wanted { "AND" } else { "OR" };
                Ok(format!(
                    "({} {word} {})",
                    inner.write(left, wanted)?,
                    inner.write(right, wanted)?
                ))
            }
            Expr::BinaryExpr(BinaryExpr { left, op, right }) => match (left.as_ref(), op.swap()) {
                (Expr::Literal(..), Some(swapped)) => self.compare(right, swapped, left, wanted),
                _ => self.compare(left, *op, right, wanted),
            },
            Expr::Between(Between { expr, negated, low, high }) => {
                let (low, high) = (low.as_ref().clone(), high.as_ref().clone());
                let within = expr.clone().gt_eq(low).and(expr.clone().lt_eq(high));
                inner.write(&within, wanted != *negated)
            }
            Expr::InList(InList { expr, list, negated })
                if (1..=MAX_LIST_TERMS).contains(&list.len()) =>
            {
                self.among(expr, list, wanted != *negated)
            }
            Expr::ScalarFunction(call) if wanted && call.name() == WORD_HINT => {
                let [Expr::Column(text), word] = &call.args[..] else {
                    return Err(Refusal::inexact("searching a computed value"));
                };
                Ok(having_words(&(self.fields)(&text.name, WORDS)?, &literal(word)?))
            }
            other => Err(Refusal::inexact(other.variant_name())),
        }
    }

    fn among(self, subject: &Expr, values: &[Expr], wanted: bool) -> Exact {
        let field = field(subject, self.fields)?;
        let terms: Vec<String> = values.iter().map(literal).try_collect()?;
        let any = any_of(&field, &terms);
        Ok(if wanted { any } else { others(&field, &any) })
    }

    fn compare(self, subject: &Expr, op: Operator, value: &Expr, wanted: bool) -> Exact {
        if matches!(op, Operator::Eq | Operator::NotEq) {
            return self.among(
                subject,
                std::slice::from_ref(value),
                (op == Operator::Eq) == wanted,
            );
        }
        let (field, bound) = (field(subject, self.fields)?, literal(value)?);
        // Solr's range parser treats these bounds specially.
        if bound.is_empty() || bound.contains(['"', '\\', '*']) {
            return Err(Refusal::inexact("a range with this bound"));
        }
        let bound = quoted(&bound);
        Ok(match if wanted { Some(op) } else { op.negate() } {
            Some(Operator::Lt) => format!("{field}:[* TO {bound}}}"),
            Some(Operator::LtEq) => format!("{field}:[* TO {bound}]"),
            Some(Operator::Gt) => format!("{field}:{{{bound} TO *]"),
            Some(Operator::GtEq) => format!("{field}:[{bound} TO *]"),
            _ => return Err(Refusal::inexact(op)),
        })
    }
}
