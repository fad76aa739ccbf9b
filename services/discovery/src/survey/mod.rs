//! Measures what is needed to choose among copies: an engine's speed, and a table's watermark.
//!
//! The statements are fragments, which the engine's own dialect accepts or refuses, so every kind
//! of engine is surveyed by the same code.

mod freshness;
mod speed;
mod statements;

pub(crate) use freshness::Watermark;
pub(crate) use speed::measure;
use statements::Survey;
