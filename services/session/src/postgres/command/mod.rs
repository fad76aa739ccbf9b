//! The statements that act on a connection: its transaction, variables, cursors and prepared
//! statements. Any other statement is a query, which is parsed when it is bound.

mod copy;
mod cursor;
mod set;
mod words;

use datafusion::sql::sqlparser::tokenizer::Token;
use tributary_sql::{Assignment, split_statements};

pub use copy::{CopyFormat, CopyOptions};
pub use cursor::{Direction, Fetch};
pub(super) use set::quoted_if_needed;
use words::{Words, first_word};

use crate::{Error, Result, limits};

/// A statement's text, or a part of it.
#[derive(Clone)]
pub struct Sql {
    pub text: String,
    /// How many characters of the statement come before it.
    pub offset: usize,
}

pub enum Command {
    Empty,
    Query(Sql),
    /// `modes` holds the isolation level, if one is given.
    Begin {
        tag: &'static str,
        modes: Vec<Assignment>,
    },
    Commit {
        chains: bool,
    },
    Rollback {
        chains: bool,
    },
    Savepoint(String),
    Release(String),
    RollbackTo(String),
    Set {
        tag: &'static str,
        assignments: Vec<Assignment>,
    },
    ResetAll,
    /// `None` here and below stands for `ALL`.
    Show(Option<String>),
    Declare {
        name: String,
        is_binary: bool,
        is_held: bool,
        query: Sql,
    },
    Fetch(Fetch),
    Close(Option<String>),
    /// The columns of the query `types` have the parameters' declared types.
    Prepare {
        name: String,
        types: Option<String>,
        query: Sql,
    },
    /// The query `arguments` gives the parameters' values.
    Execute {
        name: String,
        arguments: Option<String>,
    },
    Deallocate(Option<String>),
    DiscardAll,
    Copy {
        query: Sql,
        options: CopyOptions,
    },
    /// It concerns something that no session here has, and only needs this tag as its answer.
    Nothing(&'static str),
}

type Parser = fn(&mut Words) -> Result<Option<Command>>;

/// By first word. A parser that gives `None` leaves the statement to be parsed as a query.
const PARSERS: [(&str, Parser); 21] = [
    ("abort", rollback),
    ("begin", |words| begin("BEGIN", words)),
    ("close", |words| Ok(Some(Command::Close(name_or_all(words)?)))),
    ("commit", commit),
    ("copy", copy::copy),
    ("deallocate", deallocate),
    ("declare", cursor::declare),
    ("discard", discard),
    ("end", commit),
    ("execute", execute),
    ("fetch", |words| cursor::fetch(words, false)),
    ("move", |words| cursor::fetch(words, true)),
    ("prepare", prepare),
    ("release", |words| Ok(Some(Command::Release(savepoint(words)?)))),
    ("reset", set::reset),
    ("rollback", rollback),
    ("savepoint", |words| Ok(Some(Command::Savepoint(words.name()?)))),
    ("set", set::set),
    ("show", set::show),
    ("start", |words| begin("START TRANSACTION", words)),
    ("unlisten", unlisten),
];

impl Command {
    /// The statements of a script, without their semicolons. Each is a part of `script`.
    pub fn split(script: &str) -> Result<Vec<&str>> {
        if script.len() > limits::SQL_BYTES {
            return Err(Error::over_limit("bytes", limits::SQL_BYTES));
        }
        let only = script.trim_end().trim_end_matches(';');
        if !only.contains(';') && !first_word(only).is_empty() {
            return Ok(vec![only]);
        }
        let (mut statements, last) = split_statements(script);
        statements.extend(last);
        Ok(statements)
    }

    /// Parses one statement.
    pub fn parse(text: &str) -> Result<Self> {
        let verb = first_word(text);
        if let Some((verb, parser)) = PARSERS.iter().find(|it| it.0.eq_ignore_ascii_case(verb)) {
            let mut words = Words::new(text)?;
            words.expect(verb)?;
            if let Some(command) = parser(&mut words)? {
                return words.expect_end().map(|()| command);
            }
        }
        Ok(Self::Query(Sql { text: text.to_owned(), offset: 0 }))
    }

