//! `SET`, `RESET` and `SHOW`, for our settings and for PostgreSQL's variables alike.

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::scalar::ScalarValue;
use itertools::Itertools;
use tributary_sql::{SessionCall, SqlState};

use super::variable_table::{Kind, SERVER_VERSION, VARIABLES, Variable, printed_time, time};
use crate::namespace::Namespace;
use crate::{Change, Error, QueryService, Result, Session, Setting, SettingValues};

const MAX_VALUE_BYTES: usize = 4096;
/// Of a session's variables that have been set.
const MAX_VARIABLES: usize = 256;
const DEFAULT_SEARCH_PATH: &str = "\"$user\", public";

/// The state of a session on PostgreSQL's port, besides its settings.
#[derive(Clone, Default)]
pub struct Backend {
    pid: i32,
    values: Arc<BTreeMap<String, String>>,
    /// What `RESET` goes back to: the values that the client connected with.
    initial: Arc<(SettingValues, BTreeMap<String, String>)>,
}

pub struct Shown {
    pub name: String,
    pub value: String,
    pub description: &'static str,
}

enum Name {
    Ours(Setting),
    SearchPath,
    StatementTimeout,
    SessionAuthorization,
    Role,
    Postgres(&'static Variable),
    /// A name with a dot, which an application may use for a value of its own.
    Custom(String),
}

impl Name {
    fn parse(name: &str) -> Result<Self> {
        let lower = name.to_lowercase();
        Ok(match lower.as_str() {
            "search_path" => Self::SearchPath,
            "statement_timeout" => Self::StatementTimeout,
            "session_authorization" => Self::SessionAuthorization,
            "role" => Self::Role,
            _ if let Some(variable) = Variable::named(name) => Self::Postgres(variable),
            _ if let Some(own) = lower.strip_prefix("tributary.") => Self::Ours(own.parse()?),
            _ if name.contains('.') && name.len() <= MAX_VALUE_BYTES => Self::Custom(lower),
            _ => Self::Ours(name.parse().map_err(|_| unknown(name))?),
        })
    }
}

fn unknown(name: &str) -> Error {
    let message = format!("unrecognized configuration parameter \"{name:.100}\"");
    tributary_sql::Error::new(SqlState::UndefinedObject, message).into()
}

impl Backend {
    pub fn new(pid: i32) -> Self {
        Self { pid, ..Self::default() }
    }

    /// `None` puts the initial value back.
    fn set(&mut self, name: &str, value: Option<String>) -> Result<()> {
        let values = Arc::make_mut(&mut self.values);
        match value.or_else(|| self.initial.1.get(name).cloned()) {
            Some(_) if values.len() >= MAX_VARIABLES && !values.contains_key(name) => {
                return Err(Error::over_limit("variables in a session", MAX_VARIABLES));
            }
            Some(value) => values.insert(name.to_owned(), value),
            None => values.remove(name),
        };
        Ok(())
    }
}

impl Session {
    /// Makes the present values those that `RESET` goes back to.
    pub fn keep_as_initial(&mut self) {
        let backend = self.backend.get_or_insert_default();
        backend.initial = Arc::new((self.settings.clone(), BTreeMap::clone(&backend.values)));
    }

    pub fn reset_variables(&mut self) {
        let backend = self.backend.get_or_insert_default();
        self.settings = backend.initial.0.clone();
        backend.values = Arc::new(backend.initial.1.clone());
    }

    pub fn variable_bytes(&self) -> usize {
        let values = self.backend.iter().flat_map(|it| it.values.iter());
        values.map(|(name, value)| name.len() + value.len()).sum()
    }

