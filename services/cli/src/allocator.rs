//! The memory allocator, and how soon it returns freed memory to the system.

use std::os::unix::process::CommandExt;
use std::process::Command;
use std::{env, io};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// In milliseconds. With mimalloc's default of a second, a few queries that build and drop large
/// values take a process hundreds of megabytes past its memory limit.
const PURGE_DELAY: (&str, &str) = ("MIMALLOC_PURGE_DELAY", "10");
/// A huge page is resident as a whole, however little of it is used.
const HUGE_PAGES: (&str, &str) = ("MIMALLOC_ALLOW_THP", "0");

/// Runs this program again in the same process, with these set: mimalloc reads them before `main`,
/// and has no safe way to change them. Returns only if the delay is set already, or if that fails.
pub(crate) fn return_memory_promptly() -> io::Result<()> {
    if env::var_os(PURGE_DELAY.0).is_some() {
        return Ok(());
    }
    let (mut again, mut arguments) = (Command::new(env::current_exe()?), env::args_os());
    again.arg0(arguments.next().unwrap_or_default()).args(arguments);
    Err(again.envs([PURGE_DELAY, HUGE_PAGES]).exec())
}
