//! The files that may hold data and are in no table.

use std::collections::BTreeMap;

use super::{File, names};
use crate::store::{Store, last_part};

/// How many skipped files are named for one folder.
const MAX_NAMED: usize = 100;

/// Why each file was skipped, by its path as the user would write it.
#[derive(Default)]
pub(crate) struct Skipped(BTreeMap<String, &'static str>);

impl Skipped {
    pub(super) const UNKNOWN: &str = "its name does not tell its format";
    pub(super) const SPECIAL: &str = "it is a broken link, or not a regular file";

    pub(super) fn add(&mut self, store: &Store, path: &str, why: &'static str) {
        self.0.insert(store.show(path), why);
    }

    pub(super) fn add_hidden(&mut self, store: &Store, path: &str) {
        if !names::is_bookkeeping(last_part(path)) {
            self.add(store, path, "its name starts with _ or a dot");
        }
    }

    pub(crate) fn add_bare(&mut self, files: &[File]) {
        let why = "no name in its folder tells a format, and the folder is not a Parquet table";
        self.0.extend(files.iter().map(|file| (file.shown.clone(), why)));
    }

    /// `tributary check` shows this target too.
    pub(crate) fn log(self, store: &Store) {
        let engine = store.engine();
        for (path, why) in self.0.iter().take(MAX_NAMED) {
            tracing::warn!(target: "skipped", engine, path, "not read: {why}");
        }
        if let more @ 1.. = self.0.len().saturating_sub(MAX_NAMED) {
            tracing::warn!(target: "skipped", engine, "not read: {more} more files beside those");
        }
    }
}
