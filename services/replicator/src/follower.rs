//! Reads one replication slot for all the Materializations of a database, and keeps it from
//! harming its server.

use std::collections::{BTreeMap, BTreeSet};
use std::convert::Infallible;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use itertools::Itertools;
use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::{MissedTickBehavior, interval, sleep};
use tributary_connector_api::change_log::{ChangeStream, Event, Position, Start};
use tributary_connector_api::{Fault, SourceError};
use tributary_copies::LogState;
use tributary_telemetry::metrics::materializations::Slot;

use crate::error::{Error, Result};
use crate::source::Source;

const ACKNOWLEDGE_INTERVAL: Duration = Duration::from_millis(500);
const WATCH_INTERVAL: Duration = Duration::from_secs(2);
/// A slot that passed its limit is not made again for this long.
const PAUSE_AFTER_LIMIT: Duration = Duration::from_secs(10);
const BUFFERED_EVENTS: usize = 128;
const BUFFERED_BYTES: usize = 16 << 20;

/// What the slot's Materializations declare.
#[derive(Clone)]
pub(crate) struct Terms {
    pub source: Source,
    pub max_retained_bytes: u64,
    /// The slot is dropped once there is none.
    pub users: BTreeSet<String>,
}

pub(crate) struct Follower {
    slot: Option<String>,
    pub terms: watch::Sender<Terms>,
    joins: mpsc::UnboundedSender<Join>,
    /// Whether it has no user, and the slot is known to be gone.
    is_released: watch::Sender<bool>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// How far each user's store has come.
    stored: BTreeMap<String, Position>,
    retained_bytes: Option<u64>,
    /// Why the subscriptions last ended.
    fault: Option<Error>,
}

pub(crate) struct Join {
    user: String,
    publication: String,
    earlier: Option<LogState>,
    reply: oneshot::Sender<Result<Subscription>>,
}

pub(crate) struct Subscription {
    pub events: mpsc::Receiver<Event>,
    /// Its `position` is where the events begin.
    pub start: Start,
    /// Whether they go on from where the store had come to, with nothing missing.
    pub resumes: bool,
}

struct Subscriber {
    user: String,
    publication: String,
    history: String,
    events: mpsc::Sender<Event>,
    /// It has been given every transaction before this.
    delivered: Position,
    is_skipping: bool,
}

impl Follower {
    /// Nothing happens until [`Self::run`] is given the receiver.
    pub(crate) fn new(
        slot: Option<String>,
        terms: Terms,
    ) -> (Arc<Self>, mpsc::UnboundedReceiver<Join>) {
        let ((joins, receiver), terms) = (mpsc::unbounded_channel(), watch::Sender::new(terms));
        let (is_released, state) = Default::default();
        (Arc::new(Self { slot, terms, joins, is_released, state }), receiver)
    }

    pub(crate) async fn subscribe(
        &self,
        user: &str,
        publication: &str,
        earlier: Option<LogState>,
    ) -> Result<Subscription> {
        let (reply, answer) = oneshot::channel();
        self.joins
            .send(Join { user: user.into(), publication: publication.into(), earlier, reply })
            .ok();
        answer.await.unwrap_or_else(|_| Err(self.fault()))
    }

    /// Why a subscription has ended.
    pub(crate) fn fault(&self) -> Error {
        self.state()
            .fault
            .clone()
            .unwrap_or_else(|| Error::Obstacle("its slot was lost".to_owned()))
    }

    /// Notes that a user will never again need the log before `position`.
    pub(crate) fn stored(&self, user: &str, position: Position) {
        self.state().stored.insert(user.to_owned(), position);
    }

    /// Returns at once if the slot still has users.
    pub(crate) async fn until_released(&self) {
        let (mut is_released, mut terms) = (self.is_released.subscribe(), self.terms.subscribe());
        tokio::select! {
            _ = is_released.wait_for(|it| *it) => {}
            _ = terms.wait_for(|it| !it.users.is_empty()) => {}
        }
    }

    pub(crate) fn metrics(&self) -> Option<Slot> {
        let Terms { source, max_retained_bytes: limit, .. } = self.terms.borrow().clone();
        Some(Slot { engine: source.engine, retained_bytes: self.state().retained_bytes?, limit })
    }

