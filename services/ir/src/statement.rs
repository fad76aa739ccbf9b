//! The text for an engine, with room for a predicate that is chosen at run time.

use datafusion::arrow::datatypes::DataType;
use tributary_catalog::Semantics;

#[derive(Clone, Debug, PartialEq)]
pub struct SourceStatement {
    /// The whole text, or what comes before the runtime filter.
    pub text: String,
    pub runtime_filter: Option<RuntimeFilter>,
}

/// Where shipped keys go.
#[derive(Clone, Debug, PartialEq)]
pub struct RuntimeFilter {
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

impl SourceStatement {
    pub fn whole(text: String) -> Self {
        Self { text, runtime_filter: None }
    }

    /// The text to send, with `predicate` in the runtime filter if there is one.
    pub fn filled(&self, predicate: &str) -> String {
        match &self.runtime_filter {
            Some(runtime_filter) => {
                format!("{}{predicate}{}", self.text, runtime_filter.text_after)
            }
            None => self.text.clone(),
        }
    }
}
