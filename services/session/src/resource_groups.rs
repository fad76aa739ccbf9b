//! The limits that an administrator gives to groups of users.

use std::collections::{HashMap, HashSet};
use std::num::NonZeroU16;
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::time::Duration;

use serde::Deserialize;
use tokio::sync::Semaphore;
use tributary_catalog::ANY;
use tributary_crds::{Interval, Quantity};
use tributary_execution::Account;
use tributary_transport::Reloading;

use crate::{Error, Result, User};

const VERSION: u32 = 1;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct File {
    version: u32,
    resource_groups: Vec<ResourceGroup>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct ResourceGroup {
    name: String,
    #[serde(default)]
    users: Vec<String>,
    #[serde(default)]
    groups: Vec<String>,
    /// Whether each member has the limits alone, instead of all of them together.
    #[serde(default)]
    per_user: bool,
    #[serde(default)]
    limits: Limits,
}

#[derive(Default, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Limits {
    concurrent_queries: Option<NonZeroU16>,
    memory: Option<Quantity>,
    time: Option<Interval>,
    source_rows: Option<Quantity>,
}

/// The default has no groups, so every user has an account of their own and no limits.
#[derive(Default)]
pub struct ResourceGroups {
    file: Option<Reloading<File>>,
    /// By account and limit, for as long as a query holds or waits for a slot.
    slots: Mutex<HashMap<(String, NonZeroU16), Weak<Semaphore>>>,
}

/// What one user's query may use.
#[derive(Default)]
pub(crate) struct Allowance {
    pub account: Account,
    pub time: Option<Duration>,
    /// A query runs only while it holds one of these.
    pub slots: Option<Arc<Semaphore>>,
}

impl ResourceGroups {
    /// The file is read again whenever it changes.
    pub fn load(path: &Path) -> Result<Self> {
        let owned = path.to_owned();
        let read = move || {
            let text = std::fs::read_to_string(&owned).map_err(|it| it.to_string());
            let file = text.and_then(|text| File::parse(&text));
            file.map_err(|why| Error::invalid(format!("{}: {why}", owned.display())))
        };
        Ok(Self { file: Some(Reloading::new(vec![path.to_owned()], read)?), ..Self::default() })
    }

    pub(crate) fn allowance(&self, user: &User) -> Allowance {
        let file = self.file.as_ref().map(Reloading::current);
        let mut groups = file.iter().flat_map(|it| &it.resource_groups);
        // The prefixes keep a user from sharing the account of a group with the same name.
        let own = || format!("user {}", user.name);
        let Some(ResourceGroup { name, per_user, limits, .. }) = groups.find(|it| it.has(user))
        else {
            return Allowance {
                account: Account { user: own(), ..Account::default() },
                ..Allowance::default()
            };
        };
        let account = Account {
            user: if *per_user { own() } else { format!("resource group {name}") },
            memory_limit: limits.memory.map(|it| usize::try_from(it.0).unwrap_or(usize::MAX)),
            max_source_rows: limits.source_rows.map(|it| it.0),
        };
        let slots = limits.concurrent_queries.map(|limit| self.slots(&account, limit));
        Allowance { account, time: limits.time.map(|it| it.0), slots }
    }

    fn slots(&self, account: &Account, limit: NonZeroU16) -> Arc<Semaphore> {
        let mut all = self.slots.lock().unwrap_or_else(PoisonError::into_inner);
        all.retain(|_, slots| slots.strong_count() > 0);
        let known = all.entry((account.user.clone(), limit)).or_default();
        let slots = known.upgrade().unwrap_or_else(|| Arc::new(Semaphore::new(limit.get().into())));
        *known = Arc::downgrade(&slots);
        slots
    }
}

impl File {
    fn parse(text: &str) -> Result<Self, String> {
        let file: Self = serde_norway::from_str(text.trim_start_matches('\u{feff}'))
            .map_err(|it| it.to_string())?;
        if file.version != VERSION {
            return Err(format!(
                "version {} is not known; this release reads {VERSION}",
                file.version
            ));
        }
        let mut names = HashSet::new();
        for ResourceGroup { name, users, groups, limits, .. } in &file.resource_groups {
            let fault = match () {
                () if !names.insert(name) => "is defined twice",
                () if users.is_empty() && groups.is_empty() => "needs users or groups",
                () if limits.time.is_some_and(|it| it.0.is_zero()) => {
                    "has a time of 0; leave it out for no limit"
                }
                () => continue,
            };
            return Err(format!("the resource group {name:?} {fault}"));
        }
        Ok(file)
    }
}

impl ResourceGroup {
    fn has(&self, user: &User) -> bool {
        self.users.iter().any(|name| *name == user.name || name == ANY)
            || self.groups.iter().any(|group| user.groups.contains(group))
    }
}
