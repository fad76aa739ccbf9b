//! Decides how many source connections a query gets, and how its statements share them.

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::common::{Result, internal_datafusion_err, resources_datafusion_err};
use futures::future::try_join_all;
use itertools::Itertools;
use tokio::runtime::Handle;
use tributary_connectors::{Connector, Footprint, Grant, Snapshot, TableRef};
use tributary_ir::Operator;
use tributary_optimizer::{LocalJoin, Method, Options, Placed, Placement, Remote, Shipping, Step};
use tributary_proto::{EngineLoan, LoanTerms};

use crate::cluster::Workers;
use crate::operators::MOST_IN_FLIGHT;
use crate::{Query, Resources};

/// A part of a statement is worth its own connection from this many rows, or this many keys.
const ROWS_PER_SLICE: f64 = 200_000.0;
const KEYS_PER_PART: f64 = 2_000.0;
/// For sources whose time goes into waiting for each key.
const KEYS_PER_LOOKUP_PART: f64 = 4.0;
/// In a planner, lookups borrow whatever more they need while they run.
const FOR_BORROWING_LOOKUPS: usize = 2;
const MOST_SLICES: usize = 8;

/// The processes among which each engine's limit is divided.
#[derive(Clone, Copy)]
pub struct Sharers {
    pub planners: u32,
    /// The operator discovers schemas over one connection of its own.
    pub has_operator: bool,
}

impl Sharers {
    /// A planner needs one connection to answer at all, so too low a limit is not kept.
    pub fn fault(self, limit: u32) -> Option<String> {
        let fewest = self.planners + u32::from(self.has_operator);
        let others = if self.has_operator { " and the operator" } else { "" };
        (limit < fewest).then(|| {
            format!(
                "limits.connections is {limit}, but {} planners{others} need one each; \
                 raise it to {fewest} or run fewer planners",
                self.planners
            )
        })
    }

    fn share_of(self, limit: u32) -> usize {
        (limit.saturating_sub(self.has_operator.into()) / self.planners.max(1)).max(1) as usize
    }
}

/// What one query holds of each engine that it sends statements to.
pub(crate) struct Connections {
    engines: BTreeMap<String, Held>,
    /// Into how many parts each remote node would best be divided, by node id.
    parts: BTreeMap<usize, usize>,
}

struct Held {
    connector: Arc<dyn Connector>,
    generation: i64,
    grant: Grant,
    /// The statements that must share a snapshot, each with its tables. Empty if none is needed.
    sharing: Vec<(String, Vec<TableRef>)>,
    snapshot: Option<Arc<dyn Snapshot>>,
}

/// A remote node, and into how many statements it would best be divided.
struct Division<'a> {
    node: usize,
    remote: &'a Remote,
    parts: usize,
    /// Whether it is run again for each round of a recursive query.
    is_repeated: bool,
}

impl Connections {
    /// Waits for at least one connection to each engine.
    pub(crate) async fn request(
        placement: &Placement,
        query: &Query,
        resources: Resources,
        workers: &Workers,
        sharers: Sharers,
    ) -> Result<Self> {
        let divider = Divider {
            most: (2 * resources.threads).min(MOST_SLICES).max(workers.tasks()),
            fewest_slices: workers.tasks(),
            options: &query.placement,
            can_borrow: workers.is_empty(),
        };
        let mut divided = Vec::new();
        divider.divide(&placement.root, None, false, &mut divided);
        let mut wanted: BTreeMap<&str, Vec<&Division<'_>>> = BTreeMap::new();
        for division in &divided {
            wanted.entry(&division.remote.engine).or_default().push(division);
        }

        // Every query asks in the order of names, so none waits for one that waits for it.
        let mut engines = BTreeMap::new();
        for (engine, divisions) in wanted {
            let connector = query.federation.connector(engine)?;
            let limit = query.federation.catalog.engines.get(engine).map_or(1, |it| it.connections);
            let generation = query.federation.generation(engine);
            let gate = query.federation.gates.of(engine);
            gate.resize(sharers.share_of(limit));
            let sharing = sharing_a_snapshot(&*connector, &divisions)?;
            let parts: usize = divisions.iter().map(|it| it.parts).sum();
            // The snapshot's own connection is in the planner, where no worker can use it.
            let for_snapshot = usize::from(!sharing.is_empty() && !workers.is_empty());
            let grant =
                gate.enter(parts.max(workers.len() + 1) + for_snapshot).await.ok_or_else(|| {
                    resources_datafusion_err!(
                        "too many queries are waiting for engine \"{engine}\"; try again later"
                    )
                })?;
            let held = Held { connector, generation, grant, sharing, snapshot: None };
            engines.insert(engine.to_owned(), held);
        }
        Ok(Self { engines, parts: divided.iter().map(|it| (it.node, it.parts)).collect() })
    }

