//! Opening a connection, with the settings that our statements assume.

use std::sync::atomic::{AtomicBool, Ordering};

use mysql_async::{ClientIdentity, Conn, DriverError, Error, IoError, Opts, OptsBuilder, SslOpts};
use tokio::time::timeout;
use tributary_connector_api::Fault;
use tributary_connector_common::ConnectorError;
use tributary_connector_common::pool::{CONNECT_TIMEOUT, KEEPALIVE};
use tributary_connector_common::tls;
use tributary_crds::{DatabaseSpec, Secrets};

use crate::connection::Connection;
use crate::driver::{Unanswered, log_in};

const DEFAULT_PORT: u16 = 3306;
/// The largest row that a server can be set to send.
const MAX_PACKET_BYTES: usize = 1 << 30;
/// How many bytes of a string the server looks at when it sorts.
pub(crate) const MAX_SORT_BYTES: u64 = 4096;

/// Too many connections, in all or of this user.
const FULL: [u16; 3] = [1040, 1203, 1226];
/// The server refuses connections without TLS.
const TLS_REQUIRED: u16 = 3159;
/// A wrong password, or an account that requires TLS.
const ACCESS_DENIED: u16 = 1045;
/// The first byte of a request to log in with another plugin. The driver follows only one such
/// request.
const SWITCH_PLUGIN: u8 = 0xfe;

fn settings() -> Vec<String> {
    // Only MariaDB runs what is in `/*M! */`. Its subquery cache takes 'a' and 'A' for one key, and
    // it hashes a join that has no index only at this cache level. Only MySQL 8 runs what is in
    // `/*!80003 */`: by default it cannot sort wide rows, and scans for over 36,000 keys. Its
    // GREATEST of an unsigned and a signed number is a decimal, which no variable takes.
    let variables = format!(
        "SET NAMES utf8mb4, SESSION time_zone = '+00:00', sql_mode = '', autocommit = 1, \
         sql_auto_is_null = 0, sql_select_limit = {}, max_sort_length = {MAX_SORT_BYTES}, \
         net_write_timeout = 86400 \
         /*!80003 , sort_buffer_size = CAST(GREATEST(@@sort_buffer_size, 8388608) AS UNSIGNED), \
         range_optimizer_max_mem_size = 67108864 */ \
         /*M! , optimizer_switch = 'subquery_cache=off', join_cache_level = 8 */",
        u64::MAX
    );
    let read_only = "SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY";
    vec![variables, read_only.to_owned()]
}

pub(crate) struct Login {
    plain: Opts,
    policy: tls::Policy,
    /// Whether the last login succeeded.
    has_worked: AtomicBool,
}

impl Login {
    pub(crate) fn new(spec: &DatabaseSpec, secrets: &Secrets) -> Result<Self, ConnectorError> {
        let plain = OptsBuilder::default()
            .ip_or_hostname(spec.host.trim_matches(['[', ']']))
            .tcp_port(spec.port.unwrap_or(DEFAULT_PORT))
            .prefer_socket(false)
            .tcp_keepalive(Some(KEEPALIVE))
            .db_name(Some(&spec.database))
            .user(Some(&spec.user))
            .pass(spec.password.as_ref().and_then(|password| secrets.get(password)))
            .connect_attribute("program_name", "tributary")
            .max_allowed_packet(Some(MAX_PACKET_BYTES))
            // Only the driver's own pool uses this value. Setting it saves a query.
            .wait_timeout(Some(usize::from(u16::MAX)))
            .init(settings());
        let policy = tls::Policy::new(spec, secrets)?;
        Ok(Self { plain: plain.into(), policy, has_worked: AtomicBool::new(false) })
    }

    pub(crate) async fn connect(&self) -> Result<Connection, ConnectorError> {
        let connecting = async { Connection::new(self.connect_with_retries().await?).await };
        let ConnectorError { fault, message } = match timeout(CONNECT_TIMEOUT, connecting).await {
            Ok(Ok(connection)) => return Ok(connection),
            Ok(Err(error)) => refusal(error),
            Err(_) => ConnectorError::new(Fault::Unavailable, "no answer"),
        };
        let (host, port) = (self.plain.ip_or_hostname(), self.plain.tcp_port());
        Err(ConnectorError::new(fault, format!("cannot connect to {host}:{port}: {message}")))
    }

    /// The driver drops the last byte of an `ed25519` or `parsec` challenge if it is zero, so one
    /// login in 256 fails, and looks like a wrong password. Servers count those against an account,
    /// so a password that is not known to work is tried again only once.
    async fn connect_with_retries(&self) -> Result<Conn, Error> {
        let retries = match self.plain.pass() {
            None => 0,
            Some(_) if self.has_worked.load(Ordering::Relaxed) => 3,
            Some(_) => 1,
        };
        let mut outcome = self.negotiate().await;
        for _ in 0..retries {
            if !outcome.as_ref().is_err_and(may_be_due_to_challenge) {
                break;
            }
            outcome = self.negotiate().await;
        }
        self.has_worked.store(outcome.is_ok(), Ordering::Relaxed);
        outcome
    }

