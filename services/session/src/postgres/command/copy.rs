//! `COPY … TO STDOUT`.

use datafusion::sql::sqlparser::tokenizer::Token;

use super::words::Words;
use super::{Command, Sql};
use crate::postgres::variable_table::Variable;
use crate::{Error, Result};

#[derive(Clone, Copy, PartialEq)]
pub enum CopyFormat {
    Text,
    Csv,
    Binary,
}

pub struct CopyOptions {
    pub format: CopyFormat,
    pub has_header: bool,
    pub delimiter: u8,
    pub null: String,
    pub quote: u8,
    pub escape: u8,
    /// The columns that CSV always quotes. `None` stands for all.
    pub force_quote: Option<Vec<String>>,
}

/// The options as they were written.
#[derive(Default)]
struct Given {
    format: Option<String>,
    header: Option<String>,
    delimiter: Option<String>,
    null: Option<String>,
    quote: Option<String>,
    escape: Option<String>,
    force_quote: Option<Option<Vec<String>>>,
}

/// A `COPY` that writes, to a table or to a file, is left to be refused as other writes are.
pub(super) fn copy(words: &mut Words) -> Result<Option<Command>> {
    let mut given = Given::default();
    if words.take("binary") {
        given.format = Some("binary".into());
    }
    let query = match words.bracketed()? {
        Some(query) => query.of_query()?,
        None => whole_table(words)?,
    };
    if !words.take("to stdout") {
        return Ok(None);
    }
    words.take("with");
    let is_list = words.take_token(&Token::LParen);
    while !matches!(words.peek(), None | Some(Token::RParen)) {
        given.read(words, is_list)?;
        words.take_token(&Token::Comma);
    }
    if is_list {
        words.expect_token(&Token::RParen)?;
    }
    Ok(Some(Command::Copy { query, options: given.checked()? }))
}

fn whole_table(words: &mut Words) -> Result<Sql> {
    let part = |words: &mut Words| {
        let is_quoted = matches!(words.peek(), Some(Token::Word(it)) if it.quote_style.is_some());
        let name = words.name()?;
        Ok::<_, Error>(if is_quoted { format!("\"{}\"", name.replace('"', "\"\"")) } else { name })
    };
    let mut table = part(words)?;
    while words.take_token(&Token::Period) {
        table = format!("{table}.{}", part(words)?);
    }
    let mut columns = "*".to_owned();
    if words.take_token(&Token::LParen) {
        columns = words.list(part)?.join(", ");
        words.expect_token(&Token::RParen)?;
    }
    Ok(Sql { text: format!("SELECT {columns} FROM {table}"), offset: 0 })
}

impl Given {
    /// Reads one option. Outside a list in brackets, it has the syntax of before PostgreSQL 9.
    fn read(&mut self, words: &mut Words, is_list: bool) -> Result<()> {
        if words.take_any(&["force_quote", "force quote"]).is_some() {
            let is_bracketed = words.take_token(&Token::LParen);
            let is_all = words.take_token(&Token::Mul);
            self.force_quote = Some(if is_all { None } else { Some(words.list(Words::name)?) });
            return if is_bracketed { words.expect_token(&Token::RParen) } else { Ok(()) };
        }
        let name = words.name()?;
        let has_value = is_list && !matches!(words.peek(), Some(Token::Comma | Token::RParen));
        let option = match name.as_str() {
            "binary" | "csv" if !is_list => {
                self.format = Some(name);
                return Ok(());
            }
            "header" if !has_value => {
                self.header = Some("on".into());
                return Ok(());
            }
            "encoding" => {
                let encoding = words.value()?;
                return Variable::named("client_encoding")
                    .map_or(Ok(()), |it| it.accept(&encoding).map(drop));
            }
            "format" => &mut self.format,
            "header" => &mut self.header,
            "delimiter" => &mut self.delimiter,
            "null" => &mut self.null,
            "quote" => &mut self.quote,
            "escape" => &mut self.escape,
            _ => return Err(Error::unsupported(format_args!("the option {name:.30} of COPY TO"))),
        };
        words.take("as");
        *option = Some(words.value()?);
        Ok(())
    }

    fn checked(self) -> Result<CopyOptions> {
        let format = match self.format.map(|it| it.to_ascii_lowercase()).as_deref() {
            None | Some("text") => CopyFormat::Text,
            Some("csv") => CopyFormat::Csv,
            Some("binary") => CopyFormat::Binary,
            Some(_) => return Err(Error::invalid("the format of COPY is text, csv or binary")),
        };
        let has_header = match self.header.map(|it| it.to_ascii_lowercase()).as_deref() {
            None | Some("false" | "off" | "0") => false,
            Some("true" | "on" | "1") => true,
            Some(_) => return Err(Error::invalid("the option header of COPY is true or false")),
        };
        let is_csv = format == CopyFormat::Csv;
        if !is_csv && (self.quote.is_some() || self.escape.is_some() || self.force_quote.is_some())
        {
            return Err(Error::unsupported("quoting in a COPY whose format is not csv"));
        }
        if format == CopyFormat::Binary
            && (has_header || self.delimiter.is_some() || self.null.is_some())
        {
            return Err(Error::unsupported("a header, a delimiter or a null in a binary COPY"));
        }
        let byte = |name: &str, given: Option<String>, default: u8| match given
            .as_deref()
            .map(str::as_bytes)
        {
            None => Ok(default),
            Some(&[only]) if only != b'\n' && only != b'\r' => Ok(only),
            Some(_) => {
                Err(Error::invalid(format!("the {name} of COPY is one byte, and no line break")))
            }
        };
        let delimiter = byte("delimiter", self.delimiter, if is_csv { b',' } else { b'\t' })?;
        let quote = byte("quote", self.quote, b'"')?;
        let null = self.null.unwrap_or_else(|| if is_csv { "" } else { "\\N" }.to_owned());
        let is_ambiguous = match is_csv {
            true => delimiter == quote || null.as_bytes().contains(&quote),
            false => matches!(delimiter, b'\\' | b'.' | b'a'..=b'z' | b'0'..=b'9'),
        };
        if is_ambiguous || null.bytes().any(|it| [delimiter, b'\n', b'\r'].contains(&it)) {
            return Err(Error::invalid(
                "the output of COPY with these options could not be read back",
            ));
        }
        let (escape, force_quote) =
            (byte("escape", self.escape, quote)?, self.force_quote.unwrap_or(Some(Vec::new())));
        Ok(CopyOptions { format, has_header, delimiter, null, quote, escape, force_quote })
    }
}
