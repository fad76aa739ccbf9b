//! Writes fragments as SQL.
//!
//! The shape of a `SELECT` is the same everywhere and is built here. Whatever can differ in meaning
//! (literals, collations, casts, arithmetic, functions) is asked of a [`SqlDialect`], which refuses
//! by default: its methods are the engine's allow-list. Checking an operator is writing it and
//! discarding the text, so the two cannot disagree.

mod call;
mod conditions;
mod expression;
mod functions;
mod group_limit;
mod implied;
mod literal;
mod select;
mod spellings;
mod term;
mod unnest;
mod windows;
mod writer;

use std::ops::Bound;

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::DataType;
use datafusion::logical_expr::Operator as BinaryOperator;
use datafusion::scalar::ScalarValue;
use itertools::Itertools;
use tributary_catalog::{Column, Semantics, Slicing, Table};

pub use call::{AggregateCall, CollectingCall, ScalarCall};
pub use literal::{LikePart, like_parts, plain_text, quoted, translated};
pub use term::{MadeFrom, Term, is_lossless};

use crate::{
    AttributeLookup, Dialect, Exact, Fragment, KeyTerm, Operator, Refusal, RuntimeFilter,
    SourceRequest, SourceStatement,
};
use call::Locator;
use writer::Writer;

/// SQL features that some engines lack, or compute differently.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Feature {
    FullJoin,
    /// `HAVING` that repeats a computed key of `GROUP BY`.
    Having,
    Windows,
}

/// Which window functions an engine computes exactly. Each level includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum WindowSupport {
    None,
    /// `row_number`, `rank` and `dense_rank`.
    Ranking,
    /// Aggregates and neighbouring values, over frames that count rows or have no offset.
    Basic,
    /// All of PostgreSQL's functions and frames.
    Full,
}

/// An engine's SQL. Every method returns text that can be an operand without further brackets.
/// In the engine, its value must have the type that [`SqlDialect::output`] expects.
pub trait SqlDialect: Send + Sync {
    fn identifier(&self, name: &str) -> String {
        quoted(name, '"')
    }

    fn table(&self, table: &Table) -> String {
        table.namespace.iter().chain([&table.name]).map(|part| self.identifier(part)).join(".")
    }

    /// The expression for a stored column, given its qualified name. It must be NULL wherever the
    /// column is NULL.
    fn column(&self, name: String, _stored: &Column) -> String {
        name
    }

    /// How a stored column behaves. It may say more than the catalog, but must not forbid more.
    fn semantics(&self, stored: &Column) -> Semantics {
        stored.semantics
    }

    fn supports(&self, feature: Feature) -> bool;

    fn windows(&self) -> WindowSupport {
        if self.supports(Feature::Windows) { WindowSupport::Basic } else { WindowSupport::None }
    }

    fn literal(&self, value: &ScalarValue) -> Exact;

    /// The term, written so that it has our values and compares equal exactly when ours do.
    fn value(&self, term: &Term) -> Exact;

    /// Like [`SqlDialect::value`], and it also sorts as ours does.
    fn ordered(&self, term: &Term) -> Exact {
        self.value(term)
    }

    /// The term as an `ORDER BY` key. Unlike [`SqlDialect::ordered`], it may be of any type.
    fn sorted(&self, term: &Term) -> Exact {
        self.ordered(term)
    }

    /// Both operands of `<` and the like. Override it to keep indexes usable.
    fn compared(&self, left: &Term, right: &Term) -> Exact<[String; 2]> {
        Ok([self.ordered(left)?, self.ordered(right)?])
    }

    /// The term where it only matters whether it is NULL.
    fn nullable(&self, term: &Term) -> Exact {
        self.value(term)
    }

    /// The term as the argument of `count(DISTINCT …)`.
    fn counted(&self, term: &Term) -> Exact {
        self.grouped(term)
    }

    /// Whether a computed term can be a column of a result.
    fn carries(&self, term: &Term) -> Exact<()> {
        self.value(term).map(drop)
    }

    /// Whether terms with these semantics share one type, in which they may pass through `CASE`,
    /// `UNION` and `lag`.
    fn keeps_type(&self, _term: &Term) -> bool {
        false
    }

