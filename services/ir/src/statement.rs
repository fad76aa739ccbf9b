//! The text for an engine, with room for a predicate that is chosen at run time.

use datafusion::arrow::datatypes::DataType;
use tributary_catalog::Semantics;

#[derive(Clone, Debug, PartialEq)]
pub struct Statement {
    /// The whole text, or what comes before the hole.
    pub text: String,
    pub hole: Option<Hole>,
}

/// Where shipped keys go.
#[derive(Clone, Debug, PartialEq)]
pub struct Hole {
    /// What the keys are compared with.
    pub terms: Vec<KeyTerm>,
    pub text_after: String,
}

/// One side of a comparison with shipped keys, in the engine's language.
#[derive(Clone, Debug, PartialEq)]
pub struct KeyTerm {
    pub text: String,
    /// Keys are converted to this type, and those it cannot hold are dropped.
    pub data_type: DataType,
    pub semantics: Semantics,
}

impl Statement {
    pub fn whole(text: String) -> Self {
        Self { text, hole: None }
    }

    /// The text to send, with `predicate` in the hole if there is one.
    pub fn filled(&self, predicate: &str) -> String {
        match &self.hole {
            Some(hole) => format!("{}{predicate}{}", self.text, hole.text_after),
            None => self.text.clone(),
        }
    }
}
