//! The parts of PostgreSQL's grammar that sqlparser lacks or misreads.
//!
//! Where sqlparser's tree cannot represent a construct, it becomes an unquoted name that contains a
//! space, which no user can write.

use datafusion::sql::sqlparser::ast::{Expr, Ident, UnaryOperator};
use datafusion::sql::sqlparser::dialect::{Dialect, PostgreSqlDialect, Precedence};
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::parser::{Parser, ParserError};
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan, Word};
use tributary_functions::text_type::TextType;
use tributary_functions::window::Exclusion;

use super::{joins, strings};
use crate::sugar::{call, cast};

/// The function that stands for `x BETWEEN SYMMETRIC a AND b`.
pub(crate) const BETWEEN_SYMMETRIC: &str = "between symmetric";
/// The function that stands for `ROWS FROM (f(), g())`.
pub(crate) const ROWS_FROM: &str = "rows from";
/// The function that stands for `GROUPING SETS (…)`, whose members the parser would not nest.
pub(crate) const GROUPING_SETS: &str = "grouping sets";
/// The function that stands for the empty grouping set, `()`.
pub(crate) const EMPTY_SET: &str = "empty set";
/// The function that comes first in `GROUP BY DISTINCT …`.
pub(crate) const DISTINCT_SETS: &str = "distinct sets";
/// The function that stands for `VARIADIC array`.
pub(crate) const VARIADIC: &str = "variadic array";
/// The field that stands for the `*` in `(row).*`.
pub(crate) const ALL_FIELDS: &str = "all fields";

/// Type names that may precede a quoted literal, and that the parser mistakes for columns there.
const LITERAL_TYPES: &str = "bpchar name oid";
/// Plain names in PostgreSQL, which the parser would take for other dialects' syntax, as in `SELECT TOP 5`.
const FOREIGN_KEYWORDS: [Keyword; 9] = {
    use Keyword::*;
    [BEFORE, CHANGES, GLOBAL, MATCH, MEMBER, PIVOT, SAMPLE, TOP, UNPIVOT]
};

const EXCLUSIONS: [(&str, Option<Exclusion>); 4] = [
    ("EXCLUDE CURRENT ROW", Some(Exclusion::CurrentRow)),
    ("EXCLUDE GROUP", Some(Exclusion::Group)),
    ("EXCLUDE TIES", Some(Exclusion::Ties)),
    ("EXCLUDE NO OTHERS", None),
];

/// Splits the name in a window definition into the window that it extends, and its exclusion.
pub(crate) fn split_window_name(name: Option<Ident>) -> (Option<Ident>, Option<Exclusion>) {
    let plain = name.as_ref().filter(|it| it.quote_style.is_none());
    let found = EXCLUSIONS.into_iter().find_map(|(words, exclusion)| {
        Some((plain?.value.strip_suffix(words)?.trim_end(), exclusion))
    });
    let Some((base, exclusion)) = found else { return (name, None) };
    let base = match base.strip_prefix('"').and_then(|it| it.strip_suffix('"')) {
        Some(quoted) => Some(Ident::with_quote('"', quoted)),
        None => (!base.is_empty()).then(|| Ident::new(base)),
    };
    (base, exclusion)
}

