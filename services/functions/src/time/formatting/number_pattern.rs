//! PostgreSQL's patterns for numbers, such as `FM999,990.00`, in the locale C.

use datafusion::common::{Result, exec_err};

use super::{check_length, take_keyword, take_literal};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Item {
    /// `9`
    Digit,
    /// `0`, which also shows as a leading or trailing zero.
    Zero,
    Point,
    Comma,
    /// `L`. This locale's symbol is a space.
    Currency,
    /// `MI`
    Minus,
    /// `PL`
    Plus,
    /// `SG`
    Sign,
    /// `S`, which is written next to the digits.
    AnchoredSign,
    /// `PR`
    Brackets,
    /// `FM`
    Fill,
    /// `V`, which multiplies by ten for each digit after it.
    Shift,
    /// `EEEE`
    Exponent,
    /// `RN`
    Roman {
        is_upper: bool,
    },
    Ordinal {
        is_upper: bool,
    },
    Literal(char),
}

const KEYWORDS: [(&str, Item); 15] = [
    ("EEEE", Item::Exponent),
    ("V", Item::Shift),
    ("9", Item::Digit),
    ("0", Item::Zero),
    (".", Item::Point),
    ("D", Item::Point),
    (",", Item::Comma),
    ("G", Item::Comma),
    ("L", Item::Currency),
    ("MI", Item::Minus),
    ("PL", Item::Plus),
    ("SG", Item::Sign),
    ("S", Item::AnchoredSign),
    ("PR", Item::Brackets),
    ("FM", Item::Fill),
];
/// PostgreSQL accepts these, and does nothing with them.
const IGNORED: [&str; 3] = ["SP", "B", "C"];

/// How a sign is shown next to the digits.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Signing {
    /// A minus, or a space.
    Default,
    Before,
    After,
    Brackets,
    /// `MI` or `SG` shows it in a place of its own.
    Apart,
}

#[derive(Debug)]
pub(super) struct Pattern {
    pub(super) items: Vec<Item>,
    /// How many digits there are before the point, and after it.
    pub(super) whole: usize,
    pub(super) places: usize,
    /// How many of the whole digits follow `V`.
    pub(super) shift: usize,
    pub(super) fills: bool,
    pub(super) signing: Signing,
}

impl Item {
    pub(super) fn is_digit(self) -> bool {
        matches!(self, Self::Digit | Self::Zero)
    }
}

impl Pattern {
    pub(super) fn parse(written: &str) -> Result<Self> {
        let items = items(written)?;
        let count = |wanted: Item| items.iter().filter(|&&it| it == wanted).count();
        let position = |wanted: Item| items.iter().position(|&it| it == wanted);
        let digits = |part: &[Item]| part.iter().filter(|it| it.is_digit()).count();
        let point = position(Item::Point).unwrap_or(items.len());
        let (whole, places) = (digits(&items[..point]), digits(&items[point..]));
        let is_apart = count(Item::Minus) + count(Item::Sign) > 0;
        let ways = count(Item::AnchoredSign)
            + count(Item::Brackets)
            + usize::from(is_apart || count(Item::Plus) > 0);
        let shifted = &items[position(Item::Shift).unwrap_or(items.len())..];
        let is_roman = items.iter().any(|it| matches!(it, Item::Roman { .. }));
        let has_only = |test: fn(&Item) -> bool| {
            items.iter().all(|it| test(it) || matches!(it, Item::Literal(_)))
        };
        let fault = match position(Item::Brackets) {
            _ if count(Item::Point) > 1 => Some("has two decimal points"),
            _ if is_roman => (!has_only(|it| matches!(it, Item::Roman { .. } | Item::Fill)))
                .then_some("has more than FM beside RN"),
            _ if count(Item::Exponent) > 0 => {
                let fits =
                    has_only(|it| it.is_digit() || matches!(it, Item::Point | Item::Exponent));
                let last = items.iter().rfind(|it| !matches!(it, Item::Literal(_)));
                (!fits || count(Item::Exponent) > 1 || last != Some(&Item::Exponent)).then_some(
                    "must have only digits and a point before EEEE, and nothing after it",
                )
            }
            _ if count(Item::Point) == 1 && places == 0 && ways > 0 => {
                Some("has a sign, but no digit after its point")
            }
            _ if !shifted.is_empty()
                && (count(Item::Point) + count(Item::AnchoredSign) > 0
                    || shifted.contains(&Item::Zero)) =>
            {
                Some("has V with a point, with S, or before a 0")
            }
            _ if whole + places == 0 && !items.is_empty() => Some("has no digits"),
            _ if ways > 1 => Some("shows the sign in two ways"),
            Some(at) if digits(&items[at..]) > 0 => Some("has digits after PR"),
            _ => None,
        };
        if let Some(fault) = fault {
            return exec_err!("the pattern '{written}' {fault}");
        }
        let signing = match position(Item::AnchoredSign) {
            Some(at) if digits(&items[..at]) < whole => Signing::Before,
            Some(_) => Signing::After,
            None if is_apart => Signing::Apart,
            None if count(Item::Brackets) > 0 => Signing::Brackets,
            None => Signing::Default,
        };
        Ok(Self {
            whole,
            places,
            shift: digits(shifted),
            fills: count(Item::Fill) > 0,
            signing,
            items,
        })
    }
}

fn items(mut pattern: &str) -> Result<Vec<Item>> {
    check_length(pattern)?;
    let mut items = Vec::new();
    while !pattern.is_empty() {
        let is_upper = pattern.starts_with(['T', 'R']);
        if IGNORED.iter().any(|it| take_keyword(&mut pattern, it)) {
            continue;
        }
        if take_keyword(&mut pattern, "RN") {
            items.push(Item::Roman { is_upper });
        } else if take_keyword(&mut pattern, "TH") {
            items.push(Item::Ordinal { is_upper });
        } else if let Some((_, item)) = KEYWORDS.iter().find(|it| take_keyword(&mut pattern, it.0))
        {
            items.push(*item);
        } else {
            take_literal(&mut pattern, |it| items.push(Item::Literal(it)));
        }
    }
    Ok(items)
}
