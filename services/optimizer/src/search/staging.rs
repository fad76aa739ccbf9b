//! Prices handing rows to an engine that has opted in to staging, so that it can go on from them.
//!
//! That pays where the engine holds a large table, keys would not narrow it down, and the result is
//! small. Rows are loaded by us, or written by an engine that shares the other's folder.

use std::rc::Rc;

use datafusion::arrow::datatypes::{DataType, TimeUnit};
use itertools::Itertools;
use tributary_catalog::Semantics;
use tributary_ir::{Attribute, AttributeLookup};

use super::{BestPlans, Search, cheaper};
use crate::limits::MAX_LOADED_BYTES;
use crate::plan::{Action, EngineId, Plan};

impl Search<'_> {
    /// Each engine that can have all the inputs, with its plans for them.
    pub(super) fn gathered(&self, inputs: &[&BestPlans]) -> Vec<(EngineId, Vec<Rc<Plan>>)> {
        let holders = inputs.iter().flat_map(|it| &it.pushed).filter_map(|it| it.engine());
        let holders = holders.unique().collect_vec();
        let neighbours = (0..self.engines.len()).filter(|engine| {
            self.options.engine.is_none()
                && !holders.contains(engine)
                && holders.iter().any(|holder| self.share_a_folder(*holder, *engine))
        });
        let gather = |engine: EngineId| {
            let in_engine = |input: &&BestPlans| {
                let held = input.pushed.iter().find(|it| it.engine() == Some(engine));
                held.cloned().or_else(|| self.staged(engine, input))
            };
            Some((engine, inputs.iter().map(in_engine).collect::<Option<_>>()?))
        };
        holders.iter().copied().chain(neighbours).filter_map(gather).collect()
    }

    fn staged(&self, engine: EngineId, input: &BestPlans) -> Option<Rc<Plan>> {
        let staging = self.engines[engine].staging.filter(|_| self.options.stages())?;
        let Plan { columns, rows, .. } = input.local.as_ref();
        if columns.is_empty() || !columns.iter().all(|it| can_be_staged(it.data_type())) {
            return None;
        }
        let bytes = rows * self.estimate(|it| it.width(columns));
        let mut ways = Vec::new();
        let mut offer = |source: Rc<Plan>, is_shared: bool, cost| {
            if stands_alone(&source, engine) && (is_shared || bytes <= MAX_LOADED_BYTES) {
                let action = Action::Stage { engine, is_shared };
                ways.push(Plan::new(action, vec![source], columns, *rows, cost));
            }
        };
        let load = |source: &Plan| self.price(engine, |it| it.load(source, staging));
        offer(Rc::clone(&input.local), false, load(&input.local));
        for (writer, pushed) in input.pushed.iter().filter_map(|it| Some((it.engine()?, it))) {
            let fetched = self.fetched(writer, pushed);
            if self.share_a_folder(writer, engine) && self.holds_our_values(writer, columns) {
                let written = self.price(writer, |it| it.store(pushed));
                offer(
                    Rc::clone(&fetched),
                    true,
                    self.price(engine, |it| it.read_staged(written, *rows)),
                );
            }
            offer(Rc::clone(&fetched), false, load(&fetched));
        }
        ways.into_iter().reduce(cheaper)
    }

    fn share_a_folder(&self, one: EngineId, other: EngineId) -> bool {
        let folder = |engine: EngineId| self.engines[engine].staging?.folder.as_ref();
        folder(one).is_some() && folder(one) == folder(other)
    }

    /// Whether what an engine writes by itself is what we would have read from it.
    fn holds_our_values(&self, engine: EngineId, columns: &[Attribute]) -> bool {
        let attributes = self.attributes.borrow();
        let scope = attributes.in_engine(self.engines[engine].name);
        let mut semantics = columns.iter().filter_map(|it| scope.attribute(it.name())?.1);
        semantics.all(|it| it == Semantics::Exact)
    }
}

/// Whether a plan can run before the rest of its query. A recursive term cannot, and a statement
/// for the engine that takes the rows would not share that engine's snapshot.
fn stands_alone(plan: &Plan, taker: EngineId) -> bool {
    !plan.operator().is_some_and(|it| it.stays_in_planner())
        && plan.engine() != Some(taker)
        && plan.inputs.iter().all(|input| stands_alone(input, taker))
}

fn can_be_staged(data_type: &DataType) -> bool {
    use DataType::{Boolean, Date32, Decimal128, Float32, Float64, Int16, Int32, Int64, Timestamp};
    match data_type {
        Boolean | Int16 | Int32 | Int64 | Float32 | Float64 | Decimal128(_, 0..) | Date32 => true,
        Timestamp(TimeUnit::Microsecond, zone) => zone.as_deref().is_none_or(|it| it == "+00:00"),
        other => other.is_string(),
    }
}
