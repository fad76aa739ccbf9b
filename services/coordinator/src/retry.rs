//! What to do when an attempt fails before its first row. It is a pure function of the error's type
//! and of what has been tried.

use std::time::Duration;

use tributary_connector_api::{Fault, SourceError};
use tributary_execution::Failure;
use tributary_telemetry::metrics::queries::Retry;

use crate::error::Error;

/// How many failures one query may recover from.
const MAX_RETRIES: usize = 3;
/// The tasks of a failed attempt take a moment to free their memory, and the allocator to return it.
pub(crate) const MEMORY_RETRY_DELAY: Duration = Duration::from_millis(200);

/// What the next attempt does differently.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Remedy {
    /// Read another copy of this engine's tables, or else connect to it again.
    AvoidEngine(String),
    /// Give this engine no operator that needs much memory.
    SpareEngine(String),
    /// Size batches for rows of this many bytes.
    NarrowBatches(usize),
    /// Read the source in place of this Materialization.
    AvoidCopy(String),
    RunInPlanner,
    SkipStaging,
    UseMergeJoins,
    UseOtherWorkers,
}

pub(crate) struct History<'a> {
    /// What was done about each earlier failure.
    pub(crate) remedies: &'a [Remedy],
    /// Whether the plan that failed hands rows to an engine through its staging.
    pub(crate) was_staged: bool,
    /// Whether that plan has a join here, and was not made with merge joins.
    pub(crate) can_merge_joins: bool,
    /// Whether the engine that failed is a Materialization that the query can do without.
    pub(crate) is_spare_copy: bool,
}

/// `None` if the query must fail with this error.
pub(crate) fn remedy(error: &Error, history: &History<'_>) -> Option<Remedy> {
    if history.remedies.len() >= MAX_RETRIES {
        return None;
    }
    let once = |remedy: Remedy| (!history.remedies.contains(&remedy)).then_some(remedy);
    let skip_staging = history.was_staged.then_some(Remedy::SkipStaging);
    match error {
        Error::Failed(Failure::Source(SourceError { engine, fault, .. })) => match fault {
            _ if history.is_spare_copy && *fault != Fault::Changed => {
                once(Remedy::AvoidCopy(engine.clone()))
            }
            Fault::Unavailable => once(Remedy::AvoidEngine(engine.clone())),
            Fault::Exhausted => once(Remedy::SpareEngine(engine.clone())),
            // Workers would fail again. They cannot turn to the snapshot's own connection when they
            // are locked out, and their own copies of files always look changed.
            Fault::Changed => Some(Remedy::RunInPlanner),
            Fault::Locked => None,
            // The engine may have refused only what staging asks of it.
            Fault::Misconfigured | Fault::Statement | Fault::Value => skip_staging,
        },
        Error::Failed(Failure::WorkerLost(_)) => Some(Remedy::UseOtherWorkers),
        Error::Failed(Failure::RowsTooWide(wide))
            if wide.row_bytes > row_bytes(history.remedies) =>
        {
            skip_staging.or(Some(Remedy::NarrowBatches(wide.row_bytes)))
        }
        // A hash join cannot spill the rows of one key, nor those whose order it must keep.
        Error::Failed(Failure::OutOfMemory(_) | Failure::RowsTooWide(_)) => {
            skip_staging.or(history.can_merge_joins.then_some(Remedy::UseMergeJoins))
        }
        // A plan without staging has other steps, and may use other engines.
        Error::TooManyRowsToStage
        | Error::QueueFull { .. }
        | Error::Failed(Failure::SpillLimit) => skip_staging,
        Error::Failed(
            Failure::Other(_)
            | Failure::SourceRowLimit(_)
            | Failure::PageTooShort(_)
            | Failure::Abandoned(_),
        )
        | Error::Unread(_)
        | Error::TooManyQueries { .. }
        | Error::Cancelled
        | Error::TimedOut(_)
        | Error::Panicked(_) => None,
    }
}

/// How wide earlier attempts have found rows to be.
pub(crate) fn row_bytes(remedies: &[Remedy]) -> usize {
    let width = |it: &Remedy| if let Remedy::NarrowBatches(bytes) = it { *bytes } else { 0 };
    remedies.iter().map(width).max().unwrap_or(0)
}

