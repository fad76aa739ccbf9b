//! Tells from outside whether a statement is waiting for the disk, and how slow that is.

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::time::Duration;

use itertools::Itertools;
use postgres_protocol::escape::escape_literal;
use serde::Deserialize;
use tributary_catalog::Table;
use tributary_connector_api::StorageWait;
use tributary_connector_common::ConnectorError;
use tributary_ir::sql::SqlDialect;

use crate::dialect::PostgresDialect;
use crate::server::Server;

/// How many times to check. A statement that is bound by storage is nearly always found waiting for
/// it.
const WAIT_CHECKS: usize = 3;
const WAIT_CHECK_INTERVAL: Duration = Duration::from_millis(1);
const TIMED_PAGES: u32 = 6;
/// A faster read came from the operating system's cache.
const MIN_DISK_READ: Duration = Duration::from_micros(50);
/// The page time assumed for a table whose pages cannot be addressed, such as a partitioned one.
const TYPICAL_DISK_READ: Duration = Duration::from_millis(1);

#[derive(Deserialize)]
struct Timing {
    seconds: f64,
    pool_pages: u64,
}

pub(crate) async fn wait(
    server: &Arc<Server>,
    query_id: &str,
    table: &Table,
) -> Result<Option<StorageWait>, ConnectorError> {
    // Every user can see their own sessions. `BufferIO` means waiting for a page that another
    // session is reading.
    let look = format!(
        "SELECT 1 FROM pg_stat_get_activity(NULL) WHERE wait_event IN ('DataFileRead', 'BufferIO') \
         AND pid <> pg_backend_pid() AND strpos(query, {}) > 0",
        escape_literal(&format!("tributary {query_id} "))
    );
    for _ in 0..WAIT_CHECKS {
        if server.values(&look).await?.is_empty() {
            return Ok(None);
        }
        tokio::time::sleep(WAIT_CHECK_INTERVAL).await;
    }
    let Some(timing) = server.records::<Timing>(&timing(table)).await?.pop() else {
        return Ok(None);
    };
    let page = match table.slicing {
        Some(_) => Duration::try_from_secs_f64(timing.seconds).unwrap_or_default() / TIMED_PAGES,
        None => TYPICAL_DISK_READ,
    };
    Ok((page > MIN_DISK_READ).then_some(StorageWait { page, pool_pages: timing.pool_pages }))
}

/// The statement that reads a few pages at random, timed on the server's clock. It must use the
/// result of each read, or the server would skip that read.
fn timing(table: &Table) -> String {
    let reading = table.slicing.as_ref().map_or("SELECT 1".to_owned(), |pages| {
        let (random, count) = (RandomState::new(), pages.high.unsigned_abs().max(1));
        let addresses = (0..TIMED_PAGES).map(|it| format!("'({},1)'", random.hash_one(it) % count));
        let (name, addresses) = (PostgresDialect.table(table), addresses.format(", "));
        format!("SELECT count(*) FROM {name} WHERE ctid IN ({addresses})")
    });
    format!(
        "SELECT date_part('epoch', clock_timestamp() - statement_timestamp()) AS seconds, \
         pg_size_bytes(current_setting('shared_buffers')) / current_setting('block_size')::int \
         AS pool_pages, reading.* FROM ({reading}) reading"
    )
}
