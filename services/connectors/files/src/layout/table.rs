//! Decides, for each file in a table's folder, whether it is read, passed over, or a reason to
//! refuse the table.

use std::collections::BTreeSet;

use tributary_connector_api::{Fault, SourceError};

use super::names::{self, Role};
use super::spark_log::{self, Committed};
use super::{File, Format, Skipped, table_formats};
use crate::store::{Listing, Object, Store, join, last_part};

const FORMATS: &str =
    "use .parquet, .xlsx, or .csv, .tsv, .json and .jsonl, plain or as .gz or .zst";

/// A table's files as they are at this moment, in the order of their paths.
pub(crate) async fn files(
    store: &Store,
    path: &str,
    skipped: &mut Skipped,
) -> Result<Vec<File>, SourceError> {
    let refuse = |why: String| store.error(Fault::Statement, why);
    if let Some(object) = store.object(path).await? {
        return Ok(vec![lone_file(store, object).map_err(refuse)?]);
    }
    let mut listing = list(store, path).await?;
    let streams = streams(&listing, path);
    let mut logs = Vec::new();
    for stream in streams {
        logs.push((Committed::read(store, &stream).await?, stream));
    }
    if !logs.is_empty() {
        // A listing from before the log was read may lack the files of its last batch.
        listing = list(store, path).await?;
    }
    for (committed, stream) in logs {
        keep_committed(store, &mut listing, committed, &stream, skipped).map_err(refuse)?;
    }
    choose(store, path, listing, skipped).map_err(refuse)
}

fn lone_file(store: &Store, object: Object) -> Result<File, String> {
    let shown = store.show(&object.path);
    let name = last_part(&shown);
    match (names::classify(name), names::role(name)) {
        _ if object.meta.size == 0 => Err(format!("{shown} is empty")),
        (Some((_, format)), _) => file(store, object, String::new(), format),
        (None, Role::Part) => file(store, object, String::new(), Ok(Format::Parquet)),
        _ => Err(format!("the name of {shown} does not tell its format; {FORMATS}")),
    }
}

fn file(
    store: &Store,
    object: Object,
    within: String,
    format: Result<Format, &str>,
) -> Result<File, String> {
    let shown = store.show(&object.path);
    let format = format
        .map_err(|extension| format!("{shown}: .{extension} files cannot be read; {FORMATS}"))?;
    Ok(File { shown, within, format, meta: object.meta })
}

/// The rest of a path that is below `folder`.
fn below<'a>(folder: &str, path: &'a str) -> Option<&'a str> {
    if folder.is_empty() { Some(path) } else { path.strip_prefix(folder)?.strip_prefix('/') }
}

/// The same as [`below`], unless some name in that rest is hidden.
fn visible_below<'a>(folder: &str, path: &'a str) -> Option<&'a str> {
    below(folder, path).filter(|within| hidden_start(within).is_none())
}

fn paths_below<'a>(listing: &'a Listing, folder: &'a str) -> impl Iterator<Item = &'a str> {
    let paths = listing.files.iter().map(|file| &file.path).chain(&listing.folders);
    paths.filter_map(move |path| below(folder, path))
}

/// The start of a path, up to its first hidden name.
fn hidden_start(path: &str) -> Option<&str> {
    let mut ends = path.match_indices('/').map(|(at, _)| at).chain([path.len()]);
    ends.find_map(|end| Some(&path[..end]).filter(|start| names::is_hidden(last_part(start))))
}

async fn list(store: &Store, folder: &str) -> Result<Listing, SourceError> {
    let listing = store.descendants(folder, |name| !names::is_hidden(name)).await?;
    table_formats::refuse_within(store, folder, paths_below(&listing, folder))?;
    Ok(listing)
}

/// The folders that have the log of a Spark stream.
fn streams(listing: &Listing, folder: &str) -> BTreeSet<String> {
    let hidden = paths_below(listing, folder).filter_map(hidden_start);
    let parents = hidden.filter(|path| last_part(path) == spark_log::FOLDER);
    parents.map(|log| join(folder, log.rsplit_once('/').map_or("", |(parent, _)| parent))).collect()
}

fn keep_committed(
    store: &Store,
    listing: &mut Listing,
    mut committed: Committed,
    stream: &str,
    skipped: &mut Skipped,
) -> Result<(), String> {
    let mut kept = 0;
    listing.files.retain(|file| match below(stream, &file.path) {
        Some(within) if committed.take(within) => {
            kept += 1;
            true
        }
        Some(within) if hidden_start(within).is_none() => {
            if file.meta.size > 0 && names::role(last_part(within)) != Role::Companion {
                skipped.add(store, &file.path, "the stream's _spark_metadata does not commit it");
            }
            false
        }
        _ => true,
    });
    let log = store.show(&join(stream, spark_log::FOLDER));
    match committed.first_missing() {
        Some(path) => Err(format!("{log} commits {path}, which is not in the folder beside it")),
        None if kept == 0 => Err(format!("{log} has not committed any file")),
        None => Ok(()),
    }
}

fn choose(
    store: &Store,
    folder: &str,
    listing: Listing,
    skipped: &mut Skipped,
) -> Result<Vec<File>, String> {
    let filled = listing.files.iter().filter(|file| file.meta.size > 0).map(|file| &file.path);
    for path in filled.chain(&listing.folders).filter_map(|path| below(folder, path)) {
        hidden_start(path).inspect(|start| skipped.add_hidden(store, &join(folder, start)));
    }
    for path in listing.special.iter().filter(|path| visible_below(folder, path).is_some()) {
        if let Role::Data(_) | Role::Part = names::role(last_part(path)) {
            return Err(format!("{} is a broken link, or not a regular file", store.show(path)));
        }
        skipped.add(store, path, Skipped::SPECIAL);
    }

    let (mut files, mut unknown, mut logs) = (Vec::new(), Vec::new(), Vec::new());
    for object in listing.files.into_iter().filter(|object| object.meta.size > 0) {
        let Some(within) = visible_below(folder, &object.path).map(str::to_owned) else { continue };
        match names::role(last_part(&within)) {
            Role::Data(format) => files.push(file(store, object, within.clone(), format)?),
            Role::Part | Role::Bare => {
                files.push(file(store, object, within, Ok(Format::Parquet))?)
            }
            Role::Unfinished => skipped.add(store, &object.path, "it is being written"),
            Role::Log => logs.push(object.path),
            Role::Unknown => unknown.push(object.path),
            Role::Companion => {}
        }
    }
    files.sort_by(|one, other| one.within.cmp(&other.within));

    if files.iter().any(|file| file.format == Format::Json) {
        unknown.append(&mut logs);
    }
    if let (Some(path), [_, ..]) = (unknown.iter().min(), &files[..]) {
        return Err(may_hold_rows(&store.show(path)));
    }
    unknown.iter().chain(&logs).for_each(|path| skipped.add(store, path, Skipped::UNKNOWN));
    let of_kind = |parquet| files.iter().find(|file| (file.format == Format::Parquet) == parquet);
    match (of_kind(true), of_kind(false)) {
        (Some(one), Some(_)) if names::classify(last_part(&one.within)).is_none() => {
            Err(may_hold_rows(&one.shown))
        }
        (Some(File { shown: one, .. }), Some(File { shown: other, .. })) => {
            Err(format!("{one} is Parquet and {other} is not; give each its own folder"))
        }
        _ => Ok(files),
    }
}

fn may_hold_rows(shown: &str) -> String {
    format!(
        "{shown} may hold rows of the table, but its name does not tell its format; {FORMATS}, \
         or start the name with _ to leave the file out"
    )
}
