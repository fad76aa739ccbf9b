//! `has_table_privilege` and its like. A user may read what they see, and do nothing else.

use tributary_catalog::CATALOG_NAME;
use tributary_sql::SqlState::{InvalidParameterValue, UndefinedColumn};

use super::Functions;
use super::call::{Call, Outcome, Stop::Null, failure};
use super::names::missing;
use crate::introspection::DATABASE_OID;
use crate::introspection::objects::Content;

const PRIVILEGES: &str = "connect create delete execute insert member references select temp \
    temporary trigger truncate update usage";

pub(super) fn add(all: &mut Functions) {
    all.add("has_any_column_privilege has_table_privilege(text text text?) bool", |call| {
        let (first, is_user) = role(call, 2)?;
        call.relation(first)?;
        Ok(asks_for(call, "select")? && is_user)
    });
    all.add("has_column_privilege(text text text text?) bool", |call| {
        let (first, is_user) = role(call, 3)?;
        check_column(call, first)?;
        Ok(asks_for(call, "select")? && is_user)
    });
    all.add("has_database_privilege(text text text?) bool", |call| {
        let (first, is_user) = role(call, 2)?;
        find(call, first, "database", [(DATABASE_OID, CATALOG_NAME)])?;
        Ok(asks_for(call, "connect")? && is_user)
    });
    all.add("has_schema_privilege(text text text?) bool", |call| {
        let (first, is_user) = role(call, 2)?;
        let schemas = call.snapshot.directory().schemas.iter();
        find(call, first, "schema", schemas.map(|it| (it.oid, it.name.as_str())))?;
        Ok(asks_for(call, "usage")? && is_user)
    });
    all.add("has_type_privilege(text text text?) bool", |call| asks_for(call, "usage"));
    all.add("has_function_privilege(text text text?) bool", |call| asks_for(call, "execute"));
    all.add("has_sequence_privilege has_tablespace_privilege(text text text?) bool", |_| Ok(false));
    // The user acts as the owner of what they see, so that tools which list only that show it all.
    all.add("pg_has_role(text text text?) bool", |call| {
        let (first, is_user) = role(call, 2)?;
        // PostgreSQL's own roles, such as `pg_read_all_stats`.
        if call.is_text(first) && call.text(first)?.starts_with("pg_") {
            return Ok(false);
        }
        let roles = call.snapshot.roles();
        find(call, first, "role", roles.iter().map(|it| (it.0, it.1.as_str())))?;
        Ok((asks_for(call, "usage")? || asks_for(call, "member")?) && is_user)
    });
    all.add("pg_column_is_updatable(oid int2 bool) bool", |_| Ok(false));
    all.add("pg_relation_is_publishable row_security_active(oid) bool", |_| Ok(false));
    all.add("pg_relation_is_updatable(oid bool) int4", |_| Ok(0));
}

/// A role may come before the `count` other arguments. Returns where those begin, and whether the
/// role is the user.
fn role(call: &Call, count: usize) -> Outcome<(usize, bool)> {
    if call.arguments.len() == count {
        return Ok((0, true));
    }
    let roles = call.snapshot.roles();
    let known = roles.iter().map(|it| (it.0, it.1.as_str())).chain([(0, "public")]);
    Ok((1, find(call, 0, "role", known)? == call.snapshot.user()))
}

/// The name of the object whose id or exact name is the argument.
fn find<'k>(
    call: &Call,
    at: usize,
    kind: &str,
    known: impl IntoIterator<Item = (u32, &'k str)>,
) -> Outcome<&'k str> {
    if call.is_text(at) {
        let name = call.text(at)?;
        return known
            .into_iter()
            .map(|it| it.1)
            .find(|it| *it == name)
            .ok_or_else(|| missing(kind, name));
    }
    let oid = call.oid(at)?;
    known.into_iter().find(|it| it.0 == oid).map(|it| it.1).ok_or(Null)
}

fn check_column(call: &Call, first: usize) -> Outcome<()> {
    let table = call.relation(first)?;
    // A view's columns are found by binding it, and the view itself may be the caller.
    if matches!(table.content, Content::View) {
        return Ok(());
    }
    let columns = call.snapshot.attributes(table);
    if !call.is_text(first + 1) {
        let number = call.integer(first + 1)?;
        return columns.iter().any(|it| it.number == number).then_some(()).ok_or(Null);
    }
    let name = call.text(first + 1)?;
    let message = || format!("column {name:?} of relation {:?} does not exist", table.name);
    let exists = columns.iter().any(|it| it.name == name);
    exists.then_some(()).ok_or_else(|| failure(UndefinedColumn, message()))
}

/// Whether the last argument lists the privilege `held`.
fn asks_for(call: &Call, held: &str) -> Outcome<bool> {
    let listed = call.text(call.arguments.len() - 1)?.to_ascii_lowercase();
    let is_known =
        |it: &str| PRIVILEGES.split(' ').any(|known| it.split_whitespace().next() == Some(known));
    match listed.split(',').find(|it| !is_known(it)) {
        Some(other) => {
            Err(failure(InvalidParameterValue, format!("there is no privilege {other:?}")))
        }
        None => Ok(listed.split(',').any(|it| it.trim() == held)),
    }
}