    /// Tries with and without TLS, as the mode allows.
    async fn negotiate(&self) -> Result<Conn, Error> {
        let (first, second) = self.policy.attempts();
        let refusal = match log_in(self.options(first)).await {
            Ok(connection) => return Ok(connection),
            Err(refusal) => refusal,
        };
        let may_depend_on_tls = match &refusal {
            Error::Server(error) => !first && [TLS_REQUIRED, ACCESS_DENIED].contains(&error.code),
            other => offers_no_tls(other) || tls_problem(other).is_some(),
        };
        match second.filter(|_| may_depend_on_tls) {
            Some(second) => log_in(self.options(second))
                .await
                .map_err(|error| if offers_no_tls(&error) { refusal } else { error }),
            None => Err(refusal),
        }
    }

    fn options(&self, encrypt: bool) -> OptsBuilder {
        OptsBuilder::from_opts(self.plain.clone()).ssl_opts(encrypt.then(|| self.tls()))
    }

    fn tls(&self) -> SslOpts {
        let pem = |text: &String| text.clone().into_bytes().into();
        let identity = self.policy.identity.as_ref();
        let identity = identity.map(|it| ClientIdentity::new(pem(&it.chain), pem(&it.key)));
        let tls = SslOpts::default().with_client_identity(identity);
        if !self.policy.checks_issuer() {
            return tls.with_danger_accept_invalid_certs(true);
        }
        let roots = self.policy.authorities().iter().map(|root| root.to_vec().into());
        let tls = tls.with_disable_built_in_roots(true).with_root_certs(roots.collect());
        if self.policy.checks_name() {
            return tls;
        }
        // The driver forgives a wrong name if the error's text has this word. The text that rustls
        // writes lacks it, but quotes the name expected.
        tls.with_danger_skip_domain_validation(true)
            .with_danger_tls_hostname_override(Some("NotValidForName.invalid"))
    }
}

fn may_be_due_to_challenge(error: &Error) -> bool {
    match error {
        Error::Server(error) => error.code == ACCESS_DENIED,
        Error::Other(error) => error.is::<Unanswered>(),
        _ => false,
    }
}

fn plugin_problem(error: &Error) -> Option<String> {
    let plugin = match error {
        Error::Other(error) if error.is::<Unanswered>() => return Some(error.to_string()),
        Error::Driver(DriverError::UnknownAuthPlugin { name }) => name,
        Error::Driver(DriverError::CleartextPluginDisabled) => "mysql_clear_password",
        Error::Driver(DriverError::MysqlOldPasswordDisabled) => "mysql_old_password",
        Error::Driver(DriverError::UnexpectedPacket { payload })
            if payload.first() == Some(&SWITCH_PLUGIN) =>
        {
            return Some(
                "access was denied by the account's first authentication plugin".to_owned(),
            );
        }
        _ => return None,
    };
    Some(format!(
        "the account needs the authentication plugin {plugin}; \
         use caching_sha2_password, mysql_native_password, ed25519 or parsec"
    ))
}

fn offers_no_tls(error: &Error) -> bool {
    matches!(error, Error::Driver(DriverError::NoClientSslFlagFromServer))
}

fn tls_problem(error: &Error) -> Option<String> {
    match error {
        Error::Io(IoError::Tls(problem)) => Some(problem.to_string()),
        Error::Io(IoError::Io(problem)) => {
            Some(problem.get_ref()?.downcast_ref::<rustls::Error>()?.to_string())
        }
        _ => None,
    }
}

fn refusal(error: Error) -> ConnectorError {
    if let Some(problem) = plugin_problem(&error) {
        return ConnectorError::new(Fault::Misconfigured, problem);
    }
    let message = match tls_problem(&error) {
        Some(problem) => format!("the TLS handshake failed: {problem}; see tls.mode and tls.ca"),
        None if offers_no_tls(&error) => {
            "the server does not offer TLS, which tls.mode requires".to_owned()
        }
        None => match failure(error) {
            ConnectorError { fault: Fault::Statement, message } => message,
            other => return other,
        },
    };
    ConnectorError::new(Fault::Misconfigured, message)
}

/// Whether [`failure`] was given an error that says that there are too many connections.
pub(crate) fn is_full(failure: &ConnectorError) -> bool {
    FULL.iter().any(|code| failure.message.ends_with(&format!("(error {code})")))
}

pub(crate) fn failure(error: Error) -> ConnectorError {
    /// A shutdown; a connection that was killed.
    const UNAVAILABLE: [u16; 3] = [1053, 1927, 3169];
    const LOCK_WAIT_TIMEOUT: u16 = 1205;
    /// Out of memory, in general or for a sort; a full temporary table; a limit on memory.
    const EXHAUSTED: [u16; 6] = [1037, 1038, 1041, 1114, 3170, 4082];
    match error {
        Error::Server(error) => {
            let fault = match error.code {
                code if UNAVAILABLE.contains(&code) || FULL.contains(&code) => Fault::Unavailable,
                LOCK_WAIT_TIMEOUT => Fault::Locked,
                code if EXHAUSTED.contains(&code) => Fault::Exhausted,
                _ => Fault::Statement,
            };
            ConnectorError::new(fault, format!("{} (error {})", error.message, error.code))
        }
        Error::Io(IoError::Io(error)) => ConnectorError::new(Fault::Unavailable, error),
        Error::Driver(error @ DriverError::ConnectionClosed) => {
            ConnectorError::new(Fault::Unavailable, error)
        }
        Error::Driver(error) => ConnectorError::new(Fault::Statement, error),
        other => ConnectorError::new(Fault::Unavailable, other),
    }
}
