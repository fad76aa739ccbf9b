//! From names to ids and back, for `regclass` and its like.

use itertools::Itertools;
use tributary_catalog::CATALOG_NAME;
use tributary_functions::quote_identifier;
use tributary_sql::SqlState::{SyntaxError, UndefinedFunction, UndefinedObject, UndefinedTable};

use super::Functions;
use super::call::{Call, Outcome, Stop, failure};
use crate::PgType;
use crate::introspection::objects::Content;
use crate::introspection::pg_catalog::ROUTINES;
use crate::introspection::type_names::catalog_name;
use crate::introspection::{Relation, Snapshot};

type Lookup = fn(&Snapshot, &str) -> Outcome<u32>;

pub(super) fn add(all: &mut Functions) {
    all.add("regclassin regnamespacein regprocin regrolein regtypein(text) oid", read);
    all.add("_regclassin _regnamespacein _regprocin _regrolein _regtypein(_text) _oid", |call| {
        call.for_each(read)
    });
    for signature in [
        "to_regclass(text) regclass",
        "to_regnamespace(text) regnamespace",
        "to_regproc(text) regproc",
        "to_regrole(text) regrole",
        "to_regtype(text) regtype",
    ] {
        all.add(signature, |call| Ok(lookup(call.name)(call.snapshot, call.text(0)?).ok()));
    }
    all.add("regclassout regnamespaceout regprocout regroleout regtypeout(oid) text", printed);
    all.add(
        "_regclassout _regnamespaceout _regprocout _regroleout _regtypeout(_oid) _text",
        |call| call.for_each(printed),
    );
    all.add("parse_ident(text) _text", |call| identifiers(call.text(0)?));
    all.add("pg_get_userbyid(oid) name", |call| {
        let oid = call.oid(0)?;
        Ok(role(call.snapshot, oid).unwrap_or_else(|| format!("unknown (OID={oid})")))
    });
    all.add("pg_table_is_visible(oid) bool", |call| {
        Ok(call.snapshot.is_visible(call.relation(0)?))
    });
    // A type's name needs no schema, whatever the search path.
    all.add("pg_type_is_visible(oid) bool", |call| {
        Ok(call.snapshot.pg_type(call.oid(0)?).map(|_| true))
    });
    all.add(
        "pg_collation_is_visible pg_conversion_is_visible pg_function_is_visible \
         pg_opclass_is_visible pg_operator_is_visible pg_statistics_obj_is_visible(oid) bool",
        |call| call.oid(0).map(|_| true),
    );
}

fn read(call: &Call) -> Outcome<u32> {
    match call.text(0)? {
        "-" => Ok(0),
        name => name.parse().or_else(|_| lookup(call.name)(call.snapshot, name)),
    }
}

fn lookup(function: &str) -> Lookup {
    match function.trim_start_matches("to_").trim_end_matches("in") {
        "regclass" => |snapshot, name| Ok(relation_named(snapshot, name)?.oid),
        "regnamespace" => schema_named,
        "regproc" => routine_named,
        "regrole" => role_named,
        _ => type_named,
    }
}

fn printed(call: &Call) -> Outcome<String> {
    let (snapshot, oid) = (call.snapshot, call.oid(0)?);
    let name = match call.name {
        _ if oid == 0 => Some("-".to_owned()),
        "regclassout" => snapshot.directory().relation(oid).map(|it| snapshot.printed(it)),
        "regnamespaceout" => {
            let schema = snapshot.directory().schemas.iter().find(|it| it.oid == oid);
            schema.map(|it| quote_identifier(&it.name))
        }
        "regprocout" => ROUTINES.iter().find(|it| it.0 == oid).map(|it| it.1.to_owned()),
        "regroleout" => role(snapshot, oid).map(|it| quote_identifier(&it)),
        _ => snapshot.pg_type(oid).map(|it| it.sql_name()),
    };
    Ok(name.unwrap_or_else(|| oid.to_string()))
}

fn role(snapshot: &Snapshot, oid: u32) -> Option<String> {
    snapshot.roles().into_iter().find(|it| it.0 == oid).map(|it| it.1)
}

