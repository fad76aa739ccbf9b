//! The interactive shell.

use std::collections::BTreeSet;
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
use tributary_session::{Setting, split_statements};

use super::{Answer, Backend, OutputFlags, statements};

const HELP: &str = "\
End a statement with ; and press Enter. Tab completes names, and Ctrl-C cancels a query.
  \\d          list the tables
  \\d TABLE    list a table's columns
  \\q          quit (or Ctrl-D)
  SHOW ALL;   list the settings, which SET changes";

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
        let input = context.input().trim();
        let complete = shortcut(input).is_some() || split_statements(input).1.is_none();
        Ok(if complete { ValidationResult::Valid(None) } else { ValidationResult::Incomplete })
    }
}

enum Shortcut {
    Quit,
    Help,
    Sql(String),
}

fn shortcut(line: &str) -> Option<Shortcut> {
    let line = line.trim().trim_end_matches(';');
    Some(match line.split_once(' ').unwrap_or((line, "")) {
        ("\\q" | "quit" | "exit", "") => Shortcut::Quit,
        ("\\d" | "\\dt", "") => Shortcut::Sql("SHOW TABLES".into()),
        ("\\d", table) => Shortcut::Sql(format!("DESCRIBE {table}")),
        (word, _) if word == "help" || word.starts_with('\\') => Shortcut::Help,
        _ => return None,
    })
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

pub(super) async fn run(mut backend: Backend, output: OutputFlags) -> Result<()> {
    let config = Config::builder().completion_type(CompletionType::List).auto_add_history(true);
    let mut editor =
        Editor::<Sql, DefaultHistory>::with_config(config.max_history_size(1000)?.build())?;
    editor.set_helper(Some(Sql { words: vocabulary(&mut backend).await? }));
    // A shell works without its history, as on a first run or a read-only disk.
    history_file().map(|file| editor.load_history(&file));
    eprintln!("Tributary {}. Type \\? for help.", env!("CARGO_PKG_VERSION"));
    loop {
        let line = match editor.readline("tributary> ") {
            Ok(line) => line,
            Err(ReadlineError::Interrupted) => continue,
            Err(ReadlineError::Eof) => return Ok(()),
            Err(error) => return Err(error.into()),
        };
        history_file().map(|file| editor.append_history(&file));
        let script = match shortcut(&line) {
            Some(Shortcut::Quit) => return Ok(()),
            Some(Shortcut::Help) => {
                eprintln!("{HELP}");
                continue;
            }
            Some(Shortcut::Sql(sql)) => sql,
            None => line,
        };
        for statement in statements(&script) {
            if let Err(error) = backend.print(statement, &output).await {
                eprintln!("error: {error:#}");
                break;
            }
        }
    }
}
