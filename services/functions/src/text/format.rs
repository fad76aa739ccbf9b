//! `format`, whose specifiers are `%[position$][-][width]type`.

use datafusion::arrow::array::ArrayRef;
use datafusion::common::{Result, exec_datafusion_err, exec_err};
use itertools::Itertools;

use super::quote;
use crate::array::{lists, positions};
use crate::call::Call;
use crate::print::print;
use crate::rows::{Argument, Output};

/// The position of the argument to use, counted from 1. `None` means the next argument.
type Position = Option<usize>;

enum Width {
    Fixed(usize),
    Argument(Position),
}

struct Specifier {
    position: Position,
    is_left_aligned: bool,
    width: Width,
    kind: char,
}

pub(super) fn format(call: &Call) -> Result<ArrayRef> {
    let templates = call.texts(0)?;
    let printed = |position| print(&call.unexpanded(position)?).map(Argument::new);
    let arguments: Vec<_> = (1..call.arguments.len()).map(printed).try_collect()?;
    let rows = (0..call.rows).map(|row| templates.get(row).map(|_| row));
    call.write_some_rows(rows, |row, output| {
        let mut latest = 0;
        fill(templates.at(row), output, |position| {
            latest = position.unwrap_or(latest + 1);
            let argument = arguments.get(latest - 1).map(|it| it.get(row));
            argument.ok_or_else(|| exec_datafusion_err!("too few arguments for format"))
        })
    })
}

/// `format(template, VARIADIC array)`. A NULL array is no arguments.
pub(super) fn format_array(call: &Call) -> Result<ArrayRef> {
    let (templates, lists) = (call.texts(0)?, lists(&call.array(1)?)?);
    let elements = Argument::new(print(lists.values())?);
    let rows = (0..call.rows).map(|row| templates.get(row).map(|_| row));
    call.write_some_rows(rows, |row, output| {
        let mut latest = 0;
        fill(templates.at(row), output, |position| {
            latest = position.unwrap_or(latest + 1);
            let argument = positions(&lists, row).nth(latest - 1).map(|at| elements.get(at));
            argument.ok_or_else(|| exec_datafusion_err!("too few arguments for format"))
        })
    })
}

fn fill<'a>(
    mut template: &str,
    output: &mut Output,
    mut take: impl FnMut(Position) -> Result<Option<&'a str>>,
) -> Result<()> {
    while let Some((plain, rest)) = template.split_once('%') {
        output.push(plain)?;
        template = rest;
        if eat(&mut template, '%') {
            output.push("%")?;
            continue;
        }
        let specifier = specifier(&mut template)?;
        let (width, is_negative) = match specifier.width {
            Width::Fixed(width) => (width, false),
            Width::Argument(position) => {
                let text = take(position)?.unwrap_or("0");
                let Ok(width) = text.trim().parse::<i32>() else {
                    return exec_err!("the width {text:?} in format is not an integer");
                };
                (width.unsigned_abs() as usize, width < 0)
            }
        };
        let text = match (specifier.kind, take(specifier.position)?) {
            ('I', None) => return exec_err!("format cannot write NULL as an identifier"),
            ('I', Some(name)) => &quote::identifier(name),
            ('L', value) => &quote::literal(value),
            (_, value) => value.unwrap_or_default(),
        };
        let padding = width.saturating_sub(text.chars().count());
        let before = if specifier.is_left_aligned || is_negative { 0 } else { padding };
        output.push_spaces(before)?;
        output.push(text)?;
        output.push_spaces(padding - before)?;
    }
    output.push(template)
}

/// Reads what follows a `%`.
fn specifier(rest: &mut &str) -> Result<Specifier> {
    let position = position(rest)?;
    let is_left_aligned = rest.starts_with('-');
    *rest = rest.trim_start_matches('-');
    let width = match eat(rest, '*') {
        true => Width::Argument(self::position(rest)?),
        false => Width::Fixed(number(rest)?.unwrap_or(0)),
    };
    match ['s', 'I', 'L'].into_iter().find(|&kind| eat(rest, kind)) {
        Some(kind) => Ok(Specifier { position, is_left_aligned, width, kind }),
        None => exec_err!("a specifier in format must end in s, I or L; write %% for a % sign"),
    }
}

fn position(rest: &mut &str) -> Result<Position> {
    let mut after = *rest;
    match number(&mut after)?.filter(|_| eat(&mut after, '$')) {
        Some(0) => exec_err!("the arguments of format are numbered from 1"),
        Some(position) => {
            *rest = after;
            Ok(Some(position))
        }
        None => Ok(None),
    }
}

fn number(rest: &mut &str) -> Result<Option<usize>> {
    let (digits, after) = rest.split_at(rest.bytes().take_while(u8::is_ascii_digit).count());
    *rest = after;
    let number = (!digits.is_empty()).then(|| digits.parse()).transpose();
    number.map_err(|_| exec_datafusion_err!("the number {digits} in format is out of range"))
}

fn eat(rest: &mut &str, sign: char) -> bool {
    rest.strip_prefix(sign).map(|after| *rest = after).is_some()
}

#[cfg(test)]
mod tests {
    use crate::samples::texts;

    #[test]
    fn no_specifier_panics_or_names_argument_zero() {
        let pieces = ["s", "I", "L", "-", "*", "$", "0", "1", "99999999999", "é", "%"];
        let texts = texts(&pieces);
        let read: Vec<_> = texts.filter_map(|it| super::specifier(&mut it.as_str()).ok()).collect();
        assert!(read.len() > 100 && read.iter().all(|it| it.position != Some(0)));
    }
}
