//! Translates PostgreSQL's regular expressions into the syntax of Rust's engines.
//!
//! The engines take the first alternative that matches. PostgreSQL takes the longest match, or the
//! shortest if the first quantifier is lazy, so the translation also records that preference.

use std::cmp::Reverse;

use itertools::Itertools;

use super::bracket;
use super::escape::{self, Escape, eat, literal, next, number};
use super::options::{Fault, Options, Parsed};

const MAX_DEPTH: usize = 50;
const MAX_BYTES: usize = 1 << 20;
const MAX_REPEATS: u32 = 255;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Preference {
    Longest,
    Shortest,
}

pub(super) struct Translation {
    pub(super) pattern: String,
    pub(super) preference: Preference,
    /// Whether the pattern has look-around or back-references, which need a backtracking engine.
    pub(super) backtracks: bool,
    /// Whether it has a lazy quantifier as well as a greedy one or an alternative.
    pub(super) mixes_preferences: bool,
}

pub(super) fn translate(pattern: &str, flags: &str) -> Parsed<Translation> {
    let (options, rest) = Options::read(flags, pattern)?;
    let mut parser = Parser { rest, options, ..Parser::default() };
    let whole = match options.is_literal {
        true => Piece::fixed(rest.chars().map(literal).collect(), 0),
        false => parser.alternatives()?,
    };
    if !options.is_literal && !parser.rest.is_empty() {
        return Err(Fault::Invalid("a ) has no ("));
    }
    Ok(Translation {
        pattern: format!("{}{}", if options.ignores_case { "(?i)" } else { "" }, whole.text),
        preference: whole.preference.unwrap_or(Preference::Longest),
        backtracks: parser.backtracks,
        mixes_preferences: parser.has_greedy_part && parser.has_lazy_part,
    })
}

#[derive(Default)]
struct Piece {
    text: String,
    /// The same without capturing groups.
    uncaptured: String,
    preference: Option<Preference>,
    /// The maximum number of characters that the piece can match.
    width: usize,
}

impl Piece {
    fn fixed(text: String, width: usize) -> Self {
        Self { uncaptured: text.clone(), text, preference: None, width }
    }

    fn captures(&self) -> bool {
        self.text != self.uncaptured
    }
}

struct Quantifier {
    min: u32,
    max: Option<u32>,
    /// `None` for a fixed count such as `{3}`, and inside a look-around, where it does not matter.
    preference: Option<Preference>,
}

impl Quantifier {
    /// The quantifier in the engines' syntax, with both bounds reduced by `fewer`.
    fn text(&self, fewer: u32) -> String {
        let max = self.max.map(|it| (it - fewer).to_string()).unwrap_or_default();
        let lazily = if self.preference == Some(Preference::Shortest) { "?" } else { "" };
        format!("{{{},{max}}}{lazily}", self.min - fewer)
    }
}

#[derive(Default)]
struct Parser<'a> {
    rest: &'a str,
    options: Options,
    depth: usize,
    is_looking_around: bool,
    /// For each capturing group that has begun, whether it has ended.
    groups: Vec<bool>,
    backtracks: bool,
    has_greedy_part: bool,
    has_lazy_part: bool,
}

