//! A query as a session submits it.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use tributary_execution::{Account, Delivery, Job, QueryProfile};
use tributary_federation::Federation;
use tributary_ir::QueryPlan;
use tributary_optimizer::{Options, Placement};

use crate::prepared::Parameters;
use crate::result_cache::ResultKey;

#[derive(Clone)]
pub struct Query {
    /// Letters, digits and `-` only.
    pub id: String,
    pub account: Account,
    /// Bound, and not yet normalized. It has parameters only if there are values for them.
    pub plan: Arc<QueryPlan>,
    pub parameters: Option<Parameters>,
    pub federation: Arc<Federation>,
    pub options: Options,
    /// `None` takes as many as the plan is worth.
    pub workers: Option<usize>,
    /// Set if the client asks to fetch the rows from the workers.
    pub delivery: Option<Delivery>,
    pub profile: Arc<QueryProfile>,
    pub freshness: Freshness,
}

/// What may stand in for a query's sources.
#[derive(Clone, Default)]
pub struct Freshness {
    /// How old a copy or a kept result may be.
    pub max_staleness: Duration,
    /// The same query, over the copies of the views that it names. It has no parameters.
    pub over_copied_views: Option<Arc<QueryPlan>>,
    /// Set if the result may be kept, and reused.
    pub result_key: Option<ResultKey>,
}

impl Query {
    /// The job of running one of this query's plans, with nothing measured, observed, reused or delivered.
    pub(crate) fn job<'a>(&'a self, placement: &'a Placement) -> Job<'a> {
        Job {
            query_id: &self.id,
            account: self.account.clone(),
            federation: &self.federation,
            placement,
            options: &self.options,
            workers: self.workers,
            delivery: None,
            schema: self.plan.schema(),
            row_bytes: 0,
            profile: &self.profile,
            is_measured: false,
            on_statement_end: Arc::new(|_, _| ()),
            reused: HashMap::new(),
        }
    }
}