    /// The term as a `GROUP BY` key.
    fn grouped(&self, term: &Term) -> Exact {
        self.value(term)
    }

    /// The term as the engine's reader expects it in a result.
    fn output(&self, term: &Term) -> String {
        term.sql.clone()
    }

    /// `left = right`, or `left IN (…)` for several. Override it to keep indexes usable.
    fn equals(&self, left: &Term, right: &[Term]) -> Exact {
        let right: Vec<String> = right.iter().map(|term| self.value(term)).try_collect()?;
        Ok(equals_any(&self.value(left)?, &right))
    }

    /// A predicate that an index can serve, and that is true wherever `left op right` is. It is
    /// only added where the comparison filters rows, so it need not keep the comparison's NULLs.
    fn implied(&self, _left: &Term, _op: BinaryOperator, _right: &Term) -> Option<String> {
        None
    }

    /// A text as the engine's indexes on functions of it have it.
    fn as_indexed(&self, _text: &Term) -> Option<String> {
        None
    }

    /// Whether `indexed` is one of `texts`, by the engine's `equality` or else its plain one.
    fn own_equals(&self, _indexed: &str, _equality: Option<&str>, _: &[String]) -> Option<String> {
        None
    }

    /// The engine's own `LIKE` or `ILIKE`.
    fn own_like(&self, _indexed: &str, _: &[LikePart], _ignores_case: bool) -> Option<String> {
        None
    }

    /// Equality under which NULL equals NULL.
    fn not_distinct(&self, left: &Term, right: &Term) -> Exact {
        Ok(format!("({} IS NOT DISTINCT FROM {})", self.value(left)?, self.value(right)?))
    }

    /// Whether a `from` value compares with a `to` value as it would after a cast to `to`. If so,
    /// the cast is left out, which keeps indexes usable.
    fn compares_across(&self, from: &DataType, to: &DataType) -> bool {
        from.is_integer() && to.is_integer()
    }

    fn cast(&self, term: &Term, to: &DataType) -> Exact {
        Err(Refusal::inexact(format_args!("a cast from {} to {to}", term.data_type)))
    }

    /// `+`, `-`, `*`, `/`, `%` and `||`.
    fn arithmetic(&self, op: BinaryOperator, left: &Term, _: &Term, _returns: &DataType) -> Exact {
        Err(Refusal::inexact(format_args!("{op} on {}", left.data_type)))
    }

    /// A case-sensitive `LIKE`.
    fn like(&self, _text: &Term, _pattern: &[LikePart]) -> Exact {
        Err(Refusal::inexact("LIKE"))
    }

    /// A scalar function, by DataFusion's name for it.
    fn function(&self, name: &str, _arguments: &[Term], _returns: &DataType) -> Exact {
        Err(Refusal::inexact(name))
    }

    /// [`SqlDialect::function`], for a dialect that needs or knows more than the SQL.
    fn call(&self, call: &ScalarCall<'_>) -> Exact<Term> {
        Ok(call.result(self.function(call.name, call.arguments, call.returns)?))
    }

    /// The call in `FROM` that gives a list's elements, with the native type of those.
    fn elements(&self, _list: &Term) -> Exact<(String, Option<String>)> {
        Err(Refusal::inexact("unnest"))
    }

    fn collect(&self, call: &CollectingCall<'_>) -> Exact<Term> {
        Err(Refusal::inexact(call.name))
    }

    /// Any aggregate but `count`, `min` and `max`, which are the same everywhere.
    fn aggregate(&self, call: &AggregateCall<'_>) -> Exact {
        Err(call.refused())
    }

    /// Whether `min` and `max` take this type.
    fn supports_min_max(&self, data_type: &DataType) -> bool {
        !data_type.is_floating()
    }

    fn sort_key(&self, ordered: &str, ascending: bool, nulls_first: bool) -> String {
        let direction = if ascending { "" } else { " DESC" };
        format!("{ordered}{direction} NULLS {}", if nulls_first { "FIRST" } else { "LAST" })
    }

    /// Both numbers fit a signed 64-bit integer.
    fn limit(&self, skip: usize, fetch: usize) -> Exact {
        let offset = if skip > 0 { format!(" OFFSET {skip}") } else { String::new() };
        Ok(format!("LIMIT {fetch}{offset}"))
    }

