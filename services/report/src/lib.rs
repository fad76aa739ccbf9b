//! One query's [`Profile`], and the web page that shows it. This crate does no I/O, and must not
//! know how plans are represented or run.
//!
//! A planner sends the profile to the client, which draws it. The page has no script and loads nothing.

mod figures;
mod markup;
mod page;
mod palette;
mod timeline;
mod tree;

use serde::{Deserialize, Serialize};

pub use page::page;

/// A plan that has run. Times are seconds since the query started.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Profile {
    pub query_id: String,
    pub trace_id: Option<String>,
    pub seconds: f64,
    pub estimated_seconds: f64,
    pub planning_seconds: f64,
    pub queue_seconds: f64,
    pub workers: Vec<String>,
    /// The root first, and each node before its inputs.
    pub nodes: Vec<Node>,
    pub notes: Vec<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Node {
    pub id: usize,
    pub inputs: Vec<usize>,
    pub title: String,
    /// `None` for an operator that Tributary runs itself.
    pub engine: Option<String>,
    pub statement: Option<String>,
    pub not_pushed: Option<String>,
    pub estimated_rows: f64,
    pub estimated_bytes: f64,
    /// How many keys a join shipped.
    pub keys: Option<usize>,
    pub parts: Vec<Part>,
}

/// What a node did in one process.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Part {
    pub process: String,
    pub rows: usize,
    pub bytes: usize,
    pub statements: usize,
    pub began: f64,
    pub first_rows: Option<f64>,
    pub ended: f64,
}

impl Node {
    fn rows(&self) -> f64 {
        self.parts.iter().map(|part| part.rows).sum::<usize>() as f64
    }

    fn bytes(&self) -> f64 {
        self.parts.iter().map(|part| part.bytes).sum::<usize>() as f64
    }

    /// The larger of estimated and actual rows, over the smaller.
    fn misestimate(&self) -> f64 {
        let (estimated, actual) = (self.estimated_rows.max(1.0), self.rows().max(1.0));
        estimated.max(actual) / estimated.min(actual)
    }
}
