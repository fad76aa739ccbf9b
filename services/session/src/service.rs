//! What all the sessions of one process share.

use std::collections::BTreeSet;
use std::sync::{Arc, Weak};
use std::time::Duration;

use tokio::sync::watch;
use tributary_coordinator::{Coordinator, Supervisor};
use tributary_discovery::Live;
use tributary_federation::Federation;
use tributary_sql::spelling::suggestion;

use crate::cancel_keys::CancelKeys;
use crate::failed::Refreshes;
use crate::history::History;
use crate::introspection::DirectoryCache;
use crate::namespace::Namespace;
use crate::plan_cache::PlanCache;
use crate::settings::Settings;
use crate::sql::Change;
use crate::{Defaults, Error, Peers, ResourceGroups, Result, Session, SettingValues, User};

const LINGER_SECONDS: u32 = 5;

pub struct ServiceConfig {
    pub discovery: Live,
    pub coordinator: Coordinator,
    pub defaults: Defaults,
    pub queries_per_user: usize,
    pub resource_groups: ResourceGroups,
    /// `None` if no other planner can run this one's queries.
    pub peers: Option<Arc<dyn Peers>>,
    /// A query that takes this long is logged as a warning.
    pub slow_query: Duration,
}

pub struct QueryService {
    pub(crate) discovery: Live,
    pub(crate) coordinator: Coordinator,
    pub(crate) supervisor: Arc<Supervisor>,
    pub(crate) defaults: Defaults,
    pub(crate) resource_groups: ResourceGroups,
    pub(crate) peers: Option<Arc<dyn Peers>>,
    pub(crate) history: Arc<History>,
    pub(crate) refreshes: Refreshes,
    pub(crate) plan_cache: PlanCache,
    pub(crate) directories: DirectoryCache,
    pub(crate) this: Weak<Self>,
    pub(crate) cancel_keys: CancelKeys,
}

impl QueryService {
    pub fn new(config: ServiceConfig) -> Arc<Self> {
        let ServiceConfig { discovery, coordinator, defaults, .. } = config;
        tokio::spawn(warn_of_low_limits(discovery.subscribe(), coordinator.clone()));
        Arc::new_cyclic(|this| Self {
            this: this.clone(),
            directories: DirectoryCache::default(),
            discovery,
            coordinator,
            supervisor: Supervisor::new(config.queries_per_user),
            defaults,
            resource_groups: config.resource_groups,
            peers: config.peers,
            history: Arc::new(History::new(config.slow_query)),
            refreshes: Refreshes::default(),
            plan_cache: PlanCache::default(),
            cancel_keys: CancelKeys::default(),
        })
    }

    pub fn defaults(&self) -> &Defaults {
        &self.defaults
    }

    pub fn has_function(&self, name: &str) -> bool {
        self.coordinator.session_state().scalar_functions().contains_key(name)
    }

    /// Completes once no query has run for a few seconds. At shutdown, connections that are still
    /// open by then are not waited for.
    pub async fn until_idle(&self) {
        let mut idle = 0;
        while idle < LINGER_SECONDS {
            tokio::time::sleep(Duration::from_secs(1)).await;
            idle = if self.supervisor.is_idle() { idle + 1 } else { 0 };
        }
    }

    /// Calls `read` with the schemas and tables that the user can see now.
    pub fn browse<T>(&self, user: &User, read: impl FnOnce(&Namespace) -> T) -> T {
        read(&Namespace::new(self, &self.discovery.current().catalog, user))
    }

    /// Does what `SET` or `RESET` asks for.
    pub fn change(&self, change: &Change, session: &mut Session) -> Result<()> {
        let mut settings = session.settings.clone();
        match change {
            Change::Set(setting, _) if session.overrides.get(*setting).is_some() => {
                let origin = (session.describe_override)(*setting);
                let message = format!("{setting} is given by {origin}, which SET cannot override");
                return Err(Error::invalid(message));
            }
            Change::Set(setting, value) => settings.set(*setting, value)?,
            Change::Reset(setting) => settings.reset(*setting),
            Change::ResetAll => settings = SettingValues::default(),
        }
        let resolved = self.defaults.resolve(&settings)?;
        self.namespace(&self.discovery.current(), &session.user, &resolved)?;
        session.settings = settings;
        Ok(())
    }

    /// The user's namespace. Fails if a setting names an engine or schema that is not in it.
    pub(crate) fn namespace<'a>(
        &'a self,
        federation: &'a Federation,
        user: &'a User,
        settings: &Settings,
    ) -> Result<Namespace<'a>> {
        let mut namespace = Namespace::new(self, &federation.catalog, user);
        namespace.time_zone = settings.time_zone;
        let forced = settings.options.engine.as_ref();
        let copies = &federation.catalog.materializations;
        let may_be_stale =
            !settings.max_staleness.is_zero() && forced.is_none_or(|it| copies.contains_key(it));
        namespace.admits_copied_views = copies
            .iter()
            .any(|(name, it)| it.engine.is_none() && (may_be_stale || forced == Some(name)));
        namespace.forced_engine = forced.map(|it| it.as_str().into());
        if let Some(engine) = forced
            && !namespace.engines().any(|(name, _)| name == engine)
        {
            let hint = suggestion(engine, namespace.engines().map(|(name, _)| (name, name.into())));
            return Err(Error::invalid(format!("engine {engine:?} does not exist{hint}")));
        }
        match &settings.search_path {
            Some(path) => Ok(namespace.searching(path)),
            None => namespace.looking_first_in(settings.schema.as_deref()),
        }
    }
}

/// Logs an error whenever the resources change and leave an engine too few connections to share.
async fn warn_of_low_limits(
    mut federation: watch::Receiver<Arc<Federation>>,
    coordinator: Coordinator,
) {
    let mut known = BTreeSet::new();
    loop {
        let catalog = Arc::clone(&federation.borrow_and_update().catalog);
        let faults = catalog.engines.iter().filter_map(|(name, engine)| {
            Some((name.clone(), coordinator.sharers().fault(engine.connections)?))
        });
        let earlier = std::mem::replace(&mut known, faults.collect());
        for (engine, fault) in known.difference(&earlier) {
            tracing::error!(engine, fault, "the connection limit cannot be kept");
        }
        if federation.changed().await.is_err() {
            return;
        }
    }
}
