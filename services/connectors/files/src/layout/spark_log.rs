//! The log in which a Spark stream commits its files. Failed attempts leave other files beside them.
//!
//! Batch 7 is the file `7`: the line `v1`, and then a line of JSON for each data file. From time to
//! time a batch is written as `9.compact`, which also holds all the batches before it.

use std::collections::{BTreeMap, HashMap};

use percent_encoding::percent_decode_str;
use serde::Deserialize;
use tributary_connector_api::{Fault, SourceError};

use crate::store::{Object, Store, join, last_part};

pub(super) const FOLDER: &str = "_spark_metadata";
const MAX_BATCH_BYTES: u64 = 256 << 20;

/// Whether a Spark stream could give this name to a file or a folder.
pub(super) fn could_write(name: &str) -> bool {
    name.starts_with("part-") || name.contains('=')
}

/// The committed files that no listing has shown yet.
#[derive(Default)]
pub(super) struct Committed {
    /// The paths that Spark wrote to, by their last part. The folder may have moved since.
    by_name: HashMap<String, Vec<String>>,
}

#[derive(Deserialize)]
struct Line {
    path: String,
    action: Option<Action>,
}

#[derive(Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
enum Action {
    Add,
    Delete,
}

impl Committed {
    pub(super) async fn read(store: &Store, stream: &str) -> Result<Self, SourceError> {
        let log = join(stream, FOLDER);
        let refuse =
            |path: &str, why| store.error(Fault::Statement, format!("{}: {why}", store.show(path)));
        let files = store.children(&log).await?.files;
        let mut committed = Self::default();
        for batch in current_batches(&files).map_err(|why| refuse(&log, why))? {
            if batch.meta.size > MAX_BATCH_BYTES {
                return Err(refuse(&batch.path, "a batch of this log may have 256 MiB".into()));
            }
            let whole = 0..batch.meta.size;
            let bytes = store.ranges(&batch.meta, vec![whole]).await?.pop().unwrap_or_default();
            let text = String::from_utf8_lossy(&bytes);
            committed.apply(&text).map_err(|why| refuse(&batch.path, why))?;
        }
        Ok(committed)
    }

    fn apply(&mut self, batch: &str) -> Result<(), String> {
        let mut lines = batch.lines();
        if lines.next() != Some("v1") {
            return Err("it does not start with v1, as a batch of Spark's log does".into());
        }
        for (number, line) in (2..).zip(lines).filter(|(_, line)| !line.is_empty()) {
            let Line { path, action } = serde_json::from_str(line)
                .map_err(|_| format!("line {number} is not an entry of Spark's log"))?;
            let path = percent_decode_str(&path).decode_utf8_lossy().into_owned();
            let paths = self.by_name.entry(last_part(&path).to_owned()).or_default();
            paths.retain(|it| *it != path);
            paths.extend((action != Some(Action::Delete)).then_some(path));
        }
        Ok(())
    }

    /// Whether the file at this path from the stream's folder is committed.
    pub(super) fn take(&mut self, within: &str) -> bool {
        let Some(paths) = self.by_name.get_mut(last_part(within)) else { return false };
        let is_it = |path: &String| {
            path.strip_suffix(within).is_some_and(|rest| rest.is_empty() || rest.ends_with('/'))
        };
        paths.iter().position(is_it).map(|at| paths.swap_remove(at)).is_some()
    }

    pub(super) fn first_missing(&self) -> Option<&String> {
        self.by_name.values().flatten().min()
    }
}

/// The last compacted batch and those after it, in order.
fn current_batches(files: &[Object]) -> Result<Vec<&Object>, String> {
    let numbered = |suffix: &str| -> BTreeMap<u64, &Object> {
        let number = |file: &Object| last_part(&file.path).strip_suffix(suffix)?.parse().ok();
        files.iter().filter_map(|file| Some((number(file)?, file))).collect()
    };
    let (mut batches, compacted) = (numbered(""), numbered(".compact").pop_last());
    batches.extend(compacted);
    let first = compacted.map_or(0, |(number, _)| number);
    let current = batches.range(first..).zip(first..=u64::MAX);
    current
        .map(|((number, file), expected)| match *number == expected {
            true => Ok(*file),
            false => {
                Err(format!("batch {expected} is missing, so the table's files are not known"))
            }
        })
        .collect()
}
