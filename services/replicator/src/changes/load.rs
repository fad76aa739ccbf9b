//! Reads a followed table as it is at one moment.
//!
//! The snapshot says which transactions it has, and the log gives the id of each, so the two meet
//! exactly. A slot's own snapshot would need a new slot for each reload, and that waits for every
//! transaction in the server.

use std::sync::Arc;

use futures::TryStreamExt;
use tributary_catalog::{Table, TableName};
use tributary_connector_api::change_log::{Identity, Inspection};
use tributary_connector_api::{Fault, SourceError, TableSelection};

use super::followed::Loaded;
use crate::error::{Error, Result};
use crate::source::Source;
use crate::table::{Layout, TableWriter};
use crate::writer::Writer;

#[derive(Clone)]
pub(super) struct Loader {
    pub source: Source,
    pub writer: Arc<Writer>,
    pub publication: String,
}

impl Loader {
    /// The table had this identity before, and has it in the snapshot, so it had it when described.
    pub(super) async fn load(self, name: TableName, identity: Identity) -> Result<Loaded> {
        let Self { source, writer, publication } = &self;
        let changed = || SourceError::new(&source.engine, Fault::Changed, "the table was altered");
        let (log, _turn) = (source.log()?, source.turns.loading.lock().await);
        log.wait_for_writers(&identity).await?;
        let wants = |it: &str| it == name.name;
        let selection = TableSelection { namespace: name.namespace.as_deref(), wants: &wants };
        let mut found = source.connector.discover(selection).await?;
        if let Some((_, why)) = found.unreadable.pop_first() {
            return Err(Error::Content(why));
        }
        let table = found.tables.pop().ok_or_else(changed)?;
        let read = source.whole(&table)?;
        let snapshot = source.snapshot(&[&read]).await?;
        let Inspection { commits, tables } =
            log.inspect(publication, &[name], Some(&*snapshot)).await?;
        if tables != [Ok(identity.clone())] {
            return Err(changed().into());
        }
        let position = |name: &String| table.columns.iter().position(|it| it.name == *name);
        let key: Option<_> = identity.key.iter().flatten().map(position).collect();
        let layout = Layout::new(Table { primary_key: key.ok_or_else(changed)?, ..table })?;
        let rows = snapshot.read(read).await?.err_into();
        let load = TableWriter::load(writer, layout, Some(identity.fingerprint), rows);
        let table = source.giving_way(load).await?;
        snapshot.close().await;
        Ok((table, commits))
    }
}
