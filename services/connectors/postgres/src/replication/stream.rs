//! A replication connection, and the messages of `pgoutput`'s first protocol version.
//!
//! That version sends a transaction only once it has committed. The server keeps a large one on its
//! own disk until then.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use bytes::{Buf, BufMut, Bytes, BytesMut};
use itertools::Itertools;
use postgres_protocol::escape::escape_identifier;
use postgres_protocol::message::frontend;
use tokio::time::{Instant, timeout};
use tributary_connector_api::change_log::{Change, ChangeStream, Event, Position, Relation, Start};
use tributary_connector_api::{Fault, SourceError};
use tributary_connector_common::ConnectorError;

use super::{SERVER, misunderstood, slot};
use crate::login::{Login, misconfigured};
use crate::server::Server;
use crate::settings;
use crate::wire::{Message, Wire, has_sqlstate, not_postgres, server_error};

const CLOSE_TIMEOUT: Duration = Duration::from_secs(5);
/// A server that is shutting down asks again and again, and stays up until all is acknowledged.
const QUICK_PING: Duration = Duration::from_millis(250);
const MAX_QUICK_PINGS: u32 = 10;
const SLOT_IN_USE: &str = "55006";
/// The slot would meet these again at the same place.
const LASTING_ERRORS: [&str; 7] = [
    "42704", // A publication did not exist at the time.
    "58P01", // The WAL has been removed.
    "55000", // The slot has been invalidated.
    "22021", // A value is not valid in its encoding,
    "22P05", // or has no equivalent in UTF-8,
    "54000", // or is too large to be sent.
    "0A000", // Two publications list different columns of a table.
];

pub(super) struct Stream {
    engine: String,
    wire: Wire,
    relations: HashMap<u32, Arc<Relation>>,
    is_in_transaction: bool,
    received: Position,
    /// Set once the server has asked for an answer, until that has been passed on.
    is_pinged: bool,
    /// When it last asked, and how often in quick succession.
    pings: (Instant, u32),
}

impl Stream {
    pub(super) async fn open(
        engine: &str,
        server: &Arc<Server>,
        login: &Login,
        slot: Option<&str>,
        publications: &[&str],
    ) -> Result<(Start, Self), ConnectorError> {
        let mut wire = login.connect().await?.wire;
        command(&mut wire, &settings::for_replication()).await?;
        let identity = command(&mut wire, &format!("SELECT {SERVER}")).await?.concat();
        let name = ensure_slot(server, &mut wire, slot).await?;
        let system = command(&mut wire, "IDENTIFY_SYSTEM").await?;
        let [system, timeline, end, ..] = &system[..] else { return Err(not_postgres()) };

        // A replication command knows no backslash escapes.
        let names =
            publications.iter().map(|it| escape_identifier(it)).join(",").replace('\'', "''");
        let start = format!(
            "START_REPLICATION SLOT {} LOGICAL 0/0 (proto_version '1', publication_names '{names}')",
            escape_identifier(&name)
        );
        command(&mut wire, &start).await.map_err(explained)?;
        // Only now can nobody else move it.
        let position = slot::find(server, slot).await?.state.and_then(|it| it.acknowledged);
        let position = position.ok_or_else(|| misunderstood("the slot has no position"))?;
        let start = Start {
            server: identity,
            history: format!("{system} {timeline} {name}"),
            position,
            end: parse_position(end).ok_or_else(not_postgres)?,
        };
        let stream = Self {
            engine: engine.to_owned(),
            wire,
            relations: HashMap::new(),
            is_in_transaction: false,
            received: position,
            is_pinged: false,
            pings: (Instant::now(), 0),
        };
        Ok((start, stream))
    }

    async fn next_event(&mut self) -> Result<Event, ConnectorError> {
        while !std::mem::take(&mut self.is_pinged) {
            let data = match self.wire.receive().await? {
                Message { tag: b'd', body } => Bytes::copy_from_slice(body),
                Message { tag: b'E', body } => {
                    return Err(explained(server_error(body, Fault::Statement)));
                }
                Message { tag: b'c' | b'C', .. } => return Err(stopping()),
                _ => continue,
            };
            if let Some(event) = self.parse(data).ok_or_else(|| misunderstood("a change"))? {
                return Ok(event);
            }
        }
        let (last, count) = self.pings;
        self.pings = (Instant::now(), if last.elapsed() < QUICK_PING { count + 1 } else { 0 });
        if count < MAX_QUICK_PINGS { Ok(Event::Ping) } else { Err(stopping()) }
    }

    /// `None` if the message is malformed.
    fn parse(&mut self, mut data: Bytes) -> Option<Option<Event>> {
        if data.try_get_u8().ok()? == b'k' {
            let (position, _time) = (data.try_get_u64().ok()?, data.try_get_u64().ok()?);
            self.is_pinged = data.try_get_u8().ok()? == 1;
            return Some((!self.is_in_transaction).then(|| self.reached(position)));
        }
        // Two positions and a time.
        let message = data.slice(24.min(data.len())..);
        let (tag, mut fields) = message.split_first()?;
        Some(match tag {
            b'B' => {
                let (position, _time) = (fields.try_get_u64().ok()?, fields.try_get_u64().ok()?);
                self.is_in_transaction = true;
                Some(Event::Begin { transaction: fields.try_get_u32().ok()?, position })
            }
            b'C' => {
                self.is_in_transaction = false;
                Some(self.reached(fields.get(9..)?.try_get_u64().ok()?))
            }
            b'R' => {
                let relation = relation(fields)?;
                self.relations.insert(relation.id, Arc::new(relation));
                None
            }
            b'I' | b'U' | b'D' => {
                let relation = Arc::clone(self.relations.get(&fields.try_get_u32().ok()?)?);
                Some(Event::Change(Change { relation, message }))
            }
            // A TRUNCATE gives its table another file, and so another identity.
            _ => None,
        })
    }

