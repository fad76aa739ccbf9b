//! Puts brackets around a join that is the right side of another.
//!
//! `a LEFT JOIN b JOIN c ON x ON y` becomes `a LEFT JOIN (b JOIN c ON x) ON y`.

use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan};

use super::extensions::is_word;

/// A join whose condition has not come yet.
struct Waiting {
    depth: usize,
    /// Where its right side begins.
    start: usize,
    is_nested: bool,
}

pub(super) fn bracketed(tokens: Vec<TokenWithSpan>) -> Vec<TokenWithSpan> {
    use Keyword::{EXCEPT, GROUP, INTERSECT, JOIN, ON, ORDER, SELECT, UNION, USING, WHERE};
    let (mut waiting, mut depth, mut brackets) = (Vec::<Waiting>::new(), 0_usize, Vec::new());
    for (at, located) in tokens.iter().enumerate() {
        let is_over = match &located.token {
            Token::LParen => {
                depth += 1;
                false
            }
            Token::Word(word) if word.keyword == JOIN => {
                if let Some(outer) = waiting.last_mut().filter(|it| it.depth == depth) {
                    outer.is_nested = true;
                }
                if has_condition(&tokens[..at]) {
                    waiting.push(Waiting { depth, start: at + 1, is_nested: false });
                }
                false
            }
            Token::Word(word) if matches!(word.keyword, ON | USING) => {
                if let Some(join) = waiting.pop_if(|it| it.depth == depth).filter(|it| it.is_nested)
                {
                    brackets.extend([(join.start, Token::LParen), (at, Token::RParen)]);
                }
                false
            }
            Token::Word(word) => {
                matches!(word.keyword, EXCEPT | GROUP | INTERSECT | ORDER | SELECT | UNION | WHERE)
            }
            other => matches!(other, Token::RParen | Token::SemiColon),
        };
        while waiting.pop_if(|it| is_over && it.depth >= depth).is_some() {}
        depth = depth.saturating_sub(usize::from(located.token == Token::RParen));
    }
    if brackets.is_empty() {
        return tokens;
    }
    brackets.sort_by_key(|it| it.0);
    let (mut brackets, mut all) = (brackets.into_iter().peekable(), Vec::new());
    for (at, located) in tokens.into_iter().enumerate() {
        while let Some((_, bracket)) = brackets.next_if(|it| it.0 == at) {
            all.push(TokenWithSpan::new(bracket, located.span));
        }
        all.push(located);
    }
    all
}

/// Whether the `JOIN` after these tokens takes `ON` or `USING`.
fn has_condition(before: &[TokenWithSpan]) -> bool {
    let is_side = |it: &Token| {
        ["inner", "left", "right", "full", "outer"].iter().any(|side| is_word(it, side))
    };
    let kind = before.iter().rev().take(3).map(|it| &it.token).find(|it| !is_side(it));
    !kind.is_some_and(|it| is_word(it, "cross") || is_word(it, "natural"))
}
