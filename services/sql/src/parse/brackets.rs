//! Disambiguates two opening brackets in a row, which needs the token after the inner one closes.

use std::collections::HashSet;

use datafusion::sql::sqlparser::ast::Expr;
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::parser::{Parser, ParserError};
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan};
use itertools::Itertools;

use super::extensions::is_word;

const AFTER_QUERY: &str = "except fetch intersect limit offset union";

/// Each set holds the positions of tokens that directly follow an opening bracket.
#[derive(Debug, Default)]
pub(super) struct Brackets {
    /// As in `ANY ((SELECT 1) UNION (SELECT 2))` and `(VALUES (1))`.
    queries: HashSet<usize>,
    /// As in `IN ((SELECT 1) + 1, 5)`.
    lists: HashSet<usize>,
}

impl Brackets {
    pub(super) fn of(tokens: &[TokenWithSpan]) -> Self {
        let (mut found, mut open) = (Self::default(), Vec::new());
        let is_first =
            |at: &usize| tokens[..*at].last().is_some_and(|it| it.token == Token::LParen);
        for (at, (this, next)) in tokens.iter().map(|it| &it.token).tuple_windows().enumerate() {
            match this {
                Token::LParen => open.push(at),
                Token::RParen => match open.pop().filter(is_first) {
                    Some(start) if AFTER_QUERY.split(' ').any(|it| is_word(next, it)) => {
                        found.queries.insert(start);
                    }
                    _ if *next == Token::RParen || is_word(next, "order") => {}
                    start => found.lists.extend(start),
                },
                _ if *next == Token::LParen && is_word(this, "values") && is_first(&at) => {
                    found.queries.insert(at);
                }
                _ => {}
            }
        }
        found
    }

    pub(super) fn prefix(&self, parser: &mut Parser<'_>) -> Option<Result<Expr, ParserError>> {
        self.queries.contains(&parser.index()).then(|| parser.parse_query().map(Expr::Subquery))
    }

    /// The parser would mistake a list's first subquery for the whole list.
    pub(super) fn infix(
        &self,
        parser: &mut Parser<'_>,
        left: &Expr,
    ) -> Option<Result<Expr, ParserError>> {
        let negated = parser.peek_keyword(Keyword::NOT);
        let before = usize::from(negated);
        let is_in = is_word(&parser.peek_nth_token_ref(before).token, "in");
        (is_in && self.lists.contains(&(parser.index() + before + 2))).then(|| {
            (0..before + 2).for_each(|_| parser.advance_token());
            let list = parser.parse_comma_separated(Parser::parse_expr)?;
            parser.expect_token(&Token::RParen)?;
            Ok(Expr::InList { expr: super::copied(left)?.into(), list, negated })
        })
    }
}
