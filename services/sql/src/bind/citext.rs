//! The functions and operators that ignore letter case in a `citext`. Each becomes a call on text:
//!
//! Before: `email ~ '^a'`, `replace(email, 'a', 'b')`
//! After: `regexp_like(email, '^a', 'i')`, `regexp_replace(email, 'a', 'b', 'giq')`

use datafusion::logical_expr::{Expr, Operator, lit};
use itertools::Itertools;
use tributary_functions::text_type::TextType;

use super::Binder;
use super::text_type::is_adaptable;
use crate::Result;

const FUNCTIONS: [&str; 8] = [
    "regexp_match",
    "regexp_match_all",
    "regexp_replace",
    "regexp_split_to_array",
    "replace",
    "split_part",
    "strpos",
    "translate",
];

impl Binder<'_, '_> {
    pub(super) fn is_citext(&self, value: &Expr) -> Result<bool> {
        Ok(TextType::of(&self.type_of(value)?).is_some_and(|it| it.name() == "citext"))
    }

    /// The case-insensitive form of an operator or function, if it has one for these operands.
    pub(super) fn citext_call(&mut self, written: &str, operands: &[Expr]) -> Result<Option<Expr>> {
        if !self.ignores_case(written, &operands.iter().collect_vec())? {
            return Ok(None);
        }
        let mut texts: Vec<_> = operands.iter().map(|it| self.as_text(it.clone())).try_collect()?;
        let flags_at = if written == "regexp_replace" { 3 } else { 2 };
        Ok(Some(match (written, texts.clone().as_slice()) {
            ("~" | "!~" | "regexp_like", [text, pattern]) => {
                let matches =
                    self.call("regexp_like", vec![text.clone(), pattern.clone(), lit("i")])?;
                if written == "!~" { !matches } else { matches }
            }
            ("strpos", [_, _]) => {
                let small =
                    texts.into_iter().map(|it| self.call("lower", vec![it])).try_collect()?;
                self.call("strpos", small)?
            }
            ("replace", [_, _, _]) => {
                texts.push(lit("giq"));
                self.call("regexp_replace", texts)?
            }
            // Unlike the text version, the `citext` version finds nothing at a negative position.
            ("split_part", [text, delimiter, position]) => {
                let parts = vec![text.clone(), delimiter.clone(), lit("iq")];
                let parts = self.call("regexp_split_to_array", parts)?;
                let position = self.call("greatest", vec![position.clone(), lit(0_i64)])?;
                self.call("array_element", vec![parts, position])?
            }
            ("translate", [text, from, to]) => {
                ["lower", "upper"].into_iter().try_fold(text.clone(), |text, case| {
                    let (from, to) = (self.repeated(from)?, self.repeated(to)?);
                    let from = self.call(case, vec![from])?;
                    self.call("translate", vec![text, from, to])
                })?
            }
            // A later flag overrules an earlier one.
            (_, all) if written.starts_with("regexp_") && all.len() >= flags_at => {
                let flags = match texts.split_off(flags_at).as_slice() {
                    [] => lit("i"),
                    [own] if is_adaptable(own) || self.type_of(own)?.is_string() => {
                        self.binary(lit("i"), Operator::StringConcat, own.clone())?
                    }
                    _ => return Ok(None),
                };
                texts.push(flags);
                self.call(written, texts)?
            }
            _ => return Ok(None),
        }))
    }

    /// An operator ignores case if its left operand is a `citext`. A function does so only if it
    /// has a `citext` argument and no plain text argument.
    pub(super) fn ignores_case(&self, written: &str, operands: &[&Expr]) -> Result<bool> {
        let [text, pattern, ..] = operands else { return Ok(false) };
        let is_operator = match (written, pattern) {
            ("regexp_like", Expr::ScalarFunction(it)) if it.name() == "similar_to_regexp" => true,
            ("~" | "!~", _) => true,
            _ if FUNCTIONS.contains(&written) => false,
            _ => return Ok(false),
        };
        let (mut has_citext, mut has_text) = (false, false);
        for operand in operands.iter().take(if written == "replace" { 3 } else { 2 }) {
            let is_citext = self.is_citext(operand)?;
            has_citext |= is_citext;
            has_text |= !is_citext && !is_adaptable(operand);
        }
        Ok(has_citext && !has_text || is_operator && self.is_citext(text)?)
    }
}