    fn variable(&self, name: &str) -> Option<&str> {
        self.backend.as_ref()?.values.get(name).map(String::as_str)
    }
}

impl QueryService {
    /// Sets a variable, or with `None`, resets it. A failure leaves the session as it was.
    pub fn set_variable(
        &self,
        name: &str,
        value: Option<&str>,
        session: &mut Session,
    ) -> Result<()> {
        if value.is_some_and(|it| it.len() > MAX_VALUE_BYTES) {
            return Err(Error::over_limit("bytes in the value of a setting", MAX_VALUE_BYTES));
        }
        let backend = session.backend.get_or_insert_default();
        let (setting, value, path) = match (Name::parse(name)?, value) {
            (Name::Postgres(it), None) if it.kind == Kind::Fixed => return Err(it.is_fixed()),
            (Name::Postgres(it), _) => {
                return backend.set(it.name, value.map(|value| it.accept(value)).transpose()?);
            }
            (Name::Custom(name), _) => return backend.set(&name, value.map(str::to_owned)),
            (Name::Role, Some("none")) => return Ok(()),
            (Name::SessionAuthorization | Name::Role, Some(other))
                if other != session.user.name =>
            {
                let message = "a session cannot become another user's";
                return Err(Error::new(crate::ErrorKind::PermissionDenied, message));
            }
            (Name::SessionAuthorization | Name::Role, _) => return Ok(()),
            (Name::SearchPath | Name::Ours(Setting::Schema), None) => {
                (Setting::Schema, None, backend.initial.0.search_path.clone())
            }
            (Name::SearchPath, Some(path)) => {
                let first = self.browse(&session.user, |it| {
                    it.existing(path).first().map_or(String::new(), |it| (*it).to_owned())
                });
                (Setting::Schema, Some(first), Some(path.to_owned()))
            }
            (Name::StatementTimeout, _) => {
                (Setting::Timeout, value.map(timeout).transpose()?, None)
            }
            (Name::Ours(Setting::TimeZone), _) => (Setting::TimeZone, value.map(zone_name), None),
            (Name::Ours(setting), _) => (setting, value.map(str::to_owned), None),
        };
        let value = value.or_else(|| backend.initial.0.get(setting).map(str::to_owned));
        let change = value.map_or(Change::Reset(setting), |it| Change::Set(setting, it));
        self.change(&change, session)?;
        if setting == Setting::Schema {
            session.settings.search_path = path;
        }
        Ok(())
    }

    pub fn show_variable(&self, name: &str, session: &Session) -> Result<Shown> {
        let chosen = session.chosen();
        let setting = |it| self.defaults.value(it, &chosen);
        let (name, value, description) = match Name::parse(name)? {
            Name::Ours(it @ Setting::TimeZone) => {
                let zone = tributary_sql::SessionZone::named(setting(it)).unwrap_or_default();
                ("TimeZone", zone.name().to_owned(), it.meaning())
            }
            Name::Ours(it) => (it.name(), setting(it).to_owned(), it.meaning()),
            Name::SearchPath => {
                let path = match (&chosen.search_path, setting(Setting::Schema)) {
                    (Some(path), _) => path.clone(),
                    (None, "") => DEFAULT_SEARCH_PATH.to_owned(),
                    (None, schema) => super::command::quoted_if_needed(schema),
                };
                ("search_path", path, Setting::Schema.meaning())
            }
            Name::StatementTimeout => {
                let timeout = humantime::parse_duration(setting(Setting::Timeout));
                let timeout = printed_time(timeout.unwrap_or_default());
                ("statement_timeout", timeout, Setting::Timeout.meaning())
            }
            Name::SessionAuthorization => ("session_authorization", session.user.name.clone(), ""),
            Name::Role => ("role", "none".to_owned(), ""),
            Name::Postgres(it) => {
                let inherited = || session.variable(&format!("default_{}", it.name));
                let value = session.variable(it.name).or_else(inherited).unwrap_or(it.default);
                (it.name, value.to_owned(), "")
            }
            Name::Custom(name) => {
                let value = session.variable(&name).ok_or_else(|| unknown(&name))?.to_owned();
                return Ok(Shown { name, value, description: "" });
            }
        };
        Ok(Shown { name: name.to_owned(), value, description })
    }

