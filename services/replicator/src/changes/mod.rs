//! `mode: changes`: applies a database's transactions, and publishes versions that can be proved
//! current.
//!
//! Each version takes one round:
//!
//! 1. Take a mark: the transactions that have ended, and a position in the log after all of them.
//! 2. Apply the log up to that position, and to the end of a transaction.
//! 3. Inspect the tables, for what the log is silent on. One that has changed is loaded again.
//! 4. Publish, with the mark's transactions as those that the version is known to include.

mod followed;
mod load;
mod spool;

use std::collections::HashMap;
use std::convert::Infallible;
use std::future::pending;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use futures::future::try_join_all;
use itertools::Itertools;
use tokio::time::{Instant, sleep, sleep_until};
use tributary_catalog::{Commits, TableName};
use tributary_connector_api::change_log::{ChangeLog, Event, Mark, Position, Start};
use tributary_copies::{Folder, HEARTBEAT_INTERVAL, LogState, Manifest, TableEntry, TableState};
use tributary_federation::Federation;

use crate::error::{Error, Result};
use crate::follower::{Follower, Subscription};
use crate::member::Member;
use crate::source::Source;
use crate::writer::Writer;
use followed::{Followed, Loaded};
use load::Loader;

/// A commit can reach the log just before it shows in a mark, so marks are taken in quick succession
/// at first.
const MIN_MARK_INTERVAL: Duration = Duration::from_millis(2);
const MAX_MARK_INTERVAL: Duration = Duration::from_secs(1);
/// The pause between two rounds is this many times as long as a round's own work.
const PAUSE_FACTOR: u32 = 3;
const MAX_PAUSE: Duration = Duration::from_secs(1);
/// A mark's position that has not come by then is probably in the server's memory.
const HASTEN_AFTER: Duration = Duration::from_millis(10);
const HASTEN_INTERVAL: Duration = Duration::from_secs(1);

struct Following<'a> {
    member: &'a Member,
    loader: Loader,
    log: Arc<dyn ChangeLog>,
    follower: &'a Follower,
    start: Start,
    tables: Vec<Followed>,
    /// For each relation of the log, the positions in `tables` of those that it belongs to.
    routes: HashMap<u32, Vec<usize>>,
    position: Position,
    /// Set between a transaction's first event and its last.
    transaction: Option<u32>,
    /// The transactions that have been applied since the last inspection, which may not see them yet.
    uninspected: Vec<u32>,
    inspected: Option<Commits>,
    /// What the last version is known to include, unless a table has changed its state since.
    published: Option<(Commits, Instant)>,
    goal: Option<Goal>,
    pace: Pace,
}

struct Goal {
    mark: Mark,
    as_of: SystemTime,
    /// How long the mark took.
    work: Duration,
}

struct Pace {
    /// When to take a mark, or with a goal when to hasten the log.
    next: Instant,
    earliest: Instant,
    interval: Duration,
}

pub(crate) async fn follow(
    member: &Member,
    source: &Source,
    follower: &Follower,
    writer: &Arc<Writer>,
) -> Result<Infallible> {
    let (log, publication) = (source.log()?, member.spec.refresh.publication());
    let obstacles = source.ask(log.preparation(publication, &[])).await?.obstacles;
    if !obstacles.is_empty() {
        return Err(Error::Obstacle(format!("{}; run `tributary check`", obstacles.join("; "))));
    }
    let earlier = writer.manifest().await;
    let Subscription { mut events, start, resumes } =
        follower.subscribe(&member.name, publication, earlier.log.clone()).await?;
    let (source, writer, now) = (source.clone(), Arc::clone(writer), Instant::now());
    let mut this = Following {
        member,
        loader: Loader { source, writer, publication: publication.to_owned() },
        log,
        follower,
        position: start.position,
        start,
        tables: Vec::new(),
        routes: HashMap::new(),
        transaction: None,
        uninspected: Vec::new(),
        inspected: None,
        published: None,
        goal: None,
        pace: Pace { next: now, earliest: now, interval: MIN_MARK_INTERVAL },
    };
    if resumes {
        this.resume(earlier).await?;
    } else if earlier.log.is_some() {
        tracing::warn!(
            materialization = member.name,
            "its slot was lost; loading its tables again"
        );
    }
    let mut federations = member.config.discovery.subscribe();
    this.adopt(&federations.borrow_and_update().clone());
    this.inspect().await?;
    loop {
        if this.transaction.is_some() {
            this.apply(events.recv().await.ok_or_else(|| follower.fault())?).await?;
        } else {
            tokio::select! {
                biased;
                Ok(()) = federations.changed() => this.adopt(&federations.borrow_and_update().clone()),
                (at, loaded) = next_load(&mut this.tables) => {
                    this.tables[at].finish_load(loaded, &this.loader).await;
                    this.publish_soon();
                }
                () = until(this.pace.next) => this.advance().await?,
                event = events.recv() => this.apply(event.ok_or_else(|| follower.fault())?).await?,
            }
        }
        let is_reached =
            |goal: &mut Goal| this.transaction.is_none() && this.position >= goal.mark.position;
        if let Some(goal) = this.goal.take_if(is_reached) {
            this.publish(goal).await?;
        }
    }
}

