//! The conditions in a path. Each is true, false, or unknown (`None`).

use std::cmp::Ordering;

use itertools::Itertools;

use super::evaluate::{Evaluation, Flow, Item, PathContext, Stop};
use super::syntax::{Predicate, STARTS_WITH};
use crate::json::number;
use crate::json::value::Kind;

type Truth = Option<bool>;

impl Evaluation<'_> {
    pub(super) fn test(&self, predicate: &Predicate, scope: PathContext) -> Flow<Truth> {
        match self.faulting_test(predicate, scope) {
            Err(Stop::Fault(_) | Stop::DivisionByZero) => Ok(None),
            other => other,
        }
    }

    fn faulting_test(&self, predicate: &Predicate, scope: PathContext) -> Flow<Truth> {
        match predicate {
            Predicate::Logic(a, sign, b) => {
                let (decisive, a) = (Some(*sign == "||"), self.test(a, scope)?);
                if a == decisive {
                    return Ok(a);
                }
                let b = self.test(b, scope)?;
                Ok(if b == decisive { b } else { a.and(b) })
            }
            Predicate::Not(operand) => Ok(self.test(operand, scope)?.map(|it| !it)),
            Predicate::IsUnknown(operand) => Ok(Some(self.test(operand, scope)?.is_none())),
            Predicate::Exists(node) => self.exists(node, scope).map(Some),
            Predicate::Comparison(a, sign, b) => {
                let a = self.operands(a, true, scope)?;
                let b = self.operands(b, *sign != STARTS_WITH, scope)?;
                self.any(a.iter().cartesian_product(&b).map(|(a, b)| {
                    self.resources.charge(a.item())?;
                    compare(a.item(), sign, b.item())
                }))
            }
            Predicate::LikeRegex { text, pattern, flags } => {
                self.any(self.operands(text, true, scope)?.iter().map(|it| {
                    let Some(text) = it.item().of_kind(Kind::String) else { return Ok(None) };
                    let mut matchers = self.resources.matchers.borrow_mut();
                    let matcher = matchers.get(pattern, matcher_flags(flags))?;
                    Ok(Some(matcher.is_match(&text.string()?)?))
                }))
            }
        }
    }

    /// Whether any is true. In strict mode, a single unknown makes the whole result unknown.
    fn any(&self, truths: impl Iterator<Item = Flow<Truth>>) -> Flow<Truth> {
        let (decisive, mut so_far) = ((!self.path.is_strict).then_some(true), Some(false));
        for truth in truths {
            match truth? {
                Some(false) => {}
                truth if truth == decisive => return Ok(truth),
                truth => so_far = truth,
            }
        }
        Ok(so_far)
    }
}

/// The flags of `like_regex`, as those of `regexp_like`.
pub(super) fn matcher_flags(flags: &str) -> &'static str {
    let ignoring_case = match (flags.contains('s'), flags.contains('m')) {
        _ if flags.contains('q') => "iq",
        (false, false) => "ip",
        (false, true) => "in",
        (true, false) => "is",
        (true, true) => "iw",
    };
    if flags.contains('i') { ignoring_case } else { &ignoring_case[1..] }
}

fn compare(a: Item, sign: &str, b: Item) -> Flow<Truth> {
    if sign == STARTS_WITH {
        let Some((a, b)) = a.of_kind(Kind::String).zip(b.of_kind(Kind::String)) else {
            return Ok(None);
        };
        return Ok(Some(a.string()?.starts_with(&*b.string()?)));
    }
    let order = match (a, b) {
        (Item::Moment(a), Item::Moment(b)) => a.compare(b)?,
        (Item::Json(a), Item::Json(b)) if a.kind() == b.kind() => match a.kind() {
            Kind::Array | Kind::Object => None,
            Kind::Number => Some(number::compare(a.text(), b.text())),
            _ => Some(a.string()?.cmp(&b.string()?)),
        },
        _ if a.of_kind(Kind::Null).or(b.of_kind(Kind::Null)).is_some() => {
            return Ok(Some(sign == "!="));
        }
        _ => None,
    };
    Ok(order.map(match sign {
        "==" => Ordering::is_eq,
        "!=" => Ordering::is_ne,
        "<" => Ordering::is_lt,
        "<=" => Ordering::is_le,
        ">" => Ordering::is_gt,
        _ => Ordering::is_ge,
    }))
}
