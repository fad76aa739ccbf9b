//! `tributary query`: statements in, from an argument, stdin or a shell; results out.

mod csv;
mod json;
mod print;
mod remote;
mod shell;

use std::io::{IsTerminal, read_to_string, stderr, stdin, stdout};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, ensure};
use clap::Args;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};
use indicatif::{HumanCount, ProgressBar, ProgressStyle};
use tributary_discovery::{Live, Role};
use tributary_planner::{Defaults, Planner, Session, User, split_statements};

use crate::flags::{InputFlags, ResourceFlags, SettingFlags};
use crate::planner::Parts;
pub(crate) use print::OutputFlags;
use print::{Format, Printer};
pub(crate) use remote::{Remote, ServerFlags};

/// How long a statement that was cut short is given to be cancelled at its sources, before exit.
const CANCEL_GRACE: Duration = Duration::from_millis(300);

#[derive(Args)]
pub(crate) struct Flags {
    /// Statements separated by ";" [default: those on stdin, or a shell on a terminal]
    sql: Option<String>,
    #[command(flatten)]
    inputs: InputFlags,
    #[command(flatten)]
    output: OutputFlags,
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
    Local(Arc<Planner>, Session),
    Remote(Box<Remote>),
}

type Batches = BoxStream<'static, Result<RecordBatch>>;

impl Backend {
    async fn execute(&mut self, sql: &str) -> Result<(SchemaRef, Batches)> {
        match self {
            Self::Local(planner, session) => {
                let rows = planner.execute(sql, session).await?;
                Ok((rows.schema, rows.batches.err_into().boxed()))
            }
            Self::Remote(remote) => remote.execute(sql).await,
        }
    }

    /// Runs one statement and prints its result, unless Ctrl-C comes first.
    pub(crate) async fn print(&mut self, sql: &str, output: &OutputFlags) -> Result<()> {
        let (start, progress) = (Instant::now(), spinner()?);
        let printing = async {
            let (schema, mut batches) = self.execute(sql).await?;
            let mut printer = Printer::new(&schema, output)?;
            while let Some(batch) = batches.try_next().await? {
                progress.inc(batch.num_rows() as u64);
                progress.suspend(|| printer.write(batch))?;
            }
            progress.suspend(|| printer.finish()).map(|()| !schema.fields().is_empty())
        };
        let outcome = tokio::select! {
            outcome = printing => outcome,
            _ = tokio::signal::ctrl_c() => Err(anyhow!("the query was cancelled")),
        };
        let rows = progress.position();
        progress.finish_and_clear();
        if outcome? && stderr().is_terminal() {
            let (noun, seconds) = (if rows == 1 { "row" } else { "rows" }, start.elapsed());
            eprintln!("{} {noun} in {:.3} s", HumanCount(rows), seconds.as_secs_f64());
        }
        Ok(())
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

/// The statements of a script, of which the last needs no `;`.
fn statements(script: &str) -> Vec<&str> {
    let (mut ended, rest) = split_statements(script);
    ended.extend(rest);
    ended
}

pub(crate) async fn run(flags: Flags) -> Result<()> {
    let Flags { sql, inputs, output, settings, resources, server, groups } = flags;
    let choices = settings.choices()?;
    ensure!(
        output.format != Format::Parquet || !stdout().is_terminal(),
        "Parquet is binary; send it to a file with > result.parquet"
    );
    let mut backend = if server.url.is_some() {
        ensure!(
            inputs.is_empty(),
            "a server has its own sources; give --server or -f and --source"
        );
        Backend::Remote(Box::new(Remote::connect(server, &choices).await?))
    } else {
        let discovery = Live::start(inputs.optional(), Role::Planner).await?;
        let defaults = Defaults { values: choices, ..Defaults::default() };
        let parts = Parts { defaults, ..Parts::alone(discovery, resources.resources()) };
        let user = User { name: server.user.unwrap_or(User::ANONYMOUS.into()), groups };
        Backend::Local(parts.assemble()?, Session::new(user))
    };
    let script = match sql {
        Some(sql) => sql,
        None if stdin().is_terminal() => return shell::run(backend, output).await,
        None => read_to_string(stdin()).context("cannot read SQL from stdin")?,
    };
    for statement in statements(script.trim_start_matches('\u{feff}')) {
        if let Err(error) = backend.print(statement, &output).await {
            tokio::time::sleep(CANCEL_GRACE).await;
            return Err(error);
        }
    }
    Ok(())
}
