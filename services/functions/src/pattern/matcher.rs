//! Compiled regular expressions, which find the match that PostgreSQL would.

use std::fmt::Display;
use std::ops::Range;

use datafusion::common::{DataFusionError, Result, exec_datafusion_err, not_impl_err};
use regex_automata::nfa::thompson::pikevm::{Cache, PikeVM};
use regex_automata::{Anchored, Input, MatchKind, meta};

use super::options::Fault;
use super::stoppable::{Scout, Watched};
use super::translate::{Preference, Translation, translate};
use crate::limits::{checkpoint, count_steps, expect, step_aside};

/// A search by automata cannot be stopped, and at worst takes time in the product of the bytes of the
/// text and of the automaton. Beyond this product a [`Scout`] goes first.
const MAX_UNSCOUTED_BYTES: usize = 1 << 29;
/// Each backtracking step may read the whole text.
const MAX_BACKTRACKED_BYTES: usize = 64 << 10;
const MAX_CACHED: usize = 64;
const MAX_CACHED_BYTES: usize = 4 << 20;

/// The bytes of a match, and then those of each group that took part in it.
pub(super) struct Match {
    pub(super) whole: Range<usize>,
    pub(super) groups: Vec<Option<Range<usize>>>,
}

impl Match {
    fn new(mut spans: impl Iterator<Item = Option<Range<usize>>>) -> Option<Self> {
        Some(Self { whole: spans.next()??, groups: spans.collect() })
    }

    /// Group 0 is the whole match.
    pub(super) fn group(&self, number: usize) -> Option<Range<usize>> {
        match number.checked_sub(1) {
            Some(index) => self.groups.get(index)?.clone(),
            None => Some(self.whole.clone()),
        }
    }
}

enum Engine {
    /// Takes the first alternative that matches.
    First(meta::Regex),
    /// `first` finds where the match starts. `shortest`, if set, finds its end; otherwise `longest`
    /// does.
    Posix {
        first: meta::Regex,
        longest: meta::Regex,
        shortest: Option<Box<(PikeVM, Cache)>>,
    },
    Backtracking(fancy_regex::Regex),
}

/// What a kernel asks of its patterns.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Need {
    WhetherItMatches,
    WhatItMatches,
}

/// The patterns that one batch has used most recently.
pub(crate) struct Matchers {
    compiled: Vec<Matcher>,
    need: Need,
}

impl Matchers {
    pub(crate) fn new(need: Need) -> Self {
        Self { compiled: Vec::new(), need }
    }

    pub(crate) fn get(&mut self, pattern: &str, flags: &str) -> Result<&mut Matcher> {
        let known = self.compiled.iter().position(|it| it.pattern == pattern && it.flags == flags);
        if let Some(position) = known {
            return Ok(&mut self.compiled[position]);
        }
        checkpoint()?;
        expect(pattern.len())?;
        let (engine, translation) = compile(pattern, flags, self.need)?;
        let bytes = match &engine {
            Engine::First(first) | Engine::Posix { first, .. } => first.memory_usage(),
            Engine::Backtracking(_) => 0,
        };
        count_steps(bytes)?;
        if self.compiled.iter().map(|it| it.bytes).sum::<usize>() > MAX_CACHED_BYTES {
            self.compiled.clear();
        }
        self.compiled.truncate(MAX_CACHED - 1);
        let (pattern, flags) = (pattern.to_owned(), flags.to_owned());
        self.compiled
            .insert(0, Matcher { pattern, flags, translation, engine, bytes, scout: None });
        Ok(&mut self.compiled[0])
    }
}

pub(crate) struct Matcher {
    pattern: String,
    flags: String,
    /// The pattern in the syntax of the engines.
    translation: String,
    engine: Engine,
    /// The size of the automaton.
    bytes: usize,
    scout: Option<Scout>,
}

impl Matcher {
    pub(crate) fn is_match(&mut self, text: &str) -> Result<bool> {
        if let Some(is_match) = self.scouted(text, 0)? {
            return Ok(is_match);
        }
        match &self.engine {
            Engine::First(first) | Engine::Posix { first, .. } => Ok(first.is_match(text)),
            Engine::Backtracking(regex) => {
                Watched::search(text, |text| regex.is_match(text))?.map_err(too_complex)
            }
        }
    }

    /// The matches that do not overlap, from the byte `start` on.
    pub(super) fn matches(
        &mut self,
        text: &str,
        start: usize,
    ) -> impl Iterator<Item = Result<Match>> {
        let mut next = Some(start);
        std::iter::from_fn(move || {
            let found = self.find(text, next.take()?).transpose()?;
            next = found.as_ref().ok().and_then(|Match { whole, .. }| match whole.is_empty() {
                true => text[whole.end..].chars().next().map(|it| whole.end + it.len_utf8()),
                false => Some(whole.end),
            });
            Some(found)
        })
    }

