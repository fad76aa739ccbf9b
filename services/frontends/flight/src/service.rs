//! Flight's calls, each passed to the code that answers it.
//!
//! arrow-flight's own `FlightSqlService` cannot poll, nor add headers to the reply to an action.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use arrow_flight::flight_service_server::FlightService;
use arrow_flight::sql::{Any, Command, DoPutPreparedStatementResult, DoPutUpdateResult};
use arrow_flight::{
    Action, ActionType, Criteria, Empty, FlightData, FlightDescriptor, FlightEndpoint, FlightInfo,
    HandshakeRequest, HandshakeResponse, PollInfo, PutResult, SchemaResult, Ticket,
};
use bytes::Bytes;
use futures::stream::{self, BoxStream};
use futures::{FutureExt, StreamExt};
use prost::Message;
use tonic::metadata::MetadataMap;
use tonic::{Request, Response, Status, Streaming};
use tributary_session::{Authenticator, ErrorKind, QueryService, Rows};

use crate::caller::Caller;
use crate::encode::{messages, schema_bytes};
use crate::error::{Error, Result};
use crate::statements::Unfetched;
use crate::{actions, jdbc, metadata};

/// A command longer than this is not echoed in the reply, whose ticket already contains it.
const ECHO_BYTES: usize = 64 << 10;

pub(crate) type Reply<T> = Result<Response<T>, Status>;
pub(crate) type Replies<T> = BoxStream<'static, Result<T, Status>>;

pub(crate) struct Service {
    pub queries: Arc<QueryService>,
    pub authenticator: Arc<Authenticator>,
    pub unfetched: Unfetched,
}

impl Service {
    pub(crate) fn new(queries: Arc<QueryService>, authenticator: Arc<Authenticator>) -> Self {
        Self { queries, authenticator, unfetched: Unfetched::default() }
    }

    async fn call<In, Out>(
        &self,
        request: Request<In>,
        answer: impl AsyncFnOnce(&mut Caller, In) -> Result<Out>,
    ) -> Reply<Out> {
        authenticated(&self.authenticator, request, answer).await
    }

    async fn info(&self, caller: &mut Caller, descriptor: FlightDescriptor) -> Result<FlightInfo> {
        let (schema, endpoints) = match command(&descriptor.cmd)? {
            Command::CommandStatementQuery(statement) => {
                self.issue(caller, statement.query, Vec::new()).await?
            }
            Command::CommandPreparedStatementQuery(statement) => {
                let handle = self.handle(caller, &statement.prepared_statement_handle)?;
                let (schema, endpoints) = self.issue(caller, handle.sql, handle.parameters).await?;
                caller.refuse_lost_change()?;
                match schema {
                    Some(it) if caller.is_jdbc => (Some(jdbc::info_schema(&it).into()), endpoints),
                    other => (other, endpoints),
                }
            }
            other => {
                let schema = metadata::answer(other, &self.queries, &caller.session.user)?.schema();
                (
                    Some(schema),
                    vec![FlightEndpoint::new().with_ticket(Ticket::new(descriptor.cmd.clone()))],
                )
            }
        };
        let echo = if descriptor.cmd.len() <= ECHO_BYTES { descriptor.cmd } else { Bytes::new() };
        let mut info = FlightInfo::new()
            .with_descriptor(FlightDescriptor::new_cmd(echo))
            .with_ordered(endpoints.len() == 1)
            .with_endpoints(endpoints);
        info.schema = schema.as_deref().map(schema_bytes).transpose()?.unwrap_or_default();
        Ok(info)
    }

    async fn schema(&self, caller: &Caller, descriptor: FlightDescriptor) -> Result<SchemaResult> {
        let schema = match command(&descriptor.cmd)? {
            Command::CommandStatementQuery(statement) => {
                self.queries.describe(&statement.query, &caller.session).await?.result
            }
            Command::CommandPreparedStatementQuery(statement) => {
                let handle = self.handle(caller, &statement.prepared_statement_handle)?;
                self.queries.describe(&handle.sql, &caller.session).await?.result
            }
            other => metadata::answer(other, &self.queries, &caller.session.user)?.schema(),
        };
        Ok(SchemaResult { schema: schema_bytes(&schema)? })
    }

    async fn get(&self, caller: &Caller, ticket: Ticket) -> Result<Rows> {
        match command(&ticket.ticket)? {
            Command::TicketStatementQuery(ticket) => {
                self.redeem(caller, &ticket.statement_handle).await
            }
            other => {
                let batch = metadata::answer(other, &self.queries, &caller.session.user)?;
                Ok(Rows {
                    schema: batch.schema(),
                    batches: stream::iter([Ok(batch)]).boxed(),
                    profile: None,
                })
            }
        }
    }