/// The tokens, in a form that the parser knows.
pub(super) fn respelled(tokens: Vec<TokenWithSpan>) -> crate::Result<Vec<TokenWithSpan>> {
    let mut kept: Vec<TokenWithSpan> = Vec::with_capacity(tokens.len());
    // The positions of the brackets that are still open.
    let mut open = Vec::new();
    let (mut follows_using, mut last_closed) = (false, None);
    for located in tokens {
        let span = located.span;
        let here = |token| TokenWithSpan::new(token, span);
        if std::mem::take(&mut follows_using) && is_word(&located.token, "as") {
            return Err(
                crate::Error::unsupported("an alias for the columns of USING").at(span.start)
            );
        }
        if let Some(clause) = unsupported_clause(&kept, &located.token) {
            return Err(crate::Error::unsupported(clause).at(span.start));
        }
        if explains_bracketed_query(&kept, &located.token) {
            kept.insert(1, here(Token::make_keyword("VERBOSE")));
            open = vec![2];
        }
        let previous = kept.last().map(|it| &it.token);
        if located.token == Token::RParen {
            last_closed = open.last().copied();
            follows_using = open.last().is_some_and(|start| ends_in(&kept[..*start], "using"));
        }
        match &located.token {
            Token::LParen => {
                join_words(&mut kept, ROWS_FROM);
                join_words(&mut kept, GROUPING_SETS);
                name_records(&mut kept, last_closed);
                open.push(kept.len());
            }
            Token::RParen => match open.pop() {
                Some(start) if start + 1 < kept.len() => {
                    strings::respell_call(&mut kept, start);
                    move_exclusion(&mut kept, start);
                }
                Some(start) if is_in_list_of_sets(&kept[..start], &open) => {
                    kept.insert(start, here(name(EMPTY_SET)));
                }
                _ => {}
            },
            Token::Word(word) if word.keyword == Keyword::TABLE && begins_query(previous) => {
                let select =
                    [Token::make_keyword("SELECT"), Token::Mul, Token::make_keyword("FROM")];
                kept.extend(select.map(here));
                continue;
            }
            Token::Word(word)
                if word.keyword == Keyword::DISTINCT && ends_in(&kept, "group by") =>
            {
                let call = [name(DISTINCT_SETS), Token::LParen, Token::RParen, Token::Comma];
                kept.extend(call.map(here));
                continue;
            }
            // As in `items->-1`.
            Token::CustomBinaryOperator(sign) if sign == "->-" || sign == "->>-" => {
                let arrow = if sign == "->-" { Token::Arrow } else { Token::LongArrow };
                kept.extend([arrow, Token::Minus].map(here));
                continue;
            }
            Token::Mul if matches!(&kept[..], [.., close, dot] if close.token == Token::RParen && dot.token == Token::Period) =>
            {
                kept.push(here(name(ALL_FIELDS)));
                continue;
            }
            Token::Word(word)
                if matches!(word.keyword, Keyword::PRECEDING | Keyword::FOLLOWING) =>
            {
                strings::bracket_offset(&mut kept);
            }
            Token::Word(word) if FOREIGN_KEYWORDS.contains(&word.keyword) => {
                kept.push(here(name(&word.value)));
                continue;
            }
            of if is_word(of, "of") => respell_as_of(&mut kept),
            Token::Lt | Token::Gt if ends_in(&kept, "using") => {
                kept.pop();
                let direction = if located.token == Token::Lt { "ASC" } else { "DESC" };
                kept.push(here(Token::make_keyword(direction)));
                continue;
            }
            _ => {}
        }
        kept.push(located);
    }
    Ok(joins::bracketed(kept))
}

/// The parser takes any expression only after `TIMESTAMP AS OF` and `FOR SYSTEM_TIME AS OF`. So the
/// first stands for every time, and the second for a version.
fn respell_as_of(tokens: &mut Vec<TokenWithSpan>) {
    let start = tokens.len().saturating_sub(3);
    if ends_in(tokens, "for version as") {
        tokens[start + 1].token = Token::make_keyword("SYSTEM_TIME");
    } else if ends_in(tokens, "for timestamp as") || ends_in(tokens, "for system_time as") {
        tokens.remove(start);
        tokens[start].token = Token::make_keyword("TIMESTAMP");
    }
}

/// Names the unsupported clause that these tokens and `next` begin, to avoid a confusing parse
/// error.
fn unsupported_clause(tokens: &[TokenWithSpan], next: &Token) -> Option<&'static str> {
    let Token::Word(word) = next else { return None };
    let is_name = word.keyword == Keyword::NoKeyword;
    let follows_bracket = || tokens.iter().nth_back(1).is_some_and(|it| it.token == Token::RParen);
    if is_name && (ends_in(tokens, "from only") || ends_in(tokens, "join only")) {
        Some("ONLY before a table")
    } else if ends_in(tokens, "search depth") || ends_in(tokens, "search breadth") {
        is_word(next, "first").then_some("SEARCH after a recursive query")
    } else if ends_in(tokens, "cycle") && follows_bracket() {
        (is_name || word.keyword == Keyword::ID).then_some("CYCLE after a recursive query")
    } else {
        None
    }
}

/// After a bare `EXPLAIN`, the parser would mistake the bracket for the start of an option list.
fn explains_bracketed_query(tokens: &[TokenWithSpan], next: &Token) -> bool {
    let [first, bracket] = tokens else { return false };
    let is_query = ["select", "table", "values", "with"].iter().any(|it| is_word(next, it));
    is_word(&first.token, "explain")
        && bracket.token == Token::LParen
        && (is_query || *next == Token::LParen)
}