    /// Lets all the statements for one engine see the same rows, if the engine can do that.
    pub(crate) async fn open_snapshots(&mut self, query_id: &str) -> Result<()> {
        let wanting = self.engines.values_mut().filter(|it| !it.sharing.is_empty());
        try_join_all(wanting.map(|held| held.open_snapshot(query_id)).collect_vec()).await?;
        Ok(())
    }

    pub(crate) fn snapshot(&self, engine: &str) -> Option<&Arc<dyn Snapshot>> {
        self.engines.get(engine)?.snapshot.as_ref()
    }

    /// The most processes that can each be lent a connection to every engine.
    pub(crate) fn most_processes(&self) -> usize {
        self.engines.values().map(Held::lendable).min().unwrap_or(usize::MAX)
    }

    /// Into how many statements to divide a remote node.
    pub(crate) fn parts(&self, node: usize, remote: &Remote, distributed: bool) -> usize {
        match (self.engines.get(&remote.engine), self.parts.get(&node)) {
            (Some(held), Some(parts)) if self.can_divide(remote) => {
                let holder = usize::from(held.snapshot.is_some() && !distributed);
                (held.lendable() + holder).min(*parts)
            }
            _ => 1,
        }
    }

    /// Whether several statements could stand for this one without seeing a row twice, or never.
    pub(crate) fn can_divide(&self, remote: &Remote) -> bool {
        let is_safe =
            |it: &Held| it.snapshot.is_some() || !it.connector.dialect().slices_need_snapshot();
        self.engines.get(&remote.engine).is_some_and(is_safe)
    }

    /// Shares the connections equally among some processes.
    pub(crate) fn terms(&self, query_id: &str, processes: usize) -> LoanTerms {
        let loan = |held: &Held| EngineLoan {
            connections: (held.lendable() / processes) as u32,
            generation: held.generation,
            snapshot: held.snapshot.as_ref().and_then(|it| it.token()).map(str::to_owned),
        };
        LoanTerms {
            run_id: uuid::Uuid::new_v4().to_string(),
            query_id: query_id.to_owned(),
            engines: self
                .engines
                .iter()
                .map(|(engine, held)| (engine.clone(), loan(held)))
                .collect(),
            ..LoanTerms::default()
        }
    }
}

impl Held {
    async fn open_snapshot(&mut self, query_id: &str) -> Result<()> {
        let statements = self.sharing.iter().map(|(text, tables)| Footprint { text, tables });
        self.snapshot = self.connector.snapshot(query_id, &statements.collect_vec()).await?;
        Ok(())
    }

    /// The connections that any process can read on: all but the one that holds the snapshot.
    fn lendable(&self) -> usize {
        match &self.snapshot {
            Some(snapshot) => snapshot.token().map_or(0, |_| self.grant.connections() - 1),
            None => self.grant.connections(),
        }
    }
}

