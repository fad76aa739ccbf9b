//! Starts and stops a member for each Materialization, and cleans up after one that is deleted.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::time::Duration;

use futures::future::BoxFuture;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep};
use tokio_util::sync::{CancellationToken, DropGuard};
use tributary_copies::Reader;
use tributary_crds::RefreshMode;
use tributary_discovery::cluster::Namespace;
use tributary_discovery::{Live, MaterializationReport, State};
use tributary_federation::Federation;
use tributary_session::QueryService;
use tributary_telemetry::metrics::materializations::observe_slots;

use crate::follower::{Follower, Terms};
use crate::member::Member;
use crate::source::{Source, Turns};
use crate::sweeper::Sweeper;

/// A resource must be missing for this long, since an editor may be in the middle of saving it.
const GRACE: Duration = Duration::from_secs(5);
const REVIEW_INTERVAL: Duration = Duration::from_millis(500);
const REMOVAL_RETRY_DELAY: Duration = Duration::from_secs(5);

#[derive(Clone)]
pub struct ReplicatorConfig {
    pub discovery: Live,
    /// Reads views, and the tables of engines that have no snapshots.
    pub queries: Arc<QueryService>,
    pub cluster: Option<Namespace>,
}

/// A database's host, port and name, and the slot's name unless it is the default.
type SlotKey = ((String, u16, String), Option<String>);

struct Supervisor {
    config: ReplicatorConfig,
    shutdown: CancellationToken,
    kept: BTreeMap<String, Kept>,
    claims: BTreeMap<String, Claim>,
    followers: BTreeMap<SlotKey, Arc<Follower>>,
    observed: Arc<Mutex<Vec<Weak<Follower>>>>,
    /// By engine. Views have none.
    turns: BTreeMap<Option<String>, Arc<Turns>>,
    /// The revisions of deleted resources that are being cleaned up after.
    removing: BTreeSet<String>,
    members: JoinSet<()>,
    chores: JoinSet<()>,
    /// Followers start once they know their users.
    unstarted: Vec<BoxFuture<'static, ()>>,
}

struct Kept {
    member: Member,
    file: String,
    /// `None` while the resource cannot be resolved. Its slot is then only guarded.
    running: Option<DropGuard>,
    /// With whether it seems to have been deleted.
    missing_since: Option<(Instant, bool)>,
}

/// A Materialization's use of a slot. It needs no store, so the slot's limit holds without one.
struct Claim {
    follower: Arc<Follower>,
    source: Source,
    max_retained_bytes: u64,
    file: String,
}

/// Runs until `shutdown`, and then gives up its leases.
pub async fn run(config: ReplicatorConfig, shutdown: CancellationToken) {
    let (mut reports, mut federations) =
        (config.discovery.subscribe_to_reports(), config.discovery.subscribe());
    let (kept, claims, followers, observed, turns, removing, members, chores, unstarted) =
        Default::default();
    let mut supervisor = Supervisor {
        config,
        shutdown: shutdown.clone(),
        kept,
        claims,
        followers,
        observed,
        turns,
        removing,
        members,
        chores,
        unstarted,
    };
    let observed = Arc::clone(&supervisor.observed);
    observe_slots(move || {
        let followers = observed.lock().unwrap_or_else(PoisonError::into_inner);
        followers.iter().filter_map(|it| it.upgrade()?.metrics()).collect()
    });
    while !shutdown.is_cancelled() {
        supervisor.review();
        let ended = tokio::select! {
            Ok(()) = reports.changed() => continue,
            Ok(()) = federations.changed() => continue,
            () = sleep(REVIEW_INTERVAL) => continue,
            () = shutdown.cancelled() => continue,
            Some(ended) = supervisor.members.join_next() => ended,
            Some(ended) = supervisor.chores.join_next() => ended,
        };
        if let Err(error) = ended {
            // A copy must not seem to be kept when it is not.
            std::panic::resume_unwind(error.into_panic());
        }
    }
    supervisor.members.join_all().await;
}

