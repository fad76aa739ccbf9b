//! What Solr computes exactly: filters, a limit, and counts by at most one field.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::logical_expr::Expr;
use datafusion::scalar::ScalarValue;
use serde::{Deserialize, Serialize};
use tributary_catalog::Semantics;
use tributary_ir::{
    Aggregate, AttributeLookup, Dialect, Exact, Fragment, KeyTerm, NativeRequest, Operator,
    Refusal, RuntimeFilter, Scan, SourceRequest, SourceStatement,
};

use crate::locator::Locator;
use crate::query::{self, Fields, MAX_LIST_TERMS};

/// Stands in the filters for shipped keys. No filter that is written here looks like it.
const KEYS: &str = "{!keys}";
/// Follows the name of a key's field if that may have no index.
const BY_DOC_VALUES: &str = " method=docValuesTermsFilter";

/// The request for Solr. Plans hold it, and EXPLAIN shows it, as JSON.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub(crate) struct Search {
    pub collection: String,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub is_alias: bool,
    /// The unique key, by which a cursor sorts.
    pub key: String,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub filter: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub limit: Option<usize>,
    /// Set to count documents, by the values of the field in it if there is one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub count_by: Option<Vec<String>>,
    /// The result's columns. `None` is the count.
    pub fields: Vec<Option<String>>,
}

impl NativeRequest for Search {}

impl fmt::Display for Search {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&serde_json::to_string(self).map_err(|_| fmt::Error)?)
    }
}

pub(crate) struct SolrDialect;

fn counts_rows(expr: &Expr) -> bool {
    let Expr::AggregateFunction(call) = expr else { return false };
    let is_constant =
        matches!(&call.params.args[..], [Expr::Literal(value, _)] if !value.is_null());
    call.func.name() == "count"
        && is_constant
        && !call.params.distinct
        && call.params.filter.is_none()
}

impl Search {
    fn apply(&mut self, operator: &Operator, fields: Fields<'_>) -> Exact<()> {
        match operator {
            Operator::Scan(_) => {}
            Operator::Filter(predicates) => {
                for predicate in predicates {
                    self.filter.push(query::condition(predicate, true, fields)?);
                }
            }
            Operator::KeyFilter(keys) if keys.len() == 1 => {
                query::field(&keys[0], fields)?;
                self.filter.push(KEYS.to_owned());
            }
            Operator::Limit(limit) if limit.order.is_empty() && limit.skip == 0 => {
                self.limit = limit.fetch
            }
            Operator::Aggregate(Aggregate { groups, functions })
                if groups.len() <= 1 && functions.iter().all(|(_, call)| counts_rows(call)) =>
            {
                self.count_by = Some(
                    groups
                        .iter()
                        .map(|it| fields(it.name(), Semantics::Exact))
                        .collect::<Exact<_>>()?,
                );
            }
            _ => return Err(Refusal::new("it only filters, limits, and counts by one field")),
        }
        Ok(())
    }
}

impl Dialect for SolrDialect {
    fn check(&self, operator: &Operator, attributes: &dyn AttributeLookup) -> Exact<()> {
        let fields = |name: &str, wanted| match attributes.attribute(name) {
            Some((_, Some(semantics))) if semantics == wanted => Ok("field".to_owned()),
            _ => Err(Refusal::inexact("comparing a field of this type")),
        };
        Search::default().apply(operator, &fields)
    }

    fn is_last(&self, operator: &Operator) -> bool {
        matches!(operator, Operator::Limit(_) | Operator::Aggregate(_))
    }

