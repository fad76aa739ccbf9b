//! Finds manifest files and reads them as editors and shells save them.

use std::collections::HashSet;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::{fs, io, io::Read};

use super::error::ManifestError;

/// Far above any real manifest; it stops a data file named by mistake from being parsed.
const MAX_FILE_BYTES: u64 = 32 << 20;

#[derive(Clone, PartialEq, Eq)]
pub(crate) struct File {
    pub(super) path: PathBuf,
    pub(super) text: String,
    /// Tells a file that was rewritten in place from one that was replaced.
    pub(super) inode: u64,
}

/// Reads the named files, and the YAML files at any depth in the named folders, each once.
pub(crate) fn read_all(paths: &[PathBuf]) -> Result<Vec<File>, ManifestError> {
    let mut search = Search::default();
    for path in paths {
        search.visit(path);
    }
    if search.faults.is_empty() { Ok(search.files) } else { Err(ManifestError(search.faults)) }
}

#[derive(Default)]
struct Search {
    seen: HashSet<PathBuf>,
    files: Vec<File>,
    faults: Vec<String>,
}

impl Search {
    fn visit(&mut self, path: &Path) {
        if !self.seen.insert(path.canonicalize().unwrap_or_else(|_| path.to_owned())) {
            return;
        }
        let outcome = if path.is_dir() {
            entries(path).map(|entries| entries.iter().for_each(|entry| self.visit(entry)))
        } else {
            read(path).map(|file| self.files.push(file))
        };
        if let Err(error) = outcome {
            self.faults.push(format!("{}: cannot be read: {error}", path.display()));
        }
    }
}

/// Hidden entries are left out: editors' locks, `.git`, and the second copy in a mounted ConfigMap.
fn entries(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut paths = Vec::new();
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        let name = entry.file_name().to_string_lossy().to_lowercase();
        let is_yaml = name.ends_with(".yaml") || name.ends_with(".yml");
        let is_hidden = name.starts_with('.') || name == "lost+found";
        if !is_hidden && (is_yaml || entry.path().is_dir()) {
            paths.push(entry.path());
        }
    }
    paths.sort();
    Ok(paths)
}

fn read(path: &Path) -> io::Result<File> {
    let (file, mut bytes) = (fs::File::open(path)?, Vec::new());
    let inode = file.metadata()?.ino();
    file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err(io::Error::other("a manifest may have at most 32 MiB"));
    }
    let text =
        decode(&bytes).ok_or_else(|| io::Error::other("it is not text; save it as UTF-8"))?;
    Ok(File { path: path.to_owned(), text, inode })
}

fn decode(bytes: &[u8]) -> Option<String> {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let units: Vec<u16> = bytes.as_chunks().0.iter().copied().map(unit).collect();
        String::from_utf16(&units).ok()
    };
    let text = match bytes {
        [0xff, 0xfe, ..] => utf16(u16::from_le_bytes)?,
        [0xfe, 0xff, ..] => utf16(u16::from_be_bytes)?,
        _ => str::from_utf8(bytes).ok()?.to_owned(),
    };
    // Files joined with `cat` have a byte order mark at the start of each part.
    Some(text.trim_start_matches('\u{feff}').replace("\n\u{feff}", "\n"))
}
