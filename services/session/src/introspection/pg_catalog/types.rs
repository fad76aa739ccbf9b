//! The tables that describe types.

use postgres_types::{Kind, Type};

use super::server::{C_COLLATION_OID, DEFAULT_COLLATION_OID};
use crate::PgType;
use crate::introspection::table::{Rows, Source};
use crate::introspection::{OWNER_OID, PG_CATALOG_OID, Snapshot};
use crate::pg_type::{builtin_types, hashed_oid};

/// The rows of `pg_proc`. Drivers tell an array's type from a vector's by these.
pub(in crate::introspection) const ROUTINES: [(u32, &str); 4] =
    [(750, "array_in"), (751, "array_out"), (2400, "array_recv"), (2401, "array_send")];

pub(super) fn rows(table: &str) -> Option<Box<dyn Source>> {
    Some(match table {
        "pg_enum" => Rows::of(|it| it.directory().types.iter().map(|it| it.0.clone()).collect())
            .set("enumtypid", Type::oid)
            .by_part(|_, it| labels(it))
            .each("oid", |it| it.0)
            .each("enumsortorder", |it| it.1)
            .each("enumlabel", |it| it.2.clone())
            .boxed(),
        "pg_proc" => Rows::of(|_| ROUTINES.to_vec())
            .set("oid", |it| it.0)
            .set("proname prosrc", |it| it.1)
            .set("pronamespace", |_| PG_CATALOG_OID)
            .set("proowner", |_| OWNER_OID)
            .set("prokind", |_| 'f')
            .set("proargtypes", |_| Vec::<u32>::new())
            .boxed(),
        "pg_range" => Rows::of(|_| builtin_types().iter().filter_map(range).collect())
            .set("rngtypid", |it| it.0)
            .set("rngsubtype", |it| it.1)
            .set("rngmultitypid", |it| it.2)
            .boxed(),
        "pg_type" => types(),
        _ => return None,
    })
}

/// Each type, with its schema's id.
fn all(snapshot: &Snapshot) -> Vec<(PgType, u32)> {
    let builtin = builtin_types().iter().map(|it| (it.clone().into(), PG_CATALOG_OID));
    let own = snapshot.directory().types.iter().flat_map(|(own, schema)| {
        let own = PgType::from(own.clone());
        [(own.clone(), schema.oid), (own.array(), schema.oid)]
    });
    builtin.chain(own).collect()
}

fn types() -> Box<dyn Source> {
    fn routine(of: &PgType, at: usize) -> u32 {
        of.item().map_or(0, |_| ROUTINES[at].0)
    }
    let array = |(of, _): &(PgType, u32)| {
        let array = of.clone().array();
        if array.item().as_ref() == Some(of) { array.oid() } else { 0 }
    };
    Rows::of(all)
        .set("oid", |it| it.0.oid())
        .set("typname", |it| it.0.base.name().to_owned())
        .set("typnamespace", |it| it.1)
        .set("typowner", |_| OWNER_OID)
        .set("typlen", |it| it.0.length())
        .set("typbyval", |it| is_by_value(&it.0))
        .set("typtype", |it| kind(&it.0))
        .set("typcategory", |it| category(&it.0))
        .set("typisdefined", |_| true)
        .set("typdelim", |it| if it.0.base.name().ends_with("box") { ';' } else { ',' })
        .set("typelem", |it| it.0.element().map_or(0, |it| it.oid()))
        .set("typarray", array)
        .set("typinput", |it| routine(&it.0, 0))
        .set("typoutput", |it| routine(&it.0, 1))
        .set("typreceive", |it| routine(&it.0, 2))
        .set("typsend", |it| routine(&it.0, 3))
        .set("typstorage", |it| storage(&it.0))
        .set("typtypmod", |_| -1)
        .set("typcollation", |it| collation(&it.0))
        .boxed()
}

fn kind(of: &PgType) -> char {
    match of.base.kind() {
        Kind::Enum(_) => 'e',
        Kind::Multirange(_) => 'm',
        Kind::Pseudo => 'p',
        Kind::Range(_) => 'r',
        _ if of.base == Type::UNKNOWN => 'p',
        _ => 'b',
    }
}

fn category(of: &PgType) -> char {
    match (of.base.kind(), of.base.name()) {
        (Kind::Array(_), _) => 'A',
        (Kind::Enum(_), _) => 'E',
        (Kind::Range(_) | Kind::Multirange(_), _) if kind(of) != 'p' => 'R',
        (Kind::Pseudo, _) => 'P',
        (_, "bool") => 'B',
        (_, "date" | "time" | "timestamp" | "timestamptz" | "timetz") => 'D',
        (_, "box" | "circle" | "line" | "lseg" | "path" | "point" | "polygon") => 'G',
        (_, "cidr" | "inet") => 'I',
        (_, "float4" | "float8" | "int2" | "int4" | "int8" | "money" | "numeric" | "oid") => 'N',
        (_, alias) if alias.starts_with("reg") => 'N',
        (_, "bpchar" | "citext" | "name" | "text" | "varchar") => 'S',
        (_, "interval") => 'T',
        (_, "bit" | "varbit") => 'V',
        (_, "unknown") => 'X',
        (_, "char") => 'Z',
        _ => 'U',
    }
}

pub(super) fn is_by_value(of: &PgType) -> bool {
    matches!(of.length(), 1 | 2 | 4 | 8)
}

pub(super) fn storage(of: &PgType) -> char {
    match of.base {
        Type::NUMERIC | Type::INET | Type::CIDR => 'm',
        _ if of.length() == -1 => 'x',
        _ => 'p',
    }
}

pub(super) fn collation(of: &PgType) -> u32 {
    match of.item().as_ref().unwrap_or(of).base.name() {
        "bpchar" | "citext" | "text" | "varchar" => DEFAULT_COLLATION_OID,
        "name" => C_COLLATION_OID,
        _ => 0,
    }
}

/// Each label's id, place and text.
fn labels(of: &Type) -> Vec<(u32, i32, String)> {
    let Kind::Enum(labels) = of.kind() else { return Vec::new() };
    let label = |(text, place): (&String, _)| (hashed_oid([of.name(), text]), place, text.clone());
    labels.iter().zip(1..).map(label).collect()
}

/// The ids of a range, of its bounds and of its multirange.
fn range(of: &Type) -> Option<(u32, u32, Option<u32>)> {
    let Kind::Range(bound) = of.kind() else { return None };
    let several = builtin_types().iter().find(|it| *it.kind() == Kind::Multirange(bound.clone()));
    Some((of.oid(), bound.oid(), several.map(Type::oid)))
}
