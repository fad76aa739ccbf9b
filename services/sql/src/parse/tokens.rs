//! What is decided before parsing: limits, parameters, and where statements end.

use datafusion::sql::sqlparser::dialect::PostgreSqlDialect;
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::parser::ParserError;
use datafusion::sql::sqlparser::tokenizer::{Location, Token, TokenWithSpan, Tokenizer};

use super::question_mark::{UNNUMBERED, with_parameters};
use super::strings::continued;
use crate::{Error, Result, limits};

pub struct Tokens {
    pub(super) tokens: Vec<TokenWithSpan>,
    pub parameters: usize,
}

pub fn tokenize(sql: &str) -> Result<Tokens> {
    if sql.len() > limits::SQL_BYTES {
        return Err(Error::over_limit("bytes", limits::SQL_BYTES));
    }
    let tokens = Tokenizer::new(&PostgreSqlDialect {}, sql).tokenize_with_location();
    let mut tokens = continued(tokens.map_err(ParserError::from)?);
    if sql.contains('?') {
        tokens = with_parameters(tokens);
    }
    // The tokenizer drops the letter that follows this operator.
    if tokens.iter().any(|it| it.token == Token::AmpersandRightAngleBracket)
        && sql.split("&>").skip(1).any(|it| !it.starts_with(char::is_whitespace))
    {
        return Err(Error::syntax("write a space after &>"));
    }
    check_size(&tokens)?;
    let parameters = number_parameters(&mut tokens)?;
    Ok(Tokens { tokens, parameters })
}

fn check_size(tokens: &[TokenWithSpan]) -> Result<()> {
    let (mut round, mut square, mut operators, mut set_operations) = (0_usize, 0_usize, 0, 0);
    for TokenWithSpan { token, .. } in tokens {
        match token {
            Token::LParen => round += 1,
            Token::RParen => round = round.saturating_sub(1),
            Token::LBracket => (square, operators) = (square + 1, operators + 1),
            Token::RBracket => square = square.saturating_sub(1),
            Token::Word(word) => match word.keyword {
                Keyword::NoKeyword => {}
                Keyword::UNION | Keyword::INTERSECT | Keyword::EXCEPT | Keyword::MINUS => {
                    set_operations += 1;
                }
                _ => operators += 1,
            },
            Token::Comma
            | Token::Number(..)
            | Token::SingleQuotedString(_)
            | Token::Placeholder(_) => {}
            _ => operators += 1,
        }
        if round + square > limits::NESTING {
            return Err(Error::over_limit("levels of nesting", limits::NESTING));
        }
    }
    if set_operations > limits::RELATIONS {
        return Err(Error::over_limit("tables and subqueries", limits::RELATIONS));
    }
    if operators > limits::OPERATORS {
        return Err(Error::over_limit("keywords and operators", limits::OPERATORS));
    }
    Ok(())
}

/// Turns each `?` into `$n`, and counts the parameters.
fn number_parameters(tokens: &mut [TokenWithSpan]) -> Result<usize> {
    let (mut marks, mut highest) = (0, 0);
    for TokenWithSpan { token, .. } in tokens {
        let number = match token {
            Token::Placeholder(name) if name == UNNUMBERED => {
                marks += 1;
                marks
            }
            Token::Placeholder(name) => {
                let number = name.strip_prefix('$').and_then(|digits| digits.parse().ok());
                let number = number.filter(|&number| number > 0).ok_or_else(|| {
                    Error::syntax(format!("{name} is not a parameter; write ? or $1, $2 and so on"))
                })?;
                highest = usize::max(highest, number);
                number
            }
            _ => continue,
        };
        *token = Token::Placeholder(format!("${number}"));
    }
    match marks.max(highest) {
        _ if marks > 0 && highest > 0 => {
            Err(Error::syntax("a statement's parameters are either all ? or all $1, $2 and so on"))
        }
        count if count > limits::PARAMETERS => {
            Err(Error::over_limit("parameters", limits::PARAMETERS))
        }
        count => Ok(count),
    }
}

/// The statements of a script that end in `;`, and the rest of it unless that is blank.
pub fn split_statements(script: &str) -> (Vec<&str>, Option<&str>) {
    let mut tokens = Vec::new();
    let lexed = Tokenizer::new(&PostgreSqlDialect {}, script)
        .tokenize_with_location_into_buf(&mut tokens)
        .is_ok();
    let mut location = Location::new(1, 1);
    let mut offsets = script.char_indices().map(|(offset, character)| {
        let here = location;
        location = match character {
            '\n' => Location::new(here.line + 1, 1),
            _ => Location::new(here.line, here.column + 1),
        };
        (here, offset)
    });
    let (mut statements, mut start, mut blank) = (Vec::new(), 0, true);
    for TokenWithSpan { token, span } in tokens {
        match token {
            Token::Whitespace(_) => {}
            Token::SemiColon => {
                let Some((_, end)) = offsets.find(|(at, _)| *at == span.start) else { break };
                if !blank {
                    statements.push(script[start..end].trim());
                }
                (start, blank) = (end + 1, true);
            }
            _ => blank = false,
        }
    }
    (statements, (!blank || !lexed).then(|| script[start..].trim()))
}
