//! How far each table has come, for people: in `system.materializations`, conditions and metrics.

use std::time::{Duration, SystemTime};

use tributary_catalog::SqlName;

use crate::{Reader, TableState};

/// A writer that has published nothing for this long is taken to be gone.
const MAX_SILENCE: Duration = Duration::from_secs(60);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    Loading,
    Ready,
    Failed,
}

#[derive(Clone, Debug)]
pub struct Progress {
    pub phase: Phase,
    /// `None` unless the store has the table.
    pub as_of: Option<SystemTime>,
    pub fault: Option<String>,
}

impl Phase {
    pub fn name(self) -> &'static str {
        match self {
            Self::Loading => "loading",
            Self::Ready => "ready",
            Self::Failed => "failed",
        }
    }
}

impl Progress {
    pub fn lag(&self) -> Option<Duration> {
        Some(self.as_of?.elapsed().unwrap_or_default())
    }
}

impl Reader {
    /// As of the last look at the store.
    pub fn progress(&self, table: &SqlName) -> Progress {
        let version = self.latest();
        let manifest = version.as_ref().map(|it| &it.manifest);
        let (phase, note) = match manifest.and_then(|it| it.table(table)) {
            Some(TableState::Ready(_)) => (Phase::Ready, None),
            Some(TableState::Failed(why)) => (Phase::Failed, Some(why.clone())),
            Some(TableState::Loading(delay)) => (Phase::Loading, delay.clone()),
            None => (Phase::Loading, None),
        };
        let silence = manifest.and_then(|it| it.written_at?.elapsed().ok());
        let silence = silence.filter(|it| *it >= MAX_SILENCE).map(|_| {
            let limit = humantime::format_duration(MAX_SILENCE);
            format!(
                "no replicator has written to its store for over {limit}; see the replicator's log"
            )
        });
        let unread = self.fault().map(|it| it.to_string());
        let as_of = manifest.and_then(|it| it.as_of).filter(|_| phase == Phase::Ready);
        match unread.or(silence).or_else(|| manifest?.fault.clone()) {
            Some(fault) => Progress { phase: Phase::Failed, as_of, fault: Some(fault) },
            None => Progress { phase, as_of, fault: note },
        }
    }
}
