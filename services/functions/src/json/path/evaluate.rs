//! Follows a path through a value. Each item that a step finds is handed on at once.

use std::cell::{Cell, RefCell};

use datafusion::common::{DataFusionError, Result, exec_datafusion_err};
use itertools::Itertools;

use super::arithmetic::{compute, signed};
use super::method;
use super::moment::Moment;
use super::object_id::ObjectIds;
use super::syntax::{LAST_LEVEL, Method, Node, Path, Start, Step};
use crate::json::deeper;
use crate::json::value::{Json, Kind};
use crate::limits::{count_steps, expect};
use crate::pattern::{Matchers, Need};

/// Why a path gives no more items.
pub(super) enum Stop {
    /// The caller needed only the first item.
    Found,
    /// An error that makes a condition unknown, and that a silent call suppresses.
    Fault(&'static str),
    /// A fault that has a SQLSTATE of its own.
    DivisionByZero,
    Error(Box<DataFusionError>),
}

impl From<DataFusionError> for Stop {
    fn from(error: DataFusionError) -> Self {
        Self::Error(error.into())
    }
}

pub(super) type Flow<T = ()> = Result<T, Stop>;
pub(super) type Sink<'s> = &'s mut dyn FnMut(Item) -> Flow;

#[derive(Clone, Copy)]
pub(super) enum Item<'a> {
    Json(Json<'a>),
    Moment(Moment),
}

impl<'a> Item<'a> {
    pub(super) fn new(text: &'a str) -> Self {
        Self::Json(Json::new(text))
    }

    pub(super) fn of_kind(self, kind: Kind) -> Option<Json<'a>> {
        match self {
            Self::Json(value) if value.kind() == kind => Some(value),
            _ => None,
        }
    }

    fn bytes(self) -> usize {
        size_of::<Held>() + if let Self::Json(value) = self { value.text().len() } else { 0 }
    }
}

/// An item that is kept for later.
pub(super) enum Held {
    Json(String),
    Moment(Moment),
}

impl Held {
    pub(super) fn item(&self) -> Item<'_> {
        match self {
            Self::Json(text) => Item::new(text),
            Self::Moment(moment) => Item::Moment(*moment),
        }
    }

    pub(super) fn write(&self, out: &mut String) -> Result<()> {
        match self {
            Self::Json(text) => out.push_str(text),
            Self::Moment(moment) => moment.write(out),
        }
        Ok(())
    }
}

/// Appends a copy of `item` to `items`. `bytes` is their running total size.
pub(super) fn hold(item: Item, items: &mut Vec<Held>, bytes: &mut usize) -> Flow {
    *bytes += size_of::<Held>() + item.bytes();
    expect(*bytes)?;
    items.push(match item {
        Item::Json(value) => Held::Json(value.text().to_owned()),
        Item::Moment(moment) => Held::Moment(moment),
    });
    Ok(())
}

/// What the rows of a batch share.
pub(super) struct Resources {
    pub(super) matchers: RefCell<Matchers>,
    /// The total depth of all unfinished `.**` steps. Each level uses stack space.
    depth: Cell<usize>,
}

impl Resources {
    pub(super) fn new() -> Self {
        let matchers = Matchers::new(Need::WhetherItMatches).into();
        Self { matchers, depth: Cell::new(0) }
    }

    /// Notes that an item is read, and fails if the query has stopped.
    pub(super) fn charge(&self, item: Item) -> Flow {
        Ok(count_steps(item.bytes())?)
    }
}

/// One path over one value.
pub(super) struct Evaluation<'a> {
    pub(super) path: &'a Path,
    pub(super) root: Json<'a>,
    pub(super) variables: Option<Json<'a>>,
    pub(super) resources: &'a Resources,
    pub(super) object_ids: RefCell<ObjectIds>,
}

/// The evaluation state that depends on the position in the path.
#[derive(Clone, Copy)]
pub(super) struct PathContext<'a> {
    current: Item<'a>,
    last: i64,
    /// Whether a step that does not fit an item is a fault. Otherwise it finds nothing.
    pub(super) checks_structure: bool,
}

