//! A stored file as blocking I/O, for decoders that run on a thread of their own.

use std::cell::{Cell, RefCell};
use std::io::{self, Read};

use bytes::{Buf, Bytes};
use object_store::path::Path;
use object_store::{GetOptions, ObjectMeta};
use tokio::runtime::Handle;

use super::{Store, under};
use crate::{Fault, SourceError};

/// Requests start small, since a sample needs little, and grow up to this.
const LARGEST_REQUEST: u64 = 8 << 20;
const SMALLEST_REQUEST: u64 = 256 << 10;

/// What became of a file's bytes, beneath whatever decodes them.
#[derive(Default)]
pub(in crate::files) struct Progress {
    pub bytes: Cell<u64>,
    /// The store's own failure, which decoders would pass off as bad content.
    pub failure: RefCell<Option<SourceError>>,
}

struct Reader<'a> {
    source: Source<'a>,
    progress: &'a Progress,
}

enum Source<'a> {
    Local(std::fs::File),
    /// Read by ranges, so that a slow consumer holds no request open.
    Remote {
        store: &'a Store,
        path: &'a str,
        inner: Path,
        meta: &'a ObjectMeta,
        ready: Bytes,
    },
}

impl Store {
    /// Must be called, and read, on one of the runtime's blocking threads.
    pub(in crate::files) fn reader<'a>(
        &'a self,
        meta: &'a ObjectMeta,
        progress: &'a Progress,
    ) -> Result<impl Read + 'a, SourceError> {
        let path = self.unmounted(&meta.location)?;
        let inner = self.inner_path(path)?;
        let source = match &self.local {
            Some(root) => {
                Source::Local(std::fs::File::open(under(root, path)).map_err(|error| {
                    self.error(Fault::Statement, format!("{}: {error}", self.show(path)))
                })?)
            }
            None => Source::Remote { store: self, path, inner, meta, ready: Bytes::new() },
        };
        Ok(Reader { source, progress })
    }
}

impl Read for Reader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let offset = self.progress.bytes.get();
        let count = match &mut self.source {
            Source::Local(file) => file.read(buffer)?,
            Source::Remote { store, path, inner, meta, ready } => {
                if ready.is_empty() && offset < meta.size {
                    let end = offset + offset.clamp(SMALLEST_REQUEST, LARGEST_REQUEST);
                    let options = GetOptions::new()
                        .with_range(Some(offset..end.min(meta.size)))
                        .with_if_match(meta.e_tag.clone());
                    let fetch = async { store.inner.get_opts(inner, options).await?.bytes().await };
                    *ready = Handle::current().block_on(fetch).map_err(|error| {
                        let failure = store.failure(path, &error);
                        self.progress.failure.replace(Some(failure.clone()));
                        io::Error::other(failure)
                    })?;
                }
                ready.reader().read(buffer)?
            }
        };
        self.progress.bytes.set(offset + count as u64);
        Ok(count)
    }
}
