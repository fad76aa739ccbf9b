//! The views of primary keys, unique constraints and foreign keys.

use std::sync::Arc;

use tributary_catalog::{CATALOG_NAME, IndexRole};

use crate::introspection::Snapshot;
use crate::introspection::objects::{Constraint, KeyColumn, Relation};
use crate::introspection::table::{Rows, Source};

type Constraints = Rows<Arc<Constraint>>;

pub(super) fn rows(table: &str, is_postgres: bool) -> Option<Box<dyn Source>> {
    let named = |constraints| {
        Rows::<Arc<Constraint>>::of(constraints)
            .set("constraint_catalog", |_| CATALOG_NAME)
            .set("constraint_schema", |it| it.table.schema.name.clone())
            .set_with("constraint_name", move |_, it| match &it.index {
                Some(index) if it.reference.is_none() => index.key_name(is_postgres),
                _ => it.name.clone(),
            })
    };
    let all = |it: &Snapshot| it.directory().constraints.clone();
    Some(match table {
        "constraint_column_usage" => with_table(named(all), used)
            .by_part(|_, it| it.reference.as_ref().map_or(&it.columns, |it| &it.columns).clone())
            .each("column_name", |it| it.name.clone())
            .boxed(),
        "constraint_table_usage" => with_table(named(all), used).boxed(),
        "key_column_usage" => with_table(named(all), |it| &it.table)
            .by_part(|_, it| key_columns(it))
            .each("column_name", |it| it.0.clone())
            .each("ordinal_position", |it| it.1)
            .each("position_in_unique_constraint", |it| it.2)
            .boxed(),
        "referential_constraints" => named(foreign_keys)
            .set("unique_constraint_catalog", |it| unique(it).map(|_| CATALOG_NAME))
            .set("unique_constraint_schema", |it| unique(it).map(|it| it.schema.name.clone()))
            .set_with("unique_constraint_name", move |_, it| {
                unique(it).map(|it| it.key_name(is_postgres))
            })
            .set("match_option", |_| "NONE")
            .set("update_rule", |it| it.reference.as_ref().map(|it| it.on_update.sql()))
            .set("delete_rule", |it| it.reference.as_ref().map(|it| it.on_delete.sql()))
            .boxed(),
        "table_constraints" => with_table(named(all), |it| &it.table)
            .set("constraint_type", |it| it.keyword())
            .set("is_deferrable initially_deferred", |_| "NO")
            .set("enforced", |_| "YES")
            .set("nulls_distinct", |it| (it.kind == 'u').then_some("YES"))
            .boxed(),
        _ => return None,
    })
}

fn with_table(rows: Constraints, table: fn(&Constraint) -> &Relation) -> Constraints {
    rows.set("table_catalog", |_| CATALOG_NAME)
        .set_with("table_schema", move |_, it| table(it).schema.name.clone())
        .set_with("table_name", move |_, it| table(it).name.clone())
}

fn foreign_keys(snapshot: &Snapshot) -> Vec<Arc<Constraint>> {
    snapshot.directory().constraints.iter().filter(|it| it.reference.is_some()).cloned().collect()
}

/// A foreign key's target, or the table of any other constraint.
fn used(constraint: &Constraint) -> &Relation {
    constraint.reference.as_ref().map_or(&constraint.table, |it| &it.table)
}

/// The index of the constraint that a foreign key refers to.
fn unique(key: &Constraint) -> Option<&Relation> {
    let is_constraint = |role| matches!(role, IndexRole::PrimaryKey | IndexRole::UniqueConstraint);
    key.index.as_deref().filter(|it| it.index().is_some_and(|it| is_constraint(it.role)))
}

/// Each column's name, its place in the key, and its place in the key that it refers to.
fn key_columns(key: &Constraint) -> Vec<(String, i32, Option<i32>)> {
    let in_target = |at: usize| {
        let column = key.reference.as_ref()?.columns.get(at)?;
        let places = key.index.as_ref()?.index()?.columns.iter().zip(1..);
        places.into_iter().find(|it| it.0 == column).map(|it| it.1)
    };
    let column = |(at, it): (usize, &KeyColumn)| (it.name.clone(), at as i32 + 1, in_target(at));
    key.columns.iter().enumerate().map(column).collect()
}
