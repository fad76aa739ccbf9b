//! `SET`, `RESET` and `SHOW`, and the modes of a transaction.

use datafusion::sql::sqlparser::tokenizer::Token;
use tributary_sql::Assignment;

use super::Command;
use super::words::Words;
use crate::Result;

const ISOLATION_LEVELS: [&str; 4] =
    ["read committed", "read uncommitted", "repeatable read", "serializable"];
/// The variables that SQL has words of its own for.
const PHRASES: [(&str, &str); 4] = [
    ("time zone", "timezone"),
    ("session authorization", "session_authorization"),
    ("transaction isolation level", "transaction_isolation"),
    ("names", "client_encoding"),
];

pub(in crate::postgres) fn quoted_if_needed(name: &str) -> String {
    let is_plain = |it: char| it.is_ascii_lowercase() || it.is_ascii_digit() || it == '_';
    match name.starts_with(|it: char| !it.is_ascii_digit()) && name.chars().all(is_plain) {
        true => name.to_owned(),
        false => format!("\"{}\"", name.replace('"', "\"\"")),
    }
}

fn variable(words: &mut Words) -> Result<String> {
    if let Some((_, name)) = PHRASES.iter().find(|it| words.take(it.0)) {
        return Ok((*name).to_owned());
    }
    let mut name = words.name()?;
    while words.take_token(&Token::Period) {
        name = format!("{name}.{}", words.name()?);
    }
    Ok(name)
}

/// Only the isolation level is kept, since every transaction is read-only.
pub(super) fn transaction_modes(words: &mut Words, is_local: bool) -> Result<Vec<Assignment>> {
    let mut level = None;
    while words.remaining() > 0 {
        if words.take("isolation level") {
            level = Some(words.take_any(&ISOLATION_LEVELS).ok_or_else(|| words.unexpected())?);
        } else {
            let mode = words.take_any(&["read only", "read write", "deferrable", "not deferrable"]);
            mode.ok_or_else(|| words.unexpected())?;
        }
        words.take_token(&Token::Comma);
    }
    let name = if is_local { "transaction_isolation" } else { "default_transaction_isolation" };
    let assignment = |it: &str| Assignment { name: name.into(), value: Some(it.into()), is_local };
    Ok(level.map(assignment).into_iter().collect())
}

pub(super) fn set(words: &mut Words) -> Result<Option<Command>> {
    let assignments = if words.take("session characteristics as transaction") {
        transaction_modes(words, false)?
    } else if words.take("constraints") {
        return words.rest().map(|_| Some(Command::Nothing("SET CONSTRAINTS")));
    } else if words.take("session authorization") {
        vec![assignment("session_authorization".into(), false, words)?]
    } else {
        let is_local = words.take_any(&["local", "session"]) == Some("local");
        match words.take("transaction") {
            true => transaction_modes(words, true)?,
            false => vec![assignment(variable(words)?, is_local, words)?],
        }
    };
    Ok(Some(Command::Set { tag: "SET", assignments }))
}

fn assignment(mut name: String, is_local: bool, words: &mut Words) -> Result<Assignment> {
    let has_operator = words.take("to") || words.take_token(&Token::Eq);
    match name.as_str() {
        _ if has_operator => {}
        "schema" => name = "search_path".into(),
        "timezone" | "session_authorization" | "client_encoding" | "role" => {}
        _ => return Err(words.unexpected()),
    }
    let value = match name.as_str() {
        _ if words.take("default") => None,
        "timezone" if words.take("local") => None,
        "timezone" if words.take("interval") => {
            let offset = words.value()?;
            words.take_any(&["hour to minute", "hour"]);
            let hours = offset.trim_end_matches(":00").parse::<i8>();
            Some(hours.map_or(format!("INTERVAL {offset}"), |it| it.to_string()))
        }
        "search_path" => Some(words.list(|it| Ok(quoted_if_needed(&it.value()?)))?.join(", ")),
        _ => Some(words.list(Words::value)?.join(", ")),
    };
    Ok(Assignment { name, value, is_local })
}

pub(super) fn reset(words: &mut Words) -> Result<Option<Command>> {
    if words.take("all") {
        return Ok(Some(Command::ResetAll));
    }
    let assignment = Assignment { name: variable(words)?, value: None, is_local: false };
    Ok(Some(Command::Set { tag: "RESET", assignments: vec![assignment] }))
}

pub(super) fn show(words: &mut Words) -> Result<Option<Command>> {
    Ok(match words.take_any(&["all", "columns", "functions", "schemas", "tables"]) {
        Some("all") => Some(Command::Show(None)),
        Some(_) => None,
        None => Some(Command::Show(Some(variable(words)?))),
    })
}
