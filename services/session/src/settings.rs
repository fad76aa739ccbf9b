//! The settings of a query: their names, their values, and who decides them.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::fmt::{self, Display};
use std::str::FromStr;
use std::time::Duration;

use itertools::Itertools;
use tributary_optimizer::Options;
use tributary_sql::SessionZone;

use crate::wide_numeric::WideNumeric;
use crate::{Error, ErrorKind, Result, limits};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Setting {
    Pushdown,
    JoinMethod,
    Engine,
    Workers,
    Timeout,
    Schema,
    TimeZone,
    WideNumeric,
    IdleTimeout,
    Endpoints,
    MaxStaleness,
    ResultCache,
}

impl Setting {
    pub const ALL: [Self; 12] = [
        Self::Pushdown,
        Self::JoinMethod,
        Self::Engine,
        Self::Workers,
        Self::Timeout,
        Self::Schema,
        Self::TimeZone,
        Self::WideNumeric,
        Self::IdleTimeout,
        Self::Endpoints,
        Self::MaxStaleness,
        Self::ResultCache,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Pushdown => "pushdown",
            Self::JoinMethod => "join_method",
            Self::Engine => "engine",
            Self::Workers => "workers",
            Self::Timeout => "timeout",
            Self::Schema => "schema",
            Self::TimeZone => "timezone",
            Self::WideNumeric => "wide_numeric",
            Self::IdleTimeout => "idle_timeout",
            Self::Endpoints => "endpoints",
            Self::MaxStaleness => "max_staleness",
            Self::ResultCache => "result_cache",
        }
    }

    /// The setting's description in the manual.
    pub fn meaning(self) -> &'static str {
        match self {
            Self::Pushdown => {
                "What engines are asked to do: what costs least (auto), the largest connected \
                 piece for each (always), columns and filters (scan), or columns only (off)"
            }
            Self::JoinMethod => "How Tributary joins. hash and merge send no keys to an engine",
            Self::Engine => "The only engine to use for the tables that it holds",
            Self::Workers => {
                "Use exactly this many workers, even for a small query. If fewer are available, use all of them"
            }
            Self::Timeout => "How long a query may take, from its start to its last row",
            Self::Schema => "Where bare table names are looked for first",
            Self::TimeZone => "The zone in which a timestamptz is read, and has its date and hour",
            Self::WideNumeric => "What a Decimal256 becomes in a result, for clients that lack it",
            Self::IdleTimeout => "How long a result may lie unread before its query fails",
            Self::Endpoints => {
                "Where a Flight SQL client fetches a large result that has no order: from the planner, or in parts from the workers, which it must be able to reach"
            }
            Self::MaxStaleness => {
                "How old a Materialization or a reused result may be. At 0, a query sees every commit made before it began"
            }
            Self::ResultCache => "Whether a result may be reused while it is fresh enough",
        }
    }

    pub fn accepts(self) -> &'static str {
        match self {
            Self::Pushdown => "auto, always, scan or off",
            Self::JoinMethod => "auto, hash, merge or lookup",
            Self::Engine => "auto or the name of a QueryEngine or a Materialization",
            Self::Workers => "auto or a number",
            Self::Timeout | Self::IdleTimeout => {
                "a duration such as 500ms, 30s or 5m, or 0 for none"
            }
            Self::Schema => "the name of a schema",
            Self::TimeZone => "an IANA name such as Asia/Tokyo",
            Self::WideNumeric => "exact, decimal128, float or text",
            Self::Endpoints => "planner or workers",
            Self::MaxStaleness => "a duration such as 500ms, 30s or 5m, or 0",
            Self::ResultCache => "on or off",
        }
    }

    pub fn built_in(self) -> &'static str {
        match self {
            Self::Timeout | Self::MaxStaleness => "0",
            Self::ResultCache => "on",
            Self::Schema => "",
            Self::TimeZone => "UTC",
            Self::WideNumeric => "exact",
            Self::IdleTimeout => "10m",
            Self::Endpoints => "planner",
            _ => "auto",
        }
    }
}

impl Display for Setting {
    fn fmt(&self, to: &mut fmt::Formatter<'_>) -> fmt::Result {
        to.write_str(self.name())
    }
}

impl FromStr for Setting {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let wanted = name.to_ascii_lowercase().replace('-', "_");
        Self::ALL.into_iter().find(|setting| setting.name() == wanted).ok_or_else(|| {
            let known = Self::ALL.iter().join(", ");
            Error::invalid(format!("there is no setting {name:?}; the settings are {known}"))
        })
    }
}

/// Every setting's value for one query.
#[derive(Clone, Debug, Default)]
pub(crate) struct Settings {
    pub options: Options,
    pub workers: Option<usize>,
    pub timeout: Option<Duration>,
    pub idle_timeout: Option<Duration>,
    pub schema: Option<String>,
    pub search_path: Option<String>,
    pub time_zone: SessionZone,
    pub wide_numeric: WideNumeric,
    pub delivers_from_workers: bool,
    pub max_staleness: Duration,
    pub skips_result_cache: bool,
}

