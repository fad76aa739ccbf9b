//! Finds the indexes on expressions.

use datafusion::sql::sqlparser::ast::Statement;
use datafusion::sql::sqlparser::dialect::SQLiteDialect;
use datafusion::sql::sqlparser::parser::Parser;
use rusqlite::{Connection, Result};
use tributary_catalog::{Case, CaseMapping, CaseRules, IndexMethod, IndexedExpression, Table};
use tributary_connector_common::outline::outline;

/// SQLite keeps only the statements that made them.
pub(crate) fn indexed(connection: &Connection, table: &Table) -> Result<Vec<IndexedExpression>> {
    let mut query = connection.prepare(
        "SELECT sql FROM sqlite_schema WHERE type = 'index' AND tbl_name = ? AND length(sql) < 1000",
    )?;
    let statements: Vec<String> =
        query.query_map([&table.name], |row| row.get(0))?.collect::<Result<_>>()?;
    Ok(statements.iter().filter_map(|it| first_key(it, table)).collect())
}

fn first_key(statement: &str, table: &Table) -> Option<IndexedExpression> {
    let Statement::CreateIndex(index) =
        Parser::parse_sql(&SQLiteDialect {}, statement).ok()?.pop()?
    else {
        return None;
    };
    let key = index.columns.first()?.column.expr.to_string();
    let (column, outline, form) = outline(&key, table).filter(|it| !it.1.is_empty())?;
    let case = match outline.concat().as_str() {
        "lower" => Some(Case::Lower),
        "upper" => Some(Case::Upper),
        _ => None,
    };
    Some(IndexedExpression {
        column,
        outline,
        form,
        method: IndexMethod::Ordered,
        is_leading: true,
        is_partial: index.predicate.is_some(),
        case: case.map(|case| CaseMapping { case, rules: CaseRules::Ascii, equality: None }),
        statistics: None,
    })
}
