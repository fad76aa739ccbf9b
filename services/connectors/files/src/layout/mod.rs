//! Which files make a table, and what each holds, going by their names.
//!
//! A file that may hold data is never passed over in silence. It is read, or its table is refused,
//! or it is logged as [`Skipped`].

mod names;
mod skipped;
mod spark_log;
mod table;
mod table_formats;

use std::collections::BTreeMap;

use itertools::Itertools;
use object_store::ObjectMeta;
use tributary_connector_api::{Fault, SourceError};

use super::lake::Address;
use super::store::{Listing, Store, last_part};
use names::{Role, classify, is_hidden};
pub(super) use skipped::Skipped;
pub(super) use table::files;
pub(super) use table_formats::AncestorCache;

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
    /// The path from the engine's root.
    pub path: String,
}

/// One of a table's files.
#[derive(Clone, Debug)]
pub(super) struct File {
    /// The path as the user would write it, for messages.
    pub shown: String,
    /// The path from the table's folder. Empty for a table that is one file.
    pub within: String,
    pub format: Format,
    pub meta: ObjectMeta,
}

impl Entry {
    pub(super) fn is_workbook(&self) -> bool {
        self.path.is_empty() || matches!(classify(&self.path), Some((_, Ok(Format::Workbook))))
    }
}

impl File {
    /// Whether nothing in its name suggests that it is data.
    pub(super) fn is_bare(&self) -> bool {
        names::role(last_part(&self.shown)) == Role::Bare
    }
}

/// The tables in a folder, and the names that several files claim.
pub(super) async fn entries(
    store: &Store,
    folder: &str,
    skipped: &mut Skipped,
) -> Result<(Vec<Entry>, BTreeMap<String, String>), SourceError> {
    let stem = |name: &str| classify(name).map_or(name, |(stem, _)| stem).to_owned();
    let whole = Entry { name: stem(last_part(&store.show(folder))), path: folder.to_owned() };
    if store.object(folder).await?.is_some() {
        return Ok((vec![whole], BTreeMap::new()));
    }
    let listing = store.children(folder).await?;
    if is_one_table(&listing) {
        return Ok((vec![whole], BTreeMap::new()));
    }
    let is_stream = listing.folders.iter().any(|path| last_part(path) == spark_log::FOLDER);
    let is_iceberg = is_iceberg(store, &listing).await?;
    let is_table_too = is_stream || is_iceberg;
    let by_name = candidates(store, listing, skipped)
        .into_iter()
        .filter(|path| !(is_stream && spark_log::could_write(last_part(path))))
        .filter(|path| !(is_iceberg && matches!(last_part(path), "data" | "metadata")))
        .chain(is_table_too.then_some(whole.path))
        .sorted()
        .into_group_map_by(|path| stem(last_part(&store.show(path))));
    let (mut entries, mut contested) = (Vec::new(), BTreeMap::new());
    for (name, paths) in by_name {
        if let [path] = &paths[..] {
            entries.push(Entry { name, path: path.clone() });
            continue;
        }
        let in_full = |path: &String| last_part(&store.show(path)).replace('.', "_");
        if !paths.iter().any(|path| in_full(path) == name) {
            let names = paths.iter().map(in_full).join(" or ");
            contested.insert(name, format!("several files have this stem; use {names}"));
        }
        entries.extend(paths.into_iter().map(|path| Entry { name: in_full(&path), path }));
    }
    Ok((entries, contested))
}

/// Whether a folder is itself a table, and not a folder of tables.
fn is_one_table(listing: &Listing) -> bool {
    let folders = listing.folders.iter().map(|path| last_part(path));
    let files = listing.files.iter().map(|file| last_part(&file.path));
    if folders.clone().chain(files.clone()).any(|name| table_formats::marked_by(name).is_some()) {
        return true;
    }
    let mut visible = folders.clone().filter(|name| !is_hidden(name));
    if folders.clone().any(|name| name.contains('=')) {
        return visible.all(|name| name.contains('='));
    }
    let mut roles = files.filter(|name| !is_hidden(name)).map(names::role);
    visible.next().is_none()
        && roles.clone().any(|role| role == Role::Part)
        && !roles.any(|role| matches!(role, Role::Data(_)))
}

/// The Delta Lake or Iceberg table at a path, if there is one. A folder that has both logs is read
/// as Delta Lake, whose writers add the other afterwards.
pub(super) async fn lake_table(store: &Store, path: &str) -> Result<Option<Address>, SourceError> {
    if store.object(path).await?.is_some() {
        return Ok(None);
    }
    // Listing the folder as a table of plain files reports any fault.
    let Ok(listing) = store.children(path).await else { return Ok(None) };
    if listing.folders.iter().any(|it| last_part(it) == tributary_delta::LOG_FOLDER) {
        return Ok(Some(Address::Delta(path.to_owned())));
    }
    Ok(is_iceberg(store, &listing).await?.then(|| Address::Iceberg(path.to_owned())))
}

async fn is_iceberg(store: &Store, listing: &Listing) -> Result<bool, SourceError> {
    let found = listing.folders.iter().find(|path| last_part(path) == table_formats::ICEBERG.0);
    let Some(metadata) = found else { return Ok(false) };
    let files = match store.children(metadata).await {
        Ok(listing) => listing.files,
        Err(error) if error.fault == Fault::Unavailable => return Err(error),
        // The failure is reported for the table of that name.
        Err(_) => Vec::new(),
    };
    Ok(files.iter().any(|file| table_formats::is_iceberg_metadata(last_part(&file.path))))
}

/// The files and subfolders that may each be a table.
fn candidates(store: &Store, listing: Listing, skipped: &mut Skipped) -> Vec<String> {
    let (hidden, mut paths): (Vec<_>, Vec<_>) =
        listing.folders.into_iter().partition(|path| is_hidden(last_part(path)));
    hidden.iter().for_each(|path| skipped.add_hidden(store, path));
    listing.special.iter().for_each(|path| skipped.add(store, path, Skipped::SPECIAL));
    for file in listing.files {
        let name = last_part(&file.path);
        if !is_hidden(name) && classify(name).is_some() {
            paths.push(file.path);
        } else if file.meta.size > 0 && is_hidden(name) {
            skipped.add_hidden(store, &file.path);
        } else if file.meta.size > 0 && names::role(name) != Role::Companion {
            skipped.add(store, &file.path, Skipped::UNKNOWN);
        }
    }
    paths
}

/// The same as [`files`], for a table that discovery has seen.
pub(super) async fn existing_files(store: &Store, path: &str) -> Result<Vec<File>, SourceError> {
    let files = files(store, path, &mut Skipped::default()).await?;
    if files.is_empty() {
        let why = format!("{} is gone, or holds no data files", store.show(path));
        return Err(store.error(Fault::Statement, why));
    }
    Ok(files)
}

/// The files that discovery opens. If there are many, they are the first, the last and some evenly
/// spaced between.
pub(super) fn spread(files: &[File]) -> Vec<File> {
    const MAX_OPENED_FILES: usize = 256;
    if files.len() <= MAX_OPENED_FILES {
        return files.to_vec();
    }
    (0..MAX_OPENED_FILES)
        .map(|step| files[step * (files.len() - 1) / (MAX_OPENED_FILES - 1)].clone())
        .collect()
}

/// The size of `files` divided by the size of `part`.
pub(super) fn size_ratio(files: &[File], part: &[File]) -> f64 {
    let bytes = |files: &[File]| files.iter().map(|file| file.meta.size as f64).sum::<f64>();
    bytes(files) / bytes(part).max(1.0)
}
