//! Decides how many source connections a query gets, and how its statements share them.

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::common::{Result, resources_datafusion_err};
use futures::future::try_join_all;
use tributary_connectors::{Connector, Grant, Snapshot};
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
/// One to hold a snapshot, and two to read in it.
const FEWEST_FOR_SNAPSHOT: usize = 3;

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
    snapshot: Option<Snapshot>,
    parts: usize,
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
        divider.divide(&placement.root, None, &mut divided);
        let mut wanted: BTreeMap<&str, usize> = BTreeMap::new();
        for (_, remote, parts) in &divided {
            *wanted.entry(&remote.engine).or_default() += parts;
        }

        // Every query asks in the order of names, so none waits for one that waits for it.
        let mut engines = BTreeMap::new();
        for (engine, parts) in wanted {
            let connector = query.federation.connector(engine)?;
            let limit = query.federation.catalog.engines.get(engine).map_or(1, |it| it.connections);
            let generation = query.federation.generation(engine);
            let gate = query.federation.gates.of(engine);
            gate.resize(sharers.share_of(limit));
            let processes = workers.len() + 1;
            let grant = gate
                .enter(parts.max(processes) + usize::from(parts > 1))
                .await
                .ok_or_else(|| {
                    resources_datafusion_err!(
                        "too many queries are waiting for engine \"{engine}\"; try again later"
                    )
                })?;
            engines.insert(
                engine.to_owned(),
                Held { connector, generation, grant, snapshot: None, parts },
            );
        }
        Ok(Self {
            engines,
            parts: divided.into_iter().map(|(node, _, parts)| (node, parts)).collect(),
        })
    }

    /// Lets all the statements for one engine see the same rows, where a connection can be spared.
    pub(crate) async fn open_snapshots(&mut self) -> Result<()> {
        let wanting = self
            .engines
            .values_mut()
            .filter(|it| it.parts > 1 && it.grant.connections() >= FEWEST_FOR_SNAPSHOT);
        let open =
            async |held: &mut Held| held.connector.snapshot().await.map(|it| held.snapshot = it);
        try_join_all(wanting.map(open).collect::<Vec<_>>()).await?;
        Ok(())
    }

    /// The most processes that can each have a connection to every engine.
    pub(crate) fn most_processes(&self) -> usize {
        self.engines.values().map(Held::readers).min().unwrap_or(usize::MAX)
    }

    /// Into how many statements to divide a remote node.
    pub(crate) fn parts(&self, node: usize, remote: &Remote) -> usize {
        match (self.engines.get(&remote.engine), self.parts.get(&node)) {
            (Some(held), Some(parts)) if self.can_divide(remote) => held.readers().min(*parts),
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
            connections: (held.readers() / processes).max(1) as u32,
            generation: held.generation,
            snapshot: held.snapshot.as_ref().map(|it| it.token.clone()),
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
    fn readers(&self) -> usize {
        self.grant.connections() - usize::from(self.snapshot.is_some())
    }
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
        divided: &mut Vec<(usize, &'a Remote, usize)>,
    ) {
        match &node.step {
            Step::Remote(remote) => divided.push((node.id, remote, self.parts(remote, keys))),
            Step::Join(LocalJoin { method: Method::Keys(shipping), .. }) => {
                node.inputs.iter().for_each(|input| self.divide(input, Some(shipping), divided));
            }
            _ => node.inputs.iter().for_each(|input| self.divide(input, keys, divided)),
        }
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
