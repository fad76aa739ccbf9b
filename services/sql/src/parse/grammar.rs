//! PostgreSQL's syntax, parsed in time that is linear in the length of the text.
//!
//! The parser backtracks, so each level of nesting can double its work.

use std::any::TypeId;
use std::cell::Cell;

use datafusion::sql::sqlparser::ast::Expr;
use datafusion::sql::sqlparser::dialect::{Dialect, PostgreSqlDialect, Precedence};
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::parser::{Parser, ParserError};
use datafusion::sql::sqlparser::tokenizer::TokenWithSpan;
use tributary_ir::check_interrupt;

use super::brackets::Brackets;
use super::extensions;
use crate::{Error, Result, limits};

const POSTGRES: PostgreSqlDialect = PostgreSqlDialect {};
/// The budget of attempts to parse an operand: a fixed amount, and an amount for each token.
const TRIES: (usize, usize) = (20_000, 4);

pub(super) fn read<T>(
    tokens: Vec<TokenWithSpan>,
    rule: impl FnOnce(&mut Parser<'_>) -> Result<T, ParserError>,
) -> Result<T> {
    let tokens = extensions::respelled(tokens)?;
    let grammar = Grammar {
        tries_left: Cell::new(TRIES.0 + TRIES.1 * tokens.len()),
        brackets: Brackets::of(&tokens),
        has_as_of: tokens.windows(2).any(|pair| extensions::ends_in(pair, "as of")),
    };
    let cases = nested_cases(&tokens);
    let parser = Parser::new(&grammar).with_recursion_limit(4 * limits::NESTING);
    let outcome = rule(&mut parser.with_tokens_with_locations(tokens));
    check_interrupt()?;
    if grammar.tries_left.get() == 0 {
        return Err(Error::syntax("syntax error somewhere inside a deeply nested expression"));
    }
    // Past its recursion limit, the parser takes `CASE` for a name and reports a later token.
    if outcome.is_err() && cases > limits::NESTING {
        return Err(Error::over_limit("levels of nesting", limits::NESTING));
    }
    Ok(outcome?)
}

fn nested_cases(tokens: &[TokenWithSpan]) -> usize {
    let depths = tokens.iter().scan(0_usize, |depth, it| {
        let is = |word| usize::from(extensions::is_word(&it.token, word));
        *depth = (*depth + is("case")).saturating_sub(is("end"));
        Some(*depth)
    });
    depths.max().unwrap_or(0)
}

/// PostgreSQL's dialect, except for arguments named by an expression. No function takes those, and
/// looking for them parses every argument twice.
#[derive(Debug)]
struct Grammar {
    tries_left: Cell<usize>,
    brackets: Brackets,
    /// Otherwise `at` stays free to be a table's alias.
    has_as_of: bool,
}

macro_rules! as_postgres {
    ($($feature:ident)*) => {$(
        fn $feature(&self) -> bool {
            POSTGRES.$feature()
        }
    )*};
}

impl Dialect for Grammar {
    fn parse_prefix(&self, parser: &mut Parser<'_>) -> Option<Result<Expr, ParserError>> {
        self.tries_left.update(|left| left.saturating_sub(1));
        // This is the only error after which the parser does not backtrack.
        if self.tries_left.get() == 0 || check_interrupt().is_err() {
            return Some(Err(ParserError::RecursionLimitExceeded));
        }
        if let Some(interval) = super::interval::with_precision(parser) {
            return Some(Ok(interval));
        }
        self.brackets.prefix(parser).or_else(|| extensions::prefix(parser).transpose())
    }

    fn parse_infix(
        &self,
        parser: &mut Parser<'_>,
        left: &Expr,
        precedence: u8,
    ) -> Option<Result<Expr, ParserError>> {
        super::quantified::infix(parser, left)
            .or_else(|| self.brackets.infix(parser, left))
            .or_else(|| extensions::infix(parser, left, precedence).transpose())
    }

    fn supports_table_versioning(&self) -> bool {
        self.has_as_of
    }

    fn dialect(&self) -> TypeId {
        POSTGRES.dialect()
    }

    fn is_identifier_start(&self, letter: char) -> bool {
        POSTGRES.is_identifier_start(letter)
    }

    fn is_identifier_part(&self, letter: char) -> bool {
        POSTGRES.is_identifier_part(letter)
    }

    fn is_reserved_for_identifier(&self, keyword: Keyword) -> bool {
        POSTGRES.is_reserved_for_identifier(keyword)
    }

    fn is_table_alias(&self, keyword: &Keyword, parser: &mut Parser<'_>) -> bool {
        use Keyword::{BY, CLUSTER, CONNECT, FORMAT, OPEN, OUTPUT, SETTINGS, SORT, START, VIEW};
        let is_foreign = matches!(
            keyword,
            CLUSTER | CONNECT | FORMAT | OPEN | OUTPUT | SETTINGS | SORT | START | VIEW
        );
        (is_foreign && !parser.peek_keyword(BY)) || POSTGRES.is_table_alias(keyword, parser)
    }

    fn get_next_precedence(&self, parser: &Parser<'_>) -> Option<Result<u8, ParserError>> {
        extensions::precedence(parser)
            .map(|it| Ok(self.prec_value(it)))
            .or_else(|| POSTGRES.get_next_precedence(parser))
    }

    fn prec_value(&self, precedence: Precedence) -> u8 {
        POSTGRES.prec_value(precedence)
    }

    as_postgres! {
        supports_unicode_string_literal supports_filter_during_aggregation supports_group_by_expr
        allow_extract_custom allow_extract_single_quotes supports_create_index_with_clause
        supports_explain_with_utility_options supports_listen_notify supports_factorial_operator
        supports_bitwise_shift_operators supports_comment_on supports_load_extension
        supports_named_fn_args_with_colon_operator supports_empty_projections
        supports_nested_comments supports_string_escape_constant
        supports_numeric_literal_underscores supports_array_typedef_with_brackets
        supports_geometric_types supports_set_names supports_alter_column_type_using
        supports_notnull_operator supports_interval_options supports_insert_table_alias
        supports_create_table_like_parenthesized supports_select_wildcard_with_alias
        supports_comma_separated_trim supports_xml_expressions supports_comment_optimizer_hint
    }
}
