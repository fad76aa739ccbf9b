//! Finds a version of a copy that is provably fresh enough for one query.
//!
//! A version is current if it includes every transaction that the source has ended. Those that
//! changed a table's definition, rights or publication are among them, and the replicator compares
//! all of that before it publishes. So one small statement proves everything.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use tokio::time::{Instant, sleep, timeout};
use tributary_catalog::SqlName;
use tributary_connector_api::change_log::Mark;
use tributary_connector_api::{Connector, Fault, SourceError};
use tributary_copies::{HEARTBEAT_INTERVAL, Unusable, Version};

use super::candidates::Candidate;
use crate::planning::Planning;

/// How long a copy that the setting `engine` forces is waited for.
const MAX_FORCED_WAIT: Duration = Duration::from_secs(30);
/// The source and the store have this long to answer, besides the wait for a newer version.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(1);
/// A copy that is this far behind will not catch up in a moment.
const MAX_AWAITED_LAG: Duration = HEARTBEAT_INTERVAL.saturating_mul(3);
const MIN_POLL_INTERVAL: Duration = Duration::from_millis(2);
const MAX_POLL_INTERVAL: Duration = Duration::from_millis(100);

pub(super) struct Prover<'a> {
    pub planning: &'a Planning,
    pub submitted: SystemTime,
}

pub(super) struct Proved {
    pub version: Arc<Version>,
    /// Reads that version, and keeps its files.
    pub connector: Arc<dyn Connector>,
    pub as_of: SystemTime,
    pub is_current: bool,
}

impl Prover<'_> {
    /// The error's message completes "Does not read the copy, since …".
    pub(super) async fn prove(
        &self,
        candidate: &Candidate,
        wait: Duration,
    ) -> Result<Proved, SourceError> {
        if !candidate.follows_changes && self.allowed().is_zero() {
            let why = "a copy in the mode full is never known to be current; set max_staleness";
            return Err(SourceError::new(&candidate.name, Fault::Misconfigured, why));
        }
        let wait = match candidate {
            Candidate { is_forced: true, .. } => MAX_FORCED_WAIT,
            Candidate { follows_changes: true, .. } => wait,
            _ => Duration::ZERO,
        };
        let proof = timeout(wait + ANSWER_TIMEOUT, self.await_version(candidate, wait)).await;
        proof.unwrap_or_else(|_| {
            Err(candidate.refusal("its source or its store did not answer in time"))
        })
    }

    fn allowed(&self) -> Duration {
        self.planning.query.freshness.max_staleness
    }

    async fn await_version(
        &self,
        candidate: &Candidate,
        wait: Duration,
    ) -> Result<Proved, SourceError> {
        let (reader, since) = (&candidate.reader, Instant::now());
        let (mut version, mut mark) = (reader.recent().await?, None);
        let mut has_looked_again = false;
        loop {
            let age = version.as_ref().and_then(|it| it.age(self.submitted));
            let is_young = !self.allowed().is_zero() && age.is_some_and(|it| it <= self.allowed());
            if !is_young && mark.is_none() && candidate.follows_changes {
                mark = Some(self.mark(candidate).await?);
            }
            let is_current = version.iter().zip(&mark).any(|(it, mark)| it.includes(mark));
            let why = match &version {
                Some(version) if is_young || is_current => match unusable(candidate, version) {
                    None => {
                        let as_of = version.manifest.as_of.filter(|_| !is_current);
                        return Ok(Proved {
                            version: Arc::clone(version),
                            connector: reader.pin(Arc::clone(version)),
                            as_of: as_of.unwrap_or(self.submitted),
                            is_current,
                        });
                    }
                    Some((table, Unusable::Loading)) => format!("{table} is being loaded"),
                    // The replicator is about to copy the view's new definition.
                    Some((table, Unusable::Different)) if candidate.is_view => {
                        format!("{table} has changed since it was copied")
                    }
                    Some((table, Unusable::Different)) => {
                        let why =
                            format!("its columns of {table} are not the catalog's; run REFRESH");
                        return Err(SourceError::new(&candidate.name, Fault::Statement, why));
                    }
                    Some((table, Unusable::Failed(why))) => {
                        let why = format!("it has no copy of {table}: {why}");
                        return Err(SourceError::new(&candidate.name, Fault::Misconfigured, why));
                    }
                },
                Some(it) if let Some(fault) = &it.manifest.fault => {
                    format!("it is not kept up: {fault}")
                }
                Some(_) if candidate.follows_changes => "it lacks the latest commits".to_owned(),
                Some(_) => "it is older than max_staleness".to_owned(),
                None => "nothing has been copied yet; is a replicator running?".to_owned(),
            };
            let is_near = age.is_some_and(|it| it <= MAX_AWAITED_LAG)
                && version.as_ref().is_some_and(|it| it.manifest.is_leased && !is_current);
            if has_looked_again {
                if since.elapsed() >= wait || !(is_near || candidate.is_forced) {
                    return Err(candidate.refusal(why));
                }
                sleep((since.elapsed() / 16).clamp(MIN_POLL_INTERVAL, MAX_POLL_INTERVAL)).await;
            }
            (version, has_looked_again) = (reader.refresh().await?, true);
        }
    }

    async fn mark(&self, candidate: &Candidate) -> Result<Mark, SourceError> {
        let (federation, engine) = (&self.planning.query.federation, &candidate.source);
        let log = federation.connector(engine)?.change_log();
        let log = log.ok_or_else(|| candidate.refusal("its source has no log of changes"))?;
        let queue = self.planning.launcher.sharers().queue(federation, engine);
        let asked = async {
            let _permit = queue.wait_for_one().await;
            log.mark().await
        };
        tokio::select! {
            biased;
            mark = asked => mark,
            outage = federation.until_down(engine) => Err(outage),
        }
    }
}

/// The first of the candidate's tables that the version cannot serve.
fn unusable(candidate: &Candidate, version: &Version) -> Option<(SqlName, Unusable)> {
    let mut tables = candidate.tables.iter();
    tables.find_map(|it| Some((SqlName::of(it), version.copy_of(it, candidate.is_view).err()?)))
}
