//! Recognizes the folders of table formats, in which only some of the files hold live rows.

use std::collections::{BTreeSet, HashMap};

use tributary_connector_api::{Fault, SourceError};

use super::spark_log;
use crate::store::{Ancestor, Store, last_part};

const DELTA: (&str, &str) = ("_delta_log", "a Delta Lake");
const HUDI: (&str, &str) = (".hoodie", "a Hudi");
pub(super) const ICEBERG: (&str, &str) = ("metadata", "an Iceberg");

/// The format to which a file or folder of this name belongs.
pub(super) fn marked_by(name: &str) -> Option<&'static str> {
    let is_hudi = name == HUDI.0 || name.starts_with(".hoodie_partition_metadata");
    (name == DELTA.0).then_some(DELTA.1).or(is_hudi.then_some(HUDI.1))
}

/// Anyone may have a folder named `metadata`, so Iceberg's is known by the files in it.
pub(super) fn is_iceberg_metadata(name: &str) -> bool {
    let is_numbered = name.trim_start_matches('v').starts_with(|c: char| c.is_ascii_digit());
    let is_manifest = name.strip_suffix(".avro").is_some_and(|stem| {
        let after_number = stem.trim_end_matches(|c: char| c.is_ascii_digit());
        stem.starts_with("snap-") || after_number.ends_with("-m")
    });
    is_numbered && name.contains(".metadata.json") || is_manifest || name == "version-hint.text"
}

fn refusal(store: &Store, subject: String, format: &str) -> SourceError {
    let why = match format == DELTA.1 || format == ICEBERG.1 {
        true => "whose files also hold deleted rows; read that table's own folder as a table",
        false => "whose log cannot be read, and whose files also hold deleted rows",
    };
    store.error(Fault::Statement, format!("{subject} {format} table, {why}"))
}

/// Refuses a folder that is, or holds, such a table. `paths` are those below it.
pub(super) fn refuse_within<'a>(
    store: &Store,
    folder: &str,
    paths: impl Iterator<Item = &'a str>,
) -> Result<(), SourceError> {
    let shown = store.show(folder);
    let refuse = |format| Err(refusal(store, format!("{shown} holds the files of"), format));
    let mut transactions = BTreeSet::new();
    for path in paths {
        let (folders, name) = path.rsplit_once('/').unwrap_or((last_part(&shown), path));
        if let Some(format) = path.split('/').find_map(marked_by) {
            return refuse(format);
        }
        if last_part(folders) == ICEBERG.0 && is_iceberg_metadata(name) {
            return refuse(ICEBERG.1);
        }
        let (partition, name) = folders.rsplit_once('/').unwrap_or(("", folders));
        transactions.extend(supersedes(name).map(|it| (partition.to_owned(), name.to_owned(), it)));
    }
    let mut pairs = transactions.iter().zip(transactions.iter().skip(1));
    match pairs.any(|(one, next)| one.0 == next.0 && (one.2 || next.2)) {
        true => refuse("a transactional Hive"),
        false => Ok(()),
    }
}

/// For the folder of a Hive transaction, whether it replaces or deletes rows of its sibling
/// folders.
fn supersedes(folder: &str) -> Option<bool> {
    let is_id = |id: &str| id.len() >= 7 && id.bytes().all(|byte| byte.is_ascii_digit());
    match folder.split('_').collect::<Vec<_>>()[..] {
        ["base", id, ..] | ["delete", "delta", id, ..] if is_id(id) => Some(true),
        ["delta", first, last, ..] if is_id(first) && is_id(last) => Some(first != last),
        _ => None,
    }
}

/// Checks the folders above tables, and caches the answers, since the tables of one discovery share
/// most of those folders.
#[derive(Default)]
pub(crate) struct AncestorCache {
    /// Whether a folder has a certain log.
    seen: HashMap<(String, &'static str), bool>,
}

impl AncestorCache {
    /// Refuses a path that is only a part of a table with a log.
    pub(crate) async fn refuse_part(
        &mut self,
        store: &Store,
        path: &str,
        is_parquet: bool,
    ) -> Result<(), SourceError> {
        let shown = store.show(path);
        for ancestor in store.ancestors(path).await? {
            let whole = &ancestor.shown;
            for (log, format) in [DELTA, HUDI, ICEBERG] {
                if is_parquet && self.has_log(store, &ancestor, log).await? {
                    return Err(refusal(store, format!("{shown} is inside {whole},"), format));
                }
            }
            if ancestor.down.iter().all(|name| spark_log::could_write(name))
                && self.has_log(store, &ancestor, spark_log::FOLDER).await?
            {
                let why = format!(
                    "{shown} is inside {whole}, whose {} says which files count; read that folder",
                    spark_log::FOLDER
                );
                return Err(store.error(Fault::Statement, why));
            }
        }
        Ok(())
    }

    async fn has_log(
        &mut self,
        store: &Store,
        ancestor: &Ancestor,
        log: &'static str,
    ) -> Result<bool, SourceError> {
        let key = (ancestor.shown.clone(), log);
        if let Some(&known) = self.seen.get(&key) {
            return Ok(known);
        }
        let names = store.peek(ancestor, log).await?;
        let found = names.iter().any(|name| log != ICEBERG.0 || is_iceberg_metadata(name));
        self.seen.insert(key, found);
        Ok(found)
    }
}
