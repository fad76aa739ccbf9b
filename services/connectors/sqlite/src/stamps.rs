//! Proof that a database has not been written to, for a reader that writers cannot see.

use std::fs;
use std::io::{self, ErrorKind};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

/// A device and an inode.
pub(crate) type FileId = (u64, u64);

/// Two writes this close together may leave a file with the same time.
const CLOCK_TICK: Duration = Duration::from_millis(25);
/// The same, on a file system that keeps only whole seconds.
const COARSE_CLOCK_TICK: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, PartialEq)]
struct Stamp {
    id: FileId,
    bytes: u64,
    modified: SystemTime,
    tick: Duration,
}

impl Stamp {
    fn of(path: &Path) -> io::Result<Self> {
        let file = fs::metadata(path)?;
        let tick = if file.mtime_nsec() == 0 { COARSE_CLOCK_TICK } else { CLOCK_TICK };
        Ok(Self {
            id: (file.dev(), file.ino()),
            bytes: file.len(),
            modified: file.modified()?,
            tick,
        })
    }

    fn is_recent(self, now: SystemTime) -> bool {
        now.duration_since(self.modified).unwrap_or_else(|ahead| ahead.duration()) < self.tick
    }
}

/// The files that hold a database's commits, as they were at one moment.
pub(crate) struct Stamps {
    taken: SystemTime,
    database: (PathBuf, Stamp),
    /// The `-wal` file, unless it is missing or empty.
    log: Option<(PathBuf, Stamp)>,
}

impl Stamps {
    pub(crate) fn take(path: &Path) -> io::Result<Self> {
        // Stamp the database before the log: if the log is gone by then, all of it was copied to
        // the database.
        let (taken, database) = (SystemTime::now(), (path.to_owned(), Stamp::of(path)?));
        let mut log_path = path.to_owned();
        log_path.as_mut_os_string().push("-wal");
        let log = match Stamp::of(&log_path) {
            Ok(stamp) => (stamp.bytes > 0).then_some((log_path, stamp)),
            Err(error) if error.kind() == ErrorKind::NotFound => None,
            Err(error) => return Err(error),
        };
        Ok(Self { taken, database, log })
    }

    pub(crate) fn file_id(&self) -> FileId {
        self.database.1.id
    }

    pub(crate) fn has_log(&self) -> bool {
        self.log.is_some()
    }

    /// Whether no file can have been written to since. A log that appears later does not count,
    /// since its commits leave the database as it was until a checkpoint.
    pub(crate) fn are_current(&self) -> bool {
        self.log.iter().chain([&self.database]).all(|(path, stamp)| {
            !stamp.is_recent(self.taken) && Stamp::of(path).is_ok_and(|now| now == *stamp)
        })
    }
}
