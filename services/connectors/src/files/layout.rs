//! Which files make a table, and what each holds, going by their names.

use std::collections::BTreeMap;

use itertools::Itertools;
use object_store::ObjectMeta;

use super::store::{Object, Store, last_part};
use crate::{Fault, SourceError};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Format {
    Parquet,
    Delimited,
    Json,
    Workbook,
}

/// A file or subfolder that is a table, or several if it is a workbook.
pub(super) struct Entry {
    pub name: String,
    /// From the engine's root.
    pub path: String,
}

/// One of a table's files.
#[derive(Clone, Debug)]
pub(super) struct File {
    /// As its owner would write it.
    pub shown: String,
    /// From the table's folder. Empty for a table that is one file.
    pub within: String,
    pub format: Format,
    pub meta: ObjectMeta,
}

/// Folders with which a table format says that only some of the files beside them count.
const LOGS: [(&str, &str); 2] = [("_delta_log", "Delta Lake"), (".hoodie", "Hudi")];

impl Entry {
    pub(super) fn is_workbook(&self) -> bool {
        self.path.is_empty() || matches!(classify(&self.path), Some((_, Ok(Format::Workbook))))
    }
}

/// A data file's stem, and its format or else its extension. `None` for any other file.
fn classify(name: &str) -> Option<(&str, Result<Format, &str>)> {
    let (stem, extension) = name.rsplit_once('.')?;
    let format = match extension.to_lowercase().as_str() {
        "gz" | "gzip" | "zst" | "zstd" => {
            return classify(stem).map(|(stem, format)| match format {
                Ok(Format::Parquet | Format::Workbook) => (stem, Err(&name[stem.len() + 1..])),
                format => (stem, format),
            });
        }
        "bz2" | "xz" | "zip" | "lz4" | "snappy" => {
            return classify(stem).map(|(stem, _)| (stem, Err(extension)));
        }
        "parquet" | "parq" | "pq" => {
            let codecs = [".snappy", ".zstd", ".gz"];
            let bare = codecs.iter().find_map(|codec| stem.strip_suffix(codec));
            return Some((bare.unwrap_or(stem), Ok(Format::Parquet)));
        }
        "txt" if ["readme", "license", "notice"].contains(&stem.to_lowercase().as_str()) => {
            return None;
        }
        "csv" | "tsv" | "tab" | "psv" | "txt" => Ok(Format::Delimited),
        "json" | "jsonl" | "ndjson" => Ok(Format::Json),
        "xlsx" | "xlsm" => Ok(Format::Workbook),
        "xls" | "xlsb" | "ods" | "orc" | "avro" => Err(extension),
        _ => return None,
    };
    Some((stem, format))
}

/// Markers such as `_SUCCESS`, work in progress, and the lock files of Excel.
fn is_hidden(name: &str) -> bool {
    name.starts_with('.') || name.starts_with("~$") || name.starts_with('_') && !name.contains('=')
}

fn is_log(name: &str) -> bool {
    LOGS.iter().any(|(log, _)| *log == name)
}

/// The tables in a folder, and the names that several files claim.
pub(super) async fn entries(
    store: &Store,
    folder: &str,
) -> Result<(Vec<Entry>, BTreeMap<String, String>), SourceError> {
    let stem = |name: &str| classify(name).map_or(name, |(stem, _)| stem).to_owned();
    let whole = || {
        let name = stem(last_part(&store.show(folder)));
        (vec![Entry { name, path: folder.to_owned() }], BTreeMap::new())
    };
    if store.object(folder).await?.is_some() {
        return Ok(whole());
    }
    let (folders, objects) = store.children(folder).await?;
    let mut names = folders.iter().map(|path| last_part(path));
    let is_partitioned = names.clone().any(|name| name.contains('='))
        && names.clone().all(|name| name.contains('=') || is_hidden(name));
    if is_partitioned || names.any(is_log) {
        return Ok(whole());
    }
    let files = objects.into_iter().map(|object| object.path);
    let paths = files.filter(|path| classify(last_part(path)).is_some()).chain(folders);
    let by_name = paths
        .filter(|path| !is_hidden(last_part(path)))
        .sorted()
        .into_group_map_by(|path| stem(last_part(path)));
    let (mut entries, mut contested) = (Vec::new(), BTreeMap::new());
    for (name, paths) in by_name {
        if let [path] = &paths[..] {
            entries.push(Entry { name, path: path.clone() });
            continue;
        }
        let in_full = |path: &String| last_part(path).replace('.', "_");
        if !paths.iter().any(|path| in_full(path) == name) {
            let names = paths.iter().map(in_full).join(" or ");
            contested.insert(name, format!("several files have this stem; use {names}"));
        }
        entries.extend(paths.into_iter().map(|path| Entry { name: in_full(&path), path }));
    }
    Ok((entries, contested))
}

