//! The handle through which a process sees the current federation.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{mpsc, watch};
use tokio::task::spawn_blocking;
use tokio::time::{Instant, sleep, timeout};
use tributary_federation::Federation;

use crate::manifests::{
    File, Inputs, ManifestError, Manifests, Reloader, being_written, read_all, wait_for_writers,
};
use crate::report::Report;
use crate::resolver::{Output, Progress, RefreshCommand, RefreshReason, Resolver, Schedule};

/// How long startup waits for an engine that has not answered.
const STARTUP_CONNECT_TIMEOUT: Duration = Duration::from_secs(2);
/// How long startup then waits for engines that are describing their tables.
const STARTUP_DISCOVERY_TIMEOUT: Duration = Duration::from_secs(20);
const POLL_INTERVAL: Duration = Duration::from_millis(500);
/// A change is looked at once the files read the same twice, this far apart.
const DEBOUNCE_INTERVAL: Duration = Duration::from_millis(100);

/// Decides how much of the federation a process needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// Connectors and tables.
    Planner,
    /// Connectors only, since plans carry their statements. No engine is contacted.
    Worker,
}

/// A federation that keeps itself up to date, until the last clone is dropped.
#[derive(Clone)]
pub struct Live {
    output: Output,
    commands: mpsc::UnboundedSender<RefreshCommand>,
}

/// Tries every resource once, and waits for them all.
pub async fn resolve(manifests: Manifests) -> (Arc<Federation>, Arc<Report>) {
    let live = Live::spawn(watch::channel(Arc::new(manifests)).1, Schedule::Regular);
    live.wait_for(Progress::Settled).await;
    (live.current(), live.report())
}

impl Live {
    /// Follows the files of `inputs`, and returns once there is a first catalog. A source that is
    /// slow to answer is in that catalog with a fault, and [`Live::refresh`] waits for the source.
    pub async fn start(inputs: Inputs, role: Role) -> Result<Self, ManifestError> {
        Self::follow(inputs, role, false).await
    }

    /// Like [`Live::start`], for a server. It first waits for files that are being written. With
    /// `requires_policies`, access is closed even before there is a first policy.
    pub async fn serve(
        inputs: Inputs,
        role: Role,
        requires_policies: bool,
    ) -> Result<Self, ManifestError> {
        if can_be_read_again(&inputs.paths) {
            let paths = inputs.paths.clone();
            spawn_blocking(move || wait_for_writers(&paths)).await.map_err(|it| it.to_string())?;
        }
        Self::follow(inputs, role, requires_policies).await
    }

    async fn follow(
        inputs: Inputs,
        role: Role,
        requires_policies: bool,
    ) -> Result<Self, ManifestError> {
        let files = read_all(&inputs.paths)?;
        let reloader = Reloader::new(&files, &inputs.sources, requires_policies)?;
        let (changes, manifests) = watch::channel(Arc::new(reloader.in_force().clone()));
        if can_be_read_again(&inputs.paths) {
            tokio::spawn(follow_files(inputs.paths, files, reloader, changes));
        }
        let schedule = match role {
            Role::Planner => Schedule::Regular,
            Role::Worker => Schedule::Never,
        };
        let without_schema = manifests.borrow().without_schema.clone();
        let live = Self::spawn(manifests, schedule);
        if timeout(STARTUP_CONNECT_TIMEOUT, live.wait_for(Progress::Settled)).await.is_err() {
            timeout(STARTUP_DISCOVERY_TIMEOUT, live.wait_for(Progress::Connecting)).await.ok();
        }
        let stores = live.current().stores.clone();
        let looks = stores.values().filter(|_| role == Role::Planner).map(|it| it.recent());
        timeout(STARTUP_CONNECT_TIMEOUT, futures::future::join_all(looks)).await.ok();
        for (name, report) in &live.report().sources {
            if let Some(note) = report.unoffered().filter(|_| without_schema.contains(name)) {
                tracing::warn!(target: "unoffered", "{note}; end its URL in ?schemas=* for them all");
            }
        }
        Ok(live)
    }

    pub(crate) fn spawn(manifests: watch::Receiver<Arc<Manifests>>, schedule: Schedule) -> Self {
        let (commands, inbox) = mpsc::unbounded_channel();
        let output = Output::default();
        tokio::spawn(Resolver::new(schedule).run(manifests, inbox, output.clone()));
        Self { output, commands }
    }

    pub(crate) async fn wait_for(&self, goal: Progress) {
        self.output.progress.subscribe().wait_for(|progress| *progress >= goal).await.ok();
    }

    /// Returns once the report lists every resource, although engines may have yet to answer.
    pub async fn started(&self) {
        self.output.has_begun.subscribe().wait_for(|it| *it).await.ok();
    }