impl Supervisor {
    fn review(&mut self) {
        let report = self.config.discovery.report();
        let federation = self.config.discovery.current();
        let mut resolved = BTreeSet::new();
        for (name, declared) in &report.materializations {
            if declared.is_being_deleted {
                if self.removing.insert(declared.revision.clone()) {
                    let reader = self.kept.remove(name).map(|it| it.member.reader);
                    if let Some(claim) = self.claim(declared, &federation) {
                        self.claims.entry(name.clone()).or_insert(claim);
                    }
                    self.remove(name, reader.or_else(|| federation.stores.get(name).cloned()));
                }
                continue;
            }
            if let Some(member) = self.member(name, declared, &federation) {
                resolved.insert(name);
                self.claims.remove(name);
                self.start(member, &declared.file);
            }
            if let Some(claim) = self.claim(declared, &federation) {
                self.claims.insert(name.clone(), claim);
            }
        }
        // Manifests with no source at all have been emptied too.
        let has_sources = !report.sources.is_empty() || self.config.cluster.is_some();
        let is_undeclared = |name: &str| has_sources && !report.materializations.contains_key(name);
        for name in Vec::from_iter(self.kept.keys().filter(|it| !resolved.contains(it)).cloned()) {
            self.note_missing(&name, is_undeclared(&name));
        }
        self.claims.retain(|name, claim| {
            self.kept.contains_key(name) || !is_undeclared(name) || is_emptied(&claim.file)
        });
        self.followers.values().for_each(|follower| self.update_terms(follower));
        for follower in self.unstarted.drain(..) {
            self.chores.spawn(follower);
        }
    }

    fn member(
        &mut self,
        name: &str,
        declared: &MaterializationReport,
        federation: &Federation,
    ) -> Option<Member> {
        let spec = declared.spec.clone().filter(|_| declared.state == State::Ready)?;
        let (reader, config) = (Arc::clone(federation.stores.get(name)?), self.config.clone());
        let source = match declared.source {
            Some(_) => Some(self.source(declared, federation)?),
            None => None,
        };
        let turns = self.turns_of(source.as_ref().map(|it| it.engine.clone()));
        let follower = self.claim(declared, federation).map(|it| it.follower);
        Some(Member { name: name.to_owned(), spec, reader, source, turns, follower, config })
    }

    fn turns_of(&mut self, engine: Option<String>) -> Arc<Turns> {
        Arc::clone(self.turns.entry(engine).or_default())
    }

    fn source(
        &mut self,
        declared: &MaterializationReport,
        federation: &Federation,
    ) -> Option<Source> {
        let engine = declared.source.as_ref()?.engine.clone();
        let connector = federation.connector(&engine).ok()?;
        Some(Source { turns: self.turns_of(Some(engine.clone())), engine, connector })
    }

    /// `None` unless it follows changes, and its engine is known.
    fn claim(
        &mut self,
        declared: &MaterializationReport,
        federation: &Federation,
    ) -> Option<Claim> {
        let refresh = &declared.spec.as_ref()?.refresh;
        let database = declared.source.as_ref()?.database.clone();
        let key =
            (database.filter(|_| refresh.mode == RefreshMode::Changes)?, refresh.slot.clone());
        let (source, max_retained_bytes) =
            (self.source(declared, federation)?, refresh.max_retained_wal());
        let follower = self.followers.entry(key).or_insert_with(|| {
            let terms =
                Terms { source: source.clone(), max_retained_bytes, users: BTreeSet::new() };
            let (follower, joins) = Follower::new(refresh.slot.clone(), terms);
            self.observed
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
                .push(Arc::downgrade(&follower));
            let running = Arc::clone(&follower).run(joins);
            self.unstarted.push(Box::pin(async { match running.await {} }));
            follower
        });
        let (follower, file) = (Arc::clone(follower), declared.file.clone());
        Some(Claim { follower, source, max_retained_bytes, file })
    }

