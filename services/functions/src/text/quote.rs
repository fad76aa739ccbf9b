//! Writing text as an identifier or a literal of SQL.

use std::collections::HashSet;
use std::sync::LazyLock;

use datafusion::arrow::array::ArrayRef;
use datafusion::common::Result;

use crate::call::Call;

/// The words that PostgreSQL 15 does not accept as a name in every position.
const KEYWORDS: &str = "\
    all analyse analyze and any array as asc asymmetric authorization between bigint binary bit \
    boolean both case cast char character check coalesce collate collation column concurrently \
    constraint create cross current_catalog current_date current_role current_schema \
    current_time current_timestamp current_user dec decimal default deferrable desc distinct do \
    else end except exists extract false fetch float for foreign freeze from full grant \
    greatest group grouping having ilike in initially inner inout int integer intersect \
    interval into is isnull join lateral leading least left like limit localtime localtimestamp \
    national natural nchar none normalize not notnull null nullif numeric offset on only or \
    order out outer overlaps overlay placing position precision primary real references \
    returning right row select session_user setof similar smallint some substring symmetric \
    table tablesample then time timestamp to trailing treat trim true union unique user using \
    values varchar variadic verbose when where window with xmlattributes xmlconcat xmlelement \
    xmlexists xmlforest xmlnamespaces xmlparse xmlpi xmlroot xmlserialize xmltable";

pub fn keywords() -> impl Iterator<Item = &'static str> {
    KEYWORDS.split(' ')
}

pub fn identifier(name: &str) -> String {
    static RESERVED: LazyLock<HashSet<&str>> = LazyLock::new(|| keywords().collect());
    let is_plain = name.starts_with(|it: char| !it.is_ascii_digit())
        && name.bytes().all(|it| matches!(it, b'a'..=b'z' | b'0'..=b'9' | b'_'))
        && !RESERVED.contains(name);
    if is_plain { name.to_owned() } else { format!("\"{}\"", name.replace('"', "\"\"")) }
}

pub(super) fn literal(text: Option<&str>) -> String {
    let Some(text) = text else { return "NULL".to_owned() };
    let prefix = if text.contains('\\') { "E" } else { "" };
    format!("{prefix}'{}'", text.replace('\'', "''").replace('\\', "\\\\"))
}

pub(super) fn quote_ident(call: &Call) -> Result<ArrayRef> {
    let names = call.texts(0)?;
    call.write_rows(|row, output| output.push(&identifier(names.at(row))))
}

pub(super) fn quote_literal(call: &Call) -> Result<ArrayRef> {
    let texts = call.texts(0)?;
    call.write_rows(|row, output| output.push(&literal(texts.get(row))))
}

pub(super) fn quote_nullable(call: &Call) -> Result<ArrayRef> {
    let (texts, rows) = (call.texts(0)?, (0..call.rows).map(Some));
    call.write_some_rows(rows, |row, output| output.push(&literal(texts.get(row))))
}
