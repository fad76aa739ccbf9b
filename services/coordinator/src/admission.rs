//! Decides how many source connections a plan should have, and waits for them.

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use datafusion::common::internal_datafusion_err;
use tokio::time::Instant;
use tributary_connector_api::{Connector, TableRef};
use tributary_execution::{Allotment, Connections, Job, MAX_IN_FLIGHT, Needs, Workers, tables_of};
use tributary_federation::{AdmissionQueue, Claim, Federation, Ticket};
use tributary_ir::Operator;
use tributary_optimizer::{LocalJoin, Method, Options, Placed, Remote, Shipping, Step};

use crate::error::{Error, Result};

/// A statement is split into parts, with one connection for this many rows or this many keys.
const ROWS_PER_SLICE: f64 = 200_000.0;
const KEYS_PER_PART: f64 = 2_000.0;
/// The keys for each part if the source's time goes mostly into waiting for each key's lookup.
const KEYS_PER_LOOKUP_PART: f64 = 4.0;
/// Lookups that run in a planner start with this many connections, and borrow more as needed.
const BORROWING_LOOKUP_CONNECTIONS: usize = 2;
const MAX_SLICES: usize = 8;
/// A query is short for an engine if its statements there are expected to take less than this.
const MAX_SHORT_SECONDS: f64 = 0.25;

/// The processes among which each engine's limit is divided.
#[derive(Clone, Copy)]
pub struct Sharers {
    pub planners: u32,
    /// The operator discovers schemas over one connection of its own.
    pub has_operator: bool,
}

impl Sharers {
    /// Returns an error message if `limit` is too low to give every process a connection. Each
    /// planner takes one connection regardless.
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

    /// An engine's queue, with room for this process's share.
    pub(crate) fn queue(self, federation: &Federation, engine: &str) -> Arc<AdmissionQueue> {
        let (catalog, queue) = (&federation.catalog, federation.queues.of(engine));
        let limit = catalog.engines.get(engine).map_or(1, |it| it.connections);
        queue.resize(self.share_of(limit.saturating_sub(catalog.replicator_connections(engine))));
        queue
    }

    fn share_of(self, limit: u32) -> usize {
        (limit.saturating_sub(self.has_operator.into()) / self.planners.max(1)).max(1) as usize
    }
}

/// A remote node, and the number of statements that it should ideally be split into.
struct Division<'a> {
    node: usize,
    remote: &'a Remote,
    parts: usize,
    /// Whether it is run again for each round of a recursive query.
    is_repeated: bool,
}

/// What all the engines' claims of one attempt have in common.
#[derive(Clone)]
pub(crate) struct Applicant {
    pub(crate) ticket: Arc<Ticket>,
    /// When the query first asked. It keeps that place in line.
    pub(crate) since: Instant,
    /// Whether it is known to be long, whatever its estimates say.
    pub(crate) is_long: bool,
}

impl Applicant {
    pub(crate) fn long(user: &str) -> Self {
        Self { ticket: Ticket::new(user), since: Instant::now(), is_long: true }
    }