    fn start(&mut self, member: Member, file: &str) {
        let (name, file) = (member.name.clone(), file.to_owned());
        let kept = match self.kept.remove(&name) {
            Some(kept) if kept.running.is_some() && kept.member.is_same(&member) => {
                Kept { file, missing_since: None, ..kept }
            }
            earlier => {
                let moved = earlier.map(|it| it.member.reader);
                if let Some(old) =
                    moved.filter(|it| it.store().shown() != member.reader.store().shown())
                {
                    self.chores.spawn(empty_store(name.clone(), old));
                }
                let stop = self.shutdown.child_token();
                self.members.spawn(member.clone().run(stop.clone()));
                Kept { member, file, running: Some(stop.drop_guard()), missing_since: None }
            }
        };
        self.kept.insert(name, kept);
    }

    fn note_missing(&mut self, name: &str, is_undeclared: bool) {
        let Some(kept) = self.kept.get_mut(name) else { return };
        let is_deleted = is_undeclared && !is_emptied(&kept.file);
        // What is saved into an emptied file has its own time to become whole.
        kept.missing_since.take_if(|(_, was_deleted)| *was_deleted != is_deleted);
        if kept.missing_since.get_or_insert((Instant::now(), is_deleted)).0.elapsed() < GRACE {
            return;
        }
        if is_deleted {
            let reader = self.kept.remove(name).map(|it| it.member.reader);
            return self.remove(name, reader);
        }
        if kept.running.take().is_some() {
            let why =
                "it is not kept up while its manifest is empty or broken; its files and slot stay";
            tracing::warn!(materialization = name, "{why}");
        }
    }

    fn update_terms(&self, follower: &Arc<Follower>) {
        let users = self.claims.iter().filter(|(_, it)| Arc::ptr_eq(&it.follower, follower));
        follower.terms.send_modify(|terms| {
            terms.users = users.clone().map(|(name, _)| name.clone()).collect();
            if let Some((_, strictest)) = users.min_by_key(|(_, it)| it.max_retained_bytes) {
                terms.max_retained_bytes = strictest.max_retained_bytes;
                terms.source = strictest.source.clone();
            }
        });
    }

    fn remove(&mut self, name: &str, reader: Option<Arc<Reader>>) {
        tracing::info!(materialization = name, "it was deleted; removing its files");
        let follower = self.claims.remove(name).map(|it| it.follower);
        follower.iter().for_each(|it| self.update_terms(it));
        let (name, cluster) = (name.to_owned(), self.config.cluster.clone());
        self.chores.spawn(async move {
            match reader {
                Some(reader) => empty_store(name.clone(), reader).await,
                None => tracing::error!(materialization = name, "its store is out of reach; remove it by hand"),
            }
            if let Some(follower) = follower {
                follower.until_released().await;
            }
            let Some(cluster) = cluster else { return };
            while let Err(error) = cluster.set_finalizer(&name, false).await {
                tracing::warn!(materialization = name, %error, "cannot remove its finalizer; trying again");
                sleep(REMOVAL_RETRY_DELAY).await;
            }
        });
    }
}

async fn empty_store(name: String, reader: Arc<Reader>) {
    while let Err(error) = Sweeper::new(reader.store()).empty(&name).await {
        tracing::warn!(materialization = name, %error, "cannot remove its files; trying again");
        sleep(REMOVAL_RETRY_DELAY).await;
    }
}

/// Whether a manifest is still there, with nothing in it but comments.
fn is_emptied(file: &str) -> bool {
    std::fs::read_to_string(file).is_ok_and(|text| {
        let mut lines = text.lines().map(|line| line.trim_start_matches('\u{feff}').trim());
        lines.all(|line| line.is_empty() || line == "---" || line.starts_with('#'))
    })
}