/// The parts of a name such as `sales."Order lines"`.
fn identifiers(text: &str) -> Outcome<Vec<String>> {
    let invalid = || failure(SyntaxError, format!("{text:?} is not a valid name"));
    let (mut parts, mut rest) = (Vec::new(), text.trim());
    loop {
        let mut part = String::new();
        if rest.starts_with('"') {
            while let Some(inside) = rest.strip_prefix('"') {
                let piece;
                (piece, rest) = inside.split_once('"').ok_or_else(invalid)?;
                part += piece;
                part.extend(rest.starts_with('"').then_some('"'));
            }
        } else {
            let end = rest.find(|it: char| it == '.' || it.is_whitespace()).unwrap_or(rest.len());
            (part, rest) = (rest[..end].to_ascii_lowercase(), &rest[end..]);
        }
        parts.push(Some(part).filter(|it| !it.is_empty()).ok_or_else(invalid)?);
        match rest.trim_start() {
            "" => return Ok(parts),
            more => rest = more.strip_prefix('.').ok_or_else(invalid)?.trim_start(),
        }
    }
}

/// A bare name is looked for as in a query: on the search path, and then in every schema.
pub(super) fn relation_named<'a>(snapshot: &'a Snapshot, text: &str) -> Outcome<&'a Relation> {
    let (directory, parts) = (snapshot.directory(), identifiers(text)?);
    let index = |schema: Option<&String>, name: &String| {
        let named = directory.indexes.iter().filter(|it| it.name == *name);
        let named = named.filter(|it| schema.is_none_or(|schema| it.schema.name == *schema));
        named.min_by_key(|it| !snapshot.is_visible(it))
    };
    let found = match parts.as_slice() {
        [catalog, _, _] if catalog != CATALOG_NAME => None,
        [schema, name] | [_, schema, name] => {
            directory.table(schema, name).or_else(|| index(Some(schema), name))
        }
        [name] => {
            let anywhere = || {
                let all = directory.schemas.iter().filter_map(|it| directory.table(&it.name, name));
                let data =
                    all.filter(|it| matches!(it.content, Content::Table { .. } | Content::View));
                data.exactly_one().ok()
            };
            let on_path = snapshot.path().find_map(|schema| directory.table(schema, name));
            on_path.or_else(anywhere).or_else(|| index(None, name))
        }
        _ => None,
    };
    let missing =
        || failure(UndefinedTable, format!("relation {:?} does not exist", parts.join(".")));
    found.map(|it| &**it).ok_or_else(missing)
}

pub(super) fn missing(kind: &str, name: &str) -> Stop {
    failure(UndefinedObject, format!("{kind} {name:?} does not exist"))
}

fn schema_named(snapshot: &Snapshot, text: &str) -> Outcome<u32> {
    let name = identifiers(text)?.join(".");
    snapshot.directory().schema(&name).map(|it| it.oid).ok_or_else(|| missing("schema", &name))
}

fn role_named(snapshot: &Snapshot, text: &str) -> Outcome<u32> {
    let name = identifiers(text)?.join(".");
    let found = snapshot.roles().into_iter().find(|it| it.1 == name);
    found.map(|it| it.0).ok_or_else(|| missing("role", &name))
}

fn routine_named(_: &Snapshot, text: &str) -> Outcome<u32> {
    let name = identifiers(text)?.pop().unwrap_or_default();
    let found = ROUTINES.iter().find(|it| it.1 == name).map(|it| it.0);
    found.ok_or_else(|| failure(UndefinedFunction, format!("function {text:?} is not in pg_proc")))
}

fn type_named(snapshot: &Snapshot, text: &str) -> Outcome<u32> {
    let element = text.trim().trim_end_matches("[]");
    let unmodified = match element.split_once('(').zip(element.split_once(')')) {
        Some(((before, _), (_, after))) => format!("{before} {after}"),
        None => element.to_owned(),
    };
    let name = match unmodified.contains(['"', '.']) {
        true => identifiers(&unmodified)?.pop().unwrap_or_default(),
        false => catalog_name(&unmodified.split_whitespace().join(" ").to_ascii_lowercase()).into(),
    };
    let own = || {
        let types = snapshot.directory().types.iter().map(|it| PgType::from(it.0.clone()));
        types.flat_map(|it| [it.clone(), it.array()]).find(|it| it.base.name() == name)
    };
    let found = PgType::builtin(&name).or_else(own).ok_or_else(|| missing("type", text))?;
    Ok(if element == text.trim() { found } else { found.array() }.oid())
}