fn name(text: impl Into<String>) -> Token {
    Token::Word(Word { value: text.into(), quote_style: None, keyword: Keyword::NoKeyword })
}

pub(super) fn is_word(token: &Token, text: &str) -> bool {
    matches!(token, Token::Word(it) if it.quote_style.is_none() && it.value.eq_ignore_ascii_case(text))
}

pub(super) fn ends_in(tokens: &[TokenWithSpan], words: &str) -> bool {
    let mut tokens = tokens.iter().rev();
    words.rsplit(' ').all(|word| tokens.next().is_some_and(|it| is_word(&it.token, word)))
}

/// Makes one name of two words, unless the first is a column, as in `SELECT rows FROM (…)`.
fn join_words(tokens: &mut Vec<TokenWithSpan>, words: &str) {
    let Some(first) = tokens.len().checked_sub(2).filter(|_| ends_in(tokens, words)) else {
        return;
    };
    let before = &tokens[..first];
    let is_table = || {
        ["from", "join", "lateral"].iter().any(|it| ends_in(before, it))
            || before.last().is_some_and(|it| it.token == Token::Comma) && is_in_from(before)
    };
    if words != ROWS_FROM || is_table() {
        tokens.truncate(first + 1);
        tokens[first].token = name(words);
    }
}

/// Whether the innermost `SELECT` that these tokens leave open has come to its `FROM` clause.
fn is_in_from(tokens: &[TokenWithSpan]) -> bool {
    let mut depth = 0_usize;
    for (at, located) in tokens.iter().enumerate().rev() {
        match &located.token {
            Token::RParen => depth += 1,
            Token::LParen => depth = depth.saturating_sub(1),
            _ if depth > 0 => {}
            word if is_word(word, "select") => return false,
            word if is_word(word, "from") && !ends_in(&tokens[..at], "distinct") => return true,
            Token::Word(word) if word.value == ROWS_FROM => return true,
            _ => {}
        }
    }
    false
}

/// The parser needs an alias in `jsonb_to_record(…) AS (a int)`, so the function's name is
/// inserted. `call` is the position of the opening bracket that was closed last.
fn name_records(tokens: &mut Vec<TokenWithSpan>, call: Option<usize>) {
    let function = call.and_then(|at| tokens.get(at.checked_sub(1)?)).filter(|function| {
        matches!(&function.token, Token::Word(it) if it.value.to_lowercase().contains("_to_record"))
    });
    if let [.., close, last] = tokens.as_slice()
        && close.token == Token::RParen
        && is_word(&last.token, "as")
    {
        tokens.extend(function.cloned());
    }
}

/// Whether a bracket after these tokens is a member of `GROUPING SETS (…)`.
fn is_in_list_of_sets(before: &[TokenWithSpan], open: &[usize]) -> bool {
    let function = open.last().and_then(|at| before.get(at.checked_sub(1)?));
    function.is_some_and(|it| is_word(&it.token, GROUPING_SETS))
        && before.last().is_some_and(|it| matches!(it.token, Token::LParen | Token::Comma))
}

fn begins_query(previous: Option<&Token>) -> bool {
    use Keyword::{ALL, ANALYZE, DISTINCT, EXCEPT, EXPLAIN, INTERSECT, UNION};
    match previous {
        None | Some(Token::LParen | Token::RParen | Token::SemiColon) => true,
        Some(Token::Word(it)) => {
            matches!(it.keyword, ALL | ANALYZE | DISTINCT | EXCEPT | EXPLAIN | INTERSECT | UNION)
        }
        Some(_) => false,
    }
}

/// Moves the `EXCLUDE …` that ends a window into the name that may begin it.
fn move_exclusion(tokens: &mut Vec<TokenWithSpan>, start: usize) {
    let found = EXCLUSIONS.iter().find(|(words, _)| ends_in(&tokens[start + 1..], words));
    let Some((words, _)) = found else { return };
    let end = tokens.len() - words.split(' ').count();
    if !["preceding", "following", "current row"].iter().any(|it| ends_in(&tokens[..end], it)) {
        return;
    }
    tokens.truncate(end);
    let first = &mut tokens[start + 1];
    match &first.token {
        Token::Word(base) if base.keyword == Keyword::NoKeyword => {
            first.token = name(format!("{base} {words}"));
        }
        _ => {
            let marker = TokenWithSpan::new(name(*words), first.span);
            tokens.insert(start + 1, marker);
        }
    }
}

