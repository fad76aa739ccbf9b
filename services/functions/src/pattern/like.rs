//! `LIKE` that can be stopped, for patterns that are long or differ from row to row.

use datafusion::arrow::array::{ArrayRef, BooleanArray};
use datafusion::common::{Result, ScalarValue};

use crate::call::Call;
use crate::limits::{count_steps, scalar_bytes};

/// DataFusion's `LIKE` cannot be stopped, and its time grows with the pattern's length.
pub(crate) fn is_long_pattern(pattern: &ScalarValue) -> bool {
    const MAX_SHORT_BYTES: usize = 64;
    scalar_bytes(pattern) > MAX_SHORT_BYTES
}

pub(crate) fn matches_like(call: &Call) -> Result<ArrayRef> {
    let (texts, patterns) = (call.texts(0)?, call.texts(1)?);
    call.map_rows::<BooleanArray, _>(|row| {
        matches(texts.at(row).as_bytes(), patterns.at(row).as_bytes()).map(Some)
    })
}

/// Only the latest `%` ever needs to take more, since it can take whatever an earlier one could.
fn matches(mut text: &[u8], mut pattern: &[u8]) -> Result<bool> {
    // What follows that `%` in the pattern, and the text that it was last tried on.
    let mut latest: Option<(&[u8], &[u8])> = None;
    loop {
        (pattern, text) = match (pattern, text) {
            ([b'%'], _) | ([], []) => return Ok(true),
            ([b'%', rest @ ..], _) => *latest.insert((rest, text)),
            ([b'_', rest @ ..], [_, ..]) => (rest, after_letter(text)),
            ([b'\\', wanted, rest @ ..], [found, left @ ..]) if wanted == found => (rest, left),
            // A backslash at the end stands for itself.
            ([wanted, rest @ ..], [found, left @ ..])
                if wanted == found && (*wanted != b'\\' || rest.is_empty()) =>
            {
                (rest, left)
            }
            _ => match latest {
                Some((rest, tried @ [_, ..])) => {
                    count_steps(1 + tried.len() - text.len())?;
                    *latest.insert((rest, after_letter(tried)))
                }
                _ => return Ok(false),
            },
        };
    }
}

fn after_letter(text: &[u8]) -> &[u8] {
    let continuations = text[1..].iter().take_while(|it| *it & 0xc0 == 0x80).count();
    &text[1 + continuations..]
}
