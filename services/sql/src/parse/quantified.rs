//! `ANY` and `ALL` after the operators of text types, where the parser takes only comparisons.
//!
//! `ip << ANY (networks)` becomes `true = ANY (each outcome(ip, networks, '<<'))`.

use datafusion::sql::sqlparser::ast::{BinaryOperator, Expr, Value};
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::parser::{Parser, ParserError};
use datafusion::sql::sqlparser::tokenizer::Token;
use tributary_functions::text_type::overloads;

use crate::sugar::call;

pub(crate) const EACH_OUTCOME: &str = "each outcome";

pub(super) fn infix(parser: &mut Parser<'_>, left: &Expr) -> Option<Result<Expr, ParserError>> {
    let Token::Word(word) = &parser.peek_nth_token_ref(1).token else { return None };
    let is_all = word.keyword == Keyword::ALL;
    if !is_all && !matches!(word.keyword, Keyword::ANY | Keyword::SOME) {
        return None;
    }
    let sign = parser.peek_token_ref().token.to_string();
    overloads(&sign).next().filter(|_| sign != "~" && !sign.contains(char::is_alphabetic))?;
    parser.advance_token();
    parser.advance_token();
    let mut test = || {
        parser.expect_token(&Token::LParen)?;
        if parser.peek_keyword(Keyword::SELECT) {
            return parser.expected("an array, such as ARRAY(SELECT …)", parser.peek_token());
        }
        let array = parser.parse_expr()?;
        parser.expect_token(&Token::RParen)?;
        let sign = Expr::value(Value::SingleQuotedString(sign.clone()));
        let right = call(EACH_OUTCOME, [super::copied(left)?, array, sign]).into();
        let (left, compare_op) = (Expr::value(Value::Boolean(true)).into(), BinaryOperator::Eq);
        Ok(match is_all {
            true => Expr::AllOp { left, compare_op, right },
            false => Expr::AnyOp { left, compare_op, right, is_some: false },
        })
    };
    Some(test())
}