/// A table's files as they are at this moment, in the order of their paths.
pub(super) async fn files(store: &Store, path: &str) -> Result<Vec<File>, SourceError> {
    let refuse = |why: String| store.error(Fault::Statement, why);
    let file = |object: Object, within: &str, format: Result<Format, &str>| {
        let shown = store.show(&object.path);
        let format = format.map_err(|extension| {
            refuse(format!("{shown}: .{extension} files cannot be read; {FORMATS}"))
        })?;
        Ok(File { shown, within: within.to_owned(), format, meta: object.meta })
    };
    let shown = store.show(path);
    if let Some(object) = store.object(path).await? {
        return match classify(last_part(&shown)) {
            _ if object.meta.size == 0 => Err(refuse(format!("{shown} is empty"))),
            Some((_, format)) => Ok(vec![file(object, "", format)?]),
            None => Err(refuse(format!("the name of {shown} does not tell its format; {FORMATS}"))),
        };
    }
    let enters = |name: &str| !is_hidden(name) || is_log(name);
    let mut files = Vec::new();
    for object in store.descendants(path, enters).await? {
        let within = object.path[path.len()..].trim_start_matches('/').to_owned();
        if let Some((_, kind)) = LOGS.iter().find(|log| within.split('/').contains(&log.0)) {
            return Err(refuse(format!("{shown} is a {kind} table, whose log cannot be read")));
        }
        if object.meta.size == 0 || within.split('/').any(is_hidden) {
            continue;
        }
        let name = last_part(&within);
        let format = classify(name).map(|(_, format)| format);
        if let Some(format) = format.or(is_bare_part(name).then_some(Ok(Format::Parquet))) {
            files.push(file(object, &within, format)?);
        }
    }
    files.sort_by(|one, other| one.within.cmp(&other.within));
    let of_kind = |parquet| files.iter().find(|file| (file.format == Format::Parquet) == parquet);
    if let (Some(one), Some(other)) = (of_kind(true), of_kind(false)) {
        let (one, other) = (&one.shown, &other.shown);
        return Err(refuse(format!(
            "{one} is Parquet and {other} is not; give each its own folder"
        )));
    }
    Ok(files)
}

const FORMATS: &str =
    "use .parquet, .xlsx, or .csv, .tsv, .json and .jsonl, plain or as .gz or .zst";

/// Hive and Trino give their files no extension: `000000_0`.
fn is_bare_part(name: &str) -> bool {
    !name.contains('.')
        && (name.starts_with("part-") || name.starts_with(|first: char| first.is_ascii_digit()))
}

/// The same as [`files`], for a table that discovery has seen.
pub(super) async fn existing_files(store: &Store, path: &str) -> Result<Vec<File>, SourceError> {
    let files = files(store, path).await?;
    if files.is_empty() {
        let why = format!("{} is gone, or holds no data files", store.show(path));
        return Err(store.error(Fault::Statement, why));
    }
    Ok(files)
}

/// The files that discovery opens: all of a few, else the first, the last and some between.
pub(super) fn spread(files: &[File]) -> Vec<File> {
    const MOST: usize = 256;
    if files.len() <= MOST {
        return files.to_vec();
    }
    (0..MOST).map(|step| files[step * (files.len() - 1) / (MOST - 1)].clone()).collect()
}

/// How many times as large `files` are as `part` of them.
pub(super) fn size_ratio(files: &[File], part: &[File]) -> f64 {
    let bytes = |files: &[File]| files.iter().map(|file| file.meta.size as f64).sum::<f64>();
    bytes(files) / bytes(part).max(1.0)
}
