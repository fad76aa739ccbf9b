//! The chosen plan, with each engine's part written as a statement.

use std::sync::Arc;

use datafusion::common::{Result, internal_datafusion_err, internal_err};
use itertools::Itertools;
use tributary_catalog::Table;
use tributary_ir::{Attribute, Attributes, Fragment, Join, Operator, Scan, SourceStatement};

use crate::limits::{MAX_REPEATED_FRACTION, MAX_REPEATED_SECONDS};
use crate::plan::{Action, EngineId, Method, Plan, Reason, Side};
use crate::search::Search;
use crate::{Fingerprint, Handover};

#[derive(Clone, Debug)]
pub struct Placement {
    pub root: Placed,
    /// The attribute for each column of the query.
    pub outputs: Vec<Attribute>,
    /// Estimated time to the last row.
    pub seconds: f64,
    /// Estimated seconds of one core for the operators that we run.
    pub local_seconds: f64,
    /// For EXPLAIN: how this plan came to be the one that is run.
    pub notes: Vec<String>,
    /// The work of the search that found this plan, mostly in candidate plans priced.
    pub search_steps: u64,
    pub(crate) attributes: Arc<Attributes>,
}

#[derive(Clone, Debug)]
pub struct Placed {
    /// Unique in its plan.
    pub id: usize,
    pub step: Step,
    pub inputs: Vec<Placed>,
    pub columns: Vec<Attribute>,
    /// Estimated.
    pub rows: f64,
    /// Estimated.
    pub bytes: f64,
    /// Why it was not pushed, if its inputs were.
    pub reason: Option<String>,
}

#[derive(Clone, Debug)]
pub enum Step {
    Remote(Remote),
    /// A table that DataFusion reads itself.
    Scan {
        engine: String,
        scan: Scan,
    },
    Join(LocalJoin),
    Operator(Arc<Operator>),
}

/// A statement for an engine.
#[derive(Clone, Debug)]
pub struct Remote {
    pub engine: String,
    pub fragment: Fragment,
    pub statement: SourceStatement,
    /// For each column, what an error calls it.
    pub origins: Vec<String>,
    /// The table, if the statement scans just one and can be run for one slice of it at a time.
    pub sliceable: Option<Arc<Table>>,
    /// Whether the engine is expected to find shipped keys by an index, so that they can be divided
    /// among statements without each scanning the table.
    pub finds_keys_by_index: bool,
    /// Estimated time to its last row.
    pub seconds: f64,
    /// Estimated pages that the engine reads at random.
    pub pages: f64,
    /// The key under which its real size is remembered.
    pub fingerprint: Option<Fingerprint>,
    /// Estimated bytes of its largest join, grouping or sort.
    pub memory: f64,
    /// The rows that it reads from its engine's staging.
    pub handovers: Vec<Handover>,
}

#[derive(Clone, Debug)]
pub struct LocalJoin {
    pub join: Join,
    pub build: Side,
    pub method: Method,
}

impl Placement {
    pub fn stages(&self) -> bool {
        self.remotes().any(|(_, remote)| !remote.handovers.is_empty())
    }

    /// The estimated bytes of the largest operator that an engine runs, in any step.
    pub fn max_memory_in(&self, engine: &str) -> f64 {
        let max_memory = |(_, remote): (&Placed, &Remote)| {
            let earlier = remote.handovers.iter().map(|it| it.step(self).max_memory_in(engine));
            earlier.fold(if remote.engine == engine { remote.memory } else { 0.0 }, f64::max)
        };
        self.remotes().map(max_memory).fold(0.0, f64::max)
    }

    /// The statements of the last step, which are all of them unless it [`Placement::stages`].
    pub fn remotes(&self) -> impl Iterator<Item = (&Placed, &Remote)> {
        self.root.remotes()
    }
}

impl Remote {
    /// The tables that it reads, each as `schema.name`.
    pub fn tables(&self) -> Vec<String> {
        tables(&self.fragment)
    }
}

impl Placed {
    /// This node and all below it, parents first.
    pub fn nodes(&self) -> Vec<&Self> {
        let (mut nodes, mut waiting) = (Vec::new(), vec![self]);
        while let Some(node) = waiting.pop() {
            nodes.push(node);
            waiting.extend(node.inputs.iter().rev());
        }
        nodes
    }

    fn remotes(&self) -> impl Iterator<Item = (&Self, &Remote)> {
        self.nodes().into_iter().filter_map(|node| match &node.step {
            Step::Remote(remote) => Some((node, remote)),
            _ => None,
        })
    }

    /// The tables that we scan ourselves, each once for every step that does so.
    pub(crate) fn scans_by_step(&self) -> Vec<(&str, &str)> {
        let handovers = self.remotes().flat_map(|(_, remote)| &remote.handovers);
        let earlier = handovers.flat_map(|handover| handover.source.scans_by_step());
        let scans = self.nodes().into_iter().filter_map(|node| match &node.step {
            Step::Scan { engine, scan } => Some((engine.as_str(), scan.copy.name.as_str())),
            _ => None,
        });
        scans.unique().chain(earlier).collect()
    }

    /// The engines that are sent statements, each once for every step that does so.
    pub(crate) fn engines_by_step(&self) -> Vec<&str> {
        let handovers = self.remotes().flat_map(|(_, remote)| &remote.handovers);
        let earlier = handovers.flat_map(|handover| handover.source.engines_by_step());
        self.remotes().map(|(_, remote)| remote.engine.as_str()).unique().chain(earlier).collect()
    }
}