    fn reached(&mut self, position: Position) -> Event {
        self.received = self.received.max(position);
        Event::Reached(self.received)
    }
}

#[async_trait]
impl ChangeStream for Stream {
    async fn next(&mut self) -> Result<Event, SourceError> {
        self.next_event().await.map_err(|failure| failure.of(&self.engine))
    }

    async fn acknowledge(&mut self, position: Position) -> Result<(), SourceError> {
        let mut status = BytesMut::from(&b"r"[..]);
        // Received, stored and applied; then no time, and no request for an answer.
        for number in [self.received.max(position), position, position, 0] {
            status.put_u64(number);
        }
        status.put_u8(0);
        let sent = self.wire.send(|to| frontend::CopyData::new(status).map(|it| it.write(to)));
        sent.await.map_err(|failure| failure.of(&self.engine))
    }

    async fn close(mut self: Box<Self>) {
        let until_closed = async {
            let goodbye = self.wire.send(|to| {
                frontend::terminate(to);
                Ok(())
            });
            if goodbye.await.is_ok() {
                while self.wire.receive().await.is_ok() {}
            }
        };
        timeout(CLOSE_TIMEOUT, until_closed).await.ok();
    }
}

/// Returns the slot's name.
async fn ensure_slot(
    server: &Arc<Server>,
    wire: &mut Wire,
    slot: Option<&str>,
) -> Result<String, ConnectorError> {
    let slot::Slot { name, state } = slot::find(server, slot).await?;
    match state {
        Some(it) if !it.is_ours => {
            let why =
                format!("the slot {name} serves something else; choose another in refresh.slot");
            return Err(misconfigured(why));
        }
        Some(it) if !it.is_lost => return Ok(name),
        Some(_) => slot::remove(server, slot, false).await?,
        None => {}
    }
    let quoted = escape_identifier(&name);
    let create = format!("CREATE_REPLICATION_SLOT {quoted} LOGICAL pgoutput NOEXPORT_SNAPSHOT");
    command(wire, &create).await.map(|_| name)
}

fn stopping() -> ConnectorError {
    ConnectorError::new(Fault::Unavailable, "the server is stopping")
}

fn explained(failure: ConnectorError) -> ConnectorError {
    if has_sqlstate(&failure, SLOT_IN_USE) {
        let hint = "if another installation follows this database, give each its own refresh.slot";
        return ConnectorError::new(Fault::Unavailable, format!("{}; {hint}", failure.message));
    }
    match LASTING_ERRORS.iter().any(|code| has_sqlstate(&failure, code)) {
        true => ConnectorError::new(Fault::Changed, failure.message),
        false => failure,
    }
}

/// Runs a command to its end, or to the start of its stream. Returns its last row.
async fn command(wire: &mut Wire, text: &str) -> Result<Vec<String>, ConnectorError> {
    wire.send(|to| frontend::query(text, to)).await?;
    let mut last = Vec::new();
    loop {
        match wire.receive().await? {
            Message { tag: b'D', body } => last = values(body).ok_or_else(not_postgres)?,
            Message { tag: b'E', body } => return Err(server_error(body, Fault::Statement)),
            Message { tag: b'Z' | b'W', .. } => return Ok(last),
            _ => {}
        }
    }
}

/// A NULL is read as empty text.
fn values(mut row: &[u8]) -> Option<Vec<String>> {
    let count = row.try_get_u16().ok()?;
    let value = |_| {
        let length = usize::try_from(row.try_get_i32().ok()?).unwrap_or(0);
        Some(String::from_utf8_lossy(row.split_off(..length)?).into_owned())
    };
    (0..count).map(value).collect()
}

fn relation(mut fields: &[u8]) -> Option<Relation> {
    fn name(fields: &mut &[u8]) -> Option<String> {
        let text = fields.split_off(..=memchr::memchr(0, fields)?)?;
        Some(String::from_utf8_lossy(&text[..text.len() - 1]).into_owned())
    }
    let id = fields.try_get_u32().ok()?;
    let (_schema, _table) = (name(&mut fields)?, name(&mut fields)?);
    let (_identity, count) = (fields.try_get_u8().ok()?, fields.try_get_u16().ok()?);
    let column = |_| {
        let (_flags, name) = (fields.try_get_u8().ok()?, name(&mut fields)?);
        let _type_and_modifier = fields.try_get_u64().ok()?;
        Some(name)
    };
    Some(Relation { id, columns: (0..count).map(column).collect::<Option<_>>()? })
}

/// Reads `16/B374D848`.
fn parse_position(text: &str) -> Option<Position> {
    let (high, low) = text.split_once('/')?;
    Some(u64::from_str_radix(high, 16).ok()? << 32 | u64::from_str_radix(low, 16).ok()?)
}
