//! Looks a replication slot up, and drops it.

use std::sync::Arc;

use postgres_protocol::escape::escape_literal;
use serde::Deserialize;
use tributary_connector_api::change_log::Position;
use tributary_connector_common::ConnectorError;

use crate::server::Server;
use crate::wire::not_postgres;

#[derive(Deserialize)]
pub(super) struct Slot {
    pub name: String,
    /// `None` if no slot has that name.
    pub state: Option<State>,
}

#[derive(Deserialize)]
pub(super) struct State {
    /// Whether it is one that we could have made: of this database, and for `pgoutput`.
    pub is_ours: bool,
    /// Whether the server has removed WAL that it needs.
    pub is_lost: bool,
    /// `None` while it is being made.
    pub acknowledged: Option<Position>,
    pub retained_bytes: u64,
    user_process: Option<i32>,
}

pub(super) async fn find(server: &Arc<Server>, name: Option<&str>) -> Result<Slot, ConnectorError> {
    let name = name.map_or("'tributary_' || oid".to_owned(), escape_literal);
    let query = format!(
        "SELECT name, (SELECT json_build_object(\
             'is_ours', coalesce(datoid = d.oid AND plugin = 'pgoutput', false), \
             'is_lost', coalesce(wal_status = 'lost', false), \
             'acknowledged', confirmed_flush_lsn - '0/0', \
             'retained_bytes', greatest(pg_current_wal_lsn() - restart_lsn, 0), \
             'user_process', active_pid\
         ) FROM pg_replication_slots WHERE slot_name = name) AS state \
         FROM (SELECT oid, {name} AS name FROM pg_database WHERE datname = current_database()) d"
    );
    server.records(&query).await?.pop().ok_or_else(not_postgres)
}

pub(super) async fn remove(
    server: &Arc<Server>,
    name: Option<&str>,
    evicts: bool,
) -> Result<(), ConnectorError> {
    let Slot { name, state } = find(server, name).await?;
    let Some(state) = state.filter(|it| it.is_ours) else { return Ok(()) };
    if let Some(process) = state.user_process.filter(|_| evicts) {
        server.values(&format!("SELECT pg_terminate_backend({process}, 5000)")).await?;
    }
    let statement = format!("SELECT pg_drop_replication_slot({})", escape_literal(&name));
    server.values(&statement).await.map(drop)
}
