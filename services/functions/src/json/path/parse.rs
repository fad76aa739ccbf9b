//! The grammar of a path.

use datafusion::common::{DataFusionError, Result, not_impl_err};

use super::predicate::matcher_flags;
use super::syntax::{
    COMPARISON, LAST_LEVEL, METHODS, Node, Path, Predicate, SIGNED, STARTS_WITH, Start, Step,
    precedence,
};
use super::tokens::{Token, invalid, tokenize};
use crate::json::string::quoted;
use crate::pattern::{Matchers, Need};

pub(super) fn parse(text: &str) -> Result<Path> {
    let mut tokens = tokenize(text)?;
    tokens.reverse();
    let mut parser = Parser { tokens, filters: 0, subscripts: 0 };
    let is_strict = !parser.eat("lax") && parser.eat("strict");
    let node = parser.node(0)?;
    if parser.tokens.is_empty() { Ok(Path { is_strict, node }) } else { Err(parser.unexpected()) }
}

struct Parser {
    /// In reverse order, so that the next token is last.
    tokens: Vec<Token>,
    /// How many filters, and how many subscripts, are open.
    filters: usize,
    subscripts: usize,
}

impl From<Start> for Node {
    fn from(start: Start) -> Self {
        Self { start, steps: Vec::new() }
    }
}

impl From<Predicate> for Node {
    fn from(predicate: Predicate) -> Self {
        Start::Predicate(predicate.into()).into()
    }
}

impl Node {
    fn predicate(self) -> Result<Box<Predicate>> {
        match self.start {
            Start::Predicate(predicate) if self.steps.is_empty() => Ok(predicate),
            _ => Err(invalid("a value stands where a condition is expected")),
        }
    }

    fn value(self) -> Result<Self> {
        if matches!(self.start, Start::Predicate(_)) && self.steps.is_empty() {
            return Err(invalid("a condition stands where a value is expected"));
        }
        Ok(self)
    }

    /// A sign becomes part of the number that it precedes.
    fn signed(self, sign: &'static str) -> Self {
        match &self.start {
            Start::Literal(number)
                if self.steps.is_empty() && number.ends_with(|it: char| it.is_ascii_digit()) =>
            {
                Start::Literal(super::arithmetic::signed(sign, number)).into()
            }
            _ => Start::Signed(sign, self.into()).into(),
        }
    }
}

impl Parser {
    /// Takes a sign or a keyword, if it is next.
    fn eat(&mut self, wanted: &str) -> bool {
        let found = self.tokens.pop_if(|token| match token {
            Token::Sign(sign) => *sign == wanted,
            Token::Word(word) => word.eq_ignore_ascii_case(wanted),
            _ => false,
        });
        found.is_some()
    }

    fn require(&mut self, wanted: &str) -> Result<()> {
        if self.eat(wanted) { Ok(()) } else { Err(self.unexpected()) }
    }

    /// Takes the next token, which `read` must accept.
    fn take<T>(&mut self, read: impl FnOnce(&Token) -> Option<T>) -> Result<T> {
        let value = self.tokens.last().and_then(read).ok_or_else(|| self.unexpected())?;
        self.tokens.pop();
        Ok(value)
    }

    fn string(&mut self) -> Result<String> {
        self.take(|it| if let Token::String(text) = it { Some(text.clone()) } else { None })
    }

    fn unexpected(&self) -> DataFusionError {
        let text: &str = match self.tokens.last() {
            None => return invalid("it ends too soon"),
            Some(Token::Sign(sign)) => sign,
            Some(Token::Word(it) | Token::String(it) | Token::Variable(it) | Token::Number(it)) => {
                it
            }
        };
        invalid(format_args!("syntax error at {text:?}"))
    }

    /// Operands, and the operators between them that bind more tightly than `above`.
    fn node(&mut self, above: u8) -> Result<Node> {
        let mut left = self.operand()?;
        loop {
            left = match self.tokens.last() {
                Some(&Token::Sign(sign)) if let Some(own) = precedence(sign) => {
                    if own <= above {
                        return Ok(left);
                    }
                    self.tokens.pop();
                    infix(left, sign, own, self.node(own)?)?
                }
                _ if above >= COMPARISON => return Ok(left),
                _ => {
                    if self.eat("starts") {
                        self.starts_with(left.value()?)?.into()
                    } else if self.eat("like_regex") {
                        self.like_regex(left.value()?)?.into()
                    } else {
                        return Ok(left);
                    }
                }
            };
        }
    }

    fn starts_with(&mut self, text: Node) -> Result<Predicate> {
        self.require("with")?;
        let prefix = self.take(|token| match token {
            Token::String(text) => Some(Start::Literal(quoted(text))),
            Token::Variable(name) => Some(Start::Variable(name.clone())),
            _ => None,
        })?;
        Ok(Predicate::Comparison(text, STARTS_WITH, prefix.into()))
    }

