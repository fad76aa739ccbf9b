//! `tributary query`: statements in, from an argument, stdin or a shell; results out.

mod command;
mod console;
mod csv;
mod editor;
mod expanded;
mod json;
mod numeric;
mod pager;
mod print;
mod remote;
mod script;
mod shell;
mod temporal;

use std::io::{IsTerminal, read_to_string, stdin, stdout};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{env, fs};

use anyhow::{Context, Result, anyhow, ensure};
use clap::Args;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};
use indicatif::{ProgressBar, ProgressStyle};
use tokio::signal::unix::{SignalKind, signal};
use tributary_discovery::{Live, Role};
use tributary_flight::PROFILE_HEADER;
use tributary_planner::PlannerConfig;
use tributary_report::{Profile, page};
use tributary_session::{Defaults, QueryService, Rows, Session, User};
use tributary_telemetry::Span;

use crate::flags::{InputFlags, ResourceFlags, SettingFlags};
use console::Console;
pub(crate) use print::OutputFlags;
use print::{Format, Printer};
pub(crate) use remote::{Remote, ServerFlags};
use script::Interpreter;

/// How long the process waits before it exits, so that sources can cancel an interrupted statement.
const CANCEL_GRACE: Duration = Duration::from_millis(300);

#[derive(Args)]
pub(crate) struct Flags {
    /// Statements separated by ";" [default: those on stdin, or a shell on a terminal]
    sql: Option<String>,
    #[command(flatten)]
    inputs: InputFlags,
    #[command(flatten)]
    output: OutputFlags,
    /// Also write a web page that shows how each query ran
    #[arg(long, env = "TRIBUTARY_REPORT", value_name = "FILE")]
    report: Option<PathBuf>,
    #[command(flatten)]
    settings: SettingFlags,
    #[command(flatten)]
    pub resources: ResourceFlags,
    /// Without --server: a group that --user is in, to try access policies; may be repeated
    #[arg(long = "group", env = "TRIBUTARY_GROUP", value_name = "NAME", value_delimiter = ',')]
    #[arg(conflicts_with = "url")]
    groups: Vec<String>,
    #[command(flatten)]
    server: ServerFlags,
}

/// Where statements run.
pub(crate) enum Backend {
    Local(Arc<QueryService>, Session),
    Remote(Box<Remote>),
}

struct Answer {
    schema: SchemaRef,
    batches: BoxStream<'static, Result<RecordBatch>>,
    /// To be called after the last batch.
    profile: Box<dyn FnOnce() -> Option<Profile> + Send>,
}

impl Backend {
    /// Traces queries under `TRACEPARENT`, if that is set, and profiles them if `is_profiled`.
    fn observe(&mut self, is_profiled: bool) -> Result<()> {
        let (parent, state) = (env::var("TRACEPARENT").ok(), env::var("TRACESTATE").ok());
        let trace =
            Span::remote(|name| if name == "traceparent" { &parent } else { &state }.as_deref());
        match self {
            Self::Local(_, session) => (session.trace, session.is_profiled) = (trace, is_profiled),
            Self::Remote(remote) => {
                let profile = is_profiled.then(|| (PROFILE_HEADER.to_owned(), "1".to_owned()));
                for (name, value) in trace.headers().into_iter().chain(profile) {
                    remote.add_header(&name, &value)?;
                }
            }
        }
        Ok(())
    }

    async fn execute(&mut self, sql: &str) -> Result<Answer> {
        match self {
            Self::Local(planner, session) => {
                let Rows { schema, batches, profile } = planner.run(sql, session).await?;
                let profile = Box::new(move || profile?.take_report());
                Ok(Answer { schema, batches: batches.err_into().boxed(), profile })
            }
            Self::Remote(remote) => remote.execute(sql).await,
        }
    }

    /// Runs one statement and prints its result, unless Ctrl-C comes first.
    pub(crate) async fn print(
        &mut self,
        sql: &str,
        output: &OutputFlags,
    ) -> Result<Option<Profile>> {
        self.print_on(sql, &Console::new(*output)).await
    }

    async fn print_on(&mut self, sql: &str, console: &Console) -> Result<Option<Profile>> {
        // Listen for the signal before the spinner shows, so that no Ctrl-C is missed.
        let mut interrupt = signal(SignalKind::interrupt())?;
        let (start, progress) = (Instant::now(), spinner()?);
        let mut destination = console.destination(progress.clone());
        let printing = async {
            let Answer { schema, mut batches, profile } = self.execute(sql).await?;
            let mut printer = Printer::new(&schema, console)?;
            while let Some(batch) = batches.try_next().await? {
                progress.inc(batch.num_rows() as u64);
                destination.write(&printer.write(batch)?)?;
            }
            let elapsed = start.elapsed();
            destination.write(&printer.finish()?)?;
            Ok(((!schema.fields().is_empty()).then(|| progress.position()), elapsed, profile()))
        };
        let outcome = tokio::select! {
            outcome = printing => outcome,
            _ = interrupt.recv() => Err(anyhow!("the query was cancelled")),
        };
        progress.finish_and_clear();
        let Some((rows, elapsed, profile)) = destination.close(outcome)? else { return Ok(None) };
        console.summarize(rows, elapsed);
        Ok(profile)
    }
}

/// Draws nothing unless stderr is a terminal.
fn spinner() -> Result<ProgressBar> {
    let style = ProgressStyle::with_template("{spinner} {human_pos} rows, {elapsed}")?;
    let spinner = ProgressBar::new_spinner().with_style(style);
    if !spinner.is_hidden() {
        spinner.enable_steady_tick(Duration::from_millis(100));
    }
    Ok(spinner)
}

pub(crate) async fn run(flags: Flags) -> Result<()> {
    let Flags { sql, inputs, output, report, settings, resources, server, groups } = flags;
    let values = settings.values()?;
    ensure!(
        output.format != Format::Parquet || !stdout().is_terminal(),
        "Parquet is binary; send it to a file with > result.parquet"
    );
    let mut backend = if server.url.is_some() {
        ensure!(
            inputs.is_empty(),
            "a server has its own sources; give --server or -f and --source"
        );
        Backend::Remote(Box::new(Remote::connect(server, &values).await?))
    } else {
        tributary_telemetry::start(tributary_telemetry::Role::Command, false);
        let discovery = Live::start(inputs.optional(), Role::Planner).await?;
        let defaults = Defaults { values, ..Defaults::default() };
        let config =
            PlannerConfig { defaults, ..PlannerConfig::alone(discovery, resources.resources()) };
        let user = User { name: server.user.unwrap_or(User::ANONYMOUS.into()), groups };
        Backend::Local(config.assemble()?, Session::new(Arc::new(user)))
    };
    backend.observe(report.is_some())?;
    let mut interpreter = Interpreter::new(backend, Console::new(output));
    let script = match sql {
        Some(sql) => sql,
        None if stdin().is_terminal() => {
            ensure!(report.is_none(), "--report needs SQL, as an argument or on stdin");
            return shell::run(interpreter).await;
        }
        None => read_to_string(stdin()).context("cannot read SQL from stdin")?,
    };
    if let Err(error) = interpreter.run(&script).await {
        tokio::time::sleep(CANCEL_GRACE).await;
        return Err(error);
    }
    let profiles = interpreter.profiles;
    let Some(path) = report else { return Ok(()) };
    ensure!(!profiles.is_empty(), "--report has nothing to show, since no query was run");
    fs::write(&path, page(&profiles)).with_context(|| format!("cannot write {}", path.display()))
}