impl Remedy {
    pub(crate) fn is_for_memory(&self) -> bool {
        matches!(self, Self::NarrowBatches(_) | Self::UseMergeJoins)
    }

    /// The label under which metrics and logs count it.
    pub(crate) fn reason(&self) -> Retry {
        match self {
            Self::AvoidEngine(_) => Retry::SourceLost,
            Self::AvoidCopy(_) => Retry::CopyLost,
            Self::SpareEngine(_) => Retry::SourceExhausted,
            Self::RunInPlanner => Retry::SourceChanged,
            Self::SkipStaging => Retry::Staging,
            Self::NarrowBatches(_) | Self::UseMergeJoins => Retry::OutOfMemory,
            Self::UseOtherWorkers => Retry::WorkerLost,
        }
    }
}

#[cfg(test)]
mod tests {
    use datafusion::common::{exec_datafusion_err, internal_datafusion_err};
    use tributary_execution::RowsTooWide;

    use super::Remedy::*;
    use super::*;

    #[test]
    fn each_failure_has_its_remedy() {
        let erp = |fault| Error::from(SourceError::new("erp", fault, ""));
        let lost = || Error::from(Failure::WorkerLost(String::new()));
        let memory = || Error::from(Failure::OutOfMemory(String::new()));
        let wide = |row_bytes| {
            Error::from(Failure::RowsTooWide(RowsTooWide { row_bytes, why: String::new() }))
        };
        let avoid = |engine: &str| AvoidEngine(engine.into());
        let spare = |engine: &str| SpareEngine(engine.into());
        let (plain, staged, merging) = ((false, false), (true, false), (false, true));
        let table = [
            // The error, the earlier remedies, the kind of plan, and what to do.
            (erp(Fault::Unavailable), vec![], plain, Some(avoid("erp"))),
            (erp(Fault::Unavailable), vec![], staged, Some(avoid("erp"))),
            (erp(Fault::Unavailable), vec![avoid("crm")], plain, Some(avoid("erp"))),
            (erp(Fault::Unavailable), vec![avoid("erp")], plain, None),
            (erp(Fault::Exhausted), vec![], plain, Some(spare("erp"))),
            (erp(Fault::Exhausted), vec![spare("erp")], plain, None),
            (erp(Fault::Changed), vec![], staged, Some(RunInPlanner)),
            (erp(Fault::Changed), vec![RunInPlanner], plain, Some(RunInPlanner)),
            (erp(Fault::Statement), vec![], plain, None),
            (erp(Fault::Statement), vec![], staged, Some(SkipStaging)),
            (erp(Fault::Misconfigured), vec![], plain, None),
            (erp(Fault::Value), vec![], plain, None),
            (lost(), vec![], plain, Some(UseOtherWorkers)),
            (lost(), vec![UseOtherWorkers; 2], plain, Some(UseOtherWorkers)),
            (lost(), vec![UseOtherWorkers; 3], plain, None),
            (memory(), vec![], plain, Some(UseMergeJoins)),
            (wide(9), vec![], plain, Some(NarrowBatches(9))),
            (wide(99), vec![NarrowBatches(9)], plain, Some(NarrowBatches(99))),
            (wide(9), vec![NarrowBatches(9)], plain, Some(UseMergeJoins)),
            (memory(), vec![], staged, Some(SkipStaging)),
            (memory(), vec![UseMergeJoins], merging, None),
            (Error::TooManyRowsToStage, vec![], staged, Some(SkipStaging)),
            (Failure::SpillLimit.into(), vec![], plain, None),
            (Failure::SpillLimit.into(), vec![], staged, Some(SkipStaging)),
            (exec_datafusion_err!("the user's own").into(), vec![], staged, None),
            (internal_datafusion_err!("a bug").into(), vec![], plain, None),
            (Error::QueueFull { engine: "erp".into() }, vec![], plain, None),
            (Error::QueueFull { engine: "erp".into() }, vec![], staged, Some(SkipStaging)),
        ];
        for (error, remedies, (was_staged, used_merge_joins), expected) in table {
            let history = History {
                remedies: &remedies,
                was_staged,
                can_merge_joins: !used_merge_joins,
                is_spare_copy: false,
            };
            assert_eq!(remedy(&error, &history), expected, "{error:?} after {remedies:?}");
        }
    }
}
