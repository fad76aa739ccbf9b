//! Tells the versions of a file apart.
//!
//! A plan takes only a file's size and time to a worker. So the fraction of a second in that time
//! is replaced by a hash of whatever else changes when the file does.

use std::fs::Metadata;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};
use std::os::unix::fs::MetadataExt;

use chrono::{DateTime, Timelike, Utc};
use object_store::ObjectMeta;
use object_store::path::Path;

/// The fraction of a second for an object whose server gives no ETag.
const UNKNOWN: u32 = 0;

fn fraction(of: impl Hash) -> u32 {
    1 + (BuildHasherDefault::<DefaultHasher>::default().hash_one(of) % 999_999_999) as u32
}

fn with_fraction(time: DateTime<Utc>, nanoseconds: u32) -> DateTime<Utc> {
    time.with_nanosecond(nanoseconds).unwrap_or(time)
}

/// `cp -p` and `rsync` keep the time of modification, but cannot keep the time of change. The inode
/// goes in the ETag, which stays in this process, since two machines may number one file differently.
pub(super) fn of_file(file: &Metadata) -> ObjectMeta {
    let changed = DateTime::from_timestamp(file.ctime(), 0).unwrap_or_default();
    let times = (file.mtime(), file.mtime_nsec(), file.ctime_nsec());
    ObjectMeta {
        location: Path::default(),
        last_modified: with_fraction(changed, fraction(times)),
        size: file.len(),
        e_tag: Some(file.ino().to_string()),
        version: None,
    }
}

/// S3 counts whole seconds, and two versions may be written within one.
pub(super) fn of_object(object: ObjectMeta) -> ObjectMeta {
    let tag = object.e_tag.as_deref().map(|tag| tag.trim_start_matches("W/").trim_matches('"'));
    let last_modified = with_fraction(object.last_modified, tag.map_or(UNKNOWN, fraction));
    ObjectMeta { last_modified, ..object }
}

pub(super) fn is_same_file(listed: &ObjectMeta, found: &ObjectMeta) -> bool {
    (listed.size, listed.last_modified) == (found.size, found.last_modified)
        && (listed.e_tag.is_none() || listed.e_tag == found.e_tag)
}

/// Whole seconds are not compared: a listing and a header may round them differently.
pub(super) fn is_same_object(listed: &ObjectMeta, found: &ObjectMeta) -> bool {
    let tags = [listed, found].map(|meta| meta.last_modified.nanosecond());
    listed.size == found.size && (tags[0] == tags[1] || tags.contains(&UNKNOWN))
}