    pub(crate) async fn run(
        self: Arc<Self>,
        mut joins: mpsc::UnboundedReceiver<Join>,
    ) -> Infallible {
        let mut terms = self.terms.subscribe();
        loop {
            let is_used = !terms.borrow().users.is_empty();
            self.is_released.send_replace(false);
            let work = async {
                if is_used {
                    self.serve_within_limit(&mut joins).await
                } else {
                    self.release().await
                }
            };
            tokio::select! {
                _ = work => {}
                _ = terms.wait_for(|it| it.users.is_empty() == is_used) => {}
            }
        }
    }

    async fn release(&self) -> Infallible {
        self.state().retained_bytes = None;
        for attempt in 0_u32.. {
            match self.drop_slot(false).await {
                Ok(()) => break,
                // At first our own connection may still have it.
                Err(error) if attempt % 30 == 2 => {
                    tracing::warn!(%error, "cannot drop a slot; trying again")
                }
                Err(_) => {}
            }
            sleep(WATCH_INTERVAL / 4 * attempt.saturating_add(1).min(4)).await;
        }
        self.is_released.send_replace(true);
        std::future::pending().await
    }

    async fn serve_within_limit(&self, joins: &mut mpsc::UnboundedReceiver<Join>) -> Infallible {
        loop {
            let why = tokio::select! {
                why = self.until_past_limit() => why,
                never = self.serve(joins) => match never {},
            };
            tracing::error!(engine = self.source().engine, why, "giving up the slot");
            match self.drop_slot(true).await {
                Ok(()) => self.state().retained_bytes = None,
                Err(error) => tracing::error!(%error, "cannot drop the slot"),
            }
            let refuse = async {
                while let Some(join) = joins.recv().await {
                    join.reply.send(Err(self.fault())).ok();
                }
            };
            tokio::time::timeout(PAUSE_AFTER_LIMIT, refuse).await.ok();
        }
    }

    async fn until_past_limit(&self) -> String {
        loop {
            let Terms { source, max_retained_bytes: limit, .. } = self.terms.borrow().clone();
            // The members report a server that does not answer.
            if let Ok(log) = source.log()
                && let Ok(bytes) = source.ask(log.retained_bytes(self.slot.as_deref())).await
            {
                self.state().retained_bytes = bytes;
                if let Some(bytes) = bytes.filter(|it| *it > limit) {
                    let why = format!(
                        "its slot held back {bytes} bytes of WAL, past the {limit} of refresh.maxRetainedWal"
                    );
                    self.state().fault = Some(Error::Obstacle(why.clone()));
                    return why;
                }
            }
            sleep(WATCH_INTERVAL).await;
        }
    }

    async fn drop_slot(&self, evicts: bool) -> Result<()> {
        let source = self.source();
        Ok(source.ask(source.log()?.drop_slot(self.slot.as_deref(), evicts)).await?)
    }

    async fn serve(&self, joins: &mut mpsc::UnboundedReceiver<Join>) -> Infallible {
        let (mut subscribers, mut waiting) = (Vec::new(), Vec::new());
        loop {
            if subscribers.is_empty() && waiting.is_empty() {
                waiting.extend(joins.recv().await);
            }
            let Err(error) = self.stream(&mut subscribers, &mut waiting, joins).await else {
                continue;
            };
            if matches!(error, Error::Engine(SourceError { fault: Fault::Changed, .. }))
                && let Err(error) = self.drop_slot(true).await
            {
                tracing::warn!(%error, "cannot drop a slot that is of no more use");
            }
            // A subscriber may have half a transaction, so each begins again from its store.
            self.state().fault = Some(error);
            subscribers.clear();
            waiting.clear();
        }
    }

