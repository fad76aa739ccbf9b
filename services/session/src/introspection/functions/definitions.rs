//! The functions that print an object's definition or its comment.

use itertools::Itertools;
use tributary_catalog::{IndexRole, KeyAction};
use tributary_functions::quote_identifier;

use super::Functions;
use super::call::{Call, Outcome, Stop::Null};
use crate::PgType;
use crate::introspection::objects::{Content, KeyColumn};
use crate::introspection::snapshot::qualified;
use crate::introspection::{Constraint, Relation, Snapshot};

pub(super) fn add(all: &mut Functions) {
    all.add("col_description(oid int4) text", column_comment);
    all.add("format_type(oid int4) text", format_type);
    all.add("obj_description(oid name?) text", |call| {
        let is_of_table = !call.has(1) || call.text(1)? == "pg_class";
        Ok(call.relation(0)?.comment.clone().filter(|_| is_of_table))
    });
    all.add("pg_get_constraintdef(oid bool?) text", |call| {
        let constraint = call.snapshot.directory().constraint(call.oid(0)?).ok_or(Null)?;
        Ok(constraint_definition(call.snapshot, constraint))
    });
    // The only expressions in the catalog are the bounds of partitions, which are held as text.
    all.add("pg_get_expr(text oid bool?) text", |call| call.text(0).map(str::to_owned));
    all.add("pg_get_indexdef(oid int4? bool?) text", |call| {
        let index = call.relation(0)?;
        Ok(match if call.arguments.len() > 1 { call.integer(1)? } else { 0 } {
            0 => index_definition(call.snapshot, index, call.flag(2)?),
            place => {
                let mut columns = index.index().ok_or(Null)?.columns.iter().zip(1..);
                let found = columns.find(|it| it.1 == place);
                Some(found.map(|it| quote_identifier(&it.0.name)).unwrap_or_default())
            }
        })
    });
    all.add("pg_get_partkeydef(oid) text", |call| {
        Ok(call.relation(0)?.partition_key.as_ref().map(|it| it.definition.clone()))
    });
    all.add("pg_get_viewdef(oid bool?) text", |call| {
        Ok(call.snapshot.view_definition(call.relation(0)?))
    });
    all.add("pg_partition_ancestors(oid) _regclass", |call| match call.relation(0) {
        Err(Null) => Ok(Vec::new()),
        table => Ok(ancestors(call.snapshot, table?)),
    });
    all.add("pg_partition_root(oid) regclass", |call| {
        Ok(ancestors(call.snapshot, call.relation(0)?).pop())
    });
    // No object of these kinds is in the catalog.
    for signature in [
        "pg_get_function_arguments pg_get_function_identity_arguments pg_get_function_result \
         pg_get_functiondef pg_get_partition_constraintdef pg_get_statisticsobjdef \
         pg_get_statisticsobjdef_columns(oid) text",
        "pg_get_ruledef pg_get_triggerdef(oid bool?) text",
        "pg_get_serial_sequence(text text) text",
        "shobj_description(oid name) text",
    ] {
        all.add(signature, |_| Ok(None::<String>));
    }
    all.add("_pg_char_max_length(oid int4) int4", |call| Ok(modified(call)?.max_length()));
    all.add("_pg_datetime_precision(oid int4) int4", |call| {
        Ok(modified(call)?.datetime_precision())
    });
    all.add("_pg_numeric_precision(oid int4) int4", |call| Ok(modified(call)?.numeric_precision()));
    all.add("_pg_numeric_scale(oid int4) int4", |call| Ok(modified(call)?.numeric_scale()));
}

fn modified(call: &Call) -> Outcome<PgType> {
    Ok(PgType { modifier: call.integer(1)?, ..call.snapshot.pg_type(call.oid(0)?).ok_or(Null)? })
}

fn format_type(call: &Call) -> Outcome<String> {
    let oid = call.oid(0)?;
    Ok(match call.snapshot.pg_type(oid) {
        None => if oid == 0 { "-" } else { "???" }.to_owned(),
        Some(_) if call.has(1) => modified(call)?.declaration(),
        Some(found) => found.sql_name(),
    })
}

fn column_comment(call: &Call) -> Outcome<Option<String>> {
    let (table, number) = (call.relation(0)?, call.integer(1)?);
    let at = usize::try_from(number).map_err(|_| Null)?.checked_sub(1);
    Ok(match (&table.content, at) {
        (_, None) => table.comment.clone(),
        (Content::Table { table, is_whole: true }, Some(at)) => {
            table.columns().get(at).and_then(|it| it.details.comment.clone())
        }
        (Content::Table { table: stored, .. }, Some(at))
            if stored.columns().iter().any(|it| it.details.comment.is_some()) =>
        {
            call.snapshot.attributes(table).into_iter().nth(at).and_then(|it| it.comment)
        }
        _ => None,
    })
}

fn listed(columns: &[KeyColumn]) -> String {
    columns.iter().map(|it| quote_identifier(&it.name)).join(", ")
}

pub(in crate::introspection) fn index_definition(
    snapshot: &Snapshot,
    relation: &Relation,
    is_pretty: bool,
) -> Option<String> {
    let index = relation.index()?;
    Some(format!(
        "CREATE {}INDEX {} ON {}{} USING btree ({})",
        if index.role == IndexRole::Plain { "" } else { "UNIQUE " },
        quote_identifier(&relation.name),
        if relation.kind == 'I' { "ONLY " } else { "" },
        if is_pretty { snapshot.printed(&index.table) } else { qualified(&index.table) },
        listed(&index.columns),
    ))
}

fn constraint_definition(snapshot: &Snapshot, constraint: &Constraint) -> String {
    let mut text = format!("{} ({})", constraint.keyword(), listed(&constraint.columns));
    if let Some(target) = &constraint.reference {
        text += &format!(
            " REFERENCES {}({})",
            snapshot.printed(&target.table),
            listed(&target.columns)
        );
        let actions = [("UPDATE", target.on_update), ("DELETE", target.on_delete)];
        for (event, action) in actions.into_iter().filter(|it| it.1 != KeyAction::NoAction) {
            text += &format!(" ON {event} {}", action.sql());
        }
    }
    text
}

/// The table and those that it is a partition of. Empty if it has nothing to do with partitions.
fn ancestors(snapshot: &Snapshot, table: &Relation) -> Vec<u32> {
    let first = (table.kind == 'p' || table.partition.is_some()).then_some(table);
    let chain = std::iter::successors(first, |it| {
        snapshot.directory().relation(it.partition.as_ref()?.parent_oid).map(|it| &**it)
    });
    // Tables that were discovered at different times could form a cycle.
    let mut seen = std::collections::HashSet::new();
    chain.map(|it| it.oid).take_while(|oid| seen.insert(*oid)).collect()
}