    fn write(&self, fragment: &Fragment) -> Exact<SourceStatement> {
        let chain: Vec<_> = std::iter::successors(Some(fragment), |it| it.inputs.first()).collect();
        let Some(Operator::Scan(Scan { copy, columns, .. })) = chain.last().map(|it| &*it.operator)
        else {
            return Err(Refusal::new("it reads one collection at a time"));
        };
        let stored = |name: &str| {
            let found = columns.iter().find(|(attribute, _)| attribute.name() == name);
            found.map(|(_, at)| &copy.columns[*at])
        };
        let field = |name: &str| stored(name).map(|column| column.name.clone());
        let fields =
            |name: &str, _| field(name).ok_or_else(|| Refusal::inexact("a computed value"));

        let Locator { key, is_alias, unindexed } = Locator::of(copy);
        let mut search = Search {
            collection: copy.name.clone(),
            is_alias,
            key,
            fields: fragment.columns.iter().map(|attribute| field(attribute.name())).collect(),
            ..Search::default()
        };
        let mut terms = Vec::new();
        for step in chain.iter().rev() {
            if search.limit.is_some() || search.count_by.is_some() {
                return Err(Refusal::new("nothing can follow a limit or a count"));
            }
            search.apply(&step.operator, &fields)?;
            if let Operator::KeyFilter(keys) = step.operator.as_ref() {
                let names = keys.iter().filter_map(Expr::try_as_col);
                terms.extend(names.filter_map(|it| stored(&it.name)).map(|column| KeyTerm {
                    text: match unindexed.contains(&column.name) {
                        true => format!("{}{BY_DOC_VALUES}", column.name),
                        false => column.name.clone(),
                    },
                    data_type: column.data_type.clone(),
                    semantics: column.semantics,
                    case_index: None,
                }));
            }
        }
        let text = serde_json::to_string(&search).map_err(Refusal::inexact)?;
        // Inside any other string, these quotes would have backslashes before them.
        let runtime_filter = ["[", ","]
            .iter()
            .find_map(|before| Some(text.find(&format!("{before}\"{KEYS}\""))? + 1));
        Ok(match runtime_filter.filter(|_| !terms.is_empty()) {
            Some(at) => SourceStatement {
                text: text[..at].to_owned(),
                runtime_filter: Some(RuntimeFilter {
                    terms,
                    text_after: text[at + KEYS.len() + 2..].to_owned(),
                    all_keys: None,
                }),
            },
            None => SourceStatement::whole(text),
        })
    }

    fn bind(&self, statement: &SourceStatement, keys: Option<&[ArrayRef]>) -> Exact<SourceRequest> {
        let mut search: Search = serde_json::from_str(&statement.filled(&format!("\"{KEYS}\"")))
            .map_err(|error| Refusal::new(format!("this is not a statement for Solr: {error}")))?;
        if let Some(RuntimeFilter { terms, .. }) = &statement.runtime_filter {
            let filter = search.filter.iter_mut().find(|filter| *filter == KEYS);
            *filter.ok_or_else(|| Refusal::new("it takes no keys"))? = key_filter(terms, keys)?;
        }
        Ok(SourceRequest::Native(Arc::new(search)))
    }
}

/// The filter query for the documents that have one of `keys`, or for all documents.
fn key_filter(terms: &[KeyTerm], keys: Option<&[ArrayRef]>) -> Exact {
    let ([term], Some([keys])) = (terms, keys) else { return Ok("*:*".to_owned()) };
    let value = |row| query::term(&ScalarValue::try_from_array(keys, row).ok()?).ok();
    // A key that cannot be written is a time finer than any that Solr holds.
    let values: Vec<String> = (0..keys.len()).filter_map(value).collect();
    match term.text.strip_suffix(BY_DOC_VALUES) {
        _ if values.is_empty() => Ok("-*:*".to_owned()),
        // This uses an index if there is one, and doc values if not.
        Some(field) if values.len() <= MAX_LIST_TERMS => Ok(query::any_of(field, &values)),
        Some(_) if !term.data_type.is_string() => {
            Err(Refusal::new("the terms parser searches the doc values of strings only"))
        }
        _ => terms_query(&term.text, values),
    }
}

/// The terms parser takes any number of values, and gives no meaning to any character in them.
fn terms_query(field: &str, mut values: Vec<String>) -> Exact {
    let mut marks = [','].into_iter().chain('\u{e000}'..='\u{f8ff}');
    let mark = marks.find(|mark| !values.iter().any(|value| value.contains(*mark)));
    let mark = mark.ok_or_else(|| Refusal::inexact("this set of keys"))?.to_string();
    if values == [""] {
        values.push(String::new());
    }
    Ok(format!("{{!terms f={field} separator='{mark}'}}{}", values.join(&mark)))
}
