//! A connection, and what the server's limits mean for it.

use std::time::Duration;

use mysql_async::prelude::Queryable;
use mysql_async::{Conn, Error, Row};
use tokio::time::timeout;
use tributary_connector_api::Fault;
use tributary_connector_common::ConnectorError;
use tributary_connector_common::pool::Close;

use crate::login::failure;

/// A function's result was longer than `max_allowed_packet`, and became NULL.
const RESULT_TOO_LONG: u16 = 1301;

pub(crate) struct Connection {
    pub driver: Conn,
    /// The server's limit, which is fixed at login. The server drops a connection that sends more.
    max_packet_bytes: usize,
    /// The session's `lock_wait_timeout`.
    pub lock_wait_seconds: u64,
}

impl Connection {
    pub(crate) async fn new(mut driver: Conn) -> Result<Self, Error> {
        let query = "SELECT @@max_allowed_packet, @@lock_wait_timeout";
        let row = driver.query_first::<Row, _>(query).await?;
        let limits = row.and_then(|row| Some((row.get_opt(0)?.ok()?, row.get_opt(1)?.ok()?)));
        let missing = || Error::Other("the server did not tell its limits".into());
        let (max_packet_bytes, lock_wait_seconds) = limits.ok_or_else(missing)?;
        Ok(Self { driver, max_packet_bytes, lock_wait_seconds })
    }

    /// The server counts whole seconds.
    pub(crate) async fn limit_lock_waits(&mut self, wait: Duration) -> Result<(), ConnectorError> {
        let seconds = wait.as_secs_f64().ceil() as u64;
        if seconds != self.lock_wait_seconds {
            let set = format!("SET SESSION lock_wait_timeout = {seconds}");
            self.driver.query_drop(set).await.map_err(failure)?;
            self.lock_wait_seconds = seconds;
        }
        Ok(())
    }

    pub(crate) fn check_fits(&self, statement: &str) -> Result<(), ConnectorError> {
        // One byte names the command, and the packet must be below the limit.
        if statement.len() + 1 < self.max_packet_bytes {
            return Ok(());
        }
        let (bytes, limit) = (statement.len(), self.max_packet_bytes);
        Err(too_long(format!("a statement has {bytes} bytes, but max_allowed_packet is {limit}")))
    }

    /// Fails if the last statement turned a long value into NULL, which the server reports only as
    /// a warning.
    pub(crate) async fn check_warnings(&mut self) -> Result<(), ConnectorError> {
        if self.driver.get_warnings() == 0 {
            return Ok(());
        }
        let warnings: Vec<Row> = self.driver.query("SHOW WARNINGS").await.map_err(failure)?;
        let mut codes = warnings.iter().filter_map(|warning| warning.get_opt(1)?.ok());
        match codes.any(|code: u16| code == RESULT_TOO_LONG) {
            true => Err(too_long(format!(
                "it cannot compute with a value longer than max_allowed_packet, which is {}",
                self.max_packet_bytes
            ))),
            false => Ok(()),
        }
    }
}

fn too_long(problem: String) -> ConnectorError {
    ConnectorError::new(Fault::Statement, format!("{problem}; raise it, or set pushdown to off"))
}

impl Close for Connection {
    async fn close(self) {
        // The driver first reads to its end any result that is still coming.
        timeout(Duration::from_secs(1), self.driver.disconnect()).await.ok();
    }
}
