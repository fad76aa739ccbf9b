//! One QueryEngine: its connector, its health, and its running discovery job.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;
use tributary_catalog::{Costs, Engine, EnginePolicy, StagingTerms};
use tributary_connector_api::{Connector, Fault, SourceError};
use tributary_crds::{CostOverrides, Quantity, QueryEngineSpec, Secrets};
use tributary_federation::{Health, guarded};

use super::job::DiscoveryJob;
use crate::manifests::{Declared, Manifests};
use crate::report::{EngineReport, Problem, State};

pub(super) struct EngineSlot {
    pub(super) declared: Declared<QueryEngineSpec>,
    secrets: Result<Secrets, Problem>,
    pub(super) connector: Result<Arc<dyn Connector>, SourceError>,
    pub(super) health: Option<Arc<Health>>,
    /// What discovery found. An [`Self::outage`] outranks it.
    pub(super) state: State,
    pub(super) version: String,
    /// When to ask for the version even if no DataSource is due.
    pub(super) probe_at: Option<Instant>,
    pub(super) failures: u32,
    pub(super) job: Option<DiscoveryJob>,
}

/// What a new set of manifests does to an engine.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Change {
    None,
    /// Only the credentials changed: the engine has the same tables, but needs a new connector.
    Credentials,
    /// The spec changed, so the engine may be a different database.
    Settings,
}

impl EngineSlot {
    /// Keeps `previous`, and so its pool of connections, if nothing changed.
    pub(super) fn update(
        name: &str,
        declared: &Declared<QueryEngineSpec>,
        manifests: &Manifests,
        previous: Option<Self>,
        monitor: impl FnOnce(Arc<dyn Connector>) -> Arc<Health>,
    ) -> (Self, Change) {
        let secrets = declared.valid().and_then(|spec| {
            let missing =
                |why| Problem::new("CredentialsMissing", declared.origin.error_message(why));
            manifests.secrets_for(spec).map_err(missing)
        });
        let change = match previous.filter(|previous| previous.declared.spec == declared.spec) {
            Some(previous) if previous.secrets == secrets => {
                return (Self { declared: declared.clone(), ..previous }, Change::None);
            }
            Some(_) => Change::Credentials,
            None => Change::Settings,
        };
        let (connector, state) = match declared.valid().and_then(|s| Ok((s, secrets.clone()?))) {
            Ok((spec, secrets)) => {
                let connector = tributary_connectors::connect(name, spec, &secrets);
                let refusal = connector.as_ref().err().map(|error| State::Failed(error.into()));
                (connector, refusal.unwrap_or_default())
            }
            Err(problem) => {
                let error = SourceError::new(name, Fault::Misconfigured, &problem.message);
                (Err(error), State::Failed(problem))
            }
        };
        let health = connector.clone().ok().map(monitor);
        let connector = match (connector, &health) {
            (Ok(connector), Some(health)) => Ok(guarded(name, connector, Arc::clone(health))),
            (connector, _) => connector,
        };
        let slot = Self {
            health,
            declared: declared.clone(),
            secrets,
            connector,
            state,
            version: String::new(),
            probe_at: None,
            failures: 0,
            job: None,
        };
        (slot, change)
    }

    /// The reason why the engine cannot even be tried.
    pub(super) fn refusal(&self) -> Option<Problem> {
        match &self.state {
            State::Failed(problem) if self.connector.is_err() => Some(problem.clone()),
            _ => None,
        }
    }

    /// Why the engine is down, if a liveness check has found that it is.
    pub(super) fn outage(&self) -> Option<Problem> {
        self.health.as_ref()?.outage().as_ref().map(Problem::from)
    }

    pub(super) fn report(&self) -> EngineReport {
        EngineReport {
            revision: self.declared.origin.revision.clone(),
            kind: self.declared.spec.as_ref().map_or("", QueryEngineSpec::kind_name),
            version: self.version.clone(),
            state: self.outage().map_or_else(|| self.state.clone(), State::Failed),
        }
    }

    pub(super) fn catalog_entry(&self, measured: Option<Costs>) -> Engine {
        let spec = self.declared.spec.clone().unwrap_or_default();
        let typical = self.connector.as_ref().map(|connector| connector.costs());
        let costs = measured.or(typical.ok()).unwrap_or_default();
        Engine {
            kind: spec.kind_name().to_owned(),
            version: self.version.clone(),
            generation: self.declared.origin.generation,
            connections: spec.connections(),
            policy: policy(&spec),
            costs: overridden(costs, spec.costs.unwrap_or_default()),
            staging: self.staging(),
        }
    }

    pub(super) fn staging(&self) -> Option<StagingTerms> {
        let staging = self.declared.spec.as_ref().ok()?.staging.as_ref()?;
        let folder = staging.folder.as_ref().map(|path| path.trim_end_matches('/').to_owned());
        Some(StagingTerms { folder, lifetime: staging.lifetime() })
    }
}

fn policy(spec: &QueryEngineSpec) -> EnginePolicy {
    let limits = spec.limits.unwrap_or_default();
    EnginePolicy {
        memory: limits.memory.map(|Quantity(bytes)| bytes),
        precious_cpu: limits.precious_cpu.unwrap_or_default(),
        booster: spec.booster.unwrap_or_default(),
        fixed_speeds: spec.costs.is_some_and(|costs| costs.speed.is_some()),
    }
}

fn overridden(mut costs: Costs, overrides: CostOverrides) -> Costs {
    costs.startup = overrides.startup.map_or(costs.startup, |startup| startup.0.as_secs_f64());
    costs.bandwidth = overrides.bandwidth.map_or(costs.bandwidth, |bytes| bytes.0 as f64);
    let speed = overrides.speed.unwrap_or_default();
    for (seconds, per_second) in [
        (&mut costs.scan_row, speed.scan),
        (&mut costs.lookup, speed.lookup),
        (&mut costs.join_row, speed.join),
        (&mut costs.aggregate_row, speed.aggregate),
        (&mut costs.sort_row, speed.sort),
        (&mut costs.output_value, speed.output),
    ] {
        if let Some(Quantity(per_second)) = per_second {
            *seconds = 1.0 / per_second as f64;
        }
    }
    costs
}

/// An engine that is down is tried often, so that it is soon back. One that refuses us is tried
/// less often, since failed logins fill its log and may lock the account.
pub(super) fn retry_delay(problem: &Problem, failures: u32) -> Duration {
    let max_seconds = if problem.reason == "Unavailable" { 2 } else { 15 };
    Duration::from_secs(2u64.saturating_pow(failures).min(max_seconds))
}
