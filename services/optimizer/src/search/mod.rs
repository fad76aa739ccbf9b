//! The one search that makes every placement decision.
//!
//! It works up the tree, and for each subtree keeps [`Choices`]: the cheapest plan that is still
//! wholly inside each engine, and the cheapest whose rows have reached us. Whether to push an
//! operator, in which order to join, which copy of a table to read and whether to ship keys all
//! come out of comparing those by cost.

mod join_graph;
mod join_method;
mod join_order;
mod join_size;
mod shipping;
mod sites;
mod staging;

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use datafusion::common::{Result, plan_datafusion_err};
use datafusion::logical_expr::Expr;
use itertools::Itertools;
use tributary_catalog::{Costs, EnginePolicy, StagingTerms, TableCopy};
use tributary_ir::{Attribute, Dialect, Fragment, Operator, Scan, split_by_failure};

use crate::cost::engine::EngineModel;
use crate::cost::local;
use crate::estimate::{Estimator, bounded};
use crate::plan::{Action, Columns, EngineId, Plan};
use crate::{Engines, Feedback, Fingerprint, Options, Pushdown, partial_aggregate};
use join_graph::JoinGraph;
use tributary_ir::Attributes;

pub(crate) struct Search<'a> {
    pub(crate) attributes: RefCell<Attributes>,
    pub(crate) engines: Vec<Engine<'a>>,
    pub(crate) options: &'a Options,
    feedback: &'a Feedback,
}

pub(crate) struct Engine<'a> {
    pub(crate) name: &'a str,
    pub(crate) dialect: &'a dyn Dialect,
    costs: Costs,
    policy: EnginePolicy,
    connections: u32,
    staging: Option<&'a StagingTerms>,
}

/// The plans worth keeping for one subtree. All give the same rows and columns.
#[derive(Clone)]
struct Choices {
    /// At most one per engine.
    pushed: Vec<Rc<Plan>>,
    local: Rc<Plan>,
    fingerprint: Option<Fingerprint>,
}

impl<'a> Search<'a> {
    pub(crate) fn new(
        attributes: Attributes,
        engines: &'a Engines<'a>,
        options: &'a Options,
    ) -> Self {
        let engine = |(name, dialect): (&&'a str, &'a Arc<dyn Dialect>)| {
            let known = engines.catalog.engines.get(*name);
            let (costs, policy) = known.map(|it| (it.costs, it.policy)).unwrap_or_default();
            let costs = costs.slowed(engines.feedback.slowness.get(*name).copied().unwrap_or(1.0));
            let connections = known.map_or(1, |it| it.connections);
            let staging = known.and_then(|it| it.staging.as_ref());
            Engine { name, dialect: dialect.as_ref(), costs, policy, connections, staging }
        };
        Self {
            attributes: RefCell::new(attributes),
            engines: engines.dialects.iter().map(engine).collect(),
            options,
            feedback: engines.feedback,
        }
    }

    pub(crate) fn best(&self, tree: &Fragment) -> Result<Rc<Plan>> {
        Ok(self.choices(tree)?.local)
    }

