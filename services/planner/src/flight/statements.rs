//! Tickets and prepared statements.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use arrow_flight::sql::{ProstMessageExt, TicketStatementQuery};
use arrow_flight::{FlightData, IpcMessage};
use bytes::Bytes;
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use futures::stream::BoxStream;
use prost::Message;
use tonic::{Code, Status};
use tributary_proto::{PreparedHandle, QueryTicket};
use tributary_telemetry::Span;

use super::caller::{Caller, cookies_needed};
use super::encode::{batch_bytes, batch_from};
use super::jdbc;
use super::service::Service;
use super::upload::parameter_rows;
use crate::planned::Planned;
use crate::planner::{Prepared, Request, new_query_id};
use crate::sealed::{Sealed, unix_seconds};
use crate::sql::parameters;
use crate::{Choices, Error, Result, Rows, User};

const TICKET_SECONDS: u64 = 3600;

/// Plans whose tickets have yet to be fetched. It only saves binding them twice.
#[derive(Default)]
pub(super) struct Awaiting(Mutex<VecDeque<(String, Arc<User>, Planned)>>);

impl Awaiting {
    const PLANS: usize = 64;
    /// The plan of a longer ticket is too large to keep for a client that may never come.
    const TICKET_BYTES: usize = 16 << 10;

    fn plans(&self) -> MutexGuard<'_, VecDeque<(String, Arc<User>, Planned)>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn keep(&self, ticket: &QueryTicket, user: &Arc<User>, planned: Planned) {
        if ticket.encoded_len() <= Self::TICKET_BYTES {
            let mut plans = self.plans();
            plans.truncate(Self::PLANS - 1);
            plans.push_front((ticket.id.clone(), user.clone(), planned));
        }
    }

    fn take(&self, ticket: &QueryTicket, user: &Arc<User>) -> Option<Planned> {
        let mut plans = self.plans();
        let at = plans.iter().position(|(id, owner, _)| *id == ticket.id && owner == user)?;
        plans.remove(at).map(|(_, _, planned)| planned)
    }
}

impl Service {
    /// Plans a statement, and returns the schema of its result and the ticket to fetch that with.
    pub(super) async fn issue(
        &self,
        caller: &mut Caller,
        sql: String,
        parameters: Vec<u8>,
    ) -> Result<(Option<SchemaRef>, Bytes)> {
        let mut ticket = new_ticket(caller, sql, parameters);
        let planned = self.plan(caller, &ticket).await?;
        self.planner.take_effect(&planned.outline.work, &mut caller.session)?;
        ticket.needs_cookie = caller.may_lose_change();
        // Without a schema, a client must fetch the ticket, and so hears if its SET was lost.
        let schema = (!ticket.needs_cookie)
            .then(|| planned.settings.wide_numeric.schema(&planned.outline.schema));
        self.awaiting.keep(&ticket, &caller.session.user, planned);
        let statement_handle = ticket.seal(self.authenticator.key(), caller.name()).into();
        Ok((schema, TicketStatementQuery { statement_handle }.as_any().encode_to_vec().into()))
    }

    pub(super) async fn redeem(&self, caller: &Caller, sealed: &[u8]) -> Result<Rows> {
        let ticket = self.ticket(caller, sealed)?;
        if ticket.expires < unix_seconds() {
            return Err(Error::invalid("the ticket has expired; run the statement again"));
        }
        if ticket.needs_cookie && !caller.keeps_cookies {
            return Err(cookies_needed());
        }
        let (user, current) = (&caller.session.user, self.planner.discovery.current());
        let planned = match self.awaiting.take(&ticket, user) {
            Some(planned) if Arc::ptr_eq(&planned.federation, &current) => planned,
            _ => self.plan(caller, &ticket).await?,
        };
        let mut session = caller.session.clone();
        if session.trace.trace_id().is_none() {
            session.trace = Span::remote(|name| ticket.trace.get(name).map(String::as_str));
        }
        self.planner.run(planned, &ticket.id, &ticket.sql, &session)
    }

    /// Runs a statement that the client expects no rows from.
    pub(super) async fn update(&self, caller: &mut Caller, sql: &str) -> Result<()> {
        let planned = self.plan(caller, &new_ticket(caller, sql.to_owned(), Vec::new())).await?;
        if !planned.outline.schema.fields().is_empty() {
            return Err(Error::invalid("this statement returns rows, so run it as a query"));
        }
        self.planner.take_effect(&planned.outline.work, &mut caller.session)?;
        caller.refuse_lost_update()
    }

    async fn plan(&self, caller: &Caller, ticket: &QueryTicket) -> Result<Planned> {
        let values = batch_from(&ticket.parameters)?;
        let request = Request {
            id: &ticket.id,
            sql: &ticket.sql,
            values: values.as_ref(),
            user: &caller.session.user,
            choices: &Choices::from_wire(&ticket.settings)?,
            trace: &caller.session.trace,
        };
        self.planner.plan(&request).await
    }

    pub(super) async fn prepare(&self, caller: &Caller, sql: &str) -> Result<Prepared> {
        let (id, user, choices) =
            (&new_query_id(), &caller.session.user, &caller.session.choices());
        self.planner
            .prepare(&Request {
                id,
                sql,
                values: None,
                user,
                choices,
                trace: &caller.session.trace,
            })
            .await
    }

    /// Returns a new handle, which holds the values in `data`.
    pub(super) async fn bind(
        &self,
        caller: &Caller,
        sealed: &[u8],
        data: BoxStream<'static, Result<FlightData, Status>>,
    ) -> Result<Bytes> {
        let mut handle = self.handle(caller, sealed)?;
        let types = Schema::try_from(IpcMessage(handle.parameter_schema.clone().into()))?;
        handle.parameters.clear();
        if let Some(values) = parameter_rows(data).await? {
            let values = if caller.is_jdbc { jdbc::restore(values, &types)? } else { values };
            handle.parameters = batch_bytes(&parameters::adapt(&values, &types)?)?;
        }
        Ok(handle.seal(self.authenticator.key(), caller.name()).into())
    }

    pub(super) fn ticket(&self, caller: &Caller, sealed: &[u8]) -> Result<QueryTicket> {
        self.unseal(caller, sealed)
    }

    pub(super) fn handle(&self, caller: &Caller, sealed: &[u8]) -> Result<PreparedHandle> {
        self.unseal(caller, sealed)
    }

    fn unseal<T: Sealed>(&self, caller: &Caller, sealed: &[u8]) -> Result<T> {
        T::unseal(sealed, self.authenticator.key(), caller.name()).ok_or_else(|| {
            let message = format!(
                "the {} is not valid: it was altered, is another user's, or comes from a planner \
                 with another TRIBUTARY_CLUSTER_KEY",
                T::PURPOSE
            );
            Error::new(Code::PermissionDenied, message)
        })
    }
}

fn new_ticket(caller: &Caller, sql: String, parameters: Vec<u8>) -> QueryTicket {
    let (settings, expires) = (caller.session.choices().to_wire(), unix_seconds() + TICKET_SECONDS);
    let (id, trace) = (new_query_id(), caller.session.trace.headers());
    QueryTicket { id, sql, parameters, settings, expires, needs_cookie: false, trace }
}
