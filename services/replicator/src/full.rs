//! `mode: full`: copies everything again at each interval, and publishes it once it is whole.

use std::collections::BTreeSet;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use futures::TryStreamExt;
use itertools::Itertools;
use tokio::time::timeout;
use tributary_catalog::{SqlName, Table};
use tributary_connector_api::{Fault, SourceError};
use tributary_copies::{TableEntry, TableState, Unusable, Version};
use tributary_discovery::RefreshReason;
use tributary_federation::Federation;
use tributary_session::Extract;

use crate::error::{Error, Result};
use crate::member::Member;
use crate::source::Source;
use crate::table::{Layout, TableWriter};
use crate::writer::Writer;

/// Each table, or why it could not be copied.
type Loaded = Vec<Result<TableWriter>>;

pub(crate) async fn refresh_at_intervals(
    member: &Member,
    writer: &Arc<Writer>,
) -> Result<Infallible> {
    let mut federations = member.config.discovery.subscribe();
    loop {
        let federation = federations.borrow_and_update().clone();
        let version = match member.reader.refresh().await {
            Err(error) if error.fault == Fault::Value => {
                tracing::warn!(materialization = member.name, %error, "copying everything again");
                None
            }
            found => found?,
        };
        let left = match (tables(member, &federation), version) {
            (None, _) => Duration::MAX,
            (Some(names), Some(version)) if is_up_to_date(member, &federation, names, &version) => {
                let age = version.age(SystemTime::now()).unwrap_or(Duration::MAX);
                member.spec.refresh.interval().saturating_sub(age)
            }
            _ => Duration::ZERO,
        };
        if left.is_zero() {
            refresh(member, writer).await?;
            continue;
        }
        if writer.manifest().await.fault.is_some() {
            writer.publish(|it| it.fault = None).await?;
        }
        timeout(left, federations.changed()).await.ok();
    }
}

fn tables<'a>(member: &Member, federation: &'a Federation) -> Option<&'a BTreeSet<SqlName>> {
    federation.catalog.materializations.get(&member.name)?.tables.as_ref()
}

/// Whether the version has these tables, as they are now defined.
fn is_up_to_date(
    member: &Member,
    federation: &Arc<Federation>,
    names: &BTreeSet<SqlName>,
    version: &Version,
) -> bool {
    let is_same =
        |name| match (version.table(name), member.config.queries.extract(federation, name)) {
            (Ok((contents, copied)), Ok(Extract { table, .. })) => {
                let columns = |of: &Table| {
                    of.columns
                        .iter()
                        .map(|it| (it.name.clone(), it.data_type.clone()))
                        .collect_vec()
                };
                columns(copied) == columns(&table) && contents.identity == identity(member, &table)
            }
            (Err(Unusable::Loading), _) => false,
            // These are tried again at the next interval.
            _ => true,
        };
    version.manifest.tables.len() == names.len() && names.iter().all(is_same)
}

fn identity(member: &Member, table: &Table) -> Option<String> {
    table.locator.clone().filter(|_| member.source.is_none())
}

async fn refresh(member: &Member, writer: &Arc<Writer>) -> Result<()> {
    let discovery = &member.config.discovery;
    if let Some(source) = &member.spec.source {
        discovery.refresh(source, RefreshReason::Asked).await;
    }
    let _turn = member.turns.loading.lock().await;
    let (federation, as_of) = (discovery.current(), SystemTime::now());
    let Some(names) = tables(member, &federation) else { return Ok(()) };
    let mut loaded = match &member.source {
        Some(source) if source.connector.dialect().slices_need_snapshot() => {
            source.giving_way(load_in_snapshot(source, &federation, names, writer)).await?
        }
        _ => load_one_by_one(member, &federation, names, writer).await?,
    };
    // The old version is better than none.
    if let Some(Err(error)) = loaded.first().filter(|_| loaded.iter().all(Result::is_err)) {
        return Err(error.clone());
    }
    let mut tables = Vec::new();
    for (name, table) in names.iter().zip(&mut loaded) {
        let state = match table {
            Ok(table) => TableState::Ready(table.contents().await?),
            Err(error) => TableState::Failed(error.to_string()),
        };
        tables.push(TableEntry { name: name.clone(), state });
    }
    writer
        .publish(|it| (it.tables, it.as_of, it.log, it.fault) = (tables, Some(as_of), None, None))
        .await
}

async fn load_in_snapshot(
    source: &Source,
    federation: &Federation,
    names: &BTreeSet<SqlName>,
    writer: &Arc<Writer>,
) -> Result<Loaded> {
    let mut statements = Vec::new();
    for name in names {
        let gone = || Error::Obstacle(format!("{name} has left the catalog"));
        let table = &federation.catalog.table(name).ok_or_else(gone)?.authority.table;
        statements.push((table, source.whole(table)?));
    }
    let snapshot = source.snapshot(&statements.iter().map(|(_, read)| read).collect_vec()).await?;
    let mut loaded = Vec::new();
    for (table, read) in statements {
        let load = async {
            let layout = Layout::new(Table::clone(table))?;
            TableWriter::load(writer, layout, None, snapshot.read(read).await?.err_into()).await
        };
        loaded.push(of_one_table(load.await, &source.engine)?);
    }
    snapshot.close().await;
    Ok(loaded)
}

async fn load_one_by_one(
    member: &Member,
    federation: &Arc<Federation>,
    names: &BTreeSet<SqlName>,
    writer: &Arc<Writer>,
) -> Result<Loaded> {
    let mut loaded = Vec::new();
    for name in names {
        let load = async {
            let Extract { table, rows } = member.config.queries.extract(federation, name)?;
            let identity = identity(member, &table);
            TableWriter::load(writer, Layout::new(table)?, identity, rows.err_into()).await
        };
        loaded.push(of_one_table(load.await, "")?);
    }
    Ok(loaded)
}

/// The outer error ends the whole refresh, and leaves the old version in place.
fn of_one_table(outcome: Result<TableWriter>, engine: &str) -> Result<Result<TableWriter>> {
    let is_refusal = |error: &Error| matches!(error, Error::Engine(SourceError { engine: it, fault: Fault::Statement, .. }) if it == engine);
    match outcome {
        Err(error) if !error.is_about_content() && !is_refusal(&error) => Err(error),
        other => Ok(other),
    }
}
