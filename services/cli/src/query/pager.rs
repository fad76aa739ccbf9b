//! Shows a result in a pager, if it turns out too long for the terminal.

use std::env;
use std::io::{self, ErrorKind, Write, stdout};
use std::process::{Child, Command, Stdio};

use anyhow::{Result, ensure};
use indicatif::{ProgressBar, ProgressDrawTarget};
use terminal_size::{Height, Width, terminal_size_of};

/// For a terminal that does not know its size.
const DEFAULT_SIZE: (Width, Height) = (Width(80), Height(24));
/// The lines that follow a result: its count of rows, and the prompt.
const LINES_AFTER: usize = 2;
/// How `sh` exits if it cannot run a program.
const CANNOT_RUN: [i32; 2] = [126, 127];

pub(super) struct Pager {
    progress: ProgressBar,
    state: State,
}

enum State {
    /// What has been written fits on the screen so far.
    Holding(Vec<u8>),
    Paging(Child),
    /// There is no pager to use.
    Passing,
}

impl Pager {
    pub(super) fn new(progress: ProgressBar) -> Self {
        Self { progress, state: State::Holding(Vec::new()) }
    }

    pub(super) fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        match &mut self.state {
            State::Holding(held) => {
                held.extend(bytes);
                if fits_on_screen(held) {
                    return Ok(());
                }
                let held = std::mem::take(held);
                self.progress.finish_and_clear();
                self.progress.set_draw_target(ProgressDrawTarget::hidden());
                self.state = start()?.map_or(State::Passing, State::Paging);
                self.write(&held)
            }
            State::Paging(pager) => pager.stdin.iter_mut().try_for_each(|it| it.write_all(bytes)),
            State::Passing => stdout().write_all(bytes),
        }
    }

    /// Prints what is held, or waits until the reader has left the pager.
    pub(super) fn close(self) -> Result<()> {
        match self.state {
            State::Holding(held) => stdout().write_all(&held)?,
            State::Paging(mut pager) => {
                let has_run = pager.wait()?.code().is_none_or(|it| !CANNOT_RUN.contains(&it));
                ensure!(has_run, "cannot run the pager; change PAGER, or type \\pager off");
            }
            State::Passing => {}
        }
        Ok(stdout().flush()?)
    }
}

fn fits_on_screen(text: &[u8]) -> bool {
    let (Width(width), Height(height)) = terminal_size_of(stdout()).unwrap_or(DEFAULT_SIZE);
    let rows = |line: &[u8]| String::from_utf8_lossy(line).chars().count().div_ceil(width.into());
    let mut used = LINES_AFTER;
    text.split_inclusive(|byte| *byte == b'\n').all(|line| {
        used += rows(line.trim_ascii_end()).max(1);
        used <= height.into()
    })
}

/// `None` if `PAGER` is blank, or if it is not set and `less` is not installed.
fn start() -> io::Result<Option<Child>> {
    let mut command = Command::new("less");
    match env::var("PAGER") {
        Ok(line) if line.trim().is_empty() => return Ok(None),
        Ok(line) => {
            command = Command::new("sh");
            command.args(["-c", &line]);
        }
        Err(_) => {}
    }
    // Long lines scroll sideways, and the result stays on the screen afterwards.
    command.env("LESS", env::var_os("LESS").unwrap_or("-SX".into()));
    match command.stdin(Stdio::piped()).spawn() {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        started => started.map(Some),
    }
}