/// A timer takes a millisecond even if it is due.
async fn until(due: Instant) {
    if due > Instant::now() {
        sleep_until(due).await;
    }
}

async fn next_load(tables: &mut [Followed]) -> (usize, Result<Loaded>) {
    match tables.iter_mut().enumerate().find_map(|(at, it)| Some((at, it.running_load()?))) {
        Some((at, load)) => (at, load.await.unwrap_or_else(|panic| Err(panic.into()))),
        None => pending().await,
    }
}

impl Following<'_> {
    async fn resume(&mut self, earlier: Manifest) -> Result<()> {
        let stored = self.loader.writer.store.list(Folder::Data).await?;
        let sizes = stored.into_iter().map(|it| (it.path, it.size)).collect();
        for TableEntry { name, state } in earlier.tables {
            let TableState::Ready(contents) = state else { continue };
            match Followed::resume(name.clone(), contents, &sizes, &self.loader).await {
                Err(error) if error.is_about_content() => {
                    tracing::warn!(materialization = self.member.name, table = %name, %error, "loading it again");
                }
                table => self.tables.push(table?),
            }
        }
        Ok(())
    }

    /// Takes up the tables that the catalog lists, unless the source has yet to be discovered.
    fn adopt(&mut self, federation: &Federation) {
        let catalog = &federation.catalog;
        let declared = catalog.materializations.get(&self.member.name);
        let Some(names) = declared.and_then(|it| it.tables.as_ref()) else { return };
        let wanted = names.iter().filter_map(|name| {
            let table = &catalog.table(name)?.authority.table;
            Some((name, TableName { namespace: table.namespace.clone(), name: table.name.clone() }))
        });
        let wanted = wanted.collect_vec();
        if self.tables.iter().map(|it| (&it.name, it.stored_as.clone())).eq(wanted.iter().cloned())
        {
            return;
        }
        let mut earlier: HashMap<_, _> =
            self.tables.drain(..).map(|it| (it.name.clone(), it)).collect();
        for (name, stored_as) in wanted {
            let same = earlier.remove(name).filter(|it| it.stored_as == stored_as);
            self.tables.push(same.unwrap_or_else(|| Followed::new(name.clone(), stored_as)));
        }
        self.inspected = None;
        self.route();
        self.publish_soon();
    }

    /// A table that has just been loaded is ready only as of a mark that is taken afterwards.
    fn publish_soon(&mut self) {
        (self.goal, self.published, self.pace.next) = (None, None, Instant::now());
    }

    fn route(&mut self) {
        let tables = self.tables.iter().enumerate();
        let routes = tables.flat_map(|(at, it)| it.relations().iter().map(move |id| (*id, at)));
        self.routes = routes.into_group_map();
    }

    async fn apply(&mut self, event: Event) -> Result<()> {
        match (event, self.transaction) {
            (Event::Begin { transaction, .. }, _) => {
                self.transaction = Some(transaction);
                if !self.goal.as_ref().is_some_and(|it| it.mark.commits.has(transaction)) {
                    self.uninspected.push(transaction);
                }
            }
            (Event::Change(change), Some(transaction)) => {
                for at in self.routes.get(&change.relation.id).into_iter().flatten() {
                    self.tables[*at].apply(transaction, &change, &self.loader).await?;
                }
            }
            (Event::Reached(position), _) => {
                (self.transaction, self.position) = (None, position);
                self.pace.interval = MIN_MARK_INTERVAL;
                if self.goal.is_none() {
                    self.pace.next = self.pace.next.min(self.pace.earliest);
                }
            }
            (Event::Change(_) | Event::Ping, _) => {}
        }
        Ok(())
    }

    /// Begins a round if anything has been committed, or hastens the one that is under way.
    async fn advance(&mut self) -> Result<()> {
        let (source, began, as_of) = (&self.loader.source, Instant::now(), SystemTime::now());
        if let Some(goal) = &self.goal {
            self.pace.next = began + HASTEN_INTERVAL;
            return Ok(source.ask(self.log.hasten(goal.mark.position)).await?);
        }
        let mut mark = source.ask(self.log.mark()).await?;
        if mark.server != self.start.server {
            return Err(Error::Obstacle("its server has been restarted or replaced".to_owned()));
        }
        if let Some((_, at)) = self.published.as_ref().filter(|(it, _)| it.includes(&mark.commits))
        {
            if at.elapsed() < HEARTBEAT_INTERVAL {
                self.pace.next = (began + self.pace.interval).min(*at + HEARTBEAT_INTERVAL);
                self.pace.interval = (self.pace.interval * 2).min(MAX_MARK_INTERVAL);
                return Ok(());
            }
            // Whatever has been logged since is no commit.
            mark.position = 0;
        }
        self.goal = Some(Goal { mark, as_of, work: began.elapsed() });
        self.pace.next = Instant::now() + HASTEN_AFTER;
        Ok(())
    }

    /// A transaction that changed both a table's rows and its definition must be seen to have.
    async fn inspect(&mut self) -> Result<()> {
        let (source, publication) = (&self.loader.source, &self.loader.publication);
        let names = self.tables.iter().map(|it| it.stored_as.clone()).collect_vec();
        let mut pause = MIN_MARK_INTERVAL;
        let inspection = loop {
            let inspection = source.ask(self.log.inspect(publication, &names, None)).await?;
            if self.uninspected.iter().all(|it| inspection.commits.has(*it)) {
                break inspection;
            }
            sleep(pause).await;
            pause = (pause * 2).min(MAX_MARK_INTERVAL);
        };
        for (table, identity) in self.tables.iter_mut().zip(inspection.tables) {
            table.inspected(identity, &self.loader);
        }
        self.uninspected.clear();
        self.inspected = Some(inspection.commits);
        self.route();
        Ok(())
    }

    async fn publish(&mut self, Goal { mark, as_of, work }: Goal) -> Result<()> {
        let began = Instant::now();
        if !self.uninspected.is_empty()
            || !self.inspected.as_ref().is_some_and(|it| it.includes(&mark.commits))
        {
            self.inspect().await?;
        }
        if self.tables.iter_mut().all(|it| it.running_load().is_none())
            && let Some(table) = self.tables.iter_mut().find(|it| it.is_due())
        {
            table.start_load(&self.loader);
        }
        let tables = try_join_all(self.tables.iter_mut().map(|it| it.entry(&self.loader))).await?;
        let (history, position) = (self.start.history.clone(), self.position);
        let log =
            LogState { history, position, server: mark.server, commits: mark.commits.clone() };
        let change = |it: &mut Manifest| {
            (it.tables, it.as_of, it.log, it.fault) = (tables, Some(as_of), Some(log), None)
        };
        self.loader.writer.publish(change).await?;
        self.follower.stored(&self.member.name, position);

        let pause = ((work + began.elapsed()) * PAUSE_FACTOR).min(MAX_PAUSE);
        let is_heartbeat = mark.position == 0;
        let now = Instant::now();
        self.pace.earliest = now
            + if is_heartbeat {
                Duration::ZERO
            } else {
                pause.max(self.member.spec.refresh.interval())
            };
        self.pace.next = self.pace.earliest.max(now + self.pace.interval);
        self.published = Some((mark.commits, now));
        Ok(())
    }
}
