//! `DECLARE`, `FETCH` and `MOVE`.

use super::Command;
use super::words::Words;
use crate::{Error, Result};

pub struct Fetch {
    pub cursor: String,
    pub direction: Direction,
    /// Whether the rows are only skipped.
    pub is_move: bool,
}

#[derive(Clone, Copy)]
pub enum Direction {
    /// This many rows, or all.
    Forward(Option<u64>),
    /// The one row with this number, counted from 1.
    Absolute(u64),
    /// The one row that is this far from the current one.
    Relative(u64),
    /// Any move that needs earlier rows, or the number of rows.
    Backward,
}

pub(super) fn declare(words: &mut Words) -> Result<Option<Command>> {
    let (name, mut is_binary) = (words.name()?, false);
    while let Some(option) =
        words.take_any(&["binary", "asensitive", "insensitive", "no scroll", "scroll"])
    {
        is_binary |= option == "binary";
    }
    words.expect("cursor")?;
    let is_held = words.take_any(&["with hold", "without hold"]) == Some("with hold");
    words.expect("for")?;
    Ok(Some(Command::Declare { name, is_binary, is_held, query: words.rest()?.of_query()? }))
}

pub(super) fn fetch(words: &mut Words, is_move: bool) -> Result<Option<Command>> {
    let direction =
        if words.remaining() > 1 { direction(words)? } else { Direction::Forward(Some(1)) };
    words.take_any(&["from", "in"]);
    Ok(Some(Command::Fetch(Fetch { cursor: words.name()?, direction, is_move })))
}

fn direction(words: &mut Words) -> Result<Direction> {
    let names = ["next", "prior", "first", "last", "absolute", "relative", "forward", "backward"];
    let word = words.take_any(&names);
    let is_all = words.take("all");
    let count = words.number().map(|it| it.parse::<i64>()).transpose();
    let count =
        count.map_err(|_| Error::invalid("a number of rows is a whole number of 64 bits"))?;
    Ok(match (word, count.map(u64::try_from)) {
        (Some("prior" | "last" | "backward"), _) | (_, Some(Err(_))) => Direction::Backward,
        (Some("first"), None) => Direction::Absolute(1),
        (Some("absolute"), Some(Ok(row))) => Direction::Absolute(row),
        (Some("relative"), Some(Ok(rows))) => Direction::Relative(rows),
        (Some("forward") | None, None) if is_all => Direction::Forward(None),
        (Some("forward") | None, Some(Ok(rows))) => Direction::Forward(Some(rows)),
        (Some("forward" | "next") | None, None) => Direction::Forward(Some(1)),
        _ => return Err(words.unexpected()),
    })
}