    pub(crate) fn estimate<T>(&self, ask: impl FnOnce(Estimator<'_>) -> T) -> T {
        ask(Estimator { attributes: &self.attributes.borrow() })
    }

    fn price<T>(&self, engine: EngineId, ask: impl FnOnce(EngineModel<'_>) -> T) -> T {
        let Engine { costs, policy, .. } = &self.engines[engine];
        self.estimate(|estimator| {
            ask(EngineModel { costs, policy, estimator, scatter_is_free: false })
        })
    }

    /// What a result is known by, and its rows: those seen before, or else the estimate.
    fn recall(
        &self,
        operator: &Operator,
        inputs: &[&Choices],
        estimate: f64,
    ) -> (Option<Fingerprint>, f64) {
        let seen = &self.feedback.rows;
        if seen.is_empty() {
            return (None, estimate);
        }
        let fingerprint = Fingerprint::of(operator, inputs.iter().map(|it| it.fingerprint));
        let adds_nothing = inputs.iter().any(|input| input.fingerprint == fingerprint);
        let rows = fingerprint.filter(|_| !adds_nothing).and_then(|it| seen.get(&it));
        (fingerprint, rows.map_or(estimate, |rows| bounded(*rows)))
    }

    fn choices(&self, tree: &Fragment) -> Result<Choices> {
        let mut best = self.choices_as_written(tree)?;
        if self.options.pushdown != Pushdown::Auto {
            return Ok(best);
        }
        let splits = partial_aggregate::splits(tree, &mut self.attributes.borrow_mut())?;
        for finish in splits {
            // The merging aggregate must not be split again.
            if let (Operator::Compute(_), [merge]) = (&*finish.operator, &finish.inputs[..]) {
                let (merged, columns) =
                    (self.choices_as_written(merge)?, finish.columns[..].into());
                let finished = self.place(&finish.operator, &[&merged], &columns, best.local.rows);
                best = best.or(finished);
            }
        }
        Ok(best)
    }

    fn choices_as_written(&self, tree: &Fragment) -> Result<Choices> {
        let columns: Columns = tree.columns.as_slice().into();
        let graph = JoinGraph::of(tree, &*self.attributes.borrow());
        if let Some(graph) = graph {
            return self.order_joins(graph, &columns);
        }
        let inputs: Vec<Choices> = tree.inputs.iter().map(|it| self.choices(it)).try_collect()?;
        match (tree.operator.as_ref(), inputs.as_slice()) {
            (Operator::Scan(scan), _) => self.scan(scan, &columns),
            (Operator::Filter(predicates), [input]) => {
                Ok(self.filter(predicates.clone(), input, &columns, None))
            }
            (operator, inputs) => {
                let plans = inputs.iter().map(|input| input.local.as_ref()).collect_vec();
                let rows = self.estimate(|it| it.rows(operator, &plans));
                Ok(self.place(&tree.operator, &inputs.iter().collect_vec(), &columns, rows))
            }
        }
    }

    /// One plan for each copy of the table that may be read.
    fn scan(&self, scan: &Scan, columns: &Columns) -> Result<Choices> {
        let forced = self
            .options
            .engine
            .as_ref()
            .filter(|it| scan.table.copies().any(|copy| &copy.engine == *it));
        let copies = scan.table.copies().filter(|copy| forced.is_none_or(|it| it == &copy.engine));
        let engine = |copy: &TableCopy| self.engines.iter().position(|it| it.name == copy.engine);
        let usable = copies.filter_map(|copy| Some((engine(copy)?, copy)));
        // An engine that has run out of memory is left only the tables that no other holds.
        let usable =
            usable.min_set_by_key(|(_, copy)| self.options.exhausted.contains(&copy.engine));
        let choices = usable.into_iter().map(|(engine, copy)| {
            let operator =
                Arc::new(Operator::Scan(Scan { copy: Arc::clone(&copy.table), ..scan.clone() }));
            let (fingerprint, rows) =
                self.recall(&operator, &[], self.estimate(|it| it.rows(&operator, &[])));
            if self.engines[engine].dialect.is_scanned_by_us(&copy.table) {
                let cost = local::scan(&self.engines[engine].costs, rows, columns.len());
                let local = Plan::new(
                    Action::Local { operator, reason: None },
                    Vec::new(),
                    columns,
                    rows,
                    cost,
                );
                return Choices { pushed: Vec::new(), local, fingerprint };
            }
            let pushed = self.pushed(engine, &operator, Vec::new(), columns, rows);
            Choices { local: self.fetched(engine, &pushed), pushed: vec![pushed], fingerprint }
        });
        let table = &scan.table;
        choices.reduce(Choices::or).ok_or_else(|| {
            plan_datafusion_err!("no usable engine holds {}.{}", table.schema, table.name)
        })
    }

    /// Pushes the predicates that an engine can take, and keeps the rest. `rows` overrides the
    /// estimate.
    fn filter(
        &self,
        predicates: Vec<Expr>,
        input: &Choices,
        columns: &Columns,
        rows: Option<f64>,
    ) -> Choices {
        let divided = |engine: EngineId| -> (Vec<Expr>, Vec<Expr>) {
            let is_exact =
                |it: &&Expr| self.check(engine, &Operator::Filter(vec![(*it).clone()])).is_ok();
            // A predicate that can fail must not be tested before one that stays with us.
            let (safe, fallible) = split_by_failure(&predicates, &*self.attributes.borrow());
            let (mut exact, mut rest): (Vec<_>, Vec<_>) = safe.into_iter().partition(is_exact);
            for predicate in fallible {
                let goes = rest.is_empty() && is_exact(&predicate);
                if goes { &mut exact } else { &mut rest }.push(predicate);
            }
            (exact.into_iter().cloned().collect(), rest.into_iter().cloned().collect())
        };
        // Engines that hold the same table may each take other predicates.
        let divisions = input.pushed.iter().filter_map(|it| it.engine()).map(divided).dedup();
        let apply = |predicates, input: &Choices, columns: &Columns, rows: Option<f64>| {
            let operator = Arc::new(Operator::Filter(predicates));
            let rows =
                rows.unwrap_or_else(|| self.estimate(|it| it.rows(&operator, &[&input.local])));
            self.place(&operator, &[input], columns, rows)
        };
        if predicates.len() == 1 {
            return apply(predicates.clone(), input, columns, rows);
        }
        let ways = divisions.map(|(exact, rest)| {
            if exact.is_empty() || rest.is_empty() {
                return apply([exact, rest].concat(), input, columns, rows);
            }
            let between = with_those_read(columns, &rest, input.local.columns.iter());
            apply(rest, &apply(exact, input, &between, None), columns, rows)
        });
        ways.reduce(Choices::or).unwrap_or_else(|| apply(predicates.clone(), input, columns, rows))
    }
}

impl Choices {
    /// The best of two ways to get the same result.
    fn or(mut self, other: Self) -> Self {
        for plan in other.pushed {
            match self.pushed.iter_mut().find(|kept| kept.engine() == plan.engine()) {
                Some(kept) => *kept = cheaper(Rc::clone(kept), plan),
                None => self.pushed.push(plan),
            }
        }
        Self { local: cheaper(self.local, other.local), ..self }
    }
}

/// The first, unless the second costs less.
fn cheaper(first: Rc<Plan>, second: Rc<Plan>) -> Rc<Plan> {
    if second.cost.is_below(&first.cost) { second } else { first }
}

/// Those of `available` that are in `columns` or are read by `exprs`.
fn with_those_read<'c>(
    columns: &[Attribute],
    exprs: &[Expr],
    available: impl IntoIterator<Item = &'c Attribute>,
) -> Columns {
    let read = exprs.iter().flat_map(Expr::column_refs).map(|column| &column.name).collect_vec();
    let wanted = |it: &&Attribute| {
        read.contains(&it.name()) || columns.iter().any(|c| c.name() == it.name())
    };
    available.into_iter().filter(wanted).cloned().collect()
}