    /// For `SHOW ALL` and `pg_settings`, in the order of their names.
    pub fn all_variables(&self, session: &Session) -> Vec<Shown> {
        let names = VARIABLES.iter().map(|it| it.name).chain(Setting::ALL.map(Setting::name));
        let names = names.chain(["search_path", "statement_timeout"]);
        let names = names.sorted_by_key(|it| it.to_ascii_lowercase());
        names.filter_map(|it| self.show_variable(it, session).ok()).collect()
    }
}

fn timeout(text: &str) -> Result<String> {
    match time(text) {
        Some(none) if none.is_zero() => Ok("0".to_owned()),
        Some(timeout) => Ok(humantime::format_duration(timeout).to_string()),
        None => Err(Error::invalid(format!(
            "statement_timeout must be milliseconds, or a time such as 30s or 5min, not {text:?}"
        ))),
    }
}

/// IANA's name for a zone that is given as whole hours. A bare number counts eastwards. Any other
/// form counts westwards, as POSIX and the names under `Etc/` do.
fn zone_name(text: &str) -> String {
    let upper = text.to_ascii_uppercase();
    let offset = upper.trim_start_matches("GMT").trim_start_matches("UTC");
    match offset.trim_end_matches(":00").parse::<i8>() {
        Ok(0) => "UTC".to_owned(),
        Ok(east) if text.parse() == Ok(east) => format!("Etc/GMT{:+}", -i16::from(east)),
        Ok(west) => format!("Etc/GMT{west:+}"),
        Err(_) => text.to_owned(),
    }
}

impl<'a> Namespace<'a> {
    /// Whether the session is on PostgreSQL's port.
    pub fn is_postgres(&self) -> bool {
        self.session.is_some_and(|it| it.backend.is_some())
    }

    pub fn variables(&self) -> Vec<Shown> {
        self.session.map(|it| self.service.all_variables(it)).unwrap_or_default()
    }

    /// The schemas of a `search_path` that exist for this user, in its order.
    pub(crate) fn existing(&self, path: &str) -> Vec<&'a str> {
        let mut is_quoted = false;
        let names = path.split(|it| {
            is_quoted ^= it == '"';
            it == ',' && !is_quoted
        });
        let schema = |name: &str| {
            let name = match name.strip_prefix('"').and_then(|it| it.strip_suffix('"')) {
                Some(quoted) => quoted.replace("\"\"", "\""),
                None => name.to_lowercase(),
            };
            let name = if name == "$user" { &self.user.name } else { &name };
            self.all_schemas().find(|it| it == name)
        };
        names.map(str::trim).filter_map(schema).unique().collect()
    }

    pub(crate) fn session_call(&self, call: SessionCall) -> Result<ScalarValue> {
        let own = Session::new(Arc::new(self.user.clone()));
        let session = self.session.unwrap_or(&own);
        let shown = |name, session| self.service.show_variable(name, session).map(|it| it.value);
        Ok(match (call, &session.backend) {
            (SessionCall::CurrentSetting { name, may_be_missing }, _) => match shown(name, session)
            {
                Err(_) if may_be_missing => ScalarValue::Utf8(None),
                value => value?.into(),
            },
            (SessionCall::SetConfig(change), Some(_)) => {
                let mut changed = session.clone();
                self.service.set_variable(&change.name, change.value.as_deref(), &mut changed)?;
                let value = self.service.show_variable(&change.name, &changed);
                value.map(|it| it.value).unwrap_or_default().into()
            }
            (SessionCall::Named("version"), None) => {
                concat!("Tributary ", env!("CARGO_PKG_VERSION")).into()
            }
            (SessionCall::Named("version"), Some(_)) => {
                let (machine, bits) = (std::env::consts::ARCH, usize::BITS);
                format!("PostgreSQL {SERVER_VERSION} on {machine}, {bits}-bit").into()
            }
            (SessionCall::Named("pg_backend_pid"), Some(backend)) => backend.pid.into(),
            // Connection pools call it. No session can hold such a lock.
            (SessionCall::Named("pg_advisory_unlock_all"), _) => "".into(),
            (SessionCall::SetConfig(_), None) => return Err(only_on_postgres("set_config")),
            (SessionCall::Named(name), _) => return Err(only_on_postgres(name)),
        })
    }
}

fn only_on_postgres(function: &str) -> Error {
    Error::unsupported(format_args!("{function}, except over PostgreSQL's protocol,"))
}
