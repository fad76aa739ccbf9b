//! Keeps one Materialization, through any number of failures.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout};
use tokio_util::sync::CancellationToken;
use tributary_copies::Reader;
use tributary_crds::MaterializationSpec;

use crate::error::{Error, Result};
use crate::follower::Follower;
use crate::source::{Source, Turns};
use crate::supervisor::ReplicatorConfig;
use crate::sweeper::{Drafts, Paths, Sweeper};
use crate::writer::{LEASE, Writer};
use crate::{changes, full};

const MIN_RETRY_DELAY: Duration = Duration::from_millis(250);
/// Trying to follow again costs the source next to nothing, and copying in full a great deal.
const MAX_FOLLOW_RETRY_DELAY: Duration = Duration::from_secs(4);
const MAX_FULL_RETRY_DELAY: Duration = Duration::from_secs(60);

#[derive(Clone)]
pub(crate) struct Member {
    pub name: String,
    pub spec: MaterializationSpec,
    pub reader: Arc<Reader>,
    /// `None` for a view.
    pub source: Option<Source>,
    /// Those of its source. All views share one.
    pub turns: Arc<Turns>,
    /// Set if it follows changes.
    pub follower: Option<Arc<Follower>>,
    pub config: ReplicatorConfig,
}

impl Member {
    pub(crate) fn is_same(&self, other: &Self) -> bool {
        let connector = |it: &Self| it.source.as_ref().map(|it| Arc::as_ptr(&it.connector).addr());
        self.spec == other.spec
            && Arc::ptr_eq(&self.reader, &other.reader)
            && connector(self) == connector(other)
    }

    pub(crate) async fn run(self, stop: CancellationToken) {
        let (drafts, lost) = (Arc::default(), watch::Sender::default());
        tokio::select! {
            () = self.keep(&drafts, &lost, &stop) => {}
            never = Sweeper::new(self.reader.store()).run(&drafts, &lost) => match never {},
        }
    }

    async fn keep(
        &self,
        drafts: &Arc<Drafts>,
        lost: &watch::Sender<Paths>,
        stop: &CancellationToken,
    ) {
        let longest = match self.follower {
            Some(_) => MAX_FOLLOW_RETRY_DELAY,
            None => MAX_FULL_RETRY_DELAY.min(self.spec.refresh.interval()),
        };
        let (mut delay, mut reported) = (MIN_RETRY_DELAY, String::new());
        loop {
            let began = Instant::now();
            let Err(error) = self.term(drafts, lost.subscribe(), stop).await else { return };
            if began.elapsed() > MAX_FULL_RETRY_DELAY {
                (delay, reported) = (MIN_RETRY_DELAY, String::new());
            }
            if std::mem::replace(&mut reported, error.to_string()) != reported {
                tracing::warn!(materialization = self.name, %error, "cannot keep it up; trying again");
            }
            if stop.run_until_cancelled(sleep(delay)).await.is_none() {
                return;
            }
            delay = (delay * 2).min(longest);
        }
    }

    /// Works as the store's writer until it is stopped or fails. Then another may take over at once.
    async fn term(
        &self,
        drafts: &Arc<Drafts>,
        mut lost: watch::Receiver<Paths>,
        stop: &CancellationToken,
    ) -> Result<()> {
        let Some(writer) = stop.run_until_cancelled(self.acquire(drafts)).await.transpose()? else {
            return Ok(());
        };
        let work = async {
            match (&self.source, &self.follower) {
                (Some(source), Some(follower)) => {
                    changes::follow(self, source, follower, &writer).await
                }
                _ => full::refresh_at_intervals(self, &writer).await,
            }
        };
        let fault = tokio::select! {
            Err(error) = work => Some(error),
            Err(error) = writer.keep_lease() => Some(error),
            Ok(()) = lost.changed() => Some(Error::Obstacle("some of its files are missing".to_owned())),
            () = stop.cancelled() => None,
        };
        if !matches!(fault, Some(Error::Deposed)) {
            let release = writer.publish(|manifest| {
                manifest.is_leased = false;
                manifest.forget(&lost.borrow());
                manifest.fault = fault.as_ref().map(Error::to_string).or(manifest.fault.take());
            });
            // If this fails too, the lease runs out by itself.
            timeout(LEASE, release).await.ok();
        }
        fault.map_or(Ok(()), Err)
    }

    async fn acquire(&self, drafts: &Arc<Drafts>) -> Result<Arc<Writer>> {
        if let Some(cluster) = &self.config.cluster {
            let held = cluster.set_finalizer(&self.name, true).await;
            held.map_err(|error| Error::Obstacle(format!("cannot add its finalizer: {error}")))?;
        }
        Writer::acquire(&self.name, self.reader.store(), drafts).await
    }
}
