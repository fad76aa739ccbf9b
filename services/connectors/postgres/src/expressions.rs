//! Finds the indexes on expressions, and those that are not btrees.

use std::collections::HashMap;
use std::sync::Arc;

use serde::Deserialize;
use tributary_catalog::{Case, CaseMapping, IndexMethod, IndexedExpression, Semantics, Table};
use tributary_connector_common::ConnectorError;
use tributary_connector_common::outline::outline;
use tributary_connector_common::probe::optional;
use tributary_ir::FOLDED_KEY;

use crate::abilities::{DEFAULT_COLLATION, case_rules};
use crate::discover::with_oids;
use crate::server::Server;
use crate::statistics::{Analyses, Described};
use crate::types;

/// A row of `expressions.sql`.
#[derive(Deserialize)]
struct Key {
    table_oid: u32,
    index_oid: u32,
    /// The name of the index's own column.
    name: String,
    type_name: String,
    definition: String,
    method: String,
    operator_class: String,
    /// Quoted. `None` if the user may not use it.
    class_schema: Option<String>,
    is_first: bool,
    is_partial: bool,
}

pub(crate) async fn fill(
    server: &Arc<Server>,
    tables: &mut [Described],
) -> Result<(), ConnectorError> {
    let query = with_oids(include_str!("catalog/expressions.sql"), tables.iter().map(|it| it.oid));
    let keys = optional(server.records::<Key>(&query).await)?.unwrap_or_default();
    if keys.is_empty() {
        return Ok(());
    }
    let indexes: Vec<u32> = keys.iter().map(|it| it.index_oid).collect();
    let analyses = Analyses::read(server, indexes.into_iter()).await?;
    let mut tables: HashMap<u32, &mut Described> =
        tables.iter_mut().map(|it| (it.oid, it)).collect();
    let mut rules_by_collation = HashMap::new();
    for key in &keys {
        let Some(Described { table, collations, .. }) = tables.get_mut(&key.table_oid) else {
            continue;
        };
        let Some(mut expression) = key.describe(table) else { continue };
        if let Some((case, equality)) = key.case(&expression) {
            let own =
                collations.get(&expression.column).filter(|_| takes_collation(&expression, table));
            let collation = own.map_or(DEFAULT_COLLATION, String::as_str);
            if !rules_by_collation.contains_key(collation) {
                rules_by_collation
                    .insert(collation.to_owned(), case_rules(server, collation).await?);
            }
            let rules = rules_by_collation.get(collation).copied().flatten();
            expression.case = rules.map(|rules| CaseMapping { case, rules, equality });
        }
        if !key.is_partial {
            let column = types::computed_column(&key.name, &key.type_name);
            expression.statistics = analyses.of(key.index_oid, &column, table.rows);
        }
        table.expressions.push(expression);
    }
    Ok(())
}

/// Whether the dialect maps the case in the column's collation. Otherwise it uses the default one.
fn takes_collation(expression: &IndexedExpression, table: &Table) -> bool {
    let column = table.columns.iter().find(|it| it.name == expression.column);
    matches!(expression.outline.concat().as_str(), "" | "lower" | "upper")
        && column
            .is_some_and(|it| matches!(it.semantics, Semantics::Exact | Semantics::LocaleOrdered))
}

impl Key {
    fn describe(&self, table: &Table) -> Option<IndexedExpression> {
        let (column, mut outline, form) = outline(&self.definition, table)?;
        let method = match (self.method.as_str(), self.operator_class.as_str()) {
            (_, "gin_trgm_ops" | "gist_trgm_ops") => IndexMethod::Trigram,
            ("gin", _) => IndexMethod::Inverted,
            ("btree" | "hash", _) => IndexMethod::Ordered,
            _ => return None,
        };
        if self.operator_class == "citext_ops" && outline.is_empty() {
            outline.push(FOLDED_KEY.to_owned());
        }
        Some(IndexedExpression {
            column,
            outline,
            form,
            method,
            is_leading: self.is_first || method != IndexMethod::Ordered,
            is_partial: self.is_partial,
            case: None,
            statistics: None,
        })
    }

    /// The case that the index is searched in, and the operator to search it with.
    fn case(&self, expression: &IndexedExpression) -> Option<(Case, Option<String>)> {
        let has = |word: &str| expression.outline.iter().any(|it| it == word);
        match (has("lower"), has("upper")) {
            (true, true) => None,
            (true, _) => Some((Case::Lower, None)),
            (_, true) => Some((Case::Upper, None)),
            // Without its schema the operator could be taken for that of `text`.
            _ if self.operator_class == "citext_ops" && expression.outline == [FOLDED_KEY] => {
                Some((Case::Lower, Some(format!("OPERATOR({}.=)", self.class_schema.as_ref()?))))
            }
            _ => (expression.method == IndexMethod::Trigram).then_some((Case::Lower, None)),
        }
    }
}
