//! Reads a command's tokens one by one.

use datafusion::sql::sqlparser::dialect::PostgreSqlDialect;
use datafusion::sql::sqlparser::parser::ParserError;
use datafusion::sql::sqlparser::tokenizer::{Location, Token, TokenWithSpan, Tokenizer};
use tributary_sql::SqlState;

use super::Sql;
use crate::{Error, Result};

pub(super) struct Words<'a> {
    text: &'a str,
    tokens: Vec<TokenWithSpan>,
    next: usize,
}

/// The first word of a statement, found without reading the rest of it.
pub(super) fn first_word(mut text: &str) -> &str {
    let mut depth = 0;
    loop {
        text = text.trim_start();
        let mut letters = text.chars();
        text = match text.get(..2) {
            Some("/*") => {
                depth += 1;
                &text[2..]
            }
            Some("*/") if depth > 0 => {
                depth -= 1;
                &text[2..]
            }
            _ if depth > 0 && letters.next().is_some() => letters.as_str(),
            Some("--") => text.split_once('\n').map_or("", |it| it.1),
            _ => return text.split(|it: char| !it.is_ascii_alphabetic()).next().unwrap_or(""),
        };
    }
}

impl<'a> Words<'a> {
    pub(super) fn new(text: &'a str) -> Result<Self> {
        let tokens = Tokenizer::new(&PostgreSqlDialect {}, text).tokenize_with_location();
        let mut tokens = tokens.map_err(|it| tributary_sql::Error::from(ParserError::from(it)))?;
        tokens.retain(|it| !matches!(it.token, Token::Whitespace(_)));
        Ok(Self { text, tokens, next: 0 })
    }

    pub(super) fn peek(&self) -> Option<&Token> {
        self.tokens.get(self.next).map(|it| &it.token)
    }

    pub(super) fn remaining(&self) -> usize {
        self.tokens.len() - self.next
    }

    /// Takes these words, which are separated by spaces, if they all come next.
    pub(super) fn take(&mut self, words: &str) -> bool {
        let mut next = self.next;
        for word in words.split(' ') {
            match self.tokens.get(next).map(|it| &it.token) {
                Some(Token::Word(it))
                    if it.quote_style.is_none() && it.value.eq_ignore_ascii_case(word) => {}
                _ => return false,
            }
            next += 1;
        }
        self.next = next;
        true
    }

    pub(super) fn take_any<'w>(&mut self, choices: &[&'w str]) -> Option<&'w str> {
        choices.iter().copied().find(|it| self.take(it))
    }

    pub(super) fn take_token(&mut self, token: &Token) -> bool {
        let is_next = self.peek() == Some(token);
        self.next += usize::from(is_next);
        is_next
    }

    pub(super) fn expect(&mut self, words: &str) -> Result<()> {
        if self.take(words) { Ok(()) } else { Err(self.unexpected()) }
    }

    pub(super) fn expect_token(&mut self, token: &Token) -> Result<()> {
        if self.take_token(token) { Ok(()) } else { Err(self.unexpected()) }
    }

    pub(super) fn expect_end(&self) -> Result<()> {
        if self.remaining() == 0 { Ok(()) } else { Err(self.unexpected()) }
    }

    /// A name, in lower case unless it is quoted.
    pub(super) fn name(&mut self) -> Result<String> {
        let Some(Token::Word(word)) = self.peek() else { return Err(self.unexpected()) };
        let is_quoted = word.quote_style.is_some();
        let name = if is_quoted { word.value.clone() } else { word.value.to_lowercase() };
        self.next += 1;
        Ok(name)
    }

    pub(super) fn string(&mut self) -> Option<String> {
        let text = match self.peek()? {
            Token::SingleQuotedString(text) | Token::EscapedStringLiteral(text) => text.clone(),
            Token::DollarQuotedString(text) => text.value.clone(),
            _ => return None,
        };
        self.next += 1;
        Some(text)
    }

    /// A number, with its sign if it is negative.
    pub(super) fn number(&mut self) -> Option<String> {
        let signs = usize::from(matches!(self.peek()?, Token::Minus | Token::Plus));
        let Token::Number(digits, _) = &self.tokens.get(self.next + signs)?.token else {
            return None;
        };
        let number =
            format!("{}{digits}", if self.peek() == Some(&Token::Minus) { "-" } else { "" });
        self.next += signs + 1;
        Some(number)
    }

    /// A string, a number or a name.
    pub(super) fn value(&mut self) -> Result<String> {
        self.string().or_else(|| self.number()).map_or_else(|| self.name(), Ok)
    }

    /// One or more items, with commas between them.
    pub(super) fn list<T>(&mut self, item: impl Fn(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.take_token(&Token::Comma) {
            items.push(item(self)?);
        }
        Ok(items)
    }

    /// The text inside the brackets that come next, if they do.
    pub(super) fn bracketed(&mut self) -> Result<Option<Sql>> {
        if !self.take_token(&Token::LParen) {
            return Ok(None);
        }
        let (first, mut depth) = (self.next, 1);
        while depth > 0 {
            match self.peek().ok_or_else(|| self.unexpected())? {
                Token::LParen => depth += 1,
                Token::RParen => depth -= 1,
                _ => {}
            }
            self.next += 1;
        }
        Ok(Some(self.between(first, self.next - 1)))
    }

    /// The text of all that is left.
    pub(super) fn rest(&mut self) -> Result<Sql> {
        self.peek().ok_or_else(|| self.unexpected())?;
        let first = std::mem::replace(&mut self.next, self.tokens.len());
        Ok(self.between(first, self.next))
    }

    fn between(&self, first: usize, end: usize) -> Sql {
        let offset = |at: usize| {
            self.tokens.get(at).map_or(self.text.len(), |it| self.offset(it.span.start))
        };
        let (start, end) = (offset(first), offset(end));
        Sql { text: self.text[start..end].to_owned(), offset: self.text[..start].chars().count() }
    }

    /// In bytes.
    fn offset(&self, location: Location) -> usize {
        let lines = self.text.split_inclusive('\n').take(location.line.saturating_sub(1) as usize);
        let line = lines.map(str::len).sum::<usize>();
        let letters = self.text[line..].chars().take(location.column.saturating_sub(1) as usize);
        line + letters.map(char::len_utf8).sum::<usize>()
    }

    pub(super) fn unexpected(&self) -> Error {
        let next = self.tokens.get(self.next);
        let message = match next {
            Some(it) => format!("syntax error at or near \"{:.100}\"", it.token.to_string()),
            None => "syntax error at end of input".to_owned(),
        };
        let position = next.map(|it| it.span.start).or(self.tokens.last().map(|it| it.span.end));
        tributary_sql::Error {
            position,
            ..tributary_sql::Error::new(SqlState::SyntaxError, message)
        }
        .into()
    }
}
