//! What the executor is asked to run.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use tributary_federation::Federation;
use tributary_optimizer::{Options, Placement};

use crate::cluster::delivery::Delivery;
use crate::observe::QueryProfile;
use crate::statistics::StatisticsCallback;

/// Whose share of a process a query uses.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Account {
    pub user: String,
    /// Bytes for all of the user's queries in one process.
    pub memory_limit: Option<usize>,
    /// Rows that one run may read from sources.
    pub max_source_rows: Option<u64>,
}

pub struct Job<'a> {
    /// Letters, digits and `-` only.
    pub query_id: &'a str,
    pub account: Account,
    pub federation: &'a Federation,
    pub placement: &'a Placement,
    /// The options that the plan was placed with.
    pub options: &'a Options,
    /// How many workers the user asked for. `None` takes as many as the plan is worth.
    pub workers: Option<usize>,
    /// Set if the client asks to fetch the rows from the workers.
    pub delivery: Option<Delivery>,
    /// The names and types of the result's columns.
    pub schema: SchemaRef,
    /// How wide an earlier attempt has found rows to be, or 0.
    pub row_bytes: usize,
    pub profile: &'a Arc<QueryProfile>,
    /// Whether every operator counts its rows.
    pub is_measured: bool,
    pub on_statement_end: StatisticsCallback,
    /// By node id: the rows of statements that an earlier attempt has already run.
    pub reused: HashMap<usize, Vec<RecordBatch>>,
}
