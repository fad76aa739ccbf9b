//! From text to sqlparser's tree.

mod brackets;
pub(crate) mod extensions;
mod grammar;
mod interval;
mod joins;
pub(crate) mod quantified;
mod question_mark;
mod strings;
mod tokens;

use std::ops::ControlFlow;

use datafusion::sql::sqlparser::ast::{Expr, Statement, Visit, Visitor};
use datafusion::sql::sqlparser::parser::ParserError;
use datafusion::sql::sqlparser::tokenizer::Token;
pub use tokens::{Tokens, split_statements, tokenize};

use crate::{Error, Result, limits};

impl Tokens {
    /// All but spaces, comments and semicolons.
    pub fn significant(&self) -> impl Iterator<Item = &Token> {
        let tokens = self.tokens.iter().map(|located| &located.token);
        tokens.filter(|token| !matches!(token, Token::SemiColon))
    }

    pub fn statements(self) -> Result<Vec<Statement>> {
        let statements = grammar::read(self.tokens, |parser| parser.parse_statements())?;
        match Visit::visit(&statements, &mut Depth(0)) {
            ControlFlow::Break(error) => Err(error),
            ControlFlow::Continue(()) => Ok(statements),
        }
    }

    /// Fails unless the tokens are exactly one expression, whose text is then safe to embed in a
    /// query.
    pub fn check_expression(self) -> Result<()> {
        grammar::read(self.tokens, |parser| {
            parser.parse_expr()?;
            parser.expect_token(&Token::EOF).map(drop)
        })
    }
}

/// Checks the operand's depth first, since cloning recurses and the depth limit is not applied yet.
fn copied(operand: &Expr) -> Result<Expr, ParserError> {
    match Visit::visit(operand, &mut Depth(0)) {
        ControlFlow::Break(_) => Err(ParserError::RecursionLimitExceeded),
        ControlFlow::Continue(()) => Ok(operand.clone()),
    }
}

struct Depth(usize);

impl Visitor for Depth {
    type Break = Error;

    fn pre_visit_expr(&mut self, _: &Expr) -> ControlFlow<Error> {
        self.0 += 1;
        if self.0 > limits::EXPRESSION_DEPTH {
            let what = "operators in a chain; a long list of values fits in IN (...)";
            return ControlFlow::Break(Error::over_limit(what, limits::EXPRESSION_DEPTH));
        }
        ControlFlow::Continue(())
    }

    fn post_visit_expr(&mut self, _: &Expr) -> ControlFlow<Error> {
        self.0 -= 1;
        ControlFlow::Continue(())
    }
}
