//! `contains_phrase(text, phrase)`, and the hints by which a search index narrows it down.
//!
//! Before: `contains_phrase(body, 'Red fox')`
//! After: `may_have_word(body, 'red') AND may_have_word(body, 'fox')
//! AND may_have_word(body, 'red fox') AND contains_phrase(…)`
//!
//! When we evaluate a hint, it is always true. An engine may answer it from an index instead, as
//! long as it keeps every row that has the words: the phrase itself is still tested on the rows
//! that come back. Only words of ASCII letters and digits get hints, since tokenizers disagree on
//! the others.

use datafusion::arrow::array::{ArrayRef, BooleanArray};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::logical_expr::{Expr, lit};
use itertools::Itertools;
use unicode_segmentation::UnicodeSegmentation;

use crate::call::Call;
use crate::function::Function;
use crate::parameter::TEXT;

/// The function `may_have_word(text, words)`, for one word or several separated by spaces. An
/// engine may return false for a text that lacks those words in sequence. A filter on it keeps a
/// superset of the matching rows, so it must not be used under `NOT`.
pub const WORD_HINT: &str = "may_have_word";
const PHRASE: &str = "contains_phrase";
const MAX_HINTS: usize = 8;
/// Tokenizers cut longer words short.
const MAX_HINT_BYTES: usize = 64;

pub(crate) fn functions() -> Vec<Function> {
    vec![
        Function::new(PHRASE).overload(&[TEXT, TEXT], DataType::Boolean, contains_phrase),
        Function::new(WORD_HINT).overload(&[TEXT, TEXT], DataType::Boolean, |call| {
            call.map_rows::<BooleanArray, _>(|_| Ok(Some(true)))
        }),
    ]
}

fn words(text: &str) -> Vec<String> {
    text.unicode_words().map(str::to_lowercase).collect()
}

/// A search of a column for a literal phrase, with its hints. Any other expression stays as it is.
pub fn with_word_hints(expr: Expr) -> Result<Expr> {
    let Expr::ScalarFunction(call) = &expr else { return Ok(expr) };
    let (PHRASE, [text @ Expr::Column(_), Expr::Literal(phrase, _)]) =
        (call.name(), &call.args[..])
    else {
        return Ok(expr);
    };
    let is_plain = |word: &String| {
        word.len() <= MAX_HINT_BYTES && word.bytes().all(|byte| byte.is_ascii_alphanumeric())
    };
    let words = words(phrase.try_as_str().flatten().unwrap_or_default());
    let plain = words.iter().filter(|it| is_plain(it)).unique().take(MAX_HINTS).cloned();
    let longest_run = words.split(|it| !is_plain(it)).max_by_key(|run| run.len());
    let run = longest_run.filter(|run| run.len() > 1).map(|it| it.iter().take(MAX_HINTS).join(" "));
    let hint = |word| crate::call(WORD_HINT, vec![text.clone(), lit(word)]);
    let hints: Vec<Expr> = plain.chain(run).map(hint).try_collect()?;
    Ok(hints.into_iter().rfold(expr, |rest, hint| hint.and(rest)))
}

fn contains_phrase(call: &Call) -> Result<ArrayRef> {
    let (texts, phrases) = (call.texts(0)?, call.texts(1)?);
    let (mut last, mut lowered) = (("", Vec::<String>::new()), String::new());
    call.map_rows::<BooleanArray, _>(|row| {
        let (text, phrase) = (texts.at(row), phrases.at(row));
        if last.0 != phrase {
            last = (phrase, words(phrase));
        }
        let wanted = &last.1;
        // A fast path: most texts lack one of the words, which is cheap to see before tokenizing.
        if text.is_ascii() {
            lowered.clear();
            lowered.push_str(text);
            lowered.make_ascii_lowercase();
            if !wanted.iter().all(|word| lowered.contains(word.as_str())) {
                return Ok(Some(false));
            }
        }
        Ok(Some(!wanted.is_empty() && words(text).windows(wanted.len()).any(|run| run == wanted)))
    })
}
