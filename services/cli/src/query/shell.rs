//! The interactive shell.

use std::collections::BTreeSet;
use std::mem::take;
use std::path::PathBuf;

use anyhow::Result;
use datafusion::arrow::array::AsArray;
use datafusion::common::utils::quote_identifier;
use futures::TryStreamExt;
use rustyline::completion::Completer;
use rustyline::error::ReadlineError;
use rustyline::history::DefaultHistory;
use rustyline::validate::{ValidationContext, ValidationResult, Validator};
use rustyline::{CompletionType, Config, Context, Editor, Helper, Highlighter, Hinter};
use tokio::signal::unix::{SignalKind, signal};
use tributary_session::{Setting, split_statements};

use super::command::Command;
use super::editor::{edit_file, edit_text};
use super::script::Interpreter;
use super::{Answer, Backend};

const KEYWORDS: &str = "ANALYZE BETWEEN DESCRIBE DISTINCT EXISTS EXPLAIN FROM GROUP HAVING JOIN \
                        LEFT LIMIT OFFSET ORDER RESET SELECT SET SHOW TABLES UNION USING WHERE WITH";

const NAMES: &str = "SELECT table_schema, table_name, column_name FROM information_schema.columns";

#[derive(Helper, Highlighter, Hinter)]
struct Sql {
    words: BTreeSet<String>,
}

impl Completer for Sql {
    type Candidate = String;

    fn complete(
        &self,
        line: &str,
        at: usize,
        _: &Context,
    ) -> rustyline::Result<(usize, Vec<String>)> {
        let in_name = |letter: char| letter.is_alphanumeric() || "_.\"".contains(letter);
        let whole = line[..at].trim_end_matches(in_name).len();
        let matching = |start: usize| {
            let plain = |text: &str| text.replace('"', "").to_lowercase();
            let typed = plain(&line[start..at]);
            let words = self.words.iter().filter(|word| plain(word).starts_with(&typed));
            (start, words.cloned().collect::<Vec<_>>())
        };
        // What follows the dot of an alias is a column.
        Ok(match (matching(whole), line[whole..at].rfind('.')) {
            ((_, none), Some(dot)) if none.is_empty() => matching(whole + dot + 1),
            (found, _) => found,
        })
    }
}

impl Validator for Sql {
    fn validate(&self, context: &mut ValidationContext) -> rustyline::Result<ValidationResult> {
        let input = with_words_as_commands(context.input());
        let is_complete = asks_to_edit(input).is_some() || is_complete(input);
        Ok(if is_complete { ValidationResult::Valid(None) } else { ValidationResult::Incomplete })
    }
}

/// Whether the input leaves no statement unfinished.
fn is_complete(input: &str) -> bool {
    let mut sql = String::new();
    for line in input.split_inclusive('\n') {
        if Command::parse(line).is_none() || split_statements(&sql).1.is_some() {
            sql += line;
        }
    }
    split_statements(&sql).1.is_none()
}

fn with_words_as_commands(input: &str) -> &str {
    match input.trim().trim_end_matches(';') {
        "quit" | "exit" => "\\q",
        "help" => "\\?",
        _ => input,
    }
}

/// If the last line is `\e`: what was typed before it, and the file that it names.
fn asks_to_edit(input: &str) -> Option<(&str, Option<PathBuf>)> {
    let (typed, last) = input.trim_end().rsplit_once('\n').unwrap_or(("", input));
    let Command::Edit(file) = Command::parse(last)?.ok()? else { return None };
    Some((typed, file))
}

/// The input, or what comes of editing if it asks for that.
fn edited(input: &str, last: Option<&str>) -> Result<String> {
    match asks_to_edit(input) {
        None => Ok(input.to_owned()),
        Some((_, Some(file))) => edit_file(&file),
        Some(("", None)) => edit_text(&last.map(|sql| format!("{sql};\n")).unwrap_or_default()),
        Some((typed, None)) => edit_text(&format!("{typed}\n")),
    }
}

async fn vocabulary(backend: &mut Backend) -> Result<BTreeSet<String>> {
    let fixed = KEYWORDS.split_whitespace().chain(Setting::ALL.map(Setting::name));
    let mut words: BTreeSet<_> = fixed.map(str::to_owned).collect();
    let Answer { mut batches, .. } = backend.execute(NAMES).await?;
    while let Some(batch) = batches.try_next().await? {
        for row in 0..batch.num_rows() {
            let [schema, table, column] = [0, 1, 2]
                .map(|at| quote_identifier(batch.column(at).as_string::<i32>().value(row)));
            words.extend([format!("{schema}.{table}"), table.into(), column.into()]);
        }
    }
    Ok(words)
}

fn history_file() -> Option<PathBuf> {
    Some(std::env::home_dir()?.join(".tributary_history"))
}

pub(super) async fn run(mut interpreter: Interpreter) -> Result<()> {
    let config = Config::builder().completion_type(CompletionType::List).auto_add_history(true);
    let mut editor =
        Editor::<Sql, DefaultHistory>::with_config(config.max_history_size(1000)?.build())?;
    editor.set_helper(Some(Sql { words: vocabulary(&mut interpreter.backend).await? }));
    // A shell works without its history, as on a first run or a read-only disk.
    history_file().map(|file| editor.load_history(&file));
    // A Ctrl-C that is meant for the editor must not end the shell.
    let _interrupt = signal(SignalKind::interrupt())?;
    interpreter.console.has_pager = true;
    eprintln!("Tributary {}. Type \\? for help.", env!("CARGO_PKG_VERSION"));
    let mut unfinished = String::new();
    loop {
        let input = match editor.readline_with_initial("tributary> ", (&take(&mut unfinished), ""))
        {
            Ok(input) => input,
            Err(ReadlineError::Interrupted) => continue,
            Err(ReadlineError::Eof) => return Ok(()),
            Err(error) => return Err(error.into()),
        };
        let script = edited(with_words_as_commands(&input), interpreter.last.as_deref());
        if let (Some(_), Ok(script)) = (asks_to_edit(&input), &script) {
            editor.add_history_entry(script.trim_end())?;
        }
        history_file().map(|file| editor.append_history(&file));
        let outcome = match script {
            // It comes back to the prompt, to be finished there.
            Ok(script) if !is_complete(&script) => {
                script.trim_end().clone_into(&mut unfinished);
                continue;
            }
            Ok(script) => interpreter.run(&script).await,
            Err(error) => Err(error),
        };
        match outcome {
            Ok(flow) if flow.is_break() => return Ok(()),
            Ok(_) => {}
            Err(error) => eprintln!("error: {error:#}"),
        }
    }
}