    async fn put(&self, caller: &mut Caller, mut data: Streaming<FlightData>) -> Result<Vec<u8>> {
        let first = data.message().await?.unwrap_or_default();
        let descriptor = first.flight_descriptor.clone().unwrap_or_default();
        let sql = match command(&descriptor.cmd)? {
            Command::CommandPreparedStatementQuery(statement) => {
                let data = stream::iter([Ok(first)]).chain(data).boxed();
                let handle = self.bind(caller, &statement.prepared_statement_handle, data).await?;
                let result =
                    DoPutPreparedStatementResult { prepared_statement_handle: Some(handle) };
                return Ok(result.encode_to_vec());
            }
            Command::CommandStatementUpdate(statement) => statement.query,
            Command::CommandPreparedStatementUpdate(statement) => {
                self.handle(caller, &statement.prepared_statement_handle)?.sql
            }
            _ => return Err(Error::read_only("uploading rows")),
        };
        self.update(caller, &sql).await?;
        Ok(DoPutUpdateResult { record_count: 0 }.encode_to_vec())
    }
}

/// Every call passes through here, so none is answered before its caller is known.
pub(crate) async fn authenticated<In, Out>(
    authenticator: &Authenticator,
    request: Request<In>,
    answer: impl AsyncFnOnce(&mut Caller, In) -> Result<Out>,
) -> Reply<Out> {
    let peer = request.remote_addr().map(|address| address.ip());
    let (headers, _, message) = request.into_parts();
    let mut reply = MetadataMap::new();
    let outcome = match Caller::identify(&headers, peer, authenticator, &mut reply).await {
        Ok(mut caller) => {
            let outcome = AssertUnwindSafe(answer(&mut caller, message)).catch_unwind().await;
            caller.write_reply(authenticator.key(), &mut reply);
            outcome.unwrap_or_else(|_| {
                Err(Error::new(ErrorKind::Internal, "the call hit a bug in Tributary; see its log"))
            })
        }
        Err(refusal) => Err(refusal),
    };
    match outcome {
        Ok(message) => Ok(Response::from_parts(reply, message, Default::default())),
        Err(error) => {
            let mut status = Status::from(error);
            *status.metadata_mut() = reply;
            Err(status)
        }
    }
}

pub(crate) async fn handshake(
    authenticator: &Authenticator,
    request: Request<Streaming<HandshakeRequest>>,
) -> Reply<Replies<HandshakeResponse>> {
    authenticated(authenticator, request, async |caller, _| {
        let payload = caller.token.clone().unwrap_or_default().into();
        Ok(replies([HandshakeResponse { protocol_version: 0, payload }]))
    })
    .await
}

pub(crate) fn command(bytes: &[u8]) -> Result<Command> {
    Ok(Any::decode(bytes)?.try_into()?)
}

fn replies<T: Send + 'static>(all: impl IntoIterator<Item = T>) -> Replies<T> {
    stream::iter(all.into_iter().map(Ok).collect::<Vec<_>>()).boxed()
}

#[tonic::async_trait]
impl FlightService for Service {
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

    async fn get_flight_info(&self, request: Request<FlightDescriptor>) -> Reply<FlightInfo> {
        self.call(request, async |caller, descriptor| self.info(caller, descriptor).await).await
    }

    /// The tickets are known at once, so the first poll is also the last.
    async fn poll_flight_info(&self, request: Request<FlightDescriptor>) -> Reply<PollInfo> {
        self.call(request, async |caller, descriptor| {
            let info = Some(self.info(caller, descriptor).await?);
            Ok(PollInfo { info, progress: Some(1.0), ..PollInfo::default() })
        })
        .await
    }

    async fn get_schema(&self, request: Request<FlightDescriptor>) -> Reply<SchemaResult> {
        self.call(request, async |caller, descriptor| self.schema(caller, descriptor).await).await
    }

    async fn do_get(&self, request: Request<Ticket>) -> Reply<Self::DoGetStream> {
        self.call(request, async |caller, ticket| self.get(caller, ticket).await.map(messages))
            .await
    }

    async fn do_put(&self, request: Request<Streaming<FlightData>>) -> Reply<Self::DoPutStream> {
        self.call(request, async |caller, data| {
            Ok(replies([PutResult { app_metadata: self.put(caller, data).await?.into() }]))
        })
        .await
    }

    async fn do_action(&self, request: Request<Action>) -> Reply<Self::DoActionStream> {
        self.call(request, async |caller, action| {
            Ok(replies(self.act(caller, action).await?.map(arrow_flight::Result::new)))
        })
        .await
    }

    async fn list_actions(&self, request: Request<Empty>) -> Reply<Self::ListActionsStream> {
        self.call(request, async |_, _| Ok(replies(actions::offered()))).await
    }

    async fn list_flights(&self, request: Request<Criteria>) -> Reply<Self::ListFlightsStream> {
        self.call(request, async |_, _| Ok(replies([]))).await
    }

    async fn do_exchange(
        &self,
        request: Request<Streaming<FlightData>>,
    ) -> Reply<Self::DoExchangeStream> {
        self.call(request, async |_, _| Err(Error::unsupported("DoExchange"))).await
    }
}
