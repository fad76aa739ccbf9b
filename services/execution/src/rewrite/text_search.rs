//! `contains_phrase(text, phrase)`, and the hints by which a search index narrows it down.
//!
//! Before: `contains_phrase(body, 'Red fox')`
//! After: `may_have_word(body, 'red') AND may_have_word(body, 'fox')
//! AND may_have_word(body, 'red fox') AND contains_phrase(…)`
//!
//! Here a hint is always true. An engine may answer it from an index instead, as long as it keeps
//! every row that has the words: the phrase itself is still tested on the rows that come back. Only
//! words of ASCII letters and digits are hinted at, since tokenizers disagree on the others.

use std::sync::Arc;

use datafusion::arrow::array::{AsArray, BooleanArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::Transformed;
use datafusion::common::{DFSchema, Result, internal_err};
use datafusion::logical_expr::{
    ColumnarValue, Expr, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility, lit,
};
use itertools::Itertools;
use tributary_fragment::WORD_HINT;
use unicode_segmentation::UnicodeSegmentation;

const PHRASE: &str = "contains_phrase";
const MOST_HINTS: usize = 8;
/// Tokenizers cut longer words short.
const LONGEST_HINT: usize = 64;

pub(crate) fn contains_phrase() -> Arc<ScalarUDF> {
    TextTest::named(PHRASE)
}

/// No query can name it, and whatever runs a plan must know it.
pub(crate) fn word_hint() -> Arc<ScalarUDF> {
    TextTest::named(WORD_HINT)
}

fn words(text: &str) -> Vec<String> {
    text.unicode_words().map(str::to_lowercase).collect()
}

pub(super) fn rewrite(expr: Expr, _: &DFSchema) -> Result<Transformed<Expr>> {
    let Expr::ScalarFunction(call) = &expr else { return Ok(Transformed::no(expr)) };
    let (PHRASE, [text @ Expr::Column(_), Expr::Literal(phrase, _)]) =
        (call.name(), &call.args[..])
    else {
        return Ok(Transformed::no(expr));
    };
    let is_plain = |word: &String| {
        word.len() <= LONGEST_HINT && word.bytes().all(|byte| byte.is_ascii_alphanumeric())
    };
    let words = words(phrase.try_as_str().flatten().unwrap_or_default());
    let plain = words.iter().filter(|it| is_plain(it)).unique().take(MOST_HINTS).cloned();
    let longest_run = words.split(|it| !is_plain(it)).max_by_key(|run| run.len());
    let run =
        longest_run.filter(|run| run.len() > 1).map(|it| it.iter().take(MOST_HINTS).join(" "));
    match plain
        .chain(run)
        .map(|word| word_hint().call(vec![text.clone(), lit(word)]))
        .reduce(Expr::and)
    {
        Some(hints) => Ok(Transformed::yes(hints.and(expr))),
        None => Ok(Transformed::no(expr)),
    }
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct TextTest {
    name: &'static str,
    signature: Signature,
}

impl TextTest {
    fn named(name: &'static str) -> Arc<ScalarUDF> {
        let signature = Signature::string(2, Volatility::Immutable);
        Arc::new(ScalarUDF::from(Self { name, signature }))
    }
}

impl ScalarUDFImpl for TextTest {
    fn name(&self) -> &str {
        self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(DataType::Boolean)
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let [texts, phrases] = &ColumnarValue::values_to_arrays(&call.args)?[..] else {
            return internal_err!("{} takes two arguments", self.name);
        };
        let (texts, phrases) =
            (cast(texts, &DataType::Utf8View)?, cast(phrases, &DataType::Utf8View)?);
        let (mut last, mut lowered) = (("", Vec::<String>::new()), String::new());
        let rows = texts.as_string_view().iter().zip(phrases.as_string_view());
        let found = rows.map(|(text, phrase)| {
            let (text, phrase) = (text?, phrase?);
            if self.name == WORD_HINT {
                return Some(true);
            }
            if last.0 != phrase {
                last = (phrase, words(phrase));
            }
            let wanted = &last.1;
            // Most texts lack one of the words, which shows long before they are cut up.
            if text.is_ascii() {
                lowered.clear();
                lowered.push_str(text);
                lowered.make_ascii_lowercase();
                if !wanted.iter().all(|word| lowered.contains(word.as_str())) {
                    return Some(false);
                }
            }
            Some(!wanted.is_empty() && words(text).windows(wanted.len()).any(|run| run == wanted))
        });
        Ok(ColumnarValue::Array(Arc::new(found.collect::<BooleanArray>())))
    }
}