    fn claim(&self, divisions: &[&Division<'_>]) -> Claim {
        let seconds: f64 = divisions.iter().map(|it| it.remote.seconds).sum();
        let mut tables = DefaultHasher::new();
        for scan in divisions.iter().flat_map(|it| it.remote.fragment.scans()) {
            (&scan.copy.namespace, &scan.copy.name).hash(&mut tables);
        }
        Claim {
            ticket: Arc::clone(&self.ticket),
            since: self.since,
            is_short: !self.is_long && seconds < MAX_SHORT_SECONDS,
            tables: tables.finish(),
        }
    }
}

/// Waits for its turn at each engine that the job sends statements to.
pub(crate) async fn request_connections(
    job: &Job<'_>,
    applicant: &Applicant,
    workers: &Workers,
    threads: usize,
    sharers: Sharers,
) -> Result<Connections> {
    let divider = Divider {
        max_parts: (2 * threads).min(MAX_SLICES).max(workers.tasks()),
        min_slices: workers.tasks(),
        options: job.options,
        can_borrow: workers.is_empty(),
    };
    let mut divided = Vec::new();
    divider.divide(&job.placement.root, None, false, &mut divided);
    let mut wanted: BTreeMap<&str, Vec<&Division<'_>>> = BTreeMap::new();
    for division in &divided {
        wanted.entry(&division.remote.engine).or_default().push(division);
    }

    let (federation, mut connections) = (job.federation, Connections::default());
    connections.parts = divided.iter().map(|it| (it.node, it.parts)).collect();
    let keyed = divided.iter().filter(|it| it.remote.statement.runtime_filter.is_some());
    let keyed = keyed.filter(|it| !it.is_repeated);
    connections.fallback_parts = keyed.map(|it| (it.node, divider.fallback(it.remote))).collect();
    for (engine, divisions) in wanted {
        let connector = federation.connector(engine)?;
        let (queue, claim) = (sharers.queue(federation, engine), applicant.claim(&divisions));
        let sharing = sharing_a_snapshot(&*connector, &divisions)?;
        let parts: usize = divisions.iter().map(|it| it.parts).sum();
        // The connection that holds the snapshot is in the planner, so workers cannot use it.
        let for_snapshot = usize::from(!sharing.is_empty() && !workers.is_empty());
        let wanted = parts.max(workers.len() + 1) + for_snapshot;
        let wanted = if job.options.one_connection { 1 } else { wanted };
        let permit = tokio::select! {
            biased;
            permit = queue.enter(&claim, wanted) => permit,
            outage = federation.until_down(engine) => return Err(outage.into()),
        };
        let permit = permit.ok_or_else(|| Error::QueueFull { engine: engine.to_owned() })?;
        let runs_once = divisions.iter().all(|it| !it.is_repeated);
        let needs = Needs {
            query_id: job.query_id.to_owned(),
            engine: engine.to_owned(),
            connector,
            generation: federation.generation(engine),
            queue,
            claim,
            sharing,
            nodes: runs_once.then(|| divisions.iter().map(|it| it.node).collect()),
        };
        let may_idle =
            permit.connections() > 1 || !matches!(job.placement.root.step, Step::Remote(_));
        connections.engines.insert(engine.to_owned(), Allotment::new(needs, permit, may_idle));
    }
    Ok(connections)
}

/// The statements that must share a snapshot, each with its tables. Empty if none is needed.
fn sharing_a_snapshot(
    connector: &dyn Connector,
    divisions: &[&Division<'_>],
) -> Result<Vec<(String, Vec<TableRef>)>> {
    let dialect = connector.dialect();
    let is_one_statement = matches!(divisions, [it] if it.parts == 1 && !it.is_repeated);
    // Without a shared snapshot, the engine would plan such a statement twice with all its keys:
    // once to take its locks, and once to run it.
    let is_costly_alone = |Division { remote, .. }: &&Division<'_>| {
        remote.statement.runtime_filter.is_some()
            && remote.fragment.scans().any(|it| !it.copy.is_lockable)
    };
    if !dialect.slices_need_snapshot() || is_one_statement && !divisions.iter().any(is_costly_alone)
    {
        return Ok(Vec::new());
    }
    let for_all_rows = |Division { remote, .. }: &&Division<'_>| {
        let request = dialect.bind(&remote.statement, None);
        let request = request.map_err(|it| internal_datafusion_err!("{}: {it}", remote.engine))?;
        Ok((request.into_text(), tables_of(remote)))
    };
    divisions.iter().map(for_all_rows).collect()
}

struct Divider<'o> {
    max_parts: usize,
    /// If the query has workers, each task gets at least one slice.
    min_slices: usize,
    options: &'o Options,
    can_borrow: bool,
}

impl Divider<'_> {
    /// `keys` describes the keys shipped by the nearest key join above `node`.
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
            (Some(keys), _) if keys.pipelined && self.can_borrow => BORROWING_LOOKUP_CONNECTIONS,
            (Some(keys), _) if self.options.prefers_lookups(&remote.engine) => {
                ((keys.expected / KEYS_PER_LOOKUP_PART) as usize).clamp(2, MAX_IN_FLIGHT)
            }
            (Some(keys), _) => ((keys.expected / KEYS_PER_PART) as usize).min(self.max_parts),
            (None, Some(table)) => {
                let addresses =
                    table.slicing.as_ref().map_or(1, |it| it.high.abs_diff(it.low)) as usize;
                ((table.rows / ROWS_PER_SLICE) as usize)
                    .clamp(self.min_slices, self.max_parts)
                    .min(addresses)
            }
            (None, None) => 1,
        };
        parts.max(1)
    }

    /// The slices for a statement that is sent so many keys that it reads every row instead.
    fn fallback(&self, remote: &Remote) -> usize {
        let rows = remote.fragment.scans().next().map_or(0.0, |it| it.copy.rows);
        ((rows / ROWS_PER_SLICE) as usize).min(self.max_parts)
    }
}

fn is_recursive(operator: &Operator) -> bool {
    matches!(operator, Operator::Recursive(_))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn planners_and_the_operator_share_a_limit() {
        // The limit, the planners, whether there is an operator, each planner's share, and
        // whether the limit is kept.
        for (limit, planners, has_operator, share, is_kept) in [
            (16, 1, false, 16, true),
            (16, 2, true, 7, true),
            (3, 2, true, 1, true),
            (2, 2, true, 1, false),
            (1, 0, false, 1, true),
        ] {
            let sharers = Sharers { planners, has_operator };
            assert_eq!((sharers.share_of(limit), sharers.fault(limit).is_none()), (share, is_kept));
        }
    }
}
