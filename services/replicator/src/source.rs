//! The engine that tables are copied from, and the two connections that the replicator has to it.

use std::sync::Arc;
use std::time::Duration;

use datafusion::arrow::datatypes::{Field, Schema};
use itertools::Itertools;
use tokio::sync::Mutex;
use tokio::time::sleep;
use tributary_catalog::{Table, TableCopy, VirtualTable};
use tributary_connector_api::change_log::ChangeLog;
use tributary_connector_api::{Connector, Fault, Footprint, Read, Snapshot, SourceError};
use tributary_ir::{Fragment, Operator, Scan, Visibility};

use crate::error::{Error, Result};

const QUERY_ID: &str = "replicator";
const BLOCKING_CHECK_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub(crate) struct Source {
    pub engine: String,
    pub connector: Arc<dyn Connector>,
    pub turns: Arc<Turns>,
}

/// Shared by all that is copied from one engine.
#[derive(Default)]
pub(crate) struct Turns {
    pub loading: Mutex<()>,
    asking: Mutex<()>,
}

impl Source {
    pub(crate) fn log(&self) -> Result<Arc<dyn ChangeLog>> {
        let missing = || Error::Obstacle(format!("engine {:?} has no log of changes", self.engine));
        self.connector.change_log().ok_or_else(missing)
    }

    /// Runs a short call, which does not wait for a load.
    pub(crate) async fn ask<T>(&self, call: impl Future<Output = T>) -> T {
        let _turn = self.turns.asking.lock().await;
        call.await
    }

    /// Gives a load up if it keeps another session waiting, as it does an `ALTER TABLE`. All of the
    /// application's statements on that table would queue behind that one.
    pub(crate) async fn giving_way<T>(&self, load: impl Future<Output = Result<T>>) -> Result<T> {
        let Some(log) = self.connector.change_log() else { return load.await };
        let until_blocking = async {
            loop {
                sleep(BLOCKING_CHECK_INTERVAL).await;
                if self.ask(log.is_blocking(QUERY_ID)).await? {
                    let why = "the load gave way to a statement that was waiting for its lock";
                    return Err(SourceError::new(&self.engine, Fault::Locked, why).into());
                }
            }
        };
        tokio::select! {
            outcome = load => outcome,
            outcome = until_blocking => outcome,
        }
    }

    /// The statement for all of a table, as a query would write it.
    pub(crate) fn whole(&self, table: &Table) -> Result<Read> {
        let field = |(at, column): (usize, &tributary_catalog::Column)| {
            (Arc::new(Field::new(format!("c{at}"), column.data_type.clone(), true)), at)
        };
        let (name, copy) = (table.name.clone(), Arc::new(table.clone()));
        let authority = TableCopy { engine: self.engine.clone(), table: Arc::clone(&copy) };
        let whole = VirtualTable { schema: String::new(), name, authority, replicas: Vec::new() };
        let columns = table.columns.iter().enumerate().map(field).collect();
        let scan = Scan { table: Arc::new(whole), copy, columns, visibility: Visibility::Whole };
        let (scan, dialect) =
            (Fragment::new(Operator::Scan(scan), Vec::new()), self.connector.dialect());
        let request = dialect.write(&scan).and_then(|it| dialect.bind(&it, None));
        Ok(Read {
            request: request.map_err(|refusal| Error::Content(refusal.to_string()))?,
            schema: Arc::new(Schema::new(scan.columns)),
            origins: table.columns.iter().map(|it| format!("{}.{}", table.name, it.name)).collect(),
            by_index: false,
            tables: vec![table.into()],
            snapshot: None,
            query_id: QUERY_ID.to_owned(),
        })
    }

    /// One state of the tables of all these statements.
    pub(crate) async fn snapshot(&self, reads: &[&Read]) -> Result<Arc<dyn Snapshot>> {
        let texts = reads.iter().map(|it| it.request.text()).collect_vec();
        let footprints =
            reads.iter().zip(&texts).map(|(it, text)| Footprint { text, tables: &it.tables });
        let snapshot = self.connector.snapshot(QUERY_ID, &footprints.collect_vec()).await?;
        snapshot
            .ok_or_else(|| Error::Obstacle(format!("engine {:?} has no snapshots", self.engine)))
    }
}
