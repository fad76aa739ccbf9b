//! Runs statements and backslash commands, whether they are typed or come from a file.

use std::fs::{self, File};
use std::ops::ControlFlow::{self, Break, Continue};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use tributary_report::Profile;
use tributary_session::split_statements;

use super::Backend;
use super::command::{Command, HELP};
use super::console::Console;

/// Ends a file that includes itself.
const MAX_INCLUDE_DEPTH: usize = 16;

pub(super) struct Interpreter {
    pub(super) backend: Backend,
    pub(super) console: Console,
    /// Each profiled statement with its profile.
    pub(super) profiles: Vec<(String, Profile)>,
    /// The statement that was run last, even if it failed.
    pub(super) last: Option<String>,
    depth: usize,
}

impl Interpreter {
    pub(super) fn new(backend: Backend, console: Console) -> Self {
        Self { backend, console, profiles: Vec::new(), last: None, depth: 0 }
    }

    /// Stops at the first failure, and breaks at `\q`. A command is a line of its own, between
    /// statements. The last statement needs no `;`.
    pub(super) async fn run(&mut self, script: &str) -> Result<ControlFlow<()>> {
        let mut sql = String::new();
        for line in script.trim_start_matches('\u{feff}').split_inclusive('\n') {
            match Command::parse(line).filter(|_| split_statements(&sql).1.is_none()) {
                Some(command) => {
                    self.run_sql(&std::mem::take(&mut sql)).await?;
                    if self.obey(command?).await?.is_break() {
                        return Ok(Break(()));
                    }
                }
                None => sql += line,
            }
        }
        self.run_sql(&sql).await.map(Continue)
    }

    async fn run_sql(&mut self, sql: &str) -> Result<()> {
        let (ended, rest) = split_statements(sql);
        for statement in ended.into_iter().chain(rest) {
            self.last = Some(statement.to_owned());
            let profile = self.backend.print_on(statement, &self.console).await?;
            self.profiles.extend(profile.map(|it| (statement.to_owned(), it)));
        }
        Ok(())
    }

    async fn obey(&mut self, command: Command) -> Result<ControlFlow<()>> {
        let console = &mut self.console;
        match command {
            Command::Quit => return Ok(Break(())),
            Command::Help => eprintln!("{HELP}"),
            Command::Sql(sql) => drop(self.backend.print_on(&sql, console).await?),
            Command::Expanded(to) => {
                console.is_expanded = switched("Expanded display", console.is_expanded, to);
            }
            Command::Timing(to) => {
                console.is_timed = Some(switched("Timing", console.is_timed == Some(true), to));
            }
            Command::Pager(to) => console.has_pager = switched("The pager", console.has_pager, to),
            Command::Output(None) => console.file = None,
            Command::Output(Some(path)) => {
                let file = File::create(&path);
                console.file =
                    Some(file.with_context(|| format!("cannot write {}", path.display()))?);
            }
            Command::Include(path) => return self.include(&path).await,
            Command::Edit(_) => bail!("\\e works only at the shell's prompt"),
        }
        Ok(Continue(()))
    }

    async fn include(&mut self, path: &Path) -> Result<ControlFlow<()>> {
        let name = path.display();
        ensure!(
            self.depth < MAX_INCLUDE_DEPTH,
            "{name} is included more than {MAX_INCLUDE_DEPTH} deep"
        );
        let script = fs::read_to_string(path).with_context(|| format!("cannot read {name}"))?;
        self.depth += 1;
        let outcome = Box::pin(self.run(&script)).await;
        self.depth -= 1;
        outcome
    }
}

fn switched(what: &str, from: bool, to: Option<bool>) -> bool {
    let is_on = to.unwrap_or(!from);
    eprintln!("{what} is {}.", if is_on { "on" } else { "off" });
    is_on
}