    /// Whether the engine tests the operands of `AND` and `OR` in order, and stops once it knows.
    fn tests_from_the_left(&self) -> bool {
        true
    }

    fn max_union_branches(&self) -> usize {
        usize::MAX
    }

    /// An address of a [`Slicing`] as a literal.
    fn slice_address(&self, _slicing: &Slicing, address: i64) -> String {
        address.to_string()
    }

    /// See [`Dialect::slices_need_snapshot`].
    fn slices_need_snapshot(&self) -> bool {
        false
    }

    /// Whether the engine runs a `LATERAL` subquery and a recursive query by an index, as a
    /// [`GroupLimit`](crate::GroupLimit) needs. It must then have [`SqlDialect::key_query`].
    fn limits_groups(&self) -> bool {
        false
    }

    /// A query with one row for each key, in one column that compares with the term as it is.
    fn key_query(&self, _term: &Term, _keys: &ArrayRef) -> Exact {
        Err(Refusal::inexact("a table of keys"))
    }

    /// The predicate that is true for exactly these keys. See [`Dialect::bind`].
    fn key_predicate(&self, terms: &[Term], keys: &[ArrayRef]) -> Exact {
        let constants = |array: &ArrayRef| -> Exact<Vec<Term>> {
            let constant = |row| {
                let value = ScalarValue::try_from_array(array, row).map_err(Refusal::inexact)?;
                Ok(Term::constant(self.literal(&value)?, value))
            };
            (0..array.len()).map(constant).collect()
        };
        let columns: Vec<Vec<Term>> = keys.iter().map(constants).try_collect()?;
        if let ([term], [column]) = (terms, columns.as_slice()) {
            return self.equals(term, column);
        }
        let left: Vec<String> = terms.iter().map(|term| self.value(term)).try_collect()?;
        let row = |at: usize| format!("({})", columns.iter().map(|keys| &keys[at].sql).join(", "));
        let rows = (0..columns.first().map_or(0, Vec::len)).map(row).join(", ");
        Ok(format!("(({}) IN ({rows}))", left.join(", ")))
    }
}

/// `left = right`, or `left IN (…)` for several.
pub fn equals_any(left: &str, right: &[String]) -> String {
    match right {
        [only] => format!("({left} = {only})"),
        _ => format!("({left} IN ({}))", right.join(", ")),
    }
}

impl<D: SqlDialect> Dialect for D {
    fn check(&self, operator: &Operator, attributes: &dyn AttributeLookup) -> Exact<()> {
        Writer::new(self, Locator::Among(attributes)).check(operator, attributes)
    }

    fn write(&self, fragment: &Fragment) -> Exact<SourceStatement> {
        Writer::new(self, locator(fragment)).statement(fragment)
    }

    fn write_slice(&self, fragment: &Fragment, range: (Bound<i64>, Bound<i64>)) -> Exact {
        Ok(Writer::new(self, locator(fragment)).sliced(range).statement(fragment)?.text)
    }

    fn slices_need_snapshot(&self) -> bool {
        SqlDialect::slices_need_snapshot(self)
    }

    fn bind(&self, statement: &SourceStatement, keys: Option<&[ArrayRef]>) -> Exact<SourceRequest> {
        let term = |key: &KeyTerm| Term::stored(key.text.clone(), &key.data_type, key.semantics);
        Ok(SourceRequest::Sql(match (&statement.runtime_filter, keys) {
            (Some(filter), Some(keys)) => {
                let terms = filter.terms.iter().map(term).collect_vec();
                let implied = filter.terms.iter().zip(keys).filter_map(|(term, keys)| {
                    implied::implied_by_keys(self, term.case_index.as_ref()?, keys)
                });
                statement.filled(&match (&filter.all_keys, &terms[..], keys) {
                    (Some(_), [term], [keys]) => self.key_query(term, keys)?,
                    _ => implied.chain([self.key_predicate(&terms, keys)?]).join(" AND "),
                })
            }
            (Some(RuntimeFilter { all_keys: Some(all), .. }), None) => statement.filled(all),
            _ => statement.filled(select::ALWAYS),
        }))
    }
}

fn locator(fragment: &Fragment) -> Locator<'_> {
    Locator::Found(fragment.scans().find_map(|it| it.copy.locator.as_deref()))
}
