//! Divides a folder of text files among statements, which may run on different workers.
//!
//! Each statement lists the folder for itself. So a slice is a range of paths, and not of positions
//! in a listing: a file that is added meanwhile moves no other from one slice to the next.

use std::ops::Bound;

use serde::{Deserialize, Serialize};
use tributary_catalog::Slicing;

use crate::layout::File;

const MAX_SLICES: u64 = 64;

/// The paths at which all slices but the first start. The slices have about equally many bytes.
pub(crate) fn starts(files: &[File]) -> Vec<String> {
    let mut files: Vec<_> = files.iter().map(|file| (&file.within, file.meta.size)).collect();
    files.sort();
    let share = files.iter().map(|(_, size)| size).sum::<u64>().div_ceil(MAX_SLICES);
    let (mut starts, mut bytes) = (Vec::new(), 0);
    for (path, size) in files {
        if bytes >= share.max(1) {
            starts.push(path.clone());
            bytes = 0;
        }
        bytes += size;
    }
    starts
}

/// A slice's address is its position.
pub(crate) fn slicing(starts: &[String]) -> Option<Slicing> {
    let high = starts.len() as i64 + 1;
    (high > 1).then(|| Slicing { column: "file".to_owned(), low: 0, high })
}

/// The files whose paths are at least `from`, and less than `to`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Slice {
    from: String,
    to: Option<String>,
}

impl Slice {
    /// `None` if the range is not one of these slices' addresses.
    pub(crate) fn new(starts: &[String], range: (Bound<i64>, Bound<i64>)) -> Option<Self> {
        let start = |address: i64| match usize::try_from(address).ok()?.checked_sub(1) {
            Some(at) => starts.get(at).cloned(),
            None => Some(String::new()),
        };
        let from = match range.0 {
            Bound::Unbounded => String::new(),
            Bound::Included(address) => start(address)?,
            Bound::Excluded(_) => return None,
        };
        let to = match range.1 {
            Bound::Unbounded => None,
            Bound::Excluded(address) => Some(start(address)?),
            Bound::Included(_) => return None,
        };
        Some(Self { from, to })
    }

    pub(crate) fn holds(&self, file: &File) -> bool {
        file.within >= self.from && self.to.as_ref().is_none_or(|to| file.within < *to)
    }
}