    fn like_regex(&mut self, text: Node) -> Result<Predicate> {
        const FLAGS: &str = "ismxq";
        let pattern = self.string()?;
        let written = if self.eat("flag") { self.string()? } else { String::new() };
        if let Some(unknown) = written.chars().find(|it| !FLAGS.contains(*it)) {
            return Err(invalid(format_args!("like_regex has no flag {unknown}")));
        }
        let flags: String = FLAGS.chars().filter(|it| written.contains(*it)).collect();
        if flags.ends_with('x') {
            return not_impl_err!("the flag x of like_regex");
        }
        Matchers::new(Need::WhetherItMatches).get(&pattern, matcher_flags(&flags))?;
        Ok(Predicate::LikeRegex { text, pattern, flags })
    }

    fn operand(&mut self) -> Result<Node> {
        if let Some(sign) = ["+", "-"].into_iter().find(|it| self.eat(it)) {
            return Ok(self.node(SIGNED)?.value()?.signed(sign));
        }
        let is_negated = self.eat("!");
        let mut node = if self.eat("exists") {
            let exists = Predicate::Exists(self.bracketed()?.value()?);
            return Ok(if is_negated { Predicate::Not(exists.into()) } else { exists }.into());
        } else if is_negated {
            return Ok(Predicate::Not(self.bracketed()?.predicate()?).into());
        } else if self.tokens.last() == Some(&Token::Sign("(")) {
            let inner = self.bracketed()?;
            if self.eat("is") {
                self.require("unknown")?;
                return Ok(Predicate::IsUnknown(inner.predicate()?).into());
            }
            inner
        } else {
            self.start()?.into()
        };
        while let Some(step) = self.step()? {
            node.steps.push(step);
        }
        Ok(node)
    }

    fn bracketed(&mut self) -> Result<Node> {
        self.require("(")?;
        let node = self.node(0)?;
        self.require(")").map(|()| node)
    }

    fn start(&mut self) -> Result<Start> {
        let start = self.take(|token| {
            Some(match token {
                Token::Sign("$") => Start::Root,
                Token::Sign("@") => Start::Current,
                Token::Word(word) if word.eq_ignore_ascii_case("last") => Start::Last,
                Token::Word(word) if ["null", "true", "false"].contains(&word.as_str()) => {
                    Start::Literal(word.clone())
                }
                Token::Number(number) => Start::Literal(number.clone()),
                Token::String(text) => Start::Literal(quoted(text)),
                Token::Variable(name) => Start::Variable(name.clone()),
                _ => return None,
            })
        })?;
        match start {
            Start::Current if self.filters == 0 => Err(invalid("@ stands outside a filter")),
            Start::Last if self.subscripts == 0 => Err(invalid("last stands outside a subscript")),
            _ => Ok(start),
        }
    }

    fn step(&mut self) -> Result<Option<Step>> {
        let step = if self.eat(".") {
            self.member()?
        } else if self.eat("[") {
            let step = if self.eat("*") { Step::AnyElement } else { self.subscripts()? };
            self.require("]").map(|()| step)?
        } else if self.eat("?") {
            self.filters += 1;
            let predicate = self.bracketed()?.predicate()?;
            self.filters -= 1;
            Step::Filter(*predicate)
        } else {
            return Ok(None);
        };
        Ok(Some(step))
    }

    fn subscripts(&mut self) -> Result<Step> {
        let mut subscripts = Vec::new();
        self.subscripts += 1;
        while subscripts.is_empty() || self.eat(",") {
            let from = self.node(0)?.value()?;
            let to = self.eat("to").then(|| self.node(0)?.value()).transpose()?;
            subscripts.push((from, to));
        }
        self.subscripts -= 1;
        Ok(Step::Subscripts(subscripts))
    }

    /// What follows a dot.
    fn member(&mut self) -> Result<Step> {
        if self.eat("*") {
            return Ok(Step::AnyKey);
        }
        if self.eat("**") {
            if !self.eat("{") {
                return Ok(Step::Descendants(0, LAST_LEVEL));
            }
            let from = self.level()?;
            let to = if self.eat("to") { self.level()? } else { from };
            return self.require("}").map(|()| Step::Descendants(from, to));
        }
        let Some(Token::Word(name)) = self.tokens.pop_if(|it| matches!(it, Token::Word(_))) else {
            return self.string().map(Step::Key);
        };
        if !self.eat("(") {
            return Ok(Step::Key(name));
        }
        let step = match METHODS.iter().find(|it| name.eq_ignore_ascii_case(it.0)) {
            Some((_, method)) => Step::Method(*method),
            None if name.eq_ignore_ascii_case("datetime") => Step::Datetime(self.string().ok()),
            None => return not_impl_err!("the method {name}() in a JSON path"),
        };
        self.require(")").map(|()| step)
    }

    fn level(&mut self) -> Result<u32> {
        if self.eat("last") {
            return Ok(LAST_LEVEL);
        }
        self.take(|it| if let Token::Number(number) = it { number.parse().ok() } else { None })
    }
}

fn infix(left: Node, sign: &'static str, precedence: u8, right: Node) -> Result<Node> {
    Ok(match precedence {
        ..COMPARISON => Predicate::Logic(left.predicate()?, sign, right.predicate()?).into(),
        COMPARISON => Predicate::Comparison(left.value()?, sign, right.value()?).into(),
        _ => Start::Arithmetic(left.value()?.into(), sign, right.value()?.into()).into(),
    })
}
