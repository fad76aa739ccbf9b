//! When a file that has changed is taken to be complete.
//!
//! Nothing in a file says that its writer has finished: deleting the last line leaves the same bytes
//! as stopping before it. So the more a file looks cut short, the longer it must stay unchanged.

use std::path::Path;
use std::time::Duration;

use tokio::time::Instant;

use crate::manifests::{File, Manifests};

/// `docs/security.md` states both of these times.
pub(super) const SETTLE_TIME: Duration = Duration::from_secs(5);
/// For a file that has only lost its last lines, or that ends without a line break.
pub(super) const LONG_SETTLE_TIME: Duration = Duration::from_secs(15);

/// One path's history. A version is `None` while there is no file.
#[derive(Default)]
pub(super) struct Tracked {
    latest: Option<File>,
    /// When `latest` was first seen. `None` once it has settled.
    since: Option<Instant>,
    settled: Option<File>,
    /// The last valid version that was not just the beginning of the one before.
    whole: Option<File>,
    has_whole_settled: bool,
}

impl Tracked {
    pub(super) fn settled(file: &File) -> Self {
        let version = || Some(file.clone());
        let (latest, settled, whole) = (version(), version(), version());
        Self { latest, since: None, settled, whole, has_whole_settled: true }
    }

    /// Returns whether the file has changed.
    pub(super) fn observe(&mut self, file: Option<&File>, now: Instant) -> bool {
        if self.latest.as_ref() == file {
            return false;
        }
        (self.latest, self.since) = (file.cloned(), Some(now));
        if self.lost_end().is_none() && text(&self.latest) != text(&self.whole) && self.is_valid() {
            (self.whole, self.has_whole_settled) = (self.latest.clone(), false);
        }
        true
    }

    /// Whether the file again holds what was in force before it was cut or broken.
    pub(super) fn is_restored(&self) -> bool {
        self.has_whole_settled && text(&self.latest) == text(&self.whole)
    }

    pub(super) fn is_due(&self, now: Instant) -> bool {
        self.since.is_some_and(|since| self.settle_time().is_some_and(|time| since + time <= now))
    }

    pub(super) fn settle(&mut self) {
        (self.settled, self.since) = (self.latest.clone(), None);
        if self.is_valid() {
            (self.whole, self.has_whole_settled) = (self.latest.clone(), true);
        }
    }

    pub(super) fn is_settled(&self) -> bool {
        self.since.is_none()
    }

    pub(super) fn is_gone(&self) -> bool {
        self.is_settled() && self.latest.is_none()
    }

    pub(super) fn last_settled(&self) -> Option<File> {
        self.settled.clone()
    }

    pub(super) fn log_wait(&self, path: &Path) {
        let file = path.display();
        match self.settle_time() {
            Some(time) => tracing::info!(
                %file,
                "a change that could widen access waits until the file is closed, and has been \
                 unchanged for {time:?}"
            ),
            None => tracing::warn!(
                %file,
                "the file is cut short inside a line, so it can only narrow access; if it is \
                 complete, end it with a line break"
            ),
        }
    }

    /// How long the file must stay unchanged. `None` if no time is enough.
    fn settle_time(&self) -> Option<Duration> {
        let text = text(&self.latest);
        let ends_line = text.is_empty() || text.ends_with('\n');
        let is_in_place =
            self.latest.iter().zip(&self.whole).any(|(new, old)| new.inode == old.inode);
        match self.lost_end() {
            Some(lost) if !ends_line && !lost.starts_with(['\r', '\n']) => None,
            Some(_) if is_in_place => Some(LONG_SETTLE_TIME),
            _ if !ends_line => Some(LONG_SETTLE_TIME),
            _ => Some(SETTLE_TIME),
        }
    }

    /// What the file lacks, if it is only the beginning of what it was.
    fn lost_end(&self) -> Option<&str> {
        text(&self.whole).strip_prefix(text(&self.latest)).filter(|lost| !lost.is_empty())
    }

    fn is_valid(&self) -> bool {
        Manifests::parse(self.latest.as_slice(), &[]).is_ok()
    }
}

fn text(version: &Option<File>) -> &str {
    version.as_ref().map_or("", |file| &file.text)
}