impl Settings {
    fn set(&mut self, setting: Setting, value: &str) -> Result<()> {
        self.try_set(setting, value).ok_or_else(|| {
            Error::invalid(format!("{setting} must be {}, not {value:?}", setting.accepts()))
        })
    }

    fn try_set(&mut self, setting: Setting, value: &str) -> Option<()> {
        if value.len() > limits::SETTING_BYTES {
            return None;
        }
        let word = value.to_ascii_lowercase();
        let timeout =
            || Some(Some(humantime::parse_duration(value).ok()?).filter(|it| !it.is_zero()));
        match (setting, word.as_str()) {
            (Setting::Pushdown, _) => self.options.pushdown = word.parse().ok()?,
            (Setting::JoinMethod, _) => self.options.join_method = word.parse().ok()?,
            (Setting::Engine, "auto") => self.options.engine = None,
            (Setting::Engine, _) => self.options.engine = Some(value.to_owned()),
            (Setting::Workers, "auto") => self.workers = None,
            (Setting::Workers, _) => self.workers = Some(word.parse().ok()?),
            (Setting::Timeout, _) => self.timeout = timeout()?,
            (Setting::IdleTimeout, _) => self.idle_timeout = timeout()?,
            (Setting::Schema, "") => self.schema = None,
            (Setting::Schema, _) => self.schema = Some(value.to_owned()),
            (Setting::TimeZone, _) => self.time_zone = SessionZone::named(value)?,
            (Setting::WideNumeric, _) => self.wide_numeric = WideNumeric::named(&word)?,
            (Setting::Endpoints, "planner" | "workers") => {
                self.delivers_from_workers = word == "workers";
            }
            (Setting::MaxStaleness, _) => self.max_staleness = timeout()?.unwrap_or_default(),
            (Setting::ResultCache, "on" | "off") => self.skips_result_cache = word == "off",
            (Setting::Endpoints | Setting::ResultCache, _) => return None,
        }
        Some(())
    }
}

/// Explicit values for some of the settings. Every value has been validated.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct SettingValues {
    values: BTreeMap<Setting, String>,
    /// Set on PostgreSQL's port: a list of schemas, of which `schema` was the first that existed.
    pub(crate) search_path: Option<String>,
}

impl SettingValues {
    pub fn set(&mut self, setting: Setting, value: &str) -> Result<()> {
        Settings::default().set(setting, value)?;
        self.reset(setting);
        self.values.insert(setting, value.to_owned());
        Ok(())
    }

    pub fn iter(&self) -> impl Iterator<Item = (Setting, &str)> {
        self.values.iter().map(|(setting, value)| (*setting, value.as_str()))
    }

    pub(crate) fn get(&self, setting: Setting) -> Option<&str> {
        self.values.get(&setting).map(String::as_str)
    }

    pub(crate) fn reset(&mut self, setting: Setting) {
        self.values.remove(&setting);
        self.search_path.take_if(|_| setting == Setting::Schema);
    }

    /// Merges two sets of values. Where both have a setting, `stronger` wins.
    pub(crate) fn overridden_by(&self, stronger: &Self) -> Self {
        let values = self.values.clone().into_iter().chain(stronger.values.clone()).collect();
        Self { values, search_path: self.search_path.clone() }
    }

    pub fn to_wire(&self) -> HashMap<String, String> {
        self.iter().map(|(setting, value)| (setting.to_string(), value.to_owned())).collect()
    }

    pub fn from_wire(wire: &HashMap<String, String>) -> Result<Self> {
        let mut chosen = Self::default();
        for (name, value) in wire {
            chosen.set(name.parse()?, value)?;
        }
        Ok(chosen)
    }
}

/// The administrator's values, and which of them users may not change.
#[derive(Clone, Debug, Default)]
pub struct Defaults {
    pub values: SettingValues,
    pub locked: BTreeSet<Setting>,
}

impl Defaults {
    /// The effective value of a setting: the session's, else the administrator's, else the
    /// built-in.
    pub fn value<'a>(&'a self, setting: Setting, chosen: &'a SettingValues) -> &'a str {
        chosen.get(setting).or(self.values.get(setting)).unwrap_or(setting.built_in())
    }

    pub(crate) fn resolve(&self, chosen: &SettingValues) -> Result<Settings> {
        let mut settings =
            Settings { search_path: chosen.search_path.clone(), ..Settings::default() };
        settings.set(Setting::IdleTimeout, Setting::IdleTimeout.built_in())?;
        for (setting, value) in self.values.iter() {
            settings.set(setting, value)?;
        }
        for (setting, value) in chosen.iter() {
            let fixed = self.values.get(setting).unwrap_or(setting.built_in());
            if self.locked.contains(&setting) && value != fixed {
                let message = format!("the administrator has locked {setting} at {fixed:?}");
                return Err(Error::new(ErrorKind::PermissionDenied, message));
            }
            settings.set(setting, value)?;
        }
        Ok(settings)
    }
}