impl Parser<'_> {
    fn alternatives(&mut self) -> Parsed<Piece> {
        let mut branches = vec![self.branch()?];
        while eat(&mut self.rest, "|") {
            branches.push(self.branch()?);
        }
        if branches.len() == 1 {
            return Ok(branches.remove(0));
        }
        self.has_greedy_part |= !self.is_looking_around;
        // Longer branches go first, so that `(http|https)` matches as much as it can. Branches with
        // groups are not reordered, since that would renumber the groups.
        if !branches.iter().any(Piece::captures) {
            branches.sort_by_key(|it| Reverse(it.width));
        }
        Ok(Piece {
            text: branches.iter().map(|it| &it.text).join("|"),
            uncaptured: branches.iter().map(|it| &it.uncaptured).join("|"),
            preference: Some(Preference::Longest),
            width: branches.iter().map(|it| it.width).fold(0, usize::max),
        })
    }

    fn branch(&mut self) -> Parsed<Piece> {
        let mut branch = Piece::default();
        self.skip_comments();
        while !self.rest.is_empty() && !self.rest.starts_with(['|', ')']) {
            let piece = match self.assertion()? {
                Some(assertion) => Piece::fixed(assertion, 0),
                None => self.quantified()?,
            };
            branch.text += &piece.text;
            branch.uncaptured += &piece.uncaptured;
            branch.preference = branch.preference.or(piece.preference);
            branch.width = branch.width.saturating_add(piece.width);
            if branch.text.len() > MAX_BYTES {
                return Err(Fault::Unsupported("so much text"));
            }
            self.skip_comments();
        }
        Ok(branch)
    }

    fn skip_comments(&mut self) {
        loop {
            if self.options.ignores_spaces {
                self.rest = self.rest.trim_start();
            }
            let end = match self.rest {
                rest if rest.starts_with("(?#") => ')',
                rest if rest.starts_with('#') && self.options.ignores_spaces => '\n',
                _ => return,
            };
            self.rest = self.rest.split_once(end).map_or("", |(_, after)| after);
        }
    }

    /// Reads something that matches no characters, if that comes next. It takes no quantifier.
    fn assertion(&mut self) -> Parsed<Option<String>> {
        let (start, end) =
            if self.options.anchors_lines { ("(?m:^)", "(?m:$)") } else { ("^", "$") };
        let simple = [("^", start), ("$", end), ("[[:<:]]", r"\b{start}"), ("[[:>:]]", r"\b{end}")];
        if let Some((_, text)) = simple.into_iter().find(|(it, _)| eat(&mut self.rest, it)) {
            return Ok(Some(text.to_owned()));
        }
        if let Some(mut after) = self.rest.strip_prefix('\\')
            && let Escape::Assertion(text) = escape::read(&mut after, self.groups.len())?
        {
            self.rest = after;
            return Ok(Some(text.to_owned()));
        }
        let openings = ["(?=", "(?!", "(?<=", "(?<!"];
        let Some(opening) = openings.into_iter().find(|it| eat(&mut self.rest, it)) else {
            return Ok(None);
        };
        let outside = std::mem::replace(&mut self.is_looking_around, true);
        let inside = self.enclosed()?;
        (self.is_looking_around, self.backtracks) = (outside, true);
        Ok(Some(format!("{opening}{})", inside.text)))
    }

    fn quantified(&mut self) -> Parsed<Piece> {
        let atom = self.atom()?;
        self.skip_comments();
        let Some(quantifier) = self.quantifier()? else { return Ok(atom) };
        self.has_greedy_part |= quantifier.preference == Some(Preference::Longest);
        self.has_lazy_part |= quantifier.preference == Some(Preference::Shortest);
        // Only the last repeat is captured, and the earlier repeats match before it.
        let text = match atom.captures() && quantifier.min > 0 && atom.preference.is_some() {
            true => format!("{}{}{}", atom.uncaptured, quantifier.text(1), atom.text),
            false => format!("{}{}", atom.text, quantifier.text(0)),
        };
        Ok(Piece {
            text,
            uncaptured: atom.uncaptured + &quantifier.text(0),
            preference: quantifier.preference.or(atom.preference),
            width: atom.width.saturating_mul(quantifier.max.map_or(usize::MAX, |it| it as usize)),
        })
    }

    fn quantifier(&mut self) -> Parsed<Option<Quantifier>> {
        const BAD_COUNT: Fault = Fault::Invalid("a count of repeats is not valid");
        let rest = &mut self.rest;
        let count = |rest: &mut &str| {
            number(rest, 10, 1, usize::MAX).filter(|&it| it <= MAX_REPEATS).ok_or(BAD_COUNT)
        };
        let (min, max, is_exact) = match () {
            () if eat(rest, "*") => (0, None, false),
            () if eat(rest, "+") => (1, None, false),
            () if eat(rest, "?") => (0, Some(1), false),
            () if begins_count(rest) && eat(rest, "{") => {
                let (min, is_exact) = (count(rest)?, !eat(rest, ","));
                let max = match is_exact {
                    true => Some(min),
                    false => (!rest.starts_with('}')).then(|| count(rest)).transpose()?,
                };
                if !eat(rest, "}") || max.is_some_and(|max| max < min) {
                    return Err(BAD_COUNT);
                }
                (min, max, is_exact)
            }
            () => return Ok(None),
        };
        let preference = if eat(rest, "?") { Preference::Shortest } else { Preference::Longest };
        let matters = !is_exact && !self.is_looking_around;
        Ok(Some(Quantifier { min, max, preference: matters.then_some(preference) }))
    }

    fn atom(&mut self) -> Parsed<Piece> {
        if begins_count(self.rest) || self.rest.starts_with(['*', '+', '?']) {
            return Err(Fault::Invalid("a quantifier has nothing to repeat"));
        }
        let one_character = match next(&mut self.rest).unwrap_or_default() {
            '(' => return self.group(),
            '.' if self.options.stays_in_line => ".".to_owned(),
            '.' => "(?s:.)".to_owned(),
            '[' => bracket::read(&mut self.rest, self.options)?,
            '\\' => match escape::read(&mut self.rest, self.groups.len())? {
                Escape::Character(letter) => literal(letter),
                Escape::Class(class) => class,
                Escape::BackReference(group)
                    if self.groups.get(group - 1) == Some(&true) && !self.is_looking_around =>
                {
                    self.backtracks = true;
                    return Ok(Piece::fixed(format!(r"\k<{group}>"), usize::MAX));
                }
                _ => return Err(Fault::Invalid("a back-reference names no earlier group")),
            },
            letter => literal(letter),
        };
        Ok(Piece::fixed(one_character, 1))
    }

    fn group(&mut self) -> Parsed<Piece> {
        let captures = !eat(&mut self.rest, "?:") && !self.is_looking_around;
        let index = self.groups.len();
        self.groups.extend(captures.then_some(false));
        let inside = self.enclosed()?;
        if captures {
            self.groups[index] = true;
        }
        let text = format!("({}{})", if captures { "" } else { "?:" }, inside.text);
        Ok(Piece { text, uncaptured: format!("(?:{})", inside.uncaptured), ..inside })
    }

    /// Reads up to and including a closing parenthesis.
    fn enclosed(&mut self) -> Parsed<Piece> {
        if self.depth == MAX_DEPTH {
            return Err(Fault::Unsupported("so many nested parentheses"));
        }
        self.depth += 1;
        let inside = self.alternatives()?;
        self.depth -= 1;
        eat(&mut self.rest, ")").then_some(inside).ok_or(Fault::Invalid("a ( is not closed"))
    }
}

/// Any other `{` is an ordinary character.
fn begins_count(rest: &str) -> bool {
    rest.strip_prefix('{').is_some_and(|it| it.starts_with(|it: char| it.is_ascii_digit()))
}
