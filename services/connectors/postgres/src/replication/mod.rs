//! Logical replication: a [`slot`], its [`stream`] of `pgoutput` messages, and their [`rows`].
//!
//! The log says nothing of much that changes a table's rows, such as a rewrite, a swap by renaming
//! or an attached partition. [`identity`] reads those things from the catalog. [`preparation`]
//! writes the statements that make a server ready.

mod identity;
mod preparation;
mod rows;
mod slot;
mod stream;

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use itertools::Itertools;
use postgres_protocol::escape::escape_literal;
use serde::Deserialize;
use tokio::time::{Instant, sleep};
use tributary_catalog::{Table, TableName};
use tributary_connector_api::change_log::{
    ChangeDecoder, ChangeLog, ChangeStream, Identity, Inspection, Mark, Position, Preparation,
    Start,
};
use tributary_connector_api::{Fault, Snapshot, SourceError};
use tributary_connector_common::{ConnectorError, EngineConfig};
use tributary_crds::{DatabaseSpec, Secrets};

use crate::copy::comment;
use crate::login::Login;
use crate::server::Server;
use crate::wire::not_postgres;

/// See [`Mark::server`].
const SERVER: &str =
    "concat(extract(epoch FROM pg_postmaster_start_time()), ' ', current_database())";
/// After this long, the wait for a table's writers is reported, and begun again.
const MAX_WRITER_WAIT: Duration = Duration::from_secs(30);
const MAX_WRITER_POLL_INTERVAL: Duration = Duration::from_secs(1);

pub(crate) struct Log {
    engine: String,
    server: Arc<Server>,
    spec: DatabaseSpec,
    secrets: Secrets,
}

impl Log {
    pub(crate) fn new(spec: &DatabaseSpec, engine: &EngineConfig, server: &Arc<Server>) -> Self {
        let (spec, secrets) = (spec.clone(), engine.secrets.clone());
        Self { engine: engine.name.to_owned(), server: Arc::clone(server), spec, secrets }
    }

    fn own<T>(&self, outcome: Result<T, ConnectorError>) -> Result<T, SourceError> {
        outcome.map_err(|failure| failure.of(&self.engine))
    }

    async fn read_mark(&self) -> Result<Mark, ConnectorError> {
        #[derive(Deserialize)]
        struct Row {
            server: String,
            commits: String,
            position: Position,
        }
        // A commit that does not wait for the disk is visible before the position of the last
        // flush has passed it.
        let query = format!(
            "SELECT {SERVER} AS server, pg_current_snapshot()::text AS commits, CASE \
             WHEN pg_is_in_recovery() THEN 0 ELSE pg_current_wal_insert_lsn() - '0/0' END AS position"
        );
        let Row { server, commits, position } =
            self.server.records(&query).await?.pop().ok_or_else(not_postgres)?;
        Ok(Mark { server, commits: commits.parse().map_err(misunderstood)?, position })
    }

    /// A transaction keeps its locks until its commit is visible, even if it is prepared.
    async fn outlast_writers(&self, relations: &[u32]) -> Result<(), ConnectorError> {
        let query = format!(
            "WITH held AS MATERIALIZED (SELECT * FROM pg_locks WHERE granted) \
             SELECT DISTINCT own.transactionid FROM held own JOIN held other USING (virtualtransaction) \
             WHERE own.locktype = 'transactionid' AND own.mode = 'ExclusiveLock' \
             AND other.relation = ANY ('{{{}}}') \
             AND other.database = (SELECT oid FROM pg_database WHERE datname = current_database()) \
             AND other.mode NOT IN ('AccessShareLock', 'RowShareLock', 'ShareUpdateExclusiveLock')",
            relations.iter().format(",")
        );
        let mut writers = self.server.values(&query).await?;
        let (since, mut pause) = (Instant::now(), Duration::from_millis(5));
        while let Some(first) = writers.first() {
            if since.elapsed() >= MAX_WRITER_WAIT {
                let why =
                    format!("waiting for transaction {first}, which has written to it, to end");
                return Err(ConnectorError::new(Fault::Locked, why));
            }
            sleep(pause).await;
            pause = (pause * 2).min(MAX_WRITER_POLL_INTERVAL);
            let running = "SELECT transactionid FROM pg_locks WHERE granted \
                           AND locktype = 'transactionid' AND mode = 'ExclusiveLock'";
            let running = self.server.values(running).await?;
            writers.retain(|it| running.contains(it));
        }
        Ok(())
    }
}

fn misunderstood(why: impl std::fmt::Display) -> ConnectorError {
    ConnectorError::new(Fault::Statement, format!("its answer is not understood: {why}"))
}

#[async_trait]
impl ChangeLog for Log {
    async fn mark(&self) -> Result<Mark, SourceError> {
        self.own(self.read_mark().await)
    }

    /// Rolling back a transaction that has an id tells the WAL writer to flush up to there.
    async fn hasten(&self, position: Position) -> Result<(), SourceError> {
        let query = format!(
            "SELECT pg_current_xact_id() WHERE pg_current_wal_flush_lsn() - '0/0' < {position}"
        );
        self.own(self.server.values(&query).await.map(drop))
    }

    async fn preparation(
        &self,
        publication: &str,
        tables: &[TableName],
    ) -> Result<Preparation, SourceError> {
        self.own(preparation::of(&self.server, publication, tables).await)
    }

    async fn inspect(
        &self,
        publication: &str,
        tables: &[TableName],
        snapshot: Option<&dyn Snapshot>,
    ) -> Result<Inspection, SourceError> {
        let found = match snapshot {
            Some(snapshot) => {
                let row = identity::row_in(snapshot, publication, tables).await?;
                identity::Found::parse(&[row])
            }
            None => identity::Found::now(&self.server, publication, tables).await,
        };
        self.own(found.and_then(|it| it.inspection(publication, &self.spec)))
    }

    async fn wait_for_writers(&self, table: &Identity) -> Result<(), SourceError> {
        self.own(self.outlast_writers(&table.relations).await)
    }

    async fn is_blocking(&self, query_id: &str) -> Result<bool, SourceError> {
        let query = format!(
            "SELECT own.pid FROM pg_locks waiting \
             JOIN pg_stat_activity own ON own.pid = ANY (pg_blocking_pids(waiting.pid)) \
             WHERE NOT waiting.granted AND own.datname = current_database() \
             AND strpos(own.query, {}) > 0",
            escape_literal(&comment(query_id))
        );
        Ok(!self.own(self.server.values(&query).await)?.is_empty())
    }

    async fn follow(
        &self,
        slot: Option<&str>,
        publications: &[&str],
    ) -> Result<(Start, Box<dyn ChangeStream>), SourceError> {
        let login = self.own(Login::new(&self.spec, &self.secrets))?.for_replication();
        let opened = stream::Stream::open(&self.engine, &self.server, &login, slot, publications);
        let (start, stream) = self.own(opened.await)?;
        Ok((start, Box::new(stream)))
    }

    async fn retained_bytes(&self, slot: Option<&str>) -> Result<Option<u64>, SourceError> {
        let slot = self.own(slot::find(&self.server, slot).await)?;
        Ok(slot.state.filter(|it| it.is_ours).map(|it| it.retained_bytes))
    }

    async fn drop_slot(&self, slot: Option<&str>, evicts: bool) -> Result<(), SourceError> {
        self.own(slot::remove(&self.server, slot, evicts).await)
    }

    fn decoder(&self, table: &Table, key: &[usize]) -> Result<Box<dyn ChangeDecoder>, SourceError> {
        Ok(Box::new(self.own(rows::Decoder::new(&self.engine, table, key))?))
    }
}
