//! A candidate plan: operators, each with its site, its estimated rows and its cost so far.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;

use datafusion::logical_expr::{BinaryExpr, Expr, Operator as BinaryOperator};
use tributary_ir::{Attribute, Operator, Refusal};

use crate::cost::Cost;
use crate::search::Footprint;

/// A position in the search's list of engines.
pub(crate) type EngineId = usize;

pub(crate) type Columns = Rc<[Attribute]>;

/// An estimate for each attribute that has been asked about.
pub(crate) type EstimateCache = RefCell<HashMap<String, f64>>;

pub(crate) struct Plan {
    pub(crate) action: Action,
    pub(crate) inputs: Vec<Rc<Plan>>,
    pub(crate) columns: Columns,
    pub(crate) rows: f64,
    pub(crate) cost: Cost,
    pub(crate) footprint: Footprint,
    pub(crate) distinct: EstimateCache,
    pub(crate) domains: EstimateCache,
}

#[derive(Clone)]
pub(crate) enum Action {
    /// Runs in an engine, as do all its inputs.
    Pushed {
        engine: EngineId,
        operator: Arc<Operator>,
        by_index: bool,
    },
    /// Brings an engine's result to us.
    Fetch(EngineId),
    /// Puts its input's rows into an engine's staging, where they are like a table.
    Stage {
        engine: EngineId,
        /// Whether the engine that the input would be fetched from writes them there instead.
        is_shared: bool,
    },
    Local {
        operator: Arc<Operator>,
        reason: Option<Reason>,
    },
    LocalJoin {
        operator: Arc<Operator>,
        reason: Option<Reason>,
        build: Side,
        method: Method,
        /// The plan for the other side without shipped keys.
        unrestricted: Rc<Plan>,
    },
}

/// Why we run an operator ourselves, although its inputs come from engines.
#[derive(Clone, Debug)]
pub(crate) enum Reason {
    Setting,
    SeveralEngines,
    Costlier(EngineId),
    Refused(EngineId, Refusal),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Left,
    Right,
}

#[derive(Clone, Debug)]
pub enum Method {
    /// A nested loop if there are no keys.
    Hash,
    Merge,
    /// A hash join that first sends the build side's keys to the other side's engine.
    Keys(Shipping),
}

#[derive(Clone, Debug)]
pub struct Shipping {
    /// Positions among the join's [`EquiKey`]s.
    pub keys: Vec<usize>,
    /// Estimated distinct keys.
    pub expected: f64,
    /// With more keys than this, reading every row is cheaper.
    pub max_keys: usize,
    /// Whether keys are looked up as they arrive, rather than once the build side has ended.
    pub pipelined: bool,
}

/// A join condition that equates an expression of the left input with one of the right.
#[derive(Clone, Copy, Debug)]
pub struct EquiKey<'a> {
    pub left: &'a Expr,
    pub right: &'a Expr,
}

impl Plan {
    pub(crate) fn new(
        action: Action,
        inputs: Vec<Rc<Self>>,
        columns: &Columns,
        rows: f64,
        cost: Cost,
    ) -> Rc<Self> {
        let footprint = match &action {
            Action::Pushed { operator, .. } => {
                Footprint::of(operator, inputs.iter().map(|it| it.footprint))
            }
            _ => Footprint::default(),
        };
        Rc::new(Self {
            footprint,
            action,
            inputs,
            columns: Rc::clone(columns),
            rows,
            cost,
            distinct: EstimateCache::default(),
            domains: EstimateCache::default(),
        })
    }

    pub(crate) fn operator(&self) -> Option<&Arc<Operator>> {
        match &self.action {
            Action::Pushed { operator, .. }
            | Action::Local { operator, .. }
            | Action::LocalJoin { operator, .. } => Some(operator),
            Action::Fetch(_) | Action::Stage { .. } => None,
        }
    }

    pub(crate) fn engine(&self) -> Option<EngineId> {
        match self.action {
            Action::Pushed { engine, .. } | Action::Stage { engine, .. } => Some(engine),
            _ => None,
        }
    }

