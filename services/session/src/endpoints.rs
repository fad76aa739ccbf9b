//! Results that a client fetches from the workers, each part at an endpoint of its own.
//!
//! The query runs under its planner like any other, with the same policies, limits and ways to stop.
//! Only its rows take another path, on which a worker converts them as the planner would have.

use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use futures::{StreamExt, TryStreamExt};
use tributary_coordinator::Query;
use tributary_execution::{Delivered, Delivery, Endpoint, QueryProfile, Undelivered};
use tributary_ir::{Operator, QueryPlan};
use tributary_telemetry::Span;

use crate::bound::Work;
use crate::output::conform;
use crate::wide_numeric::narrowed;
use crate::{Error, ErrorKind, Portal, QueryService, Result, Rows, Session};

/// What a worker must know of a result to hand a part of it out.
pub struct Presentation {
    /// The columns before `wide_numeric` is applied.
    pub exact: SchemaRef,
    pub shown: SchemaRef,
    /// Whether an error could quote what the user may not see.
    pub has_secrets: bool,
}

impl QueryService {
    /// Whether the session asks for this result to leave from the workers, and it can. Nothing runs.
    pub async fn can_deliver(&self, portal: &Portal, session: &Session) -> bool {
        let Portal { id, statement, context, .. } = portal;
        let Work::Run { plan, later: None } = &statement.work else { return false };
        if !context.settings.delivers_from_workers || session.is_profiled || has_order(plan) {
            return false;
        }
        let query = Query {
            id: id.clone(),
            account: self.resource_groups.allowance(&session.user).account,
            plan: Arc::clone(plan),
            parameters: statement.parameters.clone(),
            federation: Arc::clone(&context.federation),
            options: context.settings.options.clone(),
            workers: context.settings.workers,
            delivery: Some(Delivery { idle_timeout: None }),
            profile: QueryProfile::new(Span::default(), false),
            freshness: portal.freshness(),
        };
        // A query that cannot be planned fails when it is run, where that is recorded and redacted.
        let planning = self.coordinator.can_deliver(query);
        let timeout = context.settings.timeout.unwrap_or(std::time::Duration::MAX);
        matches!(tokio::time::timeout(timeout, planning).await, Ok(Ok(true)))
    }

    /// Starts the query, and returns when each endpoint has its first rows. `None` if the workers
    /// have gone since [`Self::can_deliver`], in which case the query is dropped.
    pub async fn deliver(
        self: &Arc<Self>,
        portal: Portal,
        session: &Session,
    ) -> Result<Option<(Vec<Endpoint>, Presentation)>> {
        let presentation = Presentation {
            exact: Arc::clone(&portal.statement.schema),
            shown: portal.schema(),
            has_secrets: portal.statement.read.has_secrets(),
        };
        let delivery = Delivery { idle_timeout: portal.context.settings.idle_timeout };
        let (Rows { mut batches, .. }, profile) = self.start(portal, session, Some(delivery))?;
        batches.try_next().await?;
        let endpoints = profile.progress().endpoints;
        if endpoints.is_empty() {
            return Ok(None);
        }
        // The history records how it ends.
        tokio::spawn(batches.count());
        Ok(Some((endpoints, presentation)))
    }
}

/// Endpoints are read in any order. It is not worth finding out whether a subquery's order matters.
fn has_order(plan: &QueryPlan) -> bool {
    plan.tree.any(&|it| match it {
        Operator::Limit(limit) => !limit.order.is_empty(),
        other => matches!(other, Operator::Sort(_)),
    })
}

impl Presentation {
    /// On a worker: one task's rows, as its client is shown them.
    pub fn rows(self, delivered: Delivered) -> Rows {
        let Self { exact, shown, has_secrets } = self;
        let schema = Arc::clone(&shown);
        let batches = delivered.map(move |batch| {
            let batch = match batch {
                Ok(batch) => conform(&batch, &exact).and_then(|it| narrowed(it, &shown)),
                Err(Undelivered::Failed(failure)) => Err(failure.into()),
                Err(Undelivered::Stopped) => {
                    let message = "the query was cancelled, timed out, or failed elsewhere; \
                                   system.queries on its planner has the cause";
                    return Err(Error::new(ErrorKind::Cancelled, message));
                }
            };
            batch.map_err(|error| match has_secrets {
                true => Error::new(error.kind, WITHHELD),
                false => error.of_statement(),
            })
        });
        Rows { schema, batches: batches.boxed(), profile: None }
    }
}

/// A worker knows no policies, so it cannot tell which errors are safe to show.
const WITHHELD: &str =
    "the query failed, and the cause is withheld since it may quote what you may not see";
