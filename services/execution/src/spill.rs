//! The temporary files into which operators spill.
//!
//! They have no names, so the system removes them however the process ends.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use datafusion::common::{DataFusionError, Result, resources_datafusion_err};
use datafusion::execution::{SpillFile, SpillWriter, TempFileFactory};
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use prost::bytes::Bytes;
use tributary_telemetry::metrics::process;

/// Marks a write that would exceed `--spill-limit`. An I/O error's kind survives the trip from a
/// worker to the planner.
const PAST_LIMIT: io::ErrorKind = io::ErrorKind::FileTooLarge;
const READ_BYTES: usize = 128 << 10;

pub(crate) fn is_past_limit(error: &io::Error) -> bool {
    error.kind() == PAST_LIMIT
}

/// The disk budget that all spill files of one process share.
#[derive(Clone)]
pub(crate) struct Disk {
    used: Arc<AtomicU64>,
    cap: u64,
}

struct Anonymous {
    file: File,
    size: AtomicU64,
    disk: Disk,
}

/// The file exists for as long as any handle to it does.
#[derive(Clone)]
pub(crate) struct Handle(Arc<Anonymous>);

impl Disk {
    pub(crate) fn new(cap: u64) -> Self {
        Self { used: Arc::default(), cap }
    }

    pub(crate) fn used(&self) -> u64 {
        self.used.load(Relaxed)
    }

    /// Whether these bytes would leave a quarter of the budget to operators that must spill.
    pub(crate) fn can_spare(&self, bytes: usize) -> bool {
        self.used() + bytes as u64 <= self.cap / 4 * 3
    }

    pub(crate) fn create(&self) -> Result<Handle> {
        let file = tempfile::tempfile().map_err(|error| {
            let folder = std::env::temp_dir();
            resources_datafusion_err!("cannot spill into {}: {error}", folder.display())
        })?;
        Ok(Handle(Arc::new(Anonymous { file, size: 0.into(), disk: self.clone() })))
    }
}

impl TempFileFactory for Disk {
    fn create_temp_file(&self, _: &str) -> Result<Arc<dyn SpillFile>> {
        Ok(Arc::new(self.create()?))
    }
}

impl Drop for Anonymous {
    fn drop(&mut self) {
        self.disk.used.fetch_sub(*self.size.get_mut(), Relaxed);
    }
}

impl Handle {
    pub(crate) fn len(&self) -> u64 {
        self.0.size.load(Relaxed)
    }

    /// Returns the offset at which the bytes were written.
    pub(crate) fn append(&self, bytes: &[u8]) -> io::Result<u64> {
        let (Anonymous { file, size, disk }, length) = (&*self.0, bytes.len() as u64);
        let within_cap = |used: u64| Some(used + length).filter(|total| *total <= disk.cap);
        let taken = disk.used.fetch_update(Relaxed, Relaxed, within_cap);
        taken.map_err(|_| io::Error::from(PAST_LIMIT))?;
        let offset = size.fetch_add(length, Relaxed);
        file.write_all_at(bytes, offset)?;
        process::spilled(bytes.len());
        Ok(offset)
    }

    pub(crate) fn read_exact_at(&self, offset: u64, length: usize) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; length];
        self.0.file.read_exact_at(&mut bytes, offset).map(|()| bytes)
    }

    /// Returns no bytes at the end of the file.
    fn read_from(&self, offset: u64) -> io::Result<Bytes> {
        let left = self.0.size.load(Relaxed).saturating_sub(offset);
        let mut bytes = vec![0; READ_BYTES.min(left as usize)];
        let read = self.0.file.read_at(&mut bytes, offset)?;
        bytes.truncate(read);
        Ok(bytes.into())
    }
}

impl SpillFile for Handle {
    fn size(&self) -> Option<u64> {
        Some(self.0.size.load(Relaxed))
    }

    fn read_stream(&self) -> Result<BoxStream<'static, Result<Bytes>>> {
        let next = async |(file, offset): (Self, u64)| {
            let reader = file.clone();
            let bytes = tokio::task::spawn_blocking(move || reader.read_from(offset)).await??;
            let rest = (file, offset + bytes.len() as u64);
            io::Result::Ok((!bytes.is_empty()).then_some((bytes, rest)))
        };
        Ok(stream::try_unfold((self.clone(), 0), next).map_err(DataFusionError::IoError).boxed())
    }

    fn open_writer(&self) -> Result<Box<dyn SpillWriter>> {
        Ok(Box::new(self.clone()))
    }
}

impl Write for Handle {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.append(bytes).map(|_| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl SpillWriter for Handle {
    fn finish(&mut self) -> Result<()> {
        Ok(())
    }
}
