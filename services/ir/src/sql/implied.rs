//! Adds to a condition others that it implies, and that an index can serve.
//!
//! `lower(email) = 'li'` must be tested with our case mapping, which the engine's index on
//! `lower(email)` does not follow. So `lower(email) IN ('li', 'li̇')` goes before the exact test.

use datafusion::arrow::array::{ArrayRef, AsArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::DataType;
use datafusion::logical_expr::expr::{Between, InList, Like};
use datafusion::logical_expr::{BinaryExpr, Expr, Operator};
use tributary_catalog::{CaseMapping, IndexMethod, IndexedExpression};
use tributary_functions::folded;

use super::expression::Expressions;
use super::spellings::{loosened, spellings};
use super::{SqlDialect, like_parts};
use crate::{Exact, Outline, implied_range};

/// Shipped keys are not looked up in an index if they have more spellings than this in all.
const MAX_SPELLED_KEYS: usize = 1 << 19;

impl<'a> Expressions<'a> {
    /// A predicate that filters rows, with any implied predicate that lets the engine use an index.
    pub(super) fn condition(self, expr: &Expr) -> Exact {
        let exact = self.value(expr)?;
        Ok(match self.implied(expr) {
            Some(implied) => format!("({implied} AND {exact})"),
            None => exact,
        })
    }

    fn implied(self, expr: &Expr) -> Option<String> {
        use Operator as Op;
        let compare = |left, op, right| {
            self.dialect.implied(&self.operand(left).ok()?, op, &self.operand(right).ok()?)
        };
        match expr {
            Expr::BinaryExpr(BinaryExpr { left, op, right }) => match op {
                Op::And => all([self.implied(left), self.implied(right)]),
                Op::Or => match [self.implied(left), self.implied(right)] {
                    [Some(left), Some(right)] => Some(format!("({left} OR {right})")),
                    [Some(implied), None] => self.or_indexed(implied, right),
                    [None, Some(implied)] => self.or_indexed(implied, left),
                    [None, None] => None,
                },
                Op::Eq if let Some(spelled) = self.among_spellings(left, [&**right]) => {
                    Some(spelled)
                }
                Op::Eq | Op::Lt | Op::LtEq | Op::Gt | Op::GtEq => {
                    let range = implied_range(expr, self.terms);
                    let range = range.iter().map(|it| self.condition(it).ok());
                    all(range.chain([compare(left, *op, right)]))
                }
                _ => None,
            },
            Expr::Between(Between { expr, negated: false, low, high }) => {
                all([compare(expr, Op::GtEq, low), compare(expr, Op::LtEq, high)])
            }
            Expr::InList(InList { expr, list, negated: false }) => self.among_spellings(expr, list),
            Expr::Like(like) if !like.negated => self.like_loosely(like),
            _ => None,
        }
    }

    /// An engine can combine two indexes for an `OR`, if the other branch has one.
    fn or_indexed(self, implied: String, other: &Expr) -> Option<String> {
        let Expr::BinaryExpr(BinaryExpr { left, op: Operator::Eq, right }) = other else {
            return None;
        };
        let is_plain = left.try_as_col().is_some() && right.as_literal().is_some();
        Some(format!("({implied} OR {})", self.value(other).ok().filter(|_| is_plain)?))
    }

    /// Whether a comparison with a constant cannot fail, since every row is in an index on the
    /// expression. A guard would only hide it from that index.
    pub(super) fn is_proved_by_index(self, condition: &Expr) -> bool {
        let subject = match condition {
            Expr::BinaryExpr(it) if it.op.negate().is_some() && it.right.as_literal().is_some() => {
                &it.left
            }
            Expr::InList(it) if it.list.iter().all(|it| it.as_literal().is_some()) => &it.expr,
            _ => return false,
        };
        self.is_fully_indexed(subject)
    }

    pub(super) fn is_fully_indexed(self, expr: &Expr) -> bool {
        let Some(outline) = Outline::of(expr) else { return false };
        self.keys(&outline).into_iter().any(|it| !it.is_partial && outline.is_exactly(it))
    }

    /// For a text whose case we map: what the engine has indexed in its place, and how it maps.
    pub(super) fn case_index(self, mapped: &Expr) -> Option<(String, CaseMapping)> {
        let Expr::ScalarFunction(call) = mapped else { return None };
        let keys = self.keys(&Outline::of(mapped)?);
        let mapping = keys.into_iter().find_map(|it| it.case.clone())?;
        let text = self.term(call.args.first()?).ok()?;
        let indexed = match (call.name(), &mapping.equality) {
            ("lower" | "upper", None) => {
                format!("{}({})", call.name(), self.dialect.as_indexed(&text)?)
            }
            ("translate" | "sort_key", Some(_)) if text.origin.is_some() => text.sql,
            _ => return None,
        };
        Some((indexed, mapping))
    }

    fn among_spellings<'e>(
        self,
        mapped: &Expr,
        constants: impl IntoIterator<Item = &'e Expr>,
    ) -> Option<String> {
        let (indexed, mapping) = self.case_index(mapped)?;
        let texts: Option<Vec<&str>> =
            constants.into_iter().map(|it| it.as_literal()?.try_as_str()?).collect();
        any_spelling(self.dialect, &indexed, &mapping, texts?)
    }

    fn like_loosely(self, like: &Like) -> Option<String> {
        let pattern = like.pattern.as_literal()?.try_as_str()??;
        if !like.case_insensitive {
            let (indexed, mapping) = self.case_index(&like.expr)?;
            let pattern = loosened(&like_parts(pattern).ok()?, &mapping)?;
            let is_mapped = mapping.equality.is_none();
            return self.dialect.own_like(&indexed, &pattern, false).filter(|_| is_mapped);
        }
        let pattern = like_parts(&folded(pattern).collect::<String>()).ok()?;
        let of_text = self.keys(&Outline::of(&like.expr)?).into_iter();
        let trigrams = of_text.filter(|it| it.method == IndexMethod::Trigram);
        let text = || self.dialect.as_indexed(&self.term(&like.expr).ok()?);
        // The engine's `ILIKE` makes both sides small, whatever the text already is.
        if let Some(mapping) = trigrams
            .filter(|it| !it.outline.iter().any(|it| it == "lower" || it == "upper"))
            .find_map(|it| it.case.as_ref())
        {
            return self.dialect.own_like(&text()?, &loosened(&pattern, mapping)?, true);
        }
        let lowered = self.keys(&Outline::of(&like.expr)?.within("lower"));
        let mapping = lowered.into_iter().find_map(|it| it.case.as_ref())?;
        self.dialect.own_like(&format!("lower({})", text()?), &loosened(&pattern, mapping)?, false)
    }

    fn keys(self, outline: &Outline<'_>) -> Vec<&'a IndexedExpression> {
        let origin = self.terms.get(outline.attribute).ok().and_then(|it| it.origin.as_ref());
        origin.map(|(table, position)| outline.keys(table, *position)).unwrap_or_default()
    }
}

/// A predicate for the index that holds for every row whose mapped text is among `keys`.
pub(super) fn implied_by_keys(
    dialect: &dyn SqlDialect,
    (indexed, mapping): &(String, CaseMapping),
    keys: &ArrayRef,
) -> Option<String> {
    let texts = cast(keys, &DataType::Utf8).ok()?;
    any_spelling(dialect, indexed, mapping, texts.as_string::<i32>().iter().flatten())
}

fn any_spelling<'t>(
    dialect: &dyn SqlDialect,
    indexed: &str,
    mapping: &CaseMapping,
    texts: impl IntoIterator<Item = &'t str>,
) -> Option<String> {
    let mut all = Vec::new();
    for text in texts {
        all.extend(match mapping.equality {
            // `translate` may have left some capitals as they were.
            Some(_) => spellings(&folded(text).collect::<String>(), mapping)?,
            None => spellings(text, mapping)?,
        });
        (all.len() <= MAX_SPELLED_KEYS).then_some(())?;
    }
    let is_writable = !all.is_empty() && !all.iter().any(|it| it.contains('\0'));
    is_writable.then(|| dialect.own_equals(indexed, mapping.equality.as_deref(), &all))?
}

fn all(predicates: impl IntoIterator<Item = Option<String>>) -> Option<String> {
    predicates.into_iter().flatten().reduce(|left, right| format!("({left} AND {right})"))
}
