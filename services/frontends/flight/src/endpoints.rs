//! Results that leave from the workers: the tickets that a planner issues for them, and the service
//! with which a worker redeems those.

use std::sync::Arc;

use arrow_flight::flight_service_server::FlightService;
use arrow_flight::sql::Command;
use arrow_flight::{
    Action, ActionType, Criteria, Empty, FlightData, FlightDescriptor, FlightEndpoint, FlightInfo,
    HandshakeRequest, HandshakeResponse, IpcMessage, PollInfo, PutResult, SchemaResult, Ticket,
};
use bytes::Bytes;
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use tonic::{Request, Status, Streaming};
use tributary_execution::{Endpoint, StageServer};
use tributary_proto::{QueryTicket, ResultPart};
use tributary_session::{Authenticator, ErrorKind, Portal, Presentation, Rows};

use crate::caller::Caller;
use crate::encode::{messages, schema_bytes};
use crate::error::{Error, Result};
use crate::service::{Replies, Reply, Service, authenticated, command, handshake};
use crate::statements::unseal;

impl Service {
    /// Starts the query, and gives an endpoint for each task. `None` if it must be run as usual.
    pub(crate) async fn on_workers(
        &self,
        caller: &Caller,
        id: &str,
        portal: Portal,
    ) -> Result<Option<Vec<FlightEndpoint>>> {
        let Some((endpoints, presentation)) = self.queries.deliver(portal, &caller.session).await?
        else {
            return Ok(None);
        };
        let part = ResultPart {
            exact_schema: schema_bytes(&presentation.exact)?.into(),
            shown_schema: schema_bytes(&presentation.shown)?.into(),
            has_secrets: presentation.has_secrets,
            ..ResultPart::default()
        };
        let endpoint = |Endpoint { url, run_id, task }| {
            let part = Some(ResultPart { run_id, task: task as u64, ..part.clone() });
            let ticket = QueryTicket { id: id.to_owned(), part, ..QueryTicket::default() };
            self.endpoint(caller, &ticket).with_location(url)
        };
        Ok(Some(endpoints.into_iter().map(endpoint).collect()))
    }
}

pub(crate) struct WorkerService {
    pub stages: Arc<StageServer>,
    pub authenticator: Arc<Authenticator>,
}

impl WorkerService {
    fn redeem(&self, caller: &Caller, ticket: &Ticket) -> Result<Rows> {
        let Command::TicketStatementQuery(ticket) = command(&ticket.ticket)? else {
            return Err(not_a_planner());
        };
        let ticket: QueryTicket = unseal(&self.authenticator, caller, &ticket.statement_handle)?;
        let part = ticket.part.ok_or_else(not_a_planner)?;
        let schema = |bytes: Vec<u8>| -> Result<SchemaRef> {
            Ok(Arc::new(Schema::try_from(IpcMessage(Bytes::from(bytes)))?))
        };
        let presentation = Presentation {
            exact: schema(part.exact_schema)?,
            shown: schema(part.shown_schema)?,
            has_secrets: part.has_secrets,
        };
        let rows = self.stages.deliver(&part.run_id, part.task as usize).ok_or_else(|| {
            let message = "this endpoint has been fetched already, or its query has ended; \
                           run the statement again";
            Error::new(ErrorKind::NotFound, message)
        })?;
        Ok(presentation.rows(rows))
    }
}

fn not_a_planner() -> Error {
    Error::new(ErrorKind::Unimplemented, "a worker only hands out results; call a planner")
}

fn refused<T>() -> Reply<T> {
    Err(Status::from(not_a_planner()))
}

#[tonic::async_trait]
impl FlightService for WorkerService {
    type HandshakeStream = Replies<HandshakeResponse>;
    type ListFlightsStream = Replies<FlightInfo>;
    type DoGetStream = Replies<FlightData>;
    type DoPutStream = Replies<PutResult>;
    type DoExchangeStream = Replies<FlightData>;
    type DoActionStream = Replies<arrow_flight::Result>;
    type ListActionsStream = Replies<ActionType>;

    async fn handshake(
        &self,
        request: Request<Streaming<HandshakeRequest>>,
    ) -> Reply<Self::HandshakeStream> {
        handshake(&self.authenticator, request).await
    }

    async fn do_get(&self, request: Request<Ticket>) -> Reply<Self::DoGetStream> {
        authenticated(&self.authenticator, request, async |caller, ticket| {
            self.redeem(caller, &ticket).map(messages)
        })
        .await
    }

    async fn get_flight_info(&self, _: Request<FlightDescriptor>) -> Reply<FlightInfo> {
        refused()
    }

    async fn poll_flight_info(&self, _: Request<FlightDescriptor>) -> Reply<PollInfo> {
        refused()
    }

    async fn get_schema(&self, _: Request<FlightDescriptor>) -> Reply<SchemaResult> {
        refused()
    }

    async fn do_put(&self, _: Request<Streaming<FlightData>>) -> Reply<Self::DoPutStream> {
        refused()
    }

    async fn do_action(&self, _: Request<Action>) -> Reply<Self::DoActionStream> {
        refused()
    }

    async fn list_actions(&self, _: Request<Empty>) -> Reply<Self::ListActionsStream> {
        refused()
    }

    async fn list_flights(&self, _: Request<Criteria>) -> Reply<Self::ListFlightsStream> {
        refused()
    }

    async fn do_exchange(
        &self,
        _: Request<Streaming<FlightData>>,
    ) -> Reply<Self::DoExchangeStream> {
        refused()
    }
}
