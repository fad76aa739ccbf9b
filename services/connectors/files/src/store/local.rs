//! Listing local folders. `object_store` would fail a whole listing over one odd file name.

use std::fs::{self, Metadata};
use std::io;
use std::path::{Component, Path, PathBuf};

use object_store::ObjectMeta;

use super::version;

/// Resolves `..` and no other link, so that a link which is later repointed is followed anew.
pub(super) fn absolute(path: &str) -> io::Result<PathBuf> {
    let mut resolved = PathBuf::new();
    for component in std::path::absolute(path)?.components() {
        if component == Component::ParentDir {
            resolved = resolved.canonicalize().unwrap_or(resolved);
            resolved.pop();
        } else {
            resolved.push(component);
        }
    }
    Ok(resolved)
}

/// `None` unless it is a regular file: opening a pipe would wait for ever.
fn describe(metadata: &Metadata) -> Option<ObjectMeta> {
    metadata.is_file().then(|| version::of_file(metadata))
}

pub(super) async fn file(path: PathBuf) -> Option<ObjectMeta> {
    describe(&tokio::fs::metadata(path).await.ok()?)
}

/// The names in a folder.
#[derive(Default)]
pub(super) struct Names {
    pub folders: Vec<String>,
    pub files: Vec<(String, ObjectMeta)>,
    pub special: Vec<String>,
}

pub(super) async fn list(folder: PathBuf) -> io::Result<Names> {
    let list = move || {
        let mut names = Names::default();
        for entry in fs::read_dir(&folder)? {
            let entry = entry?;
            // A name that is not UTF-8 is listed in a lossy form. Opening it fails with an error
            // that names it.
            let name = entry.file_name().to_string_lossy().replace(char::is_control, "\u{fffd}");
            match fs::metadata(entry.path()) {
                Ok(metadata) if !metadata.is_dir() => match describe(&metadata) {
                    Some(meta) => names.files.push((name, meta)),
                    None => names.special.push(name),
                },
                Ok(_) if entry.file_type()?.is_symlink() && leads_back(&entry.path()) => {}
                Ok(_) => names.folders.push(name),
                Err(error) if error.kind() == io::ErrorKind::NotFound => {
                    names.special.extend(entry.path().is_symlink().then_some(name));
                }
                Err(error) => return Err(io::Error::other(format!("{name}: {error}"))),
            }
        }
        Ok(names)
    };
    tokio::task::spawn_blocking(list).await?
}

/// Whether a link leads to one of its own ancestors.
fn leads_back(link: &Path) -> bool {
    let mut above = link.ancestors().skip(1).filter_map(|folder| folder.canonicalize().ok());
    link.canonicalize().is_ok_and(|target| above.any(|folder| folder.starts_with(&target)))
}
