//! A parsed path, and how PostgreSQL prints it.

use crate::json::string::quote;

pub(super) struct Path {
    pub(super) is_strict: bool,
    pub(super) node: Node,
}

/// Gives a sequence of items: those of `start`, each taken through the steps.
pub(super) struct Node {
    pub(super) start: Start,
    pub(super) steps: Vec<Step>,
}

pub(super) enum Start {
    /// `$`
    Root,
    /// `@`, the item that a filter tests.
    Current,
    /// The last index of the array that is being subscripted.
    Last,
    Variable(String),
    /// A scalar, as `jsonb` prints it.
    Literal(String),
    Signed(&'static str, Box<Node>),
    Arithmetic(Box<Node>, &'static str, Box<Node>),
    Predicate(Box<Predicate>),
}

pub(super) enum Step {
    Key(String),
    /// `.*`
    AnyKey,
    /// `[*]`
    AnyElement,
    /// Each is an index, or the two ends of a range.
    Subscripts(Vec<(Node, Option<Node>)>),
    /// `.**`, with the first level and the last.
    Descendants(u32, u32),
    Filter(Predicate),
    Method(Method),
    /// `.datetime()`, with its template.
    Datetime(Option<String>),
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Method {
    Abs,
    Ceiling,
    Double,
    Floor,
    KeyValue,
    Size,
    Type,
}

pub(super) const METHODS: [(&str, Method); 7] = [
    ("abs", Method::Abs),
    ("ceiling", Method::Ceiling),
    ("double", Method::Double),
    ("floor", Method::Floor),
    ("keyvalue", Method::KeyValue),
    ("size", Method::Size),
    ("type", Method::Type),
];

/// The level that is written `last`.
pub(super) const LAST_LEVEL: u32 = u32::MAX;

/// True, false or unknown.
pub(super) enum Predicate {
    /// `&&` or `||`.
    Logic(Box<Predicate>, &'static str, Box<Predicate>),
    Not(Box<Predicate>),
    IsUnknown(Box<Predicate>),
    Exists(Node),
    /// A comparison, or [`STARTS_WITH`].
    Comparison(Node, &'static str, Node),
    LikeRegex {
        text: Node,
        pattern: String,
        flags: String,
    },
}

pub(super) const STARTS_WITH: &str = "starts with";

/// How tightly an infix operator binds.
pub(super) fn precedence(sign: &str) -> Option<u8> {
    Some(match sign {
        "||" => 1,
        "&&" => 2,
        "==" | "!=" | "<" | "<=" | ">" | ">=" | STARTS_WITH => COMPARISON,
        "+" | "-" => 4,
        "*" | "/" | "%" => 5,
        _ => return None,
    })
}

pub(super) const COMPARISON: u8 = 3;
pub(super) const SIGNED: u8 = 6;

/// The minimum precedence that needs no brackets, in positions that are not an operator's operand.
const ANY_OPERATOR: u8 = 0;
const NO_OPERATOR: u8 = u8::MAX;

impl Path {
    pub(super) fn write(&self, out: &mut String) {
        out.push_str(if self.is_strict { "strict " } else { "" });
        self.node.write(NO_OPERATOR, out);
    }
}

fn bracketed(is_needed: bool, out: &mut String, write: impl FnOnce(&mut String)) {
    out.extend(is_needed.then_some('('));
    write(out);
    out.extend(is_needed.then_some(')'));
}

type WriteOperand<T> = fn(&T, u8, &mut String);

fn infix<T>(operands: [&T; 2], sign: &str, least: u8, out: &mut String, write: WriteOperand<T>) {
    let own = precedence(sign).unwrap_or_default();
    bracketed(own < least, out, |out| {
        write(operands[0], own + 1, out);
        out.extend([" ", sign, " "]);
        write(operands[1], own + 1, out);
    });
}

impl Node {
    fn write(&self, least: u8, out: &mut String) {
        let least = if self.steps.is_empty() { least } else { NO_OPERATOR };
        match &self.start {
            Start::Root => out.push('$'),
            Start::Current => out.push('@'),
            Start::Last => out.push_str("last"),
            Start::Variable(name) => {
                out.push('$');
                quote(name, out);
            }
            Start::Literal(text) => {
                let is_number = text.ends_with(|it: char| it.is_ascii_digit());
                bracketed(is_number && !self.steps.is_empty(), out, |out| out.push_str(text));
            }
            Start::Signed(sign, operand) => bracketed(SIGNED < least, out, |out| {
                out.push_str(sign);
                operand.write(SIGNED + 1, out);
            }),
            Start::Arithmetic(a, sign, b) => infix([&**a, b], sign, least, out, Self::write),
            Start::Predicate(it) if self.steps.is_empty() => it.write(least, out),
            Start::Predicate(it) => bracketed(true, out, |out| it.write(ANY_OPERATOR, out)),
        }
        self.steps.iter().for_each(|it| it.write(out));
    }
}

impl Step {
    fn write(&self, out: &mut String) {
        let level = |it: u32| if it == LAST_LEVEL { "last".to_owned() } else { it.to_string() };
        match self {
            Self::Key(key) => {
                out.push('.');
                quote(key, out);
            }
            Self::AnyKey => out.push_str(".*"),
            Self::AnyElement => out.push_str("[*]"),
            Self::Subscripts(subscripts) => {
                for (position, (from, to)) in subscripts.iter().enumerate() {
                    out.push(if position == 0 { '[' } else { ',' });
                    from.write(ANY_OPERATOR, out);
                    if let Some(to) = to {
                        out.push_str(" to ");
                        to.write(ANY_OPERATOR, out);
                    }
                }
                out.push(']');
            }
            Self::Descendants(0, LAST_LEVEL) => out.push_str(".**"),
            Self::Descendants(from, to) if from == to => out.extend([".**{", &level(*to), "}"]),
            Self::Descendants(from, to) => {
                out.extend([".**{", &level(*from), " to ", &level(*to), "}"]);
            }
            Self::Filter(predicate) => {
                out.push('?');
                bracketed(true, out, |out| predicate.write(ANY_OPERATOR, out));
            }
            Self::Method(method) => {
                out.extend(METHODS.iter().filter(|it| it.1 == *method).flat_map(|it| [".", it.0]));
                out.push_str("()");
            }
            Self::Datetime(template) => {
                out.push_str(".datetime");
                bracketed(true, out, |out| template.iter().for_each(|it| quote(it, out)));
            }
        }
    }
}

impl Predicate {
    fn write(&self, least: u8, out: &mut String) {
        match self {
            Self::Logic(a, sign, b) => infix([&**a, b], sign, least, out, Self::write),
            Self::Comparison(a, sign, b) => infix([a, b], sign, least, out, Node::write),
            Self::Not(operand) => {
                out.push('!');
                bracketed(true, out, |out| operand.write(ANY_OPERATOR, out));
            }
            Self::IsUnknown(operand) => {
                bracketed(true, out, |out| operand.write(ANY_OPERATOR, out));
                out.push_str(" is unknown");
            }
            Self::Exists(node) => {
                out.push_str("exists ");
                bracketed(true, out, |out| node.write(ANY_OPERATOR, out));
            }
            Self::LikeRegex { text, pattern, flags } => {
                bracketed(least == NO_OPERATOR, out, |out| {
                    text.write(NO_OPERATOR, out);
                    out.push_str(" like_regex ");
                    quote(pattern, out);
                    if !flags.is_empty() {
                        out.push_str(" flag ");
                        quote(flags, out);
                    }
                });
            }
        }
    }
}
