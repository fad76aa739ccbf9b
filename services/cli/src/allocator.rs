//! The memory allocator, and how soon it returns freed memory to the system.

use std::os::unix::process::CommandExt;
use std::process::Command;
use std::{env, io};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// In milliseconds. With mimalloc's default of a second, a few queries that build and drop large
/// values take a process hundreds of megabytes past its memory limit.
const PURGE_DELAY: (&str, &str) = ("MIMALLOC_PURGE_DELAY", "10");

/// Runs this program again in the same process, with the delay set: mimalloc reads it before `main`,
/// and has no safe way to change it. Returns only if it is set already, or if that fails.
pub(crate) fn return_memory_promptly() -> io::Result<()> {
    let (name, delay) = PURGE_DELAY;
    if env::var_os(name).is_some() {
        return Ok(());
    }
    let (mut again, mut arguments) = (Command::new(env::current_exe()?), env::args_os());
    Err(again.arg0(arguments.next().unwrap_or_default()).args(arguments).env(name, delay).exec())
}
