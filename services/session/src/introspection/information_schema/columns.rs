//! `information_schema.columns`.

use postgres_types::Type;
use tributary_catalog::CATALOG_NAME;

use super::{of_tables, tables};
use crate::PgType;
use crate::builtin::types::{sql_type, yes_or_no};
use crate::introspection::table::Source;
use crate::introspection::{Attribute, PG_CATALOG, Snapshot};
use crate::pg_type::FIRST_USER_OID;

const MAX_TEXT_BYTES: i32 = 1 << 30;
const MAX_CHARACTER_BYTES: i32 = 4;

pub(super) fn rows(is_postgres: bool) -> Box<dyn Source> {
    let type_schema = |snapshot: &Snapshot, it: &Attribute| {
        snapshot.user_type(it.pg_type.oid()).map_or(PG_CATALOG, |it| &it.1.name).to_owned()
    };
    let columns = of_tables(tables)
        .set("udt_catalog", |_| CATALOG_NAME)
        .set("is_self_referencing is_identity identity_cycle is_updatable", |_| "NO")
        .set("is_generated", |_| "NEVER")
        .by_part(|snapshot, it| snapshot.attributes(it))
        .each("column_name", |it| it.name.clone())
        .each("ordinal_position dtd_identifier", |it| it.number)
        .each("is_nullable", |it| yes_or_no(it.is_nullable))
        .each("character_maximum_length", |it| it.pg_type.max_length())
        .each("character_octet_length", |it| octet_length(&it.pg_type))
        .each("datetime_precision", |it| it.pg_type.datetime_precision())
        .each_with("udt_schema", type_schema)
        .each("udt_name", |it| it.pg_type.base.name().to_owned())
        .each("column_comment", |it| it.comment.clone())
        .each("native_type", |it| it.native_type.clone());
    match is_postgres {
        true => columns
            .each("data_type", |it| data_type(&it.pg_type))
            .each("numeric_precision", |it| it.pg_type.numeric_precision())
            .each("numeric_precision_radix", |it| radix(&it.pg_type))
            .each("numeric_scale", |it| it.pg_type.numeric_scale()),
        false => columns
            .each("data_type", |it| sql_type(&it.data_type).name)
            .each("numeric_precision", |it| sql_type(&it.data_type).precision)
            .each("numeric_precision_radix", |it| sql_type(&it.data_type).precision.map(|_| 10))
            .each("numeric_scale", |it| sql_type(&it.data_type).scale),
    }
    .boxed()
}

fn data_type(of: &PgType) -> String {
    match of.element() {
        Some(_) => "ARRAY".to_owned(),
        None if of.oid() >= FIRST_USER_OID => "USER-DEFINED".to_owned(),
        None => of.sql_name(),
    }
}

fn octet_length(of: &PgType) -> Option<i32> {
    let is_text = matches!(of.base, Type::TEXT | Type::VARCHAR | Type::BPCHAR);
    is_text.then(|| of.max_length().map_or(MAX_TEXT_BYTES, |it| it * MAX_CHARACTER_BYTES))
}

fn radix(of: &PgType) -> Option<i32> {
    if of.base == Type::NUMERIC { Some(10) } else { of.numeric_precision().map(|_| 2) }
}
