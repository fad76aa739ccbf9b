//! Flight's actions: preparing, cancelling, transactions and session options.

use std::collections::HashMap;

use arrow_flight::sql::{
    ActionBeginTransactionResult, ActionCancelQueryRequest, ActionCancelQueryResult,
    ActionCreatePreparedStatementRequest, ActionCreatePreparedStatementResult, Any, Command,
    ProstMessageExt,
};
use arrow_flight::{
    Action, ActionType, CancelFlightInfoRequest, CancelFlightInfoResult, CancelStatus, FlightInfo,
};
use bytes::Bytes;
use prost::Message;
use tributary_catalog::CATALOG_NAME;
use tributary_proto::PreparedHandle;
use tributary_session::{Change, Sealed, Setting};

use crate::caller::Caller;
use crate::encode::schema_bytes;
use crate::error::{Error, Result};
use crate::jdbc;
use crate::service::{Service, command};

pub(crate) fn offered() -> [ActionType; 9] {
    [
        ("CreatePreparedStatement", "Prepares a statement."),
        ("ClosePreparedStatement", "Does nothing, since the client holds all of the statement."),
        ("CancelFlightInfo", "Cancels a query."),
        ("CancelQuery", "Cancels a query."),
        ("BeginTransaction", "Does nothing, since nothing is written."),
        ("EndTransaction", "Does nothing, since nothing is written."),
        ("SetSessionOptions", "Changes settings."),
        ("GetSessionOptions", "Reports settings."),
        ("CloseSession", "Forgets settings."),
    ]
    .map(|(name, description)| ActionType { r#type: name.into(), description: description.into() })
}

impl Service {
    pub(crate) async fn act(&self, caller: &mut Caller, action: Action) -> Result<Option<Vec<u8>>> {
        let Action { r#type: name, body } = action;
        Ok(Some(match name.as_str() {
            "CreatePreparedStatement" => packed(self.create_prepared(caller, unpack(body)?).await?),
            "ClosePreparedStatement" | "EndTransaction" => return Ok(None),
            "BeginTransaction" => {
                packed(ActionBeginTransactionResult { transaction_id: "none".into() })
            }
            "CancelFlightInfo" => {
                let info = CancelFlightInfoRequest::decode(body)?.info.unwrap_or_default();
                CancelFlightInfoResult::new(self.cancel(caller, info).await?).encode_to_vec()
            }
            "CancelQuery" => {
                let info = FlightInfo::decode(unpack::<ActionCancelQueryRequest>(body)?.info)?;
                // The two enumerations of the protocol have the same numbers.
                packed(ActionCancelQueryResult { result: self.cancel(caller, info).await?.into() })
            }
            "SetSessionOptions" => {
                self.set_options(caller, Options::decode(body)?)?.encode_to_vec()
            }
            "GetSessionOptions" => self.options(caller).encode_to_vec(),
            "CloseSession" => {
                self.queries.change(&Change::ResetAll, &mut caller.session)?;
                Code { value: SESSION_CLOSED }.encode_to_vec()
            }
            other => return Err(Error::unsupported(format!("the action {other:?}"))),
        }))
    }

    async fn create_prepared(
        &self,
        caller: &Caller,
        request: ActionCreatePreparedStatementRequest,
    ) -> Result<ActionCreatePreparedStatementResult> {
        let prepared = self.queries.describe(&request.query, &caller.session).await?;
        let inferred = schema_bytes(&prepared.parameters)?;
        let parameter_schema = match caller.is_jdbc {
            true => schema_bytes(&jdbc::parameter_schema(&prepared.parameters))?,
            false => inferred.clone(),
        };
        let handle = PreparedHandle {
            sql: request.query,
            parameter_schema: inferred.to_vec(),
            parameters: Vec::new(),
        };
        Ok(ActionCreatePreparedStatementResult {
            prepared_statement_handle: handle.seal(self.authenticator.key(), caller.name()).into(),
            dataset_schema: schema_bytes(&prepared.result)?,
            parameter_schema,
        })
    }

    async fn cancel(&self, caller: &Caller, info: FlightInfo) -> Result<CancelStatus> {
        let mut status = CancelStatus::NotCancellable;
        for ticket in info.endpoint.into_iter().filter_map(|endpoint| endpoint.ticket) {
            if let Command::TicketStatementQuery(ticket) = command(&ticket.ticket)? {
                let id = self.ticket(caller, &ticket.statement_handle)?.id;
                if self.queries.cancel(&caller.session.user, &id).await {
                    status = CancelStatus::Cancelled;
                }
            }
        }
        Ok(status)
    }

    fn set_options(&self, caller: &mut Caller, options: Options) -> Result<Refusals> {
        let mut refusals = Refusals::default();
        for (name, value) in options.by_name {
            let text = value.text.or(value.integer.map(|number| number.to_string()));
            let refusal = match (name.parse(), text) {
                (Ok(setting), text) => {
                    let change = text.map_or(Change::Reset(setting), |it| Change::Set(setting, it));
                    self.queries.change(&change, &mut caller.session).err().map(|_| INVALID_VALUE)
                }
                (Err(_), text) if name == "catalog" => {
                    text.filter(|text| text != CATALOG_NAME).map(|_| INVALID_VALUE)
                }
                (Err(_), _) => Some(INVALID_NAME),
            };
            refusals.by_name.extend(refusal.map(|value| (name, Code { value })));
        }
        caller.refuse_lost_change().map(|()| refusals)
    }

    fn options(&self, caller: &Caller) -> Options {
        let chosen = caller.session.chosen();
        let settings =
            Setting::ALL.map(|it| (it.name(), self.queries.defaults().value(it, &chosen)));
        let option = |(name, text): (&str, &str)| {
            (name.to_owned(), OptionValue { text: Some(text.to_owned()), integer: None })
        };
        Options {
            by_name: settings.into_iter().chain([("catalog", CATALOG_NAME)]).map(option).collect(),
        }
    }
}

fn unpack<T: ProstMessageExt>(body: Bytes) -> Result<T> {
    let message = Any::decode(body)?.unpack()?;
    message.ok_or_else(|| Error::invalid(format!("the action's body is not a {}", T::type_url())))
}

fn packed(message: impl ProstMessageExt) -> Vec<u8> {
    message.as_any().encode_to_vec()
}

// The protocol's session messages, which arrow-flight lacks.

const INVALID_NAME: i32 = 1;
const INVALID_VALUE: i32 = 2;
const SESSION_CLOSED: i32 = 1;

/// `SetSessionOptionsRequest` and `GetSessionOptionsResult`.
#[derive(Message)]
struct Options {
    #[prost(map = "string, message", tag = "1")]
    by_name: HashMap<String, OptionValue>,
}

/// `SessionOptionValue`, with the kinds of value that a setting can have.
#[derive(Clone, PartialEq, Message)]
struct OptionValue {
    #[prost(string, optional, tag = "1")]
    text: Option<String>,
    #[prost(sfixed64, optional, tag = "3")]
    integer: Option<i64>,
}

/// `SetSessionOptionsResult`.
#[derive(Message)]
struct Refusals {
    #[prost(map = "string, message", tag = "1")]
    by_name: HashMap<String, Code>,
}

/// `SetSessionOptionsResult.Error` and `CloseSessionResult`.
#[derive(Clone, PartialEq, Message)]
struct Code {
    #[prost(int32, tag = "1")]
    value: i32,
}
