//! Searches that can be stopped, although neither library for regular expressions offers that.

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use datafusion::common::{DataFusionError, Result};
use fancy_regex::Input as Haystack;
use regex_automata::Input;
use regex_automata::hybrid::dfa::{Cache, DFA};

use crate::limits::count_steps;

/// A byte is far cheaper than this, unless it leads to a state that must first be built.
const STEPS_PER_BYTE: usize = 64;

/// Walks a lazy automaton over the text, to learn whether a costly search would find anything.
pub(super) struct Scout(DFA, Cache);

impl Scout {
    pub(super) fn new(pattern: &str) -> Option<Self> {
        let config = DFA::config().unicode_word_boundary(true).skip_cache_capacity_check(true);
        let automaton = DFA::builder().configure(config).build(pattern).ok()?;
        let cache = automaton.create_cache();
        Some(Self(automaton, cache))
    }

    /// `None` if the automaton cannot tell, as for a word boundary beside a letter that is not ASCII.
    pub(super) fn is_match(&mut self, text: &str, start: usize) -> Result<Option<bool>> {
        let Self(automaton, cache) = self;
        let Ok(mut state) = automaton.start_state_forward(cache, &Input::new(text).range(start..))
        else {
            return Ok(None);
        };
        for byte in &text.as_bytes()[start..] {
            count_steps(STEPS_PER_BYTE)?;
            state = match automaton.next_state(cache, state, *byte) {
                Ok(next) if next.is_match() || next.is_dead() => return Ok(Some(next.is_match())),
                Ok(next) if !next.is_quit() => next,
                _ => return Ok(None),
            };
        }
        Ok(automaton.next_eoi_state(cache, state).ok().map(|it| it.is_match()))
    }
}

/// Text for a backtracking search. Each look at it counts as work, and unwinds out of the search once
/// the query has stopped.
pub(super) struct Watched<'a>(&'a str);

impl Watched<'_> {
    pub(super) fn search<T>(text: &str, search: impl FnOnce(&Watched<'_>) -> T) -> Result<T> {
        catch_unwind(AssertUnwindSafe(|| search(&Watched(text)))).map_err(|cause| {
            cause.downcast::<DataFusionError>().map_or_else(|panic| resume_unwind(panic), |it| *it)
        })
    }
}

impl Haystack for Watched<'_> {
    type Match<'t>
        = Range<usize>
    where
        Self: 't;

    /// One look may read all of the text.
    fn as_bytes(&self) -> &[u8] {
        if let Err(stopped) = count_steps(STEPS_PER_BYTE + self.0.len() / STEPS_PER_BYTE) {
            resume_unwind(Box::new(stopped));
        }
        self.0.as_bytes()
    }

    fn len(&self) -> usize {
        self.0.len()
    }

    fn is_char_boundary(&self, at: usize) -> bool {
        self.0.is_char_boundary(at)
    }

    fn is_ascii(&self) -> bool {
        self.0.is_ascii()
    }

    fn prev_codepoint_ix(&self, at: usize) -> usize {
        self.0.prev_codepoint_ix(at)
    }

    fn make_match(&self, start: usize, end: usize) -> Range<usize> {
        start..end
    }

    fn advance_position(&self, at: usize) -> usize {
        self.0.advance_position(at)
    }
}
