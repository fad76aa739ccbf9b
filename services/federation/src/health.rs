//! Whether an engine is alive: liveness checks, and a circuit breaker.
//!
//! A statement that is silent may be slow, or its engine may hang. Only a second request can tell,
//! so an engine that has said nothing for a while is pinged. Any answer counts as one, so a busy
//! engine is never pinged.
//!
//! | the ping is | calls in progress | new calls |
//! | --- | --- | --- |
//! | answered, even with "too many connections" | go on | go on |
//! | refused | go on, since they end by themselves if the engine is gone | fail |
//! | not answered | fail | fail |
//!
//! While an engine is down it gets only pings, one at a time, until it answers one.

use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use futures::FutureExt;
use tokio::sync::{Notify, watch};
use tokio::time::{Instant, sleep, timeout, timeout_at};
use tokio_util::task::AbortOnDropHandle;
use tributary_connector_api::{Connector, Fault, Ping, SourceError};

use crate::admission::{AdmissionQueue, Claim};
use crate::lock_waits::LockWaits;
use crate::throttle::{Rate, Throttle};

/// An engine is pinged once it has been silent for this long while a call waits for it.
const MAX_SILENCE: Duration = Duration::from_secs(2);
/// The same while no call waits.
const MAX_IDLE_SILENCE: Duration = Duration::from_secs(10);
/// A ping's time is counted in ticks, so that a stall of our own process counts as only one.
const TICK: Duration = Duration::from_millis(500);
const PING_TICKS: u32 = 10;
/// The pause between the pings of an engine that is down doubles up to the maximum.
const MIN_PAUSE: Duration = Duration::from_millis(250);
const MAX_PAUSE: Duration = Duration::from_secs(4);
/// Calls may ask for further pings, so that the first query after a restart need not fail.
const EXTRA_PINGS: Rate = Rate { burst: 6, period: Duration::from_secs(1) };
/// The calls of one query come closer together than this, and share a verdict.
const VERDICT_LIFETIME: Duration = Duration::from_millis(20);

/// One process's knowledge of one engine. The checks end when it is dropped.
pub struct Health {
    monitor: Arc<Monitor>,
    pub lock_waits: LockWaits,
    _checks: AbortOnDropHandle<()>,
}

struct Monitor {
    engine: String,
    connector: Arc<dyn Connector>,
    queue: Option<Arc<AdmissionQueue>>,
    status: watch::Sender<Status>,
    heard_at: Mutex<Instant>,
    /// Whether the last answer was to refuse our login. Failed logins may lock the account, so such
    /// an engine is not pinged while it is idle.
    denies_login: AtomicBool,
    extra_pings: Mutex<Throttle>,
}

#[derive(Clone, Default)]
struct Status {
    outage: Option<Outage>,
    /// Setting this starts a ping.
    pinging_since: Option<Instant>,
    pinged_at: Option<Instant>,
}

#[derive(Clone)]
struct Outage {
    error: SourceError,
    hangs: bool,
}

impl Health {
    /// `changes` is notified when the engine goes down or comes back. A worker has no `queue`, and
    /// does not ping an engine that it is not using.
    pub fn start(
        engine: &str,
        connector: Arc<dyn Connector>,
        queue: Option<Arc<AdmissionQueue>>,
        changes: Arc<Notify>,
    ) -> Arc<Self> {
        let monitor = Arc::new(Monitor {
            engine: engine.to_owned(),
            connector,
            queue,
            status: watch::Sender::default(),
            heard_at: Mutex::new(Instant::now()),
            denies_login: AtomicBool::new(false),
            extra_pings: Mutex::default(),
        });
        let checks = AbortOnDropHandle::new(tokio::spawn(Arc::clone(&monitor).run(changes)));
        Arc::new(Self { monitor, lock_waits: LockWaits::default(), _checks: checks })
    }

    /// Why the engine is down, if it is.
    pub fn outage(&self) -> Option<SourceError> {
        self.monitor.status.borrow().outage.as_ref().map(|outage| outage.error.clone())
    }

    /// Completes when the engine is down. If it already is, that may first be confirmed by a ping.
    pub async fn until_down(&self) -> SourceError {
        let mut status = self.monitor.status.subscribe();
        loop {
            if let Err(error) = self.admit().await {
                return error;
            }
            // The sender is ours, so the channel cannot close.
            status.wait_for(|status| status.outage.is_some()).await.ok();
        }
    }

    /// Has the engine pinged soon, since something suggests that it is down.
    pub fn suspect(&self) {
        if self.outage().is_none() {
            self.monitor.ask_for_extra_ping();
        }
    }

    /// Lets a new call through, unless the engine is down.
    pub(crate) async fn admit(&self) -> Result<(), SourceError> {
        let Status { outage, pinged_at, .. } = self.monitor.status.borrow().clone();
        let Some(Outage { hangs, .. }) = outage else { return Ok(()) };
        if pinged_at.is_none_or(|at| at.elapsed() > VERDICT_LIFETIME) {
            self.monitor.ask_for_extra_ping();
        }
        let mut status = self.monitor.status.subscribe();
        let pinging_since = status.borrow().pinging_since;
        if let Some(since) = pinging_since {
            let ended = status.wait_for(|status| status.pinging_since != pinging_since);
            timeout_at(since + if hangs { TICK } else { MAX_SILENCE }, ended).await.ok();
        }
        self.outage().map_or(Ok(()), Err)
    }

