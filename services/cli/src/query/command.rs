//! The backslash commands, which follow psql's.

use std::path::PathBuf;

use anyhow::{Result, bail};

pub(super) const HELP: &str = "\
End a statement with ; and press Enter. Tab completes names, and Ctrl-C cancels a query.
  \\d                 list the tables
  \\d TABLE           list a table's columns
  \\x [on|off]        show each value on a line of its own
  \\timing [on|off]   show each statement's time in milliseconds
  \\pager [on|off]    show long results in $PAGER
  \\i FILE            run the statements and commands in a file
  \\o [FILE]          write results to a file, or to the terminal again
  \\e [FILE]          edit the last statement or a file in $EDITOR, and run it
  \\q                 quit (or Ctrl-D)
  SHOW ALL;          list the settings, which SET changes";

/// A switch without a value is turned over.
pub(super) enum Command {
    Quit,
    Help,
    Sql(String),
    Expanded(Option<bool>),
    Timing(Option<bool>),
    Pager(Option<bool>),
    Include(PathBuf),
    Output(Option<PathBuf>),
    Edit(Option<PathBuf>),
}

impl Command {
    /// `None` if the line is not meant as a command.
    pub(super) fn parse(line: &str) -> Option<Result<Self>> {
        let line = line.trim().trim_end_matches(';');
        let (word, argument) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
        word.strip_prefix('\\').map(|name| Self::named(name, argument.trim()))
    }

    fn named(name: &str, argument: &str) -> Result<Self> {
        Ok(match (name, argument) {
            ("q" | "quit", _) => Self::Quit,
            ("?" | "h" | "help", _) => Self::Help,
            ("d" | "dt", "") => Self::Sql("SHOW TABLES".into()),
            ("d", table) => Self::Sql(format!("DESCRIBE {table}")),
            ("x", value) => Self::Expanded(switch(name, value)?),
            ("timing", value) => Self::Timing(switch(name, value)?),
            ("pager", value) => Self::Pager(switch(name, value)?),
            ("i" | "include", "") => bail!("write \\{name} FILE"),
            ("i" | "include", file) => Self::Include(path(file)),
            ("o" | "out", file) => Self::Output((!file.is_empty()).then(|| path(file))),
            ("e" | "edit", file) => Self::Edit((!file.is_empty()).then(|| path(file))),
            _ => bail!("there is no command \\{name}; type \\? for help"),
        })
    }
}

fn switch(name: &str, value: &str) -> Result<Option<bool>> {
    Ok(match value.to_lowercase().as_str() {
        "" => None,
        "on" => Some(true),
        "off" => Some(false),
        _ => bail!("\\{name} takes on or off, not {value:?}"),
    })
}

/// The rest of the line is one name, which may be in quotes or start at the home folder.
fn path(text: &str) -> PathBuf {
    let unquoted = |quote: char| text.strip_prefix(quote)?.strip_suffix(quote);
    let text = unquoted('\'').or_else(|| unquoted('"')).unwrap_or(text);
    let at_home = text.strip_prefix("~/").and_then(|rest| Some(std::env::home_dir()?.join(rest)));
    at_home.unwrap_or_else(|| text.into())
}
