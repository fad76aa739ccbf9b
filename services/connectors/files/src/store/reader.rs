//! A stored file as blocking I/O, for decoders that run on a thread of their own.

use std::cell::{Cell, RefCell};
use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::FileExt;

use bytes::{Buf, Bytes};
use flate2::Crc;
use object_store::ObjectMeta;
use tokio::runtime::Handle;
use tributary_connector_api::SourceError;

use super::{Store, under, version};

/// Requests start small, since a sample needs little, and grow up to this.
const MAX_REQUEST_BYTES: u64 = 8 << 20;
const MIN_REQUEST_BYTES: u64 = 256 << 10;

/// How reading a file's bytes went, as seen beneath the decoders.
#[derive(Default)]
pub(crate) struct Progress {
    pub bytes: Cell<u64>,
    /// The store's own error, which a decoder would report as bad content.
    pub failure: RefCell<Option<SourceError>>,
}

struct Reader<'a> {
    store: &'a Store,
    path: &'a str,
    source: Source<'a>,
    progress: &'a Progress,
}

enum Source<'a> {
    Local(OpenFile),
    /// Read by ranges, so that a slow consumer holds no request open.
    Remote {
        listed: &'a ObjectMeta,
        ready: Bytes,
    },
}

impl Store {
    /// Must be called, and read, on one of the runtime's blocking threads.
    pub(crate) fn reader<'a>(
        &'a self,
        meta: &'a ObjectMeta,
        progress: &'a Progress,
    ) -> Result<impl Read + 'a, SourceError> {
        let path = self.unmounted(&meta.location)?;
        // Refuses a path that leaves the root.
        self.inner_path(path)?;
        let source = match &self.local {
            Some(root) => {
                let file = OpenFile::open(&under(root, path), meta);
                let file = file.map_err(|error| self.local_failure(path, &error))?;
                Source::Local(file.ok_or_else(|| self.changed(path))?)
            }
            None => Source::Remote { listed: meta, ready: Bytes::new() },
        };
        Ok(Reader { store: self, path, source, progress })
    }
}

impl Read for Reader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Self { store, path, source, progress } = self;
        let fail = |failure: SourceError| {
            progress.failure.replace(Some(failure.clone()));
            io::Error::other(failure)
        };
        // The read that noticed a change has lost its bytes, so no later one may succeed.
        if let Some(failure) = progress.failure.borrow().clone() {
            return Err(io::Error::other(failure));
        }
        let offset = progress.bytes.get();
        let count = match source {
            Source::Local(file) => file.read(buffer)?.ok_or_else(|| fail(store.changed(path)))?,
            Source::Remote { listed, ready } => {
                if ready.is_empty() && offset < listed.size {
                    let end = offset + offset.clamp(MIN_REQUEST_BYTES, MAX_REQUEST_BYTES);
                    let fetch = store.remote_range(listed, offset..end.min(listed.size));
                    *ready = Handle::current().block_on(fetch).map_err(fail)?;
                }
                ready.reader().read(buffer)?
            }
        };
        progress.bytes.set(offset + count as u64);
        Ok(count)
    }
}

/// A local file that may grow while it is read, as a log does, but must not be rewritten.
struct OpenFile {
    file: File,
    opened: ObjectMeta,
    offset: u64,
    /// The checksum of the bytes before `offset`.
    checksum: Crc,
    has_grown: bool,
}

impl OpenFile {
    /// `None` if another file has taken the place of the listed one.
    fn open(path: &std::path::Path, listed: &ObjectMeta) -> io::Result<Option<Self>> {
        let file = File::open(path)?;
        let opened = version::of_file(&file.metadata()?);
        let is_longer = opened.e_tag == listed.e_tag && opened.size > listed.size;
        let is_listed = is_longer || version::is_same_file(listed, &opened);
        Ok(is_listed.then(|| Self {
            file,
            opened,
            offset: 0,
            checksum: Crc::new(),
            has_grown: false,
        }))
    }

    /// `None` if the file was rewritten.
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<Option<usize>> {
        let count = self.file.read(buffer)?;
        self.checksum.update(&buffer[..count]);
        self.offset += count as u64;
        let now = version::of_file(&self.file.metadata()?);
        if version::is_same_file(&self.opened, &now) {
            return Ok(Some(count));
        }
        // A busy log changes between any two reads, so it is compared only once, and at its end.
        let is_due = !std::mem::replace(&mut self.has_grown, true) || count == 0;
        let is_intact = now.size >= self.opened.size && (!is_due || self.still_starts_alike()?);
        Ok(is_intact.then_some(count))
    }

    fn still_starts_alike(&self) -> io::Result<bool> {
        let (mut again, mut buffer, mut at) = (Crc::new(), vec![0; 1 << 16], 0);
        while at < self.offset {
            let wanted = (self.offset - at).min(buffer.len() as u64) as usize;
            let count = self.file.read_at(&mut buffer[..wanted], at)?;
            if count == 0 {
                return Ok(false);
            }
            again.update(&buffer[..count]);
            at += count as u64;
        }
        Ok(again.sum() == self.checksum.sum())
    }
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::io::Write;
    use std::path::Path;

    use super::*;

    /// Reads half of a file, lets `change` happen, and reads the rest.
    fn read_across(change: impl FnOnce(&Path)) -> Option<Vec<u8>> {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("a.csv");
        fs::write(&path, "abcd").unwrap();
        File::open(&path).unwrap().set_modified(std::time::UNIX_EPOCH).unwrap();
        let listed = version::of_file(&fs::metadata(&path).unwrap());
        let mut file = OpenFile::open(&path, &listed).unwrap().unwrap();
        let (mut change, mut all, mut buffer) = (Some(change), Vec::new(), [0; 2]);
        while let count @ 1.. = file.read(&mut buffer).unwrap()? {
            all.extend(&buffer[..count]);
            if let Some(change) = change.take() {
                change(&path);
            }
        }
        Some(all)
    }

    #[test]
    fn a_rewritten_file_is_noticed() {
        for content in ["wxyz", "ab", "uvwxyz"] {
            assert_eq!(read_across(|path| fs::write(path, content).unwrap()), None, "{content}");
        }
    }

    #[test]
    fn a_file_may_grow_or_lose_its_name() {
        let append = |path: &Path| {
            File::options().append(true).open(path).unwrap().write_all(b"ef").unwrap();
        };
        assert_eq!(read_across(append).unwrap(), b"abcdef");
        assert_eq!(read_across(|path| fs::remove_file(path).unwrap()).unwrap(), b"abcd");
    }
}