    /// The query that the command runs at once, and to which any parameters belong.
    pub fn query(&self) -> Option<&Sql> {
        match self {
            Self::Query(query) | Self::Declare { query, .. } | Self::Copy { query, .. } => {
                Some(query)
            }
            _ => None,
        }
    }
}

impl Sql {
    /// The first word, in upper case.
    pub fn verb(&self) -> String {
        first_word(&self.text).to_ascii_uppercase()
    }

    /// Fails unless this is a statement that only reads rows.
    fn of_query(self) -> Result<Self> {
        match self.verb().as_str() {
            "" | "SELECT" | "TABLE" | "VALUES" | "WITH" => Ok(self),
            verb @ ("DELETE" | "INSERT" | "MERGE" | "UPDATE") => Err(Error::read_only(verb)),
            verb => Err(Error::unsupported(format_args!("{verb:.20} in place of a query"))),
        }
    }
}

fn name_or_all(words: &mut Words) -> Result<Option<String>> {
    if words.take("all") { Ok(None) } else { words.name().map(Some) }
}

fn begin(tag: &'static str, words: &mut Words) -> Result<Option<Command>> {
    words.take_any(&["work", "transaction"]);
    Ok(Some(Command::Begin { tag, modes: set::transaction_modes(words, true)? }))
}

fn chains(words: &mut Words) -> bool {
    words.take_any(&["and chain", "and no chain"]) == Some("and chain")
}

fn commit(words: &mut Words) -> Result<Option<Command>> {
    words.take_any(&["work", "transaction"]);
    Ok(Some(Command::Commit { chains: chains(words) }))
}

fn rollback(words: &mut Words) -> Result<Option<Command>> {
    words.take_any(&["work", "transaction"]);
    Ok(Some(match words.take("to") {
        true => Command::RollbackTo(savepoint(words)?),
        false => Command::Rollback { chains: chains(words) },
    }))
}

fn savepoint(words: &mut Words) -> Result<String> {
    if words.remaining() > 1 {
        words.expect("savepoint")?;
    }
    words.name()
}

fn prepare(words: &mut Words) -> Result<Option<Command>> {
    let name = words.name()?;
    let types = words.bracketed()?.map(|list| {
        let mut depth = 0;
        let types = list.text.split(|it| {
            depth += i32::from(it == '(') - i32::from(it == ')');
            it == ',' && depth == 0
        });
        format!("SELECT NULL::{}", types.collect::<Vec<_>>().join(", NULL::"))
    });
    words.expect("as")?;
    Ok(Some(Command::Prepare { name, types, query: words.rest()?.of_query()? }))
}

fn execute(words: &mut Words) -> Result<Option<Command>> {
    let name = words.name()?;
    let arguments = words.bracketed()?.map(|list| format!("VALUES ({})", list.text));
    Ok(Some(Command::Execute { name, arguments }))
}

fn deallocate(words: &mut Words) -> Result<Option<Command>> {
    if words.remaining() > 1 {
        words.expect("prepare")?;
    }
    Ok(Some(Command::Deallocate(name_or_all(words)?)))
}

fn discard(words: &mut Words) -> Result<Option<Command>> {
    Ok(Some(match words.take_any(&["all", "plans", "sequences", "temp", "temporary"]) {
        Some("all") => Command::DiscardAll,
        Some("plans") => Command::Nothing("DISCARD PLANS"),
        Some("sequences") => Command::Nothing("DISCARD SEQUENCES"),
        Some(_) => Command::Nothing("DISCARD TEMP"),
        None => return Err(words.unexpected()),
    }))
}

fn unlisten(words: &mut Words) -> Result<Option<Command>> {
    if !words.take_token(&Token::Mul) {
        words.name()?;
    }
    Ok(Some(Command::Nothing("UNLISTEN")))
}