    /// Waits for `call`, unless the engine turns out to hang.
    pub(crate) async fn watch<T>(
        &self,
        call: impl Future<Output = Result<T, SourceError>>,
    ) -> Result<T, SourceError> {
        let outcome = tokio::select! {
            biased;
            outcome = call => outcome,
            error = self.until_hung() => return Err(error),
        };
        match &outcome {
            Err(SourceError { fault: Fault::Unavailable, .. }) => self.suspect(),
            _ => self.monitor.note_answer(&outcome),
        }
        outcome
    }

    pub(crate) async fn until_hung(&self) -> SourceError {
        sleep(MAX_SILENCE).await;
        let mut status = self.monitor.status.subscribe();
        loop {
            let outage = status.borrow_and_update().outage.clone();
            match outage {
                Some(Outage { error, hangs: true }) => return error,
                None if self.monitor.silence() >= MAX_SILENCE => self.monitor.start_ping(),
                _ => {}
            }
            timeout(TICK, status.changed()).await.ok();
        }
    }
}

impl Monitor {
    fn note_answer<T>(&self, answer: &Result<T, SourceError>) {
        let is_denial = answer.as_ref().is_err_and(|it| it.fault == Fault::Misconfigured);
        self.denies_login.store(is_denial, Relaxed);
        *self.heard_at.lock().unwrap_or_else(PoisonError::into_inner) = Instant::now();
    }

    fn silence(&self) -> Duration {
        self.heard_at.lock().unwrap_or_else(PoisonError::into_inner).elapsed()
    }

    fn start_ping(&self) {
        self.status.send_if_modified(|status| {
            let is_new = status.pinging_since.is_none();
            status.pinging_since.get_or_insert_with(Instant::now);
            is_new
        });
    }

    fn ask_for_extra_ping(&self) {
        let mut extra_pings = self.extra_pings.lock().unwrap_or_else(PoisonError::into_inner);
        let is_pinging = self.status.borrow().pinging_since.is_some();
        if !is_pinging && extra_pings.try_take(EXTRA_PINGS) {
            self.start_ping();
        }
    }

    async fn run(self: Arc<Self>, changes: Arc<Notify>) {
        let (engine, mut status) = (self.engine.as_str(), self.status.subscribe());
        // `None` while the engine is up.
        let mut pause = None;
        loop {
            tokio::select! {
                _ = status.wait_for(|status| status.pinging_since.is_some()).map(drop) => {}
                () = self.until_due(pause) => self.start_ping(),
            }
            let outage = self.ping().await;
            match (&outage, pause) {
                (Some(Outage { error, .. }), None) => tracing::warn!(%error, "an engine is down"),
                (None, Some(_)) => tracing::info!(engine, "an engine is back"),
                _ => {}
            }
            let has_changed = outage.is_some() != pause.is_some();
            pause = outage.as_ref().map(|_| pause.map_or(MIN_PAUSE, |it| MAX_PAUSE.min(it * 2)));
            let pinged_at = Some(Instant::now());
            self.status.send_replace(Status { outage, pinging_since: None, pinged_at });
            if has_changed {
                changes.notify_one();
            }
        }
    }

    async fn until_due(&self, pause: Option<Duration>) {
        match (pause, &self.queue) {
            (Some(pause), _) => sleep(pause).await,
            (None, None) => std::future::pending().await,
            (None, Some(_)) => loop {
                match MAX_IDLE_SILENCE.checked_sub(self.silence()) {
                    Some(rest) => sleep(rest).await,
                    None if self.denies_login.load(Relaxed) => sleep(MAX_IDLE_SILENCE).await,
                    None => return,
                }
            },
        }
    }

    /// `None` if the engine is alive.
    async fn ping(&self) -> Option<Outage> {
        // A claim that is not short makes no query give up its connections.
        let claim = Claim::long("");
        let permit = self.queue.as_ref().and_then(|it| it.resume(&claim).now_or_never()?);
        let depth = if permit.is_some() { Ping::Statement } else { Ping::Handshake };
        let mut answer = pin!(self.connector.ping(depth));
        for _ in 0..PING_TICKS {
            match timeout(TICK, &mut answer).await {
                Ok(Err(error @ SourceError { fault: Fault::Unavailable, .. })) => {
                    return Some(Outage { error, hangs: false });
                }
                Ok(answer) => {
                    self.note_answer(&answer);
                    return None;
                }
                Err(_) => {}
            }
        }
        // An engine that has answered something else meanwhile does not hang.
        (self.silence() >= TICK * PING_TICKS).then(|| {
            let seconds = (TICK * PING_TICKS).as_secs();
            let message = format!("it did not answer a liveness check within {seconds} s");
            Outage {
                error: SourceError::new(&self.engine, Fault::Unavailable, message),
                hangs: true,
            }
        })
    }
}
