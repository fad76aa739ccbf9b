//! The standard's syntax around strings, as tokens that the parser knows.

use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan, Whitespace};

use super::extensions::{ends_in, is_word};

/// Drops white space and comments, and joins quoted strings that are separated by a line break.
pub(super) fn continued(tokens: Vec<TokenWithSpan>) -> Vec<TokenWithSpan> {
    let mut kept: Vec<TokenWithSpan> = Vec::with_capacity(tokens.len());
    let mut is_new_line = false;
    for located in tokens {
        match (&located.token, kept.last_mut().map(|it| &mut it.token)) {
            (Token::Whitespace(space), _) => {
                is_new_line |=
                    matches!(space, Whitespace::Newline | Whitespace::SingleLineComment { .. });
                continue;
            }
            (
                Token::SingleQuotedString(more),
                Some(Token::SingleQuotedString(text) | Token::EscapedStringLiteral(text)),
            ) if is_new_line => {
                text.push_str(more);
            }
            _ => kept.push(located),
        }
        is_new_line = false;
    }
    kept
}

/// Respells a call of `trim` or `substring` whose bracket, at `start`, is about to be closed.
pub(super) fn respell_call(tokens: &mut Vec<TokenWithSpan>, start: usize) {
    if ends_in(&tokens[..start], "trim") {
        let is_at = |at: usize, word| tokens.get(at).is_some_and(|it| is_word(&it.token, word));
        let has_side = ["both", "leading", "trailing"].into_iter().any(|it| is_at(start + 1, it));
        let next = start + 1 + usize::from(has_side);
        if is_at(next, "from") {
            tokens.remove(next);
        }
    } else if ends_in(&tokens[..start], "substring") {
        let (mut depth, mut is_similar) = (0_usize, false);
        for at in start + 1..tokens.len() {
            let is_before_to = tokens.get(at + 1).is_some_and(|it| is_word(&it.token, "to"));
            let token = &mut tokens[at].token;
            match token {
                Token::LParen => depth += 1,
                Token::RParen => depth = depth.saturating_sub(1),
                Token::Word(word) if depth == 0 => match word.keyword {
                    Keyword::SIMILAR if !is_before_to => {
                        (*token, is_similar) = (Token::make_keyword("FROM"), true);
                    }
                    Keyword::ESCAPE if is_similar => *token = Token::make_keyword("FOR"),
                    _ => {}
                },
                _ => {}
            }
        }
    }
}

/// Brackets a frame's offset such as `'1 day'::interval`, of which the parser would read only the string.
pub(super) fn bracket_offset(tokens: &mut Vec<TokenWithSpan>) {
    if let [.., text, cast, last] = &tokens[..]
        && matches!((&text.token, &cast.token), (Token::SingleQuotedString(_), Token::DoubleColon))
    {
        let (start, span) = (tokens.len() - 3, last.span);
        tokens.insert(start, TokenWithSpan::new(Token::LParen, span));
        tokens.push(TokenWithSpan::new(Token::RParen, span));
    }
}
