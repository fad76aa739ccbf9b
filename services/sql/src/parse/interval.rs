//! `INTERVAL(2) '1.234 seconds'`, whose precision the parser would drop.

use datafusion::sql::sqlparser::ast::{CastKind, DataType, Expr, Value};
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::parser::Parser;
use datafusion::sql::sqlparser::tokenizer::Token;

/// Reads such a literal as a cast, if one comes next.
pub(super) fn with_precision(parser: &mut Parser<'_>) -> Option<Expr> {
    let tokens = parser.peek_tokens_ref::<5>().map(|it| &it.token);
    let [
        Token::Word(word),
        Token::LParen,
        Token::Number(places, _),
        Token::RParen,
        Token::SingleQuotedString(text),
    ] = tokens
    else {
        return None;
    };
    let precision = Some(places.parse().ok().filter(|_| word.keyword == Keyword::INTERVAL)?);
    let expr = Expr::value(Value::SingleQuotedString(text.clone())).into();
    (0..5).for_each(|_| parser.advance_token());
    let data_type = DataType::Interval { fields: None, precision };
    Some(Expr::Cast { kind: CastKind::Cast, expr, data_type, format: None, array: false })
}