    pub fn export_metrics(&self) {
        crate::metrics::export(&self.output);
    }

    /// The same `Arc` for as long as nothing changes.
    pub fn current(&self) -> Arc<Federation> {
        self.output.federation.borrow().clone()
    }

    pub fn subscribe(&self) -> watch::Receiver<Arc<Federation>> {
        self.output.federation.subscribe()
    }

    pub fn report(&self) -> Arc<Report> {
        self.output.report.borrow().clone()
    }

    pub fn subscribe_to_reports(&self) -> watch::Receiver<Arc<Report>> {
        self.output.report.subscribe()
    }

    /// Discovers a DataSource again, within the limits for `reason`. Returns once the current
    /// federation holds the outcome: new tables, or a fault. Calls made together share the work.
    pub async fn refresh(&self, source: &str, reason: RefreshReason) {
        let (waiter, mut released) = mpsc::channel(1);
        self.commands.send((source.to_owned(), reason, waiter)).ok();
        released.recv().await;
    }
}

/// A pipe can be read only once.
fn can_be_read_again(paths: &[PathBuf]) -> bool {
    paths.iter().all(|path| path.is_file() || path.is_dir())
}

/// Polls, since notifications miss network mounts and the symlink swap of a mounted ConfigMap.
async fn follow_files(
    paths: Vec<PathBuf>,
    files: Vec<File>,
    mut reloader: Reloader,
    changes: watch::Sender<Arc<Manifests>>,
) {
    // Writers are looked for first, so that what is read cannot be older than a writer's leaving.
    let read = async |mut due: Vec<PathBuf>| {
        let paths = paths.clone();
        let reading = spawn_blocking(move || {
            let busy = being_written(&due);
            due.retain(|path| !busy.contains(path));
            (read_all(&paths), due)
        });
        reading.await.unwrap_or_else(|error| (Err(error.to_string().into()), Vec::new()))
    };
    let mut seen = Ok(files);
    let mut pause = POLL_INTERVAL;
    while timeout(pause, changes.closed()).await.is_err() {
        let started = Instant::now();
        let (files, idle) = read(reloader.due(started)).await;
        // Poll less often if reading is slow, as when the folder also holds many data files.
        pause = POLL_INTERVAL.max(started.elapsed() * 20);
        if files != seen {
            sleep(DEBOUNCE_INTERVAL).await;
            if files != read(Vec::new()).await.0 {
                continue;
            }
            if let Err(error) = &files {
                tracing::error!(%error, "the last valid manifests stay in force");
            }
            seen = files;
        }
        if let Ok(files) = &seen
            && reloader.update(files, &idle, Instant::now())
            && *reloader.in_force() != **changes.borrow()
        {
            tracing::info!("the manifests changed");
            changes.send_replace(Arc::new(reloader.in_force().clone()));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::published::{Publication, Published, PublishedState};

    #[tokio::test]
    async fn a_refresh_outranks_what_the_operator_has_published() {
        let folder = std::env::temp_dir().join(format!("tributary-live-{}", std::process::id()));
        std::fs::create_dir_all(&folder).unwrap();
        let add_table = |name: &str| std::fs::write(folder.join(name), "n\n1\n").unwrap();
        add_table("old.csv");
        let mut manifests = Manifests::parse(&[], &[format!("s={}", folder.display())]).unwrap();
        let (_, report) = resolve(manifests.clone()).await;
        let Publication { version, parts } = Publication::new(&report.sources["s"]).unwrap();
        let bytes = &parts[0].data.as_ref().unwrap()[crate::published::PART_KEY].0;
        let part = |name: &str| name.ends_with("-0").then(|| bytes.clone());
        let schema = Arc::new(Published::assemble(&version, part).unwrap().unwrap());
        manifests.published.insert("s".to_owned(), PublishedState { schema, fault: None });

        add_table("new.csv");
        let (changes, manifests) = watch::channel(Arc::new(manifests));
        let live = Live::spawn(manifests, Schedule::FromOperator);
        let tables = || Vec::from_iter(live.current().catalog.sources["s"].tables.keys().cloned());
        live.wait_for(Progress::Settled).await;
        assert_eq!(tables(), ["old"]);
        live.refresh("s", RefreshReason::Asked).await;
        assert_eq!(tables(), ["new", "old"]);

        // Any change in the namespace has the same publication applied again.
        changes.send_modify(|manifests| {
            Arc::make_mut(manifests).versions.insert("s".to_owned(), "later".to_owned());
        });
        live.subscribe().wait_for(|it| it.catalog.engines["s"].version == "later").await.unwrap();
        assert_eq!(tables(), ["new", "old"]);
        std::fs::remove_dir_all(&folder).unwrap();
    }
}
