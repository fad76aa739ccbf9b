//! `?` is a parameter where an operand is expected. Between two operands it is jsonb's operator.

use datafusion::sql::sqlparser::dialect::PostgreSqlDialect;
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan, Tokenizer};

/// A parameter that has no number yet.
pub(super) const UNNUMBERED: &str = "?";

/// The keywords that an operand follows. Any other word may be a column or a type.
const BEFORE_OPERAND: &str = "all and any asymmetric between both by case distinct div else \
    escape for from having ilike in interval leading like limit not offset on or placing qualify \
    regexp rlike select symmetric then to trailing when where xor";

/// Keywords that mark a preceding `?` as a parameter, as in `ROWS ? PRECEDING`.
const AFTER_OPERAND: &str = "as following from preceding row rows";

/// The tokens, with each `?` that is a parameter as a placeholder.
pub(super) fn with_parameters(tokens: Vec<TokenWithSpan>) -> Vec<TokenWithSpan> {
    let (mut tokens, mut kept) = (tokens.into_iter().peekable(), Vec::<TokenWithSpan>::new());
    while let Some(TokenWithSpan { token, span }) = tokens.next() {
        let is_operator =
            matches!(token, Token::Question | Token::QuestionPipe | Token::QuestionAnd)
                && ends_in_operand(&kept)
                && tokens.peek().is_some_and(|it| begins_operand(&it.token));
        let (first, second) = if is_operator { (token, None) } else { separated(token) };
        kept.extend([first].into_iter().chain(second).map(|it| TokenWithSpan::new(it, span)));
    }
    kept
}

/// PostgreSQL has operators that contain `?`, which hide the parameter in `?-1` or `?||'%'`.
fn separated(whole: Token) -> (Token, Option<Token>) {
    let parameter = || Token::Placeholder(UNNUMBERED.to_owned());
    match &whole {
        Token::Question => (parameter(), None),
        Token::QuestionMarkDash => (parameter(), Some(Token::Minus)),
        Token::QuestionMarkDoubleVerticalBar => (parameter(), Some(Token::StringConcat)),
        Token::QuestionPipe => (parameter(), Some(Token::Pipe)),
        Token::QuestionAnd => (parameter(), Some(Token::Ampersand)),
        Token::CustomBinaryOperator(text) => match text.strip_suffix('?').and_then(operator) {
            Some(operator) => (operator, Some(parameter())),
            None => (whole, None),
        },
        _ => (whole, None),
    }
}

fn operator(text: &str) -> Option<Token> {
    let tokens = Tokenizer::new(&PostgreSqlDialect {}, text).tokenize().ok()?;
    <[Token; 1]>::try_from(tokens).ok().map(|[token]| token)
}

fn is_one_of(token: &Token, keywords: &str) -> bool {
    let Token::Word(word) = token else { return false };
    word.quote_style.is_none() && keywords.split(' ').any(|it| word.value.eq_ignore_ascii_case(it))
}

fn ends_in_operand(tokens: &[TokenWithSpan]) -> bool {
    let mut latest = tokens.iter().rev().map(|it| &it.token);
    match (latest.next(), latest.next()) {
        (Some(Token::Word(_)), Some(Token::Period)) => true,
        (Some(last), Some(before)) if is_one_of(before, "time") && is_one_of(last, "zone") => false,
        (Some(last @ Token::Word(_)), _) => !is_one_of(last, BEFORE_OPERAND),
        (Some(Token::RParen | Token::RBracket), _) => true,
        (last, _) => last.is_some_and(is_value),
    }
}

fn begins_operand(token: &Token) -> bool {
    match token {
        Token::Word(_) => !is_one_of(token, AFTER_OPERAND),
        Token::LParen | Token::LBracket | Token::Question => true,
        other => is_value(other),
    }
}

fn is_value(token: &Token) -> bool {
    matches!(
        token,
        Token::Number(..)
            | Token::Placeholder(_)
            | Token::SingleQuotedString(_)
            | Token::EscapedStringLiteral(_)
            | Token::UnicodeStringLiteral(_)
            | Token::DollarQuotedString(_)
    )
}
