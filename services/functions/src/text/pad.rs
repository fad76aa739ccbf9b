//! `lpad` and `rpad`. DataFusion's versions panic on some negative lengths, and have no size limit.

use datafusion::arrow::array::ArrayRef;
use datafusion::common::Result;
use datafusion::functions::unicode::{lpad, rpad};

use crate::call::Call;
use crate::function::Function;
use crate::function::Returns::AsReplaced;
use crate::parameter::{INTEGER, TEXT};

pub(super) fn functions() -> Vec<Function> {
    let parameters = [TEXT, INTEGER, TEXT];
    vec![
        Function::replacing(lpad()).overloads(2, &parameters, AsReplaced, |call| pad(call, true)),
        Function::replacing(rpad()).overloads(2, &parameters, AsReplaced, |call| pad(call, false)),
    ]
}

fn pad(call: &Call, is_left: bool) -> Result<ArrayRef> {
    let (texts, lengths, fills) = (call.texts(0)?, call.integers(1)?, call.texts_or(2, " ")?);
    call.write_rows(|row, output| {
        let (text, length) = (texts.at(row), lengths.at(row).max(0) as usize);
        let text = text.char_indices().nth(length).map_or(text, |(end, _)| &text[..end]);
        let (before, after) = if is_left { ("", text) } else { (text, "") };
        output.push(before)?;
        output.push_cycle(fills.at(row), length - text.chars().count())?;
        output.push(after)
    })
}