impl PathContext<'_> {
    pub(super) fn misfit(self, fault: &'static str) -> Flow {
        if self.checks_structure { Err(Stop::Fault(fault)) } else { Ok(()) }
    }
}

impl Evaluation<'_> {
    pub(super) fn scope(&self) -> PathContext<'_> {
        PathContext {
            current: Item::Json(self.root),
            last: -1,
            checks_structure: self.path.is_strict,
        }
    }

    pub(super) fn node(&self, node: &Node, scope: PathContext, sink: Sink) -> Flow {
        let mut next = |item: Item| self.steps(&node.steps, item, scope, sink);
        match &node.start {
            Start::Root => next(Item::Json(self.root)),
            Start::Current => next(scope.current),
            Start::Last => next(Item::new(&scope.last.to_string())),
            Start::Variable(name) => next(Item::Json(self.variable(name)?)),
            Start::Literal(text) => next(Item::new(text)),
            Start::Signed(sign, operand) => {
                self.operands(operand, true, scope)?.iter().try_for_each(|it| {
                    next(Item::new(&signed(sign, number(std::slice::from_ref(it))?)))
                })
            }
            Start::Arithmetic(a, sign, b) => {
                let (a, b) = (self.operands(a, true, scope)?, self.operands(b, true, scope)?);
                next(Item::new(&compute(number(&a)?, sign, number(&b)?)?))
            }
            Start::Predicate(predicate) => {
                let truth = self.test(predicate, scope)?;
                next(Item::new(truth.map_or("null", |it| if it { "true" } else { "false" })))
            }
        }
    }

    fn variable(&self, name: &str) -> Result<Json<'_>> {
        let value = self.variables.map_or(Some(Json::NULL), |it| it.fields(name).next());
        value.ok_or_else(|| exec_datafusion_err!("the JSON path's variable {name:?} has no value"))
    }

    /// All of a node's items. With `unwraps`, lax mode replaces an array with its elements.
    pub(super) fn operands(
        &self,
        node: &Node,
        unwraps: bool,
        scope: PathContext,
    ) -> Flow<Vec<Held>> {
        let (mut items, mut bytes) = (Vec::new(), 0);
        self.node(node, scope, &mut |item| {
            self.unwrapped(item, unwraps, &mut |it| hold(it, &mut items, &mut bytes))
        })?;
        Ok(items)
    }

    fn unwrapped(&self, item: Item, unwraps: bool, sink: Sink) -> Flow {
        match item.of_kind(Kind::Array).filter(|_| unwraps && !self.path.is_strict) {
            Some(array) => array.elements().try_for_each(|it| sink(Item::Json(it))),
            None => sink(item),
        }
    }

    /// Lax mode stops at the first item, and so misses any later fault.
    pub(super) fn exists(&self, node: &Node, scope: PathContext) -> Flow<bool> {
        let mut is_found = false;
        let outcome = match &node.start {
            // Here a unary sign skips items that are not numbers.
            Start::Signed(_, operand) if node.steps.is_empty() && !self.path.is_strict => {
                let operands = self.operands(operand, true, scope)?;
                return Ok(operands.iter().any(|it| it.item().of_kind(Kind::Number).is_some()));
            }
            _ => self.node(node, scope, &mut |_| {
                is_found = true;
                if self.path.is_strict { Ok(()) } else { Err(Stop::Found) }
            }),
        };
        match outcome {
            Ok(()) | Err(Stop::Found) => Ok(is_found),
            Err(other) => Err(other),
        }
    }

    fn steps(&self, steps: &[Step], item: Item, scope: PathContext, sink: Sink) -> Flow {
        self.resources.charge(item)?;
        let Some((step, rest)) = steps.split_first() else { return sink(item) };
        let unwraps = !matches!(
            step,
            Step::AnyElement
                | Step::Subscripts(_)
                | Step::Descendants(..)
                | Step::Method(Method::Size | Method::Type)
        );
        let checks_structure = scope.checks_structure && !matches!(step, Step::Descendants(..));
        let mut next =
            |it: Item| self.steps(rest, it, PathContext { checks_structure, ..scope }, sink);
        self.unwrapped(item, unwraps, &mut |it| self.step(step, it, scope, &mut next))
    }

    fn step(&self, step: &Step, item: Item, scope: PathContext, next: Sink) -> Flow {
        let (object, array) = (item.of_kind(Kind::Object), item.of_kind(Kind::Array));
        match step {
            Step::Key(key) => match object.and_then(|it| it.fields(key).next()) {
                Some(value) => next(Item::Json(value)),
                None => scope.misfit("a strict JSON path names a key that is not there"),
            },
            Step::AnyKey => match object {
                Some(object) => object.children().try_for_each(|it| next(Item::Json(it))),
                None => scope.misfit("a strict JSON path applies .* to what is not an object"),
            },
            Step::AnyElement | Step::Subscripts(_) if array.is_none() && self.path.is_strict => {
                scope.misfit("a strict JSON path subscripts what is not an array")
            }
            Step::AnyElement => match array {
                Some(array) => array.elements().try_for_each(|it| next(Item::Json(it))),
                None => next(item),
            },
            Step::Subscripts(subscripts) => {
                let elements =
                    array.map_or(vec![item], |it| it.elements().map(Item::Json).collect());
                subscripts.iter().try_for_each(|it| self.subscript(it, &elements, scope, next))
            }
            Step::Descendants(from, to) => self.descendants(item, 0, (*from, *to), next),
            Step::Filter(predicate) => {
                match self.test(predicate, PathContext { current: item, ..scope })? {
                    Some(true) => next(item),
                    _ => Ok(()),
                }
            }
            Step::Method(method) => self.method(*method, item, scope, next),
            Step::Datetime(template) => next(method::datetime(item, template.as_deref())?),
        }
    }

    fn subscript(
        &self,
        (from, to): &(Node, Option<Node>),
        elements: &[Item],
        scope: PathContext,
        next: Sink,
    ) -> Flow {
        let last = elements.len() as i64 - 1;
        let index = |node| -> Flow<i64> {
            let items = self.operands(node, false, PathContext { last, ..scope })?;
            let whole = number(&items)?.split('.').next().and_then(|it| it.parse::<i32>().ok());
            whole.map(i64::from).ok_or(Stop::Fault("a subscript in a JSON path is out of range"))
        };
        let from = index(from)?;
        let to = to.as_ref().map_or(Ok(from), index)?;
        if from < 0 || from > to || to > last {
            scope.misfit("a subscript in a strict JSON path is out of bounds")?;
        }
        (from.max(0)..=to.min(last)).try_for_each(|at| next(elements[at as usize]))
    }

    fn descendants(&self, item: Item, level: usize, (from, to): (u32, u32), next: Sink) -> Flow {
        self.resources.charge(item)?;
        let container = item.of_kind(Kind::Array).or(item.of_kind(Kind::Object));
        let is_wanted_leaf = (from, to) == (LAST_LEVEL, LAST_LEVEL) && container.is_none();
        if level >= from as usize || (is_wanted_leaf && level > 0) {
            match next(item) {
                // PostgreSQL ignores an error in the container at which the descent begins.
                Err(Stop::Fault(_) | Stop::DivisionByZero) if level == 0 && container.is_some() => {
                }
                other => other?,
            }
        }
        let mut children =
            container.filter(|_| level < to as usize).into_iter().flat_map(Json::children);
        children.try_for_each(|it| {
            let depth = self.resources.depth.replace(deeper(self.resources.depth.get())?);
            let outcome = self.descendants(Item::Json(it), level + 1, (from, to), next);
            self.resources.depth.set(depth);
            outcome
        })
    }
}

fn number(items: &[Held]) -> Flow<&str> {
    let only = items.iter().exactly_one().ok().and_then(|it| it.item().of_kind(Kind::Number));
    only.map(Json::text).ok_or(Stop::Fault("an operand in a JSON path is not a single number"))
}
