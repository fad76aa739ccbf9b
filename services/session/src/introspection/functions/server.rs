//! The functions that describe the server and its storage.

use tributary_sql::SessionCall;

use super::Functions;
use super::call::Stop;
use crate::introspection::pg_catalog::UTF8;

pub(super) fn add(all: &mut Functions) {
    all.add("current_schemas(bool) _name", |call| {
        Ok(match call.flag(0)? {
            true => call.snapshot.path().map(str::to_owned).collect(),
            false => call.snapshot.session.search_path.clone(),
        })
    });
    all.add("getdatabaseencoding pg_client_encoding() name", |_| Ok("UTF8"));
    all.add("pg_char_to_encoding(name) int4", |call| {
        Ok(if call.text(0)?.replace('-', "").eq_ignore_ascii_case("utf8") { UTF8 } else { -1 })
    });
    all.add("pg_encoding_to_char(int4) name", |call| {
        Ok(if call.integer(0)? == UTF8 { "UTF8" } else { "" })
    });
    all.add("pg_get_keywords() _text", |_| Ok(tributary_functions::keywords().collect::<Vec<_>>()));
    all.add("pg_is_in_recovery() bool", |_| Ok(false));
    all.add("pg_is_other_temp_schema(oid) bool", |_| Ok(false));
    all.add("pg_my_temp_schema() oid", |_| Ok(0_u32));
    all.add("pg_size_pretty(int8) text", |call| call.bigint(0).map(pretty_size));
    all.add("pg_tablespace_location(oid) text", |_| Ok(""));
    // `current_setting`, for a name that is in a column.
    all.add("show_config_by_name(text) text", |call| {
        let asked = SessionCall::CurrentSetting { name: call.text(0)?, may_be_missing: false };
        let value = call.snapshot.session.namespace().session_call(asked);
        value.map(|it| it.to_string()).map_err(|it| Stop::Failed(Box::new(it.into())))
    });
    // Tributary stores no table, so these are unknown.
    all.add(
        "pg_database_size pg_indexes_size pg_relation_size pg_stat_get_numscans pg_table_size \
         pg_tablespace_size pg_total_relation_size(oid text?) int8",
        |_| Ok(None::<i64>),
    );
}

/// In the smallest unit of which there are fewer than 10,240.
fn pretty_size(bytes: i64) -> String {
    let units = ["bytes", "kB", "MB", "GB", "TB", "PB"].into_iter().zip(0..);
    let rounded = |power: u32| (bytes as f64 / 1024_f64.powi(power as i32)).round();
    let mut sizes = units.map(|(unit, power)| (rounded(power), unit));
    let (size, unit) = sizes.find(|it| it.0.abs() < 10240.0).unwrap_or((rounded(5), "PB"));
    format!("{size} {unit}")
}