/// An operand that the parser does not know.
pub(super) fn prefix(parser: &mut Parser<'_>) -> Result<Option<Expr>, ParserError> {
    let [first, second] = parser.peek_tokens_ref().map(|it| &it.token);
    if is_word(first, "variadic")
        && matches!(parser.get_current_token().token, Token::LParen | Token::Comma)
    {
        parser.advance_token();
        return Ok(Some(call(VARIADIC, [parser.parse_expr()?])));
    }
    if matches!(second, Token::SingleQuotedString(_) | Token::EscapedStringLiteral(_))
        && (LITERAL_TYPES.split(' ').any(|it| is_word(first, it))
            || matches!(first, Token::Word(it) if TextType::named(&it.value.to_lowercase()).is_some()))
    {
        let to = parser.parse_data_type()?;
        return Ok(Some(cast(Expr::Value(parser.parse_value()?), to)));
    }
    // These bind less tightly than arithmetic: `|/ 16 + 9` is 5.
    let op = match first {
        Token::Tilde => UnaryOperator::BitwiseNot,
        Token::AtSign => UnaryOperator::PGAbs,
        Token::PGSquareRoot => UnaryOperator::PGSquareRoot,
        Token::PGCubeRoot => UnaryOperator::PGCubeRoot,
        _ => return Ok(None),
    };
    parser.advance_token();
    let operand = parser.parse_subexpr(PostgreSqlDialect {}.prec_value(Precedence::PgOther))?;
    Ok(Some(Expr::UnaryOp { op, expr: operand.into() }))
}

/// The precedence of the next operator, if the parser does not know that operator.
pub(super) fn precedence(parser: &Parser<'_>) -> Option<Precedence> {
    match parser.peek_tokens_ref().map(|it| &it.token) {
        [Token::AmpersandLeftAngleBracket | Token::AmpersandRightAngleBracket, _] => {
            Some(Precedence::PgOther)
        }
        [word, _] if is_word(word, "isnull") => Some(Precedence::Is),
        [word, Token::LParen] if is_word(word, "operator") => Some(Precedence::PgOther),
        _ => None,
    }
}

pub(super) fn infix(
    parser: &mut Parser<'_>,
    left: &Expr,
    precedence: u8,
) -> Result<Option<Expr>, ParserError> {
    use Keyword::{AND, ASYMMETRIC, BETWEEN, DISTINCT, FROM, IS, NOT, SYMMETRIC};
    let left = || super::copied(left).map(Box::new);
    if is_word(&parser.peek_token_ref().token, "isnull") {
        parser.advance_token();
        return Ok(Some(Expr::IsNull(left()?)));
    }
    // The parser would take all of `b AND c` as the right side of `a IS DISTINCT FROM b AND c`.
    if parser.parse_keywords(&[IS, DISTINCT, FROM]) {
        return Ok(Some(Expr::IsDistinctFrom(left()?, parser.parse_subexpr(precedence)?.into())));
    }
    if parser.parse_keywords(&[IS, NOT, DISTINCT, FROM]) {
        return Ok(Some(Expr::IsNotDistinctFrom(
            left()?,
            parser.parse_subexpr(precedence)?.into(),
        )));
    }
    for (words, negated) in [(&[BETWEEN][..], false), (&[NOT, BETWEEN][..], true)] {
        if parser.parse_keywords(&[words, &[ASYMMETRIC]].concat()) {
            return parser.parse_between(*left()?, negated).map(Some);
        }
        if parser.parse_keywords(&[words, &[SYMMETRIC]].concat()) {
            let low = parser.parse_subexpr(precedence)?;
            parser.expect_keyword_is(AND)?;
            let test = call(BETWEEN_SYMMETRIC, [*left()?, low, parser.parse_subexpr(precedence)?]);
            let not = |it: Expr| Expr::UnaryOp { op: UnaryOperator::Not, expr: it.into() };
            return Ok(Some(if negated { not(test) } else { test }));
        }
    }
    Ok(None)
}