pub(crate) fn finish(
    plan: &Plan,
    outputs: Vec<Attribute>,
    search: Search<'_>,
) -> Result<Placement> {
    let root = Finisher { search: &search, nodes: 0 }.node(plan)?;
    Ok(Placement {
        root,
        outputs,
        seconds: plan.cost.last,
        local_seconds: plan.cost.local_work,
        notes: Vec::new(),
        search_steps: search.budget.steps(),
        attributes: Arc::new(search.attributes.into_inner()),
    })
}

struct Finisher<'a> {
    search: &'a Search<'a>,
    nodes: usize,
}

impl Finisher<'_> {
    fn node(&mut self, plan: &Plan) -> Result<Placed> {
        let id = self.nodes;
        self.nodes += 1;
        let (step, reason) = match (&plan.action, plan.operator().map(AsRef::as_ref)) {
            (Action::Fetch(engine), _) => (Step::Remote(self.remote(*engine, plan)?), &None),
            (Action::Local { .. }, Some(Operator::Scan(scan))) => {
                let holder = scan.table.copies().find(|copy| Arc::ptr_eq(&copy.table, &scan.copy));
                let engine = holder.unwrap_or(&scan.table.authority).engine.clone();
                (Step::Scan { engine, scan: scan.clone() }, &None)
            }
            (Action::Local { operator, reason }, _) => {
                (Step::Operator(Arc::clone(operator)), reason)
            }
            (Action::LocalJoin { reason, build, method, .. }, Some(Operator::Join(join))) => (
                Step::Join(LocalJoin { join: join.clone(), build: *build, method: method.clone() }),
                reason,
            ),
            _ => return internal_err!("a pushed operator is never fetched"),
        };
        let inputs = match step {
            Step::Remote(_) => Vec::new(),
            _ => plan.inputs.iter().map(|input| self.node(input)).try_collect()?,
        };
        let bytes = plan.rows * self.search.estimate(|it| it.width(&plan.columns));
        let reason = reason.as_ref().map(|reason| self.describe(reason));
        Ok(Placed {
            id,
            step,
            inputs,
            columns: plan.columns.to_vec(),
            rows: plan.rows,
            bytes,
            reason,
        })
    }

    fn remote(&mut self, engine: EngineId, fetch: &Plan) -> Result<Remote> {
        let (pushed, engine) = (&fetch.inputs[0], &self.search.engines[engine]);
        let mut handovers = Vec::new();
        let fragment = self.fragment(pushed, &mut handovers)?;
        let written = engine.dialect.write(&fragment);
        let statement = written.map_err(|it| {
            internal_datafusion_err!("{} refused a checked plan: {it}", engine.name)
        })?;
        let attributes = self.search.attributes.borrow();
        let origin = |attribute: &Attribute| match attributes.origin(attribute.name()) {
            Some(it) => format!(
                "{}.{}.{}",
                it.table.schema,
                it.table.name,
                it.table.columns()[it.position].name
            ),
            None => format!("{} computed from {}", attribute.name(), tables(&fragment).join(", ")),
        };
        let scanned = fragment.scans().next().map(|scan| Arc::clone(&scan.copy));
        Ok(Remote {
            engine: engine.name.to_owned(),
            origins: fetch.columns.iter().map(origin).collect(),
            sliceable: scanned
                .filter(|it| it.slicing.is_some() && pushed.is_one_table() && !pushed.uses_index()),
            finds_keys_by_index: pushed.takes_keys()
                && pushed.seconds_without_keys()
                    < MAX_REPEATED_SECONDS.max(pushed.cost.last * MAX_REPEATED_FRACTION),
            seconds: fetch.cost.last,
            pages: pushed.cost.pages,
            fingerprint: Fingerprint::of(&fragment, self.search.catalog)
                .filter(|_| handovers.is_empty()),
            memory: self.max_memory(pushed),
            handovers,
            statement,
            fragment,
        })
    }

    fn fragment(&mut self, plan: &Plan, handovers: &mut Vec<Handover>) -> Result<Fragment> {
        let columns = plan.columns.to_vec();
        if let (Action::Stage { engine, is_shared }, [source]) = (&plan.action, &plan.inputs[..]) {
            let handover = Handover::new(self.node(source)?, *is_shared, source.cost);
            let scan = handover.scan(self.search.engines[*engine].name, &handover.table);
            handovers.push(handover);
            return Ok(Fragment { operator: Arc::new(scan), inputs: Vec::new(), columns });
        }
        let operator =
            plan.operator().ok_or_else(|| internal_datafusion_err!("a fetch inside an engine"))?;
        let inputs =
            plan.inputs.iter().map(|input| self.fragment(input, handovers)).try_collect()?;
        Ok(Fragment { operator: Arc::clone(operator), inputs, columns })
    }

    fn max_memory(&self, pushed: &Plan) -> f64 {
        let below = pushed.own_inputs().iter().map(|input| self.max_memory(input));
        below.fold(self.search.memory(pushed), f64::max)
    }

    fn describe(&self, reason: &Reason) -> String {
        let name = |engine: &EngineId| self.search.engines[*engine].name;
        match reason {
            Reason::Setting => format!("pushdown is {}", self.search.options.pushdown),
            Reason::SeveralEngines => "its inputs are in different engines".to_owned(),
            Reason::Costlier(engine) => format!("it would cost more in {}", name(engine)),
            Reason::Refused(engine, refusal) => format!("{}: {refusal}", name(engine)),
        }
    }
}

/// The virtual tables that a fragment reads.
pub(crate) fn tables(fragment: &Fragment) -> Vec<String> {
    fragment.scans().map(|it| format!("{}.{}", it.table.schema, it.table.name)).unique().collect()
}
