//! Pattern matching: the `regexp_*` functions, and the patterns of `LIKE` and `SIMILAR TO`.

mod bracket;
mod escape;
mod like;
mod matcher;
mod options;
mod regexp;
mod sql;
mod stoppable;
mod translate;

use datafusion::arrow::datatypes::DataType::{self, Boolean, Int64, Utf8};
use datafusion::functions::{regex, unicode};
use datafusion::logical_expr::Operator;

use crate::function::Function;
use crate::function::Returns::{AsReplaced, Of};
use crate::parameter::{INTEGER, TEXT};

pub(crate) use like::{is_long_pattern, matches_like};
pub(crate) use matcher::{Matchers, Need};
pub(crate) use regexp::like as regexp_like;

pub(crate) fn functions() -> Vec<Function> {
    vec![
        Function::replacing(regex::regexp_like()).overloads(
            2,
            &[TEXT, TEXT, TEXT],
            Boolean,
            regexp::like,
        ),
        Function::replacing(regex::regexp_match()).overloads(
            2,
            &[TEXT, TEXT, TEXT],
            AsReplaced,
            regexp::groups,
        ),
        Function::replacing(regex::regexp_count()).overloads(
            2,
            &[TEXT, TEXT, INTEGER, TEXT],
            Int64,
            regexp::count,
        ),
        Function::replacing(regex::regexp_instr()).overloads(
            2,
            &[TEXT, TEXT, INTEGER, INTEGER, INTEGER, TEXT, INTEGER],
            Int64,
            regexp::instr,
        ),
        Function::replacing(regex::regexp_replace())
            .overloads(3, &[TEXT, TEXT, TEXT, TEXT], AsReplaced, regexp::replace)
            .overloads(4, &[TEXT, TEXT, TEXT, INTEGER, INTEGER, TEXT], Utf8, regexp::replace_nth),
        Function::new("regexp_match_all").overloads(
            2,
            &[TEXT, TEXT, TEXT],
            DataType::new_list(DataType::new_list(Utf8, true), true),
            regexp::all_groups,
        ),
        Function::new("regexp_substr").overloads(
            2,
            &[TEXT, TEXT, INTEGER, INTEGER, TEXT, INTEGER],
            Utf8,
            regexp::substr,
        ),
        Function::new("regexp_split_to_array").overloads(
            2,
            &[TEXT, TEXT, TEXT],
            DataType::new_list(Utf8, true),
            regexp::split,
        ),
        Function::replacing(unicode::substr()).overloads(
            2,
            &[TEXT, TEXT, TEXT],
            Of(|it| it[0].clone()),
            regexp::substring,
        ),
        Function::new("matches_like").overload(&[TEXT, TEXT], Boolean, matches_like),
        Function::new("like_escape").overload(&[TEXT, TEXT], Utf8, sql::like_escape),
        Function::new("similar_to_regexp").overloads(
            1,
            &[TEXT, TEXT],
            Utf8,
            sql::similar_to_regexp,
        ),
    ]
}

/// For `~` and its kin, the flags to match with and whether the outcome is negated.
pub(crate) fn regex_operator(operator: Operator) -> Option<(&'static str, bool)> {
    match operator {
        Operator::RegexMatch => Some(("", false)),
        Operator::RegexIMatch => Some(("i", false)),
        Operator::RegexNotMatch => Some(("", true)),
        Operator::RegexNotIMatch => Some(("i", true)),
        _ => None,
    }
}
