//! What a plan asks of an engine, before and after it has its run-time parameters.
//!
//! Planning writes a [`SourceStatement`]. It is plain data, so that a plan can be cached, shown by
//! EXPLAIN and sent to a worker. The process that runs it passes it to [`Dialect::bind`], with any
//! shipped keys as Arrow arrays, and gives the resulting [`SourceRequest`] to the connector.
//!
//! [`Dialect::bind`]: crate::Dialect::bind

use std::any::Any;
use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use tributary_catalog::{CaseMapping, Semantics};

/// A statement in its engine's language, which may take shipped keys as a parameter.
#[derive(Clone, Debug, PartialEq)]
pub struct SourceStatement {
    /// The whole text, or the part before the runtime filter.
    pub text: String,
    pub runtime_filter: Option<RuntimeFilter>,
}

/// The place in a statement for a predicate on shipped keys.
#[derive(Clone, Debug, PartialEq)]
pub struct RuntimeFilter {
    /// The expressions that the keys are compared with.
    pub terms: Vec<KeyTerm>,
    pub text_after: String,
    /// Set if the place is for a query that gives the keys, and not for a predicate: the query that
    /// gives every key that the table has.
    pub all_keys: Option<String>,
}

/// An expression that shipped keys are compared with, in the engine's language.
#[derive(Clone, Debug, PartialEq)]
pub struct KeyTerm {
    pub text: String,
    /// Keys are converted to this type. A key that the type cannot hold is dropped.
    pub data_type: DataType,
    pub semantics: Semantics,
    /// If `text` maps letter case: what the engine has indexed in its place, and how that maps.
    pub case_index: Option<(String, CaseMapping)>,
}

/// A statement with its parameters bound, ready to run. It stays in the process that bound it.
#[derive(Clone, Debug)]
pub enum SourceRequest {
    Sql(String),
    Native(Arc<dyn NativeRequest>),
}

/// A connector's own type of request, for an engine that takes more than SQL text, or no SQL.
/// Traces show it by its `Display`.
pub trait NativeRequest: Any + fmt::Debug + fmt::Display + Send + Sync {}

impl SourceStatement {
    /// A statement that takes no keys.
    pub fn whole(text: String) -> Self {
        Self { text, runtime_filter: None }
    }

    /// The text, with `predicate` in the place of the runtime filter if there is one.
    pub fn filled(&self, predicate: &str) -> String {
        match &self.runtime_filter {
            Some(runtime_filter) => [&self.text, predicate, &runtime_filter.text_after].concat(),
            None => self.text.clone(),
        }
    }
}

impl SourceRequest {
    /// The SQL, or the printed form of a native request.
    pub fn text(&self) -> Cow<'_, str> {
        match self {
            Self::Sql(sql) => Cow::Borrowed(sql),
            Self::Native(request) => Cow::Owned(request.to_string()),
        }
    }

    pub fn into_text(self) -> String {
        match self {
            Self::Sql(sql) => sql,
            Self::Native(request) => request.to_string(),
        }
    }

    /// The native request, if it is a `T`.
    pub fn native<T: NativeRequest>(&self) -> Option<&T> {
        match self {
            Self::Sql(_) => None,
            Self::Native(request) => (request.as_ref() as &dyn Any).downcast_ref(),
        }
    }
}
