//! Keeps one connection from releasing the locks of the others.
//!
//! Closing any descriptor of a file releases all of the process's POSIX locks on it. SQLite delays
//! its own closes for that reason, but not those of a connection that takes no locks.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::sync::{Mutex, MutexGuard, PoisonError};

use rusqlite::Connection;

use crate::stamps::FileId;

#[derive(Default)]
struct LockedFile {
    holders: usize,
    to_close: Vec<Connection>,
}

fn locked_files() -> MutexGuard<'static, BTreeMap<FileId, LockedFile>> {
    static FILES: Mutex<BTreeMap<FileId, LockedFile>> = Mutex::new(BTreeMap::new());
    FILES.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Must outlive a connection that takes locks.
pub(crate) struct LockHolder(FileId);

impl LockHolder {
    pub(crate) fn new(file: FileId) -> Self {
        locked_files().entry(file).or_default().holders += 1;
        Self(file)
    }
}

impl Drop for LockHolder {
    fn drop(&mut self) {
        if let Entry::Occupied(mut file) = locked_files().entry(self.0) {
            file.get_mut().holders -= 1;
            if file.get().holders == 0 {
                file.remove();
            }
        }
    }
}

/// Closes a connection that takes no locks, as soon as no other may hold one.
pub(crate) fn close_lockless(file: FileId, connection: Connection) {
    match locked_files().get_mut(&file) {
        Some(locked) => locked.to_close.push(connection),
        None => drop(connection),
    }
}
