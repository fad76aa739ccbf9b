//! Listing local folders. `object_store` would fail a whole listing over one odd file name.

use std::fs::{self, Metadata};
use std::io;
use std::path::{Component, Path, PathBuf};

use object_store::ObjectMeta;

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
    metadata.is_file().then(|| ObjectMeta {
        location: object_store::path::Path::default(),
        last_modified: metadata.modified().map(Into::into).unwrap_or_default(),
        size: metadata.len(),
        e_tag: None,
        version: None,
    })
}

pub(super) async fn file(path: PathBuf) -> Option<ObjectMeta> {
    describe(&tokio::fs::metadata(path).await.ok()?)
}

/// The names of a folder's subfolders, and of its files.
pub(super) async fn list(folder: PathBuf) -> io::Result<(Vec<String>, Vec<(String, ObjectMeta)>)> {
    let list = move || {
        let (mut folders, mut files) = (Vec::new(), Vec::new());
        for entry in fs::read_dir(&folder)? {
            let entry = entry?;
            // A name that is not text is listed in a form that fails, by name, if it is opened.
            let name = entry.file_name().to_string_lossy().replace(char::is_control, "\u{fffd}");
            match fs::metadata(entry.path()) {
                Ok(metadata) if !metadata.is_dir() => {
                    files.extend(describe(&metadata).map(|meta| (name, meta)));
                }
                Ok(_) if entry.file_type()?.is_symlink() && leads_back(&entry.path()) => {}
                Ok(_) => folders.push(name),
                Err(error) if error.kind() == io::ErrorKind::NotFound => {}
                Err(error) => return Err(io::Error::other(format!("{name}: {error}"))),
            }
        }
        Ok((folders, files))
    };
    tokio::task::spawn_blocking(list).await?
}

/// Whether a link leads to a folder on the way to it.
fn leads_back(link: &Path) -> bool {
    let mut above = link.ancestors().skip(1).filter_map(|folder| folder.canonicalize().ok());
    link.canonicalize().is_ok_and(|target| above.any(|folder| folder.starts_with(&target)))
}
