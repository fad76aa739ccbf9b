//! The `tributary` command.
//!
//! It turns flags into the other crates' configurations, and results into text. Results go to
//! stdout and all else to stderr. It must not know how a query is planned or run.

mod access;
mod advise;
mod allocator;
mod demo;
mod flags;
mod kubernetes;
mod lifecycle;
mod manifests;
mod planner;
mod query;
mod reference;
mod replicator;
mod user;
mod worker;

use std::io;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result, anyhow};
use clap::{CommandFactory, Parser, Subcommand, ValueEnum};
use tributary_execution::STACK_BYTES;
use tributary_telemetry::{LogFormat, init_logs};

/// One SQL query across many databases, served over Arrow Flight SQL.
#[derive(Parser)]
#[command(name = "tributary", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// What to log: a level, or a list such as warn,audit=info
    #[arg(
        long,
        global = true,
        env = "TRIBUTARY_LOG",
        value_name = "FILTER",
        help_heading = "Logs"
    )]
    log: Option<String>,
    /// Logs for people or for programs
    #[arg(long, global = true, env = "TRIBUTARY_LOG_FORMAT", default_value = "text")]
    #[arg(value_name = "FORMAT", help_heading = "Logs")]
    log_format: LogStyle,
    /// A folder from which ADBC drivers may be loaded; may be repeated
    #[arg(long = "adbc-driver-dir", global = true, env = "TRIBUTARY_ADBC_DRIVER_DIR")]
    #[arg(value_name = "FOLDER", value_delimiter = ',', help_heading = "Drivers")]
    adbc_driver_dirs: Vec<PathBuf>,
}

#[derive(Clone, Copy, ValueEnum)]
enum LogStyle {
    Text,
    Json,
}

#[derive(Subcommand)]
#[allow(clippy::large_enum_variant, reason = "a process has only one")]
enum Command {
    /// Make sample sources, start a planner and two workers, and run queries across them
    Demo(demo::Flags),
    /// Run SQL in this process or on a server; without SQL, open a shell
    Query(query::Flags),
    /// Validate manifests, connect, and print what each resource resolves to
    Check(flags::InputFlags),
    /// Print manifests for a database or a folder
    Discover(manifests::DiscoverFlags),
    /// Serve Flight SQL
    #[command(visible_alias = "serve")]
    Planner(Box<planner::Flags>),
    /// Execute stages of queries for planners
    Worker(worker::Flags),
    /// Fill Materializations, and keep them up to date
    Replicator(replicator::Flags),
    /// Price logged queries, and print the Materializations that would pay
    Advise(advise::Flags),
    /// Run the Kubernetes controllers
    Operator(kubernetes::OperatorFlags),
    /// Edit the file of users and hashed passwords
    #[command(subcommand)]
    User(user::Command),
    /// Write the manual's reference pages into a folder
    #[command(hide = true)]
    Reference(reference::Flags),
}

impl Command {
    fn resources(&self) -> Option<&flags::ResourceFlags> {
        match self {
            Self::Query(flags) => Some(&flags.resources),
            Self::Planner(flags) => Some(&flags.resources),
            Self::Worker(flags) => Some(&flags.resources),
            Self::Replicator(flags) => Some(&flags.resources),
            _ => None,
        }
    }

    fn threads(&self) -> usize {
        self.resources().unwrap_or(&flags::ResourceFlags::default()).threads()
    }

    /// A command that reports its own faults does not log them as well.
    fn default_log(&self) -> &'static str {
        match self {
            Self::Planner(_) | Self::Worker(_) | Self::Operator(_) | Self::Replicator(_) => "info",
            Self::Check(_) => "error,skipped=warn",
            _ => "error,unoffered=warn",
        }
    }

    async fn run(self) -> Result<()> {
        match self {
            Self::Demo(flags) => demo::run(flags).await,
            Self::Query(flags) => query::run(flags).await,
            Self::Check(flags) => manifests::check(flags).await,
            Self::Discover(flags) => manifests::discover(flags).await,
            Self::Planner(flags) => planner::run(*flags).await,
            Self::Worker(flags) => worker::run(flags).await,
            Self::Replicator(flags) => replicator::run(flags).await,
            Self::Advise(flags) => advise::run(flags).await,
            Self::Operator(flags) => kubernetes::operate(flags).await,
            Self::User(command) => user::run(command),
            Self::Reference(flags) => reference::write(flags, &Cli::command()),
        }
    }
}

fn main() -> ExitCode {
    let cli = Cli::parse();
    let has_limit = cli.command.resources().is_some_and(|it| it.resources().memory_limit.is_some());
    // A replicator builds and drops large files all the time.
    if (has_limit || matches!(cli.command, Command::Replicator(_)))
        && let Err(error) = allocator::return_memory_promptly()
    {
        eprintln!("warning: set MIMALLOC_PURGE_DELAY=10, or memory may pass its limit: {error}");
    }
    let thread = std::thread::Builder::new().stack_size(STACK_BYTES).spawn(|| start(cli));
    let outcome = thread.context("cannot start a thread").and_then(|thread| {
        thread.join().unwrap_or_else(|_| Err(anyhow!("Tributary hit a bug, described above")))
    });
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        // A reader such as `head` has closed the pipe.
        Err(error) if error.downcast_ref().is_some_and(is_closed_pipe) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn is_closed_pipe(error: &io::Error) -> bool {
    error.kind() == io::ErrorKind::BrokenPipe
}

fn start(Cli { command, log, log_format, adbc_driver_dirs }: Cli) -> Result<()> {
    tributary_connectors::set_driver_folders(adbc_driver_dirs);
    let format = match log_format {
        LogStyle::Text => LogFormat::Text,
        LogStyle::Json => LogFormat::Json,
    };
    init_logs(log.as_deref().unwrap_or(command.default_log()), format).context("--log")?;
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(command.threads())
        .thread_stack_size(STACK_BYTES)
        .enable_all()
        .build()?;
    let outcome = runtime.block_on(command.run());
    tributary_telemetry::flush();
    runtime.shutdown_background();
    outcome
}
