//! The handle through which a process sees the current federation.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, sleep, timeout};
use tributary_federation::Federation;

use crate::manifests::{File, Inputs, ManifestError, Manifests, read_all};
use crate::report::Report;
use crate::resolver::{Output, Progress, RefreshCommand, Resolver, Schedule};

/// How long startup waits for an engine that has not answered.
const STARTUP_CONNECT_TIMEOUT: Duration = Duration::from_secs(2);
/// How long startup then waits for engines that are describing their tables.
const STARTUP_DISCOVERY_TIMEOUT: Duration = Duration::from_secs(20);
const POLL_INTERVAL: Duration = Duration::from_millis(500);
/// A file that reads the same twice, this far apart, is taken to be completely saved.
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
        let files = read_all(&inputs.paths)?;
        let (changes, manifests) =
            watch::channel(Manifests::parse(&files, &inputs.sources)?.into());
        // A pipe can be read only once.
        if inputs.paths.iter().all(|path| path.is_file() || path.is_dir()) {
            tokio::spawn(follow_files(inputs, files, changes));
        }
        let schedule = match role {
            Role::Planner => Schedule::Regular,
            Role::Worker => Schedule::Never,
        };
        let live = Self::spawn(manifests, schedule);
        if timeout(STARTUP_CONNECT_TIMEOUT, live.wait_for(Progress::Settled)).await.is_err() {
            timeout(STARTUP_DISCOVERY_TIMEOUT, live.wait_for(Progress::Connecting)).await.ok();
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

    /// Discovers one SQL schema again, and returns the federation that holds the outcome: new
    /// tables, or a fault. Calls made at the same time share the work.
    pub async fn refresh(&self, schema: &str) -> Arc<Federation> {
        let (waiter, mut released) = mpsc::channel(1);
        self.commands.send((schema.to_owned(), waiter)).ok();
        released.recv().await;
        self.current()
    }
}

/// Polls, since notifications miss network mounts and the symlink swap of a mounted ConfigMap.
async fn follow_files(inputs: Inputs, files: Vec<File>, changes: watch::Sender<Arc<Manifests>>) {
    let read = async || {
        let paths = inputs.paths.clone();
        let reading = tokio::task::spawn_blocking(move || read_all(&paths)).await;
        reading.unwrap_or_else(|error| Err(error.to_string().into()))
    };
    let mut seen = Ok(files);
    let mut pause = POLL_INTERVAL;
    while timeout(pause, changes.closed()).await.is_err() {
        let started = Instant::now();
        let files = read().await;
        // Poll less often if reading is slow, as when the folder also holds many data files.
        pause = POLL_INTERVAL.max(started.elapsed() * 20);
        if files == seen {
            continue;
        }
        sleep(DEBOUNCE_INTERVAL).await;
        if files != read().await {
            continue;
        }
        seen = files.clone();
        match files.clone().and_then(|files| Manifests::parse(&files, &inputs.sources)) {
            Ok(manifests) => {
                tracing::info!("the manifests changed");
                changes.send_replace(Arc::new(manifests));
            }
            Err(error) => {
                tracing::error!(%error, "the last valid manifests stay in force");
                let guarded = changes.borrow().with_policies_of(&files.unwrap_or_default(), &error);
                changes.send_replace(Arc::new(guarded));
            }
        }
    }
}
