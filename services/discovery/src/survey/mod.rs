//! What we ask an engine in order to choose among copies: how fast it is, and how far it has got.
//!
//! The questions are fragments, which the engine's own dialect accepts or refuses, so every kind of
//! engine is surveyed by the same code.

mod freshness;
mod speed;
mod statements;

pub(crate) use freshness::Watermark;
pub(crate) use speed::measure;
use statements::Survey;
