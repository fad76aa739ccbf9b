//! Finds the files that a process has open for writing. It sees what Linux's `/proc` shows: the
//! processes of the same user and container, or for root those of every user.

use std::collections::HashSet;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::settling::LONG_SETTLE_TIME;
use crate::manifests::read_all;

const POLL_INTERVAL: Duration = Duration::from_millis(100);
/// A descriptor's link has this permission if the descriptor can be written to.
const OWNER_WRITES: u32 = 0o200;

/// Those of `paths` that are open for writing. It blocks.
pub(crate) fn being_written(paths: &[PathBuf]) -> Vec<PathBuf> {
    if paths.is_empty() {
        return Vec::new();
    }
    let descriptors = children(Path::new("/proc")).flat_map(|it| children(&it.join("fd")));
    let writes = |link: &PathBuf| {
        link.symlink_metadata().is_ok_and(|it| it.permissions().mode() & OWNER_WRITES != 0)
    };
    let open: HashSet<_> = descriptors.filter(writes).flat_map(fs::read_link).collect();
    let is_open = |path: &&PathBuf| path.canonicalize().is_ok_and(|it| open.contains(&it));
    paths.iter().filter(is_open).cloned().collect()
}

/// Blocks while a manifest is open for writing and has changed lately. A server that is starting has
/// no earlier version to compare it with.
pub(crate) fn wait_for_writers(inputs: &[PathBuf]) {
    let is_recent = |path: &PathBuf| {
        let age = path.metadata().and_then(|it| it.modified()).map(|it| it.elapsed());
        matches!(age, Ok(Ok(age)) if age < LONG_SETTLE_TIME)
    };
    loop {
        // A fault in reading is reported when the files are loaded.
        let paths = read_all(inputs).into_iter().flatten().map(|file| file.path);
        if being_written(&paths.filter(is_recent).collect::<Vec<_>>()).is_empty() {
            return;
        }
        std::thread::sleep(POLL_INTERVAL);
    }
}

/// Nothing for a folder that cannot be listed, such as that of another user's process.
fn children(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path())
}
