//! Decides by cost where each operator of a query runs. It does no I/O and names no engine kind.
//!
//! Follow `SELECT c.name, sum(o.total) FROM crm.customers c JOIN erp.orders o ON o.customer = c.id
//! WHERE c.city = 'Oslo' GROUP BY 1` through this crate:
//!
//! 1. [`normalize`] turns subqueries into joins, moves `c.city = 'Oslo'` down to its table, and
//!    removes what nothing reads.
//! 2. [`search`] works up that tree. For each subtree it keeps the cheapest plan in each engine that
//!    can run all of it, and the cheapest on our side. It asks a `Dialect` what is exact,
//!    [`estimate`] how many rows, and [`cost`] how many seconds. Here `crm` filters the customers,
//!    their ids are shipped to `erp`, and `erp` sums its orders by customer.
//! 3. [`placed`] writes each engine's part as a statement, and [`explain`] shows the result.
//!
//! A [`prepared`] statement goes through this before its parameters have values. A [`budget`]
//! bounds the work, and [`limits`] has the numbers.

mod budget;
mod constraints;
mod cost;
mod estimate;
mod explain;
mod feedback;
mod fingerprint;
mod handover;
mod hoist;
mod limits;
mod normalize;
mod options;
mod partial_aggregate;
mod placed;
mod plan;
mod prepared;
mod prune;
mod ranking;
mod repeats;
mod restricted;
mod search;

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::error::Result;
use itertools::Itertools;
use tributary_catalog::Catalog;
use tributary_ir::{Assumption, Attribute, Attributes, Dialect, Fragment, Operator, QueryPlan};

use search::Search;

pub use budget::Interrupt;
pub use explain::{Actual, explain, outline, title};
pub use feedback::{Feedback, ObservedRows};
pub use fingerprint::Fingerprint;
pub use handover::Handover;
pub use normalize::normalize;
pub use options::{JoinMethod, Options, Pushdown};
pub use placed::{LocalJoin, Placed, Placement, Remote, Step};
pub use plan::{EquiKey, Method, Shipping, Side};
pub use prepared::{ParametricPlans, PlanInputs};
pub use restricted::explain_restricted;

/// The engines that a plan may use.
pub struct Engines<'a> {
    pub catalog: &'a Catalog,
    /// By QueryEngine name. An engine that is left out is not used.
    pub dialects: BTreeMap<&'a str, Arc<dyn Dialect>>,
    pub feedback: &'a Feedback,
}

/// Places a plan that has been normalized.
pub fn place(
    plan: &QueryPlan,
    engines: &Engines<'_>,
    options: &Options,
    interrupt: &Interrupt,
) -> Result<Placement> {
    place_assuming(plan, &[], engines, options, interrupt)
}

/// Places the joins of one statement again, without the operators above them.
pub fn place_joins(
    whole: &Placement,
    remote: &Remote,
    engines: &Engines<'_>,
    options: &Options,
    interrupt: &Interrupt,
) -> Result<Option<Placement>> {
    let is_join = |node: &&Fragment| matches!(node.operator.as_ref(), Operator::Join(_));
    let Some(joins) = remote.fragment.nodes().into_iter().find(is_join) else { return Ok(None) };
    let search = Search::new(Attributes::clone(&whole.attributes), engines, options, interrupt);
    let (placement, _) = place_tree(&prune::prune(joins, &joins.columns), &joins.columns, search)?;
    Ok(Some(placement))
}

fn place_assuming(
    plan: &QueryPlan,
    assumed: &[Assumption],
    engines: &Engines<'_>,
    options: &Options,
    interrupt: &Interrupt,
) -> Result<Placement> {
    let mut attributes = plan.attributes.clone();
    attributes.assumed = assumed.to_vec();
    let placed = |tree: &Fragment, attributes: &Attributes| {
        let under = |options: &Options| {
            place_tree(
                tree,
                &plan.outputs,
                Search::new(attributes.clone(), engines, options, interrupt),
            )
        };
        let placed = under(options)?;
        // Each step of a staged plan has snapshots of its own, so two must not read one such engine,
        // or one table of files.
        let has_snapshots =
            |engine| engines.dialects.get(engine).is_some_and(|it| it.slices_need_snapshot());
        let root = &placed.0.root;
        let scans_twice = !root.scans_by_step().into_iter().all_unique();
        match scans_twice || root.engines_by_step().into_iter().duplicates().any(has_snapshots) {
            true => under(&Options { without_staging: true, ..options.clone() }),
            false => Ok(placed),
        }
    };
    let (apart, cost) = placed(&plan.tree, &attributes)?;
    if (options.pushdown, options.join_method) != (Pushdown::Auto, JoinMethod::Auto) {
        return Ok(apart);
    }
    // Sharing a repeated part keeps keys and operators from being pushed into it, so price both.
    let Some(shared) = repeats::with_repeats_shared(&plan.tree, &mut attributes, interrupt)? else {
        return Ok(apart);
    };
    let (shared, shared_cost) = placed(&prune::prune(&shared, &plan.outputs), &attributes)?;
    Ok(if shared_cost.is_below(&cost) { shared } else { apart })
}

fn place_tree(
    tree: &Fragment,
    outputs: &[Attribute],
    search: Search<'_>,
) -> Result<(Placement, cost::Cost)> {
    let best = search.best(tree)?;
    Ok((placed::finish(&best, outputs.to_vec(), search)?, best.cost))
}