    pub(crate) fn has(&self, name: &str) -> bool {
        self.columns.iter().any(|attribute| attribute.name() == name)
    }

    pub(crate) fn covers(&self, expr: &Expr) -> bool {
        covers(&self.columns, expr)
    }

    /// Whether it only filters and computes over one table.
    pub(crate) fn is_one_table(&self) -> bool {
        match self.operator().map(AsRef::as_ref) {
            Some(Operator::Scan(_)) => true,
            Some(Operator::Filter(_) | Operator::Compute(_)) => self.inputs[0].is_one_table(),
            _ => false,
        }
    }

    /// The seconds that a statement with shipped keys takes however few they are. If that is next
    /// to nothing, the keys can be divided among statements.
    pub(crate) fn seconds_without_keys(&self) -> f64 {
        let by_index = matches!(self.action, Action::Pushed { by_index: true, .. });
        let inputs = self.inputs.iter().filter(|input| !by_index || input.takes_keys());
        match self.takes_keys() {
            true => inputs.map(|input| input.seconds_without_keys()).sum(),
            false => self.cost.last,
        }
    }

    /// Whether shipped keys restrict this part of a statement.
    pub(crate) fn takes_keys(&self) -> bool {
        self.operator().is_some_and(|it| matches!(it.as_ref(), Operator::KeyFilter(_)))
            || self.own_inputs().iter().any(|input| input.takes_keys())
    }

    pub(crate) fn uses_index(&self) -> bool {
        matches!(self.action, Action::Pushed { by_index: true, .. })
            || self.own_inputs().iter().any(|it| it.uses_index())
    }

    pub(crate) fn is_staged(&self) -> bool {
        matches!(self.action, Action::Stage { .. })
    }

    /// The plan's inputs, unless they belong to an earlier step of a staged plan.
    pub(crate) fn own_inputs(&self) -> &[Rc<Self>] {
        if self.is_staged() { &[] } else { &self.inputs }
    }
}

/// Whether `expr` reads some of the columns, and nothing else.
fn covers(columns: &[Attribute], expr: &Expr) -> bool {
    let has = |name: &str| columns.iter().any(|attribute| attribute.name() == name);
    match expr {
        Expr::Column(column) => has(&column.name),
        _ => {
            let read = expr.column_refs();
            !read.is_empty() && read.iter().all(|column| has(&column.name))
        }
    }
}

impl Side {
    pub fn other(self) -> Self {
        self.of(Self::Right, Self::Left)
    }

    pub fn of<T>(self, left: T, right: T) -> T {
        match self {
            Self::Left => left,
            Self::Right => right,
        }
    }
}

impl<'a> EquiKey<'a> {
    /// The condition as a key, if it is `op` between the two inputs.
    pub fn of(condition: &'a Expr, op: BinaryOperator, inputs: [&[Attribute]; 2]) -> Option<Self> {
        let Expr::BinaryExpr(BinaryExpr { left: a, op: found, right: b }) = condition else {
            return None;
        };
        let orders = [(a, b), (b, a)].into_iter();
        let mut keys =
            orders.filter(|(a, b)| *found == op && covers(inputs[0], a) && covers(inputs[1], b));
        keys.next().filter(|_| !condition.is_volatile()).map(|(left, right)| Self { left, right })
    }

    /// The plain equalities among a join's conditions.
    pub fn all(conditions: &'a [Expr], inputs: [&[Attribute]; 2]) -> Vec<Self> {
        conditions.iter().filter_map(|it| Self::of(it, BinaryOperator::Eq, inputs)).collect()
    }

    pub fn on(self, side: Side) -> &'a Expr {
        side.of(self.left, self.right)
    }
}

/// The attribute that an expression is, apart from casts.
pub(crate) fn bare_attribute(expr: &Expr) -> Option<&str> {
    match expr {
        Expr::Column(column) => Some(&column.name),
        Expr::Cast(cast) => bare_attribute(&cast.expr),
        Expr::TryCast(cast) => bare_attribute(&cast.expr),
        _ => None,
    }
}
