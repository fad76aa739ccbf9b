//! Logs in through the driver, which panics on some exchanges that a server may start.
//!
//! These are known: `parsec` without a password, a `parsec` challenge that ends in a zero byte, and
//! a password too long for the server's RSA key.

use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

use futures::FutureExt;
use mysql_async::{Conn, Error, OptsBuilder};

tokio::task_local! {
    static LOGGING_IN: ();
}

/// The error that a panic in the driver is turned into.
#[derive(Debug, thiserror::Error)]
#[error(
    "the account's authentication plugin could not be answered; \
     the password may be missing, or too long to send without TLS"
)]
pub(crate) struct Unanswered;

pub(crate) async fn log_in(options: OptsBuilder) -> Result<Conn, Error> {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let report = panic::take_hook();
        panic::set_hook(Box::new(move |panic| match LOGGING_IN.try_with(|()| ()) {
            Ok(()) => {
                tracing::debug!(reason = panic.payload_as_str(), "the driver gave a login up")
            }
            Err(_) => report(panic),
        }));
    });
    let login = AssertUnwindSafe(LOGGING_IN.scope((), Conn::new(options))).catch_unwind();
    login.await.unwrap_or_else(|_| Err(Error::Other(Box::new(Unanswered))))
}