    pub(super) fn find(&mut self, text: &str, start: usize) -> Result<Option<Match>> {
        if self.scouted(text, start)? == Some(false) {
            return Ok(None);
        }
        let mut input = Input::new(text).range(start..);
        let regex = match &mut self.engine {
            Engine::Backtracking(regex) => {
                return Watched::search(text, |text| {
                    let found = regex.captures_from_pos(text, start).map_err(too_complex)?;
                    Ok(found.and_then(|it| Match::new((0..it.len()).map(|group| it.get(group)))))
                })?;
            }
            Engine::First(first) => first,
            Engine::Posix { first, longest, shortest } => {
                let Some(found) = first.search(&input) else { return Ok(None) };
                input = input.range(found.start()..).anchored(Anchored::Yes);
                if let Some((shortest, cache)) = shortest.as_deref_mut()
                    && let Some(found) = shortest.find(cache, input.clone().earliest(true))
                {
                    input.set_end(found.end());
                }
                longest
            }
        };
        let mut captures = regex.create_captures();
        regex.search_captures(&input, &mut captures);
        Ok(Match::new(captures.iter().map(|it| Some(it?.range()))))
    }

    /// Comes before each search. Says whether it will find a match, if the search could take long.
    fn scouted(&mut self, text: &str, start: usize) -> Result<Option<bool>> {
        if text.len() > MAX_BACKTRACKED_BYTES && matches!(self.engine, Engine::Backtracking(_)) {
            return not_impl_err!(
                "look-around or a back-reference on text of over {MAX_BACKTRACKED_BYTES} bytes"
            );
        }
        let worst = (text.len() - start).saturating_mul(self.bytes);
        if worst <= MAX_UNSCOUTED_BYTES {
            return count_steps(worst / 256).map(|()| None);
        }
        if self.scout.is_none() {
            self.scout = Scout::new(&self.translation);
        }
        let is_match = self.scout.as_mut().map_or(Ok(None), |it| it.is_match(text, start))?;
        if is_match.is_none() && start == 0 {
            step_aside();
        }
        Ok(is_match)
    }
}

fn too_complex(cause: impl Display) -> DataFusionError {
    exec_datafusion_err!("the regular expression is too complex: {cause}")
}

fn compile(pattern: &str, flags: &str, need: Need) -> Result<(Engine, String)> {
    // Whether to go on after the first match is for the function to decide.
    let flags = flags.replace('g', "");
    match translate(pattern, &flags) {
        Ok(translation) if translation.backtracks => {
            Ok((backtracking(&translation, need)?, translation.pattern))
        }
        Ok(translation) => Ok((automata(&translation, need)?, translation.pattern)),
        Err(Fault::Unsupported(what)) => not_impl_err!("a regular expression with {what}"),
        // Syntax that PostgreSQL rejects, such as `\p{L}`, keeps the meaning it has in DataFusion.
        Err(Fault::Invalid(why)) => {
            let prefix = if flags.is_empty() { flags } else { format!("(?{flags})") };
            let pattern = prefix + pattern;
            let regex = meta::Regex::new(&pattern).map(|it| (Engine::First(it), pattern));
            regex.map_err(|_| exec_datafusion_err!("invalid regular expression: {why}"))
        }
    }
}

fn automata(Translation { pattern, preference, .. }: &Translation, need: Need) -> Result<Engine> {
    let first = meta::Regex::new(pattern).map_err(too_complex)?;
    if need == Need::WhetherItMatches {
        return Ok(Engine::First(first));
    }
    let every_end = meta::Config::new().match_kind(MatchKind::All);
    let longest = meta::Builder::new().configure(every_end).build(pattern).map_err(too_complex)?;
    let shortest =
        (*preference == Preference::Shortest).then(|| PikeVM::new(pattern).map_err(too_complex));
    let shortest = shortest.transpose()?.map(|it| Box::new((it.clone(), it.create_cache())));
    Ok(Engine::Posix { first, longest, shortest })
}

fn backtracking(translation: &Translation, need: Need) -> Result<Engine> {
    let wanted = (need == Need::WhatItMatches).then_some(translation.preference);
    // With only lazy quantifiers, the first match is the shortest.
    if wanted.is_some() && translation.mixes_preferences {
        return not_impl_err!(
            "look-around or a back-reference in a pattern that is partly lazy and partly greedy"
        );
    }
    let mut builder = fancy_regex::RegexBuilder::new(&translation.pattern);
    builder.leftmost_longest(wanted == Some(Preference::Longest));
    builder.build().map(Engine::Backtracking).map_err(too_complex)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::samples::texts;

    fn first(pattern: &str, text: &str) -> Result<Option<Range<usize>>> {
        let found = Matchers::new(Need::WhatItMatches).get(pattern, "")?.find(text, 0)?;
        Ok(found.map(|it| it.whole))
    }

    #[test]
    fn the_first_quantifier_decides_between_the_longest_match_and_the_shortest() {
        assert_eq!(first("a|ab", "ab").unwrap(), Some(0..2));
        assert_eq!(first("a+.*?b", "abab").unwrap(), Some(0..4));
        assert_eq!(first("a+?b*", "abb").unwrap(), Some(0..1));
    }

    #[test]
    fn backtracking_without_end_is_an_error() {
        let error = first(r"^(a|aa)*\1(?=b)", &"a".repeat(80)).unwrap_err();
        assert!(error.to_string().contains("too complex"), "{error}");
    }

    #[test]
    fn no_pattern_panics() {
        let pieces =
            r"a é . * +? {2} {1, } ( ( ) ) (?= (?<! (?x) [ ] ^ - [:digit:] | \ \1 \y \x 0 #";
        let pieces: Vec<_> = pieces.split(' ').collect();
        let matched = texts(&pieces).filter(|it| matches!(first(it, "aéa 0"), Ok(Some(_))));
        assert!(matched.count() > 100);
    }
}