    /// Streams until nobody listens, or until another user joins, who may need an earlier position.
    async fn stream(
        &self,
        subscribers: &mut Vec<Subscriber>,
        waiting: &mut Vec<Join>,
        joins: &mut mpsc::UnboundedReceiver<Join>,
    ) -> Result<()> {
        let publications = subscribers.iter().map(|it| &it.publication);
        let publications = publications.chain(waiting.iter().map(|it| &it.publication));
        let publications = publications.map(String::as_str).unique().collect_vec();
        let (start, mut stream) =
            self.source().log()?.follow(self.slot.as_deref(), &publications).await?;
        self.state().fault = None;
        subscribers.retain(|it| continues(&start, &it.history, it.delivered));
        subscribers.extend(waiting.drain(..).map(|join| self.admit(join, &start)));

        let (mut ticks, mut is_in_transaction) = (interval(ACKNOWLEDGE_INTERVAL), false);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut acknowledged = start.position;
        while !subscribers.is_empty() {
            let event = tokio::select! {
                biased;
                _ = ticks.tick() => Event::Ping,
                Some(join) = joins.recv(), if !is_in_transaction => {
                    waiting.push(join);
                    break;
                }
                event = stream.next() => event?,
            };
            match event {
                Event::Ping => {
                    subscribers.retain(|it| !it.events.is_closed());
                    acknowledged = acknowledged.max(self.releasable(subscribers));
                    stream.acknowledge(acknowledged).await?;
                }
                Event::Begin { .. } => is_in_transaction = true,
                Event::Reached(_) => is_in_transaction = false,
                Event::Change(_) => {}
            }
            for subscriber in subscribers.iter_mut() {
                if subscriber.wants(&event) {
                    subscriber.send(event.clone(), &mut *stream, acknowledged).await?;
                }
            }
        }
        stream.close().await;
        Ok(())
    }

    fn admit(&self, Join { user, publication, earlier, reply }: Join, start: &Start) -> Subscriber {
        let resumed = earlier.filter(|it| continues(start, &it.history, it.position));
        let position = resumed.as_ref().map_or(start.position, |it| it.position);
        self.stored(&user, position);
        let (sender, events) = mpsc::channel(BUFFERED_EVENTS);
        let (start, history) = (Start { position, ..start.clone() }, start.history.clone());
        reply.send(Ok(Subscription { events, start, resumes: resumed.is_some() })).ok();
        Subscriber {
            user,
            publication,
            history,
            events: sender,
            delivered: position,
            is_skipping: false,
        }
    }

    /// A user that is failing keeps its place until half the limit is spent. Then it is left behind,
    /// so that the others need not lose the slot.
    fn releasable(&self, subscribers: &[Subscriber]) -> Position {
        let (terms, state) = (self.terms.borrow(), self.state());
        let is_tight = state.retained_bytes.is_some_and(|it| it > terms.max_retained_bytes / 2);
        let is_subscribed = |user: &&String| subscribers.iter().any(|it| it.user == **user);
        let users = terms.users.iter().filter(|user| !is_tight || is_subscribed(user));
        users.map(|user| state.stored.get(user).copied().unwrap_or(0)).min().unwrap_or(0)
    }

    fn source(&self) -> Source {
        self.terms.borrow().source.clone()
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Whether a stream has all that follows a position. A slot that was made again starts later.
fn continues(start: &Start, history: &str, position: Position) -> bool {
    start.history == history
        && start.position <= position
        && position <= start.end.max(start.position)
}

impl Subscriber {
    fn wants(&mut self, event: &Event) -> bool {
        match *event {
            Event::Begin { position, .. } => {
                self.is_skipping = position < self.delivered;
                !self.is_skipping
            }
            Event::Change(_) => !self.is_skipping,
            Event::Reached(position) => {
                let is_new = position > self.delivered;
                self.delivered = self.delivered.max(position);
                is_new
            }
            Event::Ping => false,
        }
    }

    /// The server would hang up on us while a busy subscriber keeps us waiting.
    async fn send(
        &self,
        event: Event,
        stream: &mut dyn ChangeStream,
        acknowledged: Position,
    ) -> Result<()> {
        // The larger a change is, the fewer may be waiting before it.
        let bytes = if let Event::Change(it) = &event { it.message.len() } else { 0 };
        let free = BUFFERED_EVENTS.saturating_sub(BUFFERED_BYTES / bytes.max(1)).max(1);
        loop {
            match tokio::time::timeout(ACKNOWLEDGE_INTERVAL, self.events.reserve_many(free)).await {
                Ok(room) => {
                    if let Some(place) = room.into_iter().flatten().next() {
                        place.send(event);
                    }
                    return Ok(());
                }
                Err(_) => stream.acknowledge(acknowledged).await?,
            }
        }
    }
}