impl Drop for Held {
    /// The snapshot's connection counts against the limit until its transaction has ended.
    fn drop(&mut self) {
        if let (Some(snapshot), Ok(runtime)) = (self.snapshot.take(), Handle::try_current()) {
            let connection = self.grant.split_one();
            runtime.spawn(async move {
                snapshot.close().await;
                drop(connection);
            });
        }
    }
}

/// See [`Held::sharing`].
fn sharing_a_snapshot(
    connector: &dyn Connector,
    divisions: &[&Division<'_>],
) -> Result<Vec<(String, Vec<TableRef>)>> {
    let dialect = connector.dialect();
    let is_one_statement = matches!(divisions, [it] if it.parts == 1 && !it.is_repeated);
    // Alone, such a statement would be planned twice with all its keys: once to take its locks.
    let is_dear_alone = |Division { remote, .. }: &&Division<'_>| {
        remote.statement.hole.is_some() && remote.fragment.scans().any(|it| !it.copy.is_lockable)
    };
    if !dialect.slices_need_snapshot() || is_one_statement && !divisions.iter().any(is_dear_alone) {
        return Ok(Vec::new());
    }
    let for_all_rows = |Division { remote, .. }: &&Division<'_>| {
        let hole = remote.statement.hole.as_ref();
        let always = hole.map(|hole| dialect.key_predicate(&hole.terms, None)).transpose();
        let always = always.map_err(|it| internal_datafusion_err!("{}: {it}", remote.engine))?;
        Ok((remote.statement.filled(&always.unwrap_or_default()), tables(remote)))
    };
    divisions.iter().map(for_all_rows).collect()
}

pub(crate) fn tables(remote: &Remote) -> Vec<TableRef> {
    remote.fragment.scans().map(|scan| scan.copy.as_ref().into()).collect()
}

struct Divider<'o> {
    most: usize,
    /// One for each task, if the query has workers.
    fewest_slices: usize,
    options: &'o Options,
    can_borrow: bool,
}

impl Divider<'_> {
    /// `keys` are those that the nearest join above ships.
    fn divide<'a>(
        &self,
        node: &'a Placed,
        keys: Option<&Shipping>,
        is_repeated: bool,
        divided: &mut Vec<Division<'a>>,
    ) {
        let (keys, is_repeated) = match &node.step {
            Step::Remote(remote) => {
                let parts = self.parts(remote, keys);
                return divided.push(Division { node: node.id, remote, parts, is_repeated });
            }
            Step::Join(LocalJoin { method: Method::Keys(shipping), .. }) => {
                (Some(shipping), is_repeated)
            }
            Step::Operator(operator) => (keys, is_repeated || is_recursive(operator)),
            _ => (keys, is_repeated),
        };
        node.inputs.iter().for_each(|input| self.divide(input, keys, is_repeated, divided));
    }

    fn parts(&self, remote: &Remote, keys: Option<&Shipping>) -> usize {
        let parts = match (keys.filter(|_| remote.finds_keys_by_index), &remote.sliceable) {
            (Some(keys), _) if keys.pipelined && self.can_borrow => FOR_BORROWING_LOOKUPS,
            (Some(keys), _) if self.options.prefers_lookups(&remote.engine) => {
                ((keys.expected / KEYS_PER_LOOKUP_PART) as usize).clamp(2, MOST_IN_FLIGHT)
            }
            (Some(keys), _) => ((keys.expected / KEYS_PER_PART) as usize).min(self.most),
            (None, Some(table)) => {
                let addresses =
                    table.slicing.as_ref().map_or(1, |it| it.high.abs_diff(it.low)) as usize;
                ((table.rows / ROWS_PER_SLICE) as usize)
                    .clamp(self.fewest_slices, self.most)
                    .min(addresses)
            }
            (None, None) => 1,
        };
        parts.max(1)
    }
}

fn is_recursive(operator: &Operator) -> bool {
    matches!(operator, Operator::Recursive(_))
}
