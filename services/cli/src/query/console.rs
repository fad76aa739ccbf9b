//! Where results go and how they look, which backslash commands change.

use std::fs::File;
use std::io::{self, IsTerminal, Write, stderr, stdout};
use std::time::Duration;

use anyhow::Result;
use indicatif::{HumanCount, ProgressBar};

use super::OutputFlags;
use super::pager::Pager;

#[derive(Default)]
pub(super) struct Console {
    pub(super) flags: OutputFlags,
    /// Takes the place of stdout.
    pub(super) file: Option<File>,
    /// Whether a table shows each value on a line of its own.
    pub(super) is_expanded: bool,
    pub(super) has_pager: bool,
    /// `None` until `\timing` is used. The count of rows then comes with a rough time.
    pub(super) is_timed: Option<bool>,
}

/// Where one result goes.
pub(super) enum Destination<'a> {
    Stdout(ProgressBar),
    File(&'a File),
    Pager(Pager),
}

impl Console {
    pub(super) fn new(flags: OutputFlags) -> Self {
        Self { flags, ..Self::default() }
    }

    pub(super) fn destination(&self, progress: ProgressBar) -> Destination<'_> {
        match &self.file {
            Some(file) => Destination::File(file),
            None if self.has_pager && stdout().is_terminal() => {
                Destination::Pager(Pager::new(progress))
            }
            None => Destination::Stdout(progress),
        }
    }

    /// `rows` is `None` for a statement that has no result.
    pub(super) fn summarize(&self, rows: Option<u64>, elapsed: Duration) {
        let seconds = elapsed.as_secs_f64();
        if let Some(rows) = rows.filter(|_| stderr().is_terminal()) {
            let noun = if rows == 1 { "row" } else { "rows" };
            let time = self.is_timed.is_none().then(|| format!(" in {seconds:.3} s"));
            eprintln!("{} {noun}{}", HumanCount(rows), time.unwrap_or_default());
        }
        if self.is_timed == Some(true) {
            eprintln!("Time: {:.3} ms", seconds * 1e3);
        }
    }
}

impl Destination<'_> {
    pub(super) fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        match self {
            _ if bytes.is_empty() => Ok(()),
            Self::Stdout(progress) => {
                progress.suspend(|| stdout().write_all(bytes).and_then(|()| stdout().flush()))
            }
            Self::File(file) => file.write_all(bytes),
            Self::Pager(pager) => pager.write(bytes),
        }
    }

    /// Takes the outcome of printing. It is `Ok(None)` if the reader left the pager before the end.
    pub(super) fn close<T>(self, outcome: Result<T>) -> Result<Option<T>> {
        let Self::Pager(pager) = self else { return outcome.map(Some) };
        pager.close()?;
        match outcome {
            Err(error) if error.downcast_ref().is_some_and(crate::is_closed_pipe) => Ok(None),
            outcome => outcome.map(Some),
        }
    }
}
