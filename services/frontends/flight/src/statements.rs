//! Tickets and prepared statements.

use std::num::NonZero;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use arrow_flight::sql::{ProstMessageExt, TicketStatementQuery};
use arrow_flight::{FlightData, FlightEndpoint, IpcMessage, Ticket};
use bytes::Bytes;
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use futures::stream::BoxStream;
use lru::LruCache;
use prost::Message;
use tonic::Status;
use tributary_proto::{PreparedHandle, QueryTicket};
use tributary_session::{
    Authenticator, ErrorKind, Portal, Request, Rows, Sealed, SettingValues, User, adapt_parameters,
    new_query_id, unix_seconds,
};
use tributary_telemetry::Span;

use crate::caller::{Caller, cookies_needed};
use crate::encode::{batch_bytes, batch_from};
use crate::error::{Error, Result};
use crate::jdbc;
use crate::service::Service;
use crate::upload::parameter_rows;

const TICKET_SECONDS: u64 = 3600;

/// How many portals are kept for tickets that have yet to be fetched.
const MAX_UNFETCHED: NonZero<usize> = NonZero::new(64).unwrap();
/// The portal of a ticket larger than this is not cached, since the client may never fetch it.
const MAX_KEPT_TICKET_BYTES: usize = 16 << 10;

/// Portals of unfetched tickets, by query id and user. This cache only avoids binding twice.
pub(crate) struct Unfetched(Mutex<LruCache<(String, Arc<User>), Portal>>);

impl Default for Unfetched {
    fn default() -> Self {
        Self(Mutex::new(LruCache::new(MAX_UNFETCHED)))
    }
}

impl Unfetched {
    fn portals(&self) -> MutexGuard<'_, LruCache<(String, Arc<User>), Portal>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn keep(&self, ticket: &QueryTicket, user: &Arc<User>, portal: Portal) {
        if ticket.encoded_len() <= MAX_KEPT_TICKET_BYTES {
            self.portals().put((ticket.id.clone(), Arc::clone(user)), portal);
        }
    }

    fn take(&self, ticket: &QueryTicket, user: &Arc<User>) -> Option<Portal> {
        self.portals().pop(&(ticket.id.clone(), Arc::clone(user)))
    }
}

impl Service {
    /// Binds a statement, and returns its result schema and the endpoints that have the result.
    pub(crate) async fn issue(
        &self,
        caller: &mut Caller,
        sql: String,
        parameters: Vec<u8>,
    ) -> Result<(Option<SchemaRef>, Vec<FlightEndpoint>)> {
        let mut ticket = new_ticket(caller, sql, parameters);
        let portal = self.portal(caller, &ticket).await?;
        self.queries.apply(&portal, &mut caller.session).await?;
        ticket.needs_cookie = caller.may_lose_change();
        // Without a schema, the client must fetch the ticket, and so learns if its SET was lost.
        let schema = (!ticket.needs_cookie).then(|| portal.schema());
        if !self.queries.can_deliver(&portal, &caller.session).await {
            self.unfetched.keep(&ticket, &caller.session.user, portal);
        } else if let Some(endpoints) = self.on_workers(caller, &ticket.id, portal).await? {
            return Ok((schema, endpoints));
        } else {
            ticket.id = new_query_id();
        }
        Ok((schema, vec![self.endpoint(caller, &ticket)]))
    }

    pub(crate) fn endpoint(&self, caller: &Caller, ticket: &QueryTicket) -> FlightEndpoint {
        let statement_handle = ticket.seal(self.authenticator.key(), caller.name()).into();
        let ticket = TicketStatementQuery { statement_handle }.as_any().encode_to_vec();
        FlightEndpoint::new().with_ticket(Ticket::new(ticket))
    }

    pub(crate) async fn redeem(&self, caller: &Caller, sealed: &[u8]) -> Result<Rows> {
        let ticket = self.ticket(caller, sealed)?;
        if ticket.part.is_some() {
            return Err(Error::invalid("this ticket is for the worker at its endpoint's location"));
        }
        if ticket.expires < unix_seconds() {
            return Err(Error::invalid("the ticket has expired; run the statement again"));
        }
        if ticket.needs_cookie && !caller.keeps_cookies {
            return Err(cookies_needed());
        }
        let portal = match self.unfetched.take(&ticket, &caller.session.user) {
            Some(portal) if self.queries.is_current(&portal) => portal,
            _ => self.portal(caller, &ticket).await?,
        };
        let mut session = caller.session.clone();
        if session.trace.trace_id().is_none() {
            session.trace = Span::remote(|name| ticket.trace.get(name).map(String::as_str));
        }
        Ok(self.queries.execute(portal, &session)?)
    }

    /// Runs a statement that the client expects no rows from.
    pub(crate) async fn update(&self, caller: &mut Caller, sql: &str) -> Result<()> {
        let portal = self.portal(caller, &new_ticket(caller, sql.to_owned(), Vec::new())).await?;
        if !portal.schema().fields().is_empty() {
            return Err(Error::invalid("this statement returns rows, so run it as a query"));
        }
        self.queries.apply(&portal, &mut caller.session).await?;
        caller.refuse_lost_update()
    }

    async fn portal(&self, caller: &Caller, ticket: &QueryTicket) -> Result<Portal> {
        let values = batch_from(&ticket.parameters)?;
        let request = Request {
            id: &ticket.id,
            sql: &ticket.sql,
            values: values.as_ref(),
            settings: &SettingValues::from_wire(&ticket.settings)?,
        };
        Ok(self.queries.bind(&request, &caller.session).await?)
    }

    /// Returns a new handle, which holds the values in `data`.
    pub(crate) async fn bind(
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
            handle.parameters = batch_bytes(&adapt_parameters(&values, &types)?)?;
        }
        Ok(handle.seal(self.authenticator.key(), caller.name()).into())
    }

    pub(crate) fn ticket(&self, caller: &Caller, sealed: &[u8]) -> Result<QueryTicket> {
        unseal(&self.authenticator, caller, sealed)
    }

    pub(crate) fn handle(&self, caller: &Caller, sealed: &[u8]) -> Result<PreparedHandle> {
        unseal(&self.authenticator, caller, sealed)
    }
}

pub(crate) fn unseal<T: Sealed>(
    authenticator: &Authenticator,
    caller: &Caller,
    sealed: &[u8],
) -> Result<T> {
    T::unseal(sealed, authenticator.key(), caller.name()).ok_or_else(|| {
        let message = format!(
            "the {} is not valid: it was altered, is another user's, or comes from a planner \
                 with another TRIBUTARY_CLUSTER_KEY",
            T::PURPOSE
        );
        Error::new(ErrorKind::PermissionDenied, message)
    })
}

fn new_ticket(caller: &Caller, sql: String, parameters: Vec<u8>) -> QueryTicket {
    let (settings, expires) = (caller.session.chosen().to_wire(), unix_seconds() + TICKET_SECONDS);
    let (id, trace) = (new_query_id(), caller.session.trace.headers());
    QueryTicket { id, sql, parameters, settings, expires, needs_cookie: false, trace, part: None }
}
