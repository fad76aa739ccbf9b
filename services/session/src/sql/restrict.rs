//! Writes the query that stands in for a table of which a user may see only part.
//!
//! A user sees a cell if a single grant shows both its row and its column. Given a grant of `id` in
//! all rows, and a grant of all columns where `region = 'EU'`, the query is
//!
//! ```sql
//! SELECT "id" AS "id", CASE WHEN (region = 'EU') THEN "pay" END AS "pay" FROM "hr"."staff"
//! ```

use datafusion::arrow::datatypes::Schema;
use itertools::Itertools;
use tributary_catalog::Grant;
use tributary_sql::tokenize;

use crate::namespace::Entry;
use crate::{Error, Result};

/// Returns the query, and whether it hides rows.
pub(super) fn visible_part(
    table: &Entry,
    schema: &Schema,
    grants: &[&Grant],
) -> Result<(String, bool)> {
    for grant in grants {
        // A mask with a misspelt name would leave the real column in plain sight.
        let mut named = grant.columns.iter().flatten().chain(grant.masks.keys());
        if let Some(unknown) = named.find(|name| schema.column_with_name(name).is_none()) {
            return Err(Error::invalid(format!("it has no column {unknown:?}")));
        }
        grant
            .row_filter
            .iter()
            .chain(grant.masks.values())
            .try_for_each(|it| tokenize(it)?.check_expression())?;
    }
    let columns = schema.fields().iter().filter_map(|field| column(field.name(), grants));
    let from = format!("{}.{}", quoted(table.schema), quoted(table.name));
    let select = format!("SELECT {} FROM {from}", columns.format(", "));
    let filters: Option<Vec<_>> = grants.iter().map(|grant| condition(grant)).collect();
    Ok(match filters {
        Some(filters) => (format!("{select} WHERE {}", filters.join(" OR ")), true),
        None => (select, false),
    })
}

fn column(name: &str, grants: &[&Grant]) -> Option<String> {
    let value = |grant: &Grant| grant.masks.get(name).map_or(quoted(name), |mask| enclosed(mask));
    // Where two grants show a cell, its true value wins over a mask.
    let showing = grants.iter().filter(|grant| grant.shows(name));
    let showing = showing.sorted_by_key(|grant| grant.masks.contains_key(name)).collect_vec();
    let first = showing.first()?;
    let always_alike =
        showing.len() == grants.len() && showing.iter().map(|it| value(it)).all_equal();
    if always_alike || first.row_filter.is_none() {
        return Some(format!("{} AS {}", value(first), quoted(name)));
    }
    let arms = showing.iter().map(|grant| {
        format!("WHEN {} THEN {}", condition(grant).as_deref().unwrap_or("TRUE"), value(grant))
    });
    Some(format!("CASE {} END AS {}", arms.format(" "), quoted(name)))
}

fn condition(grant: &Grant) -> Option<String> {
    grant.row_filter.as_deref().map(enclosed)
}

/// The newline ends any `--` comment in the expression.
fn enclosed(expression: &str) -> String {
    format!("({expression}\n)")
}

fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}
