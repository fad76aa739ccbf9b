//! Decides by cost where each operator of a query runs. It does no I/O and names no engine kind.
//!
//! Follow `SELECT c.name, sum(o.total) FROM crm.customers c JOIN erp.orders o ON o.customer = c.id
//! WHERE c.city = 'Oslo' GROUP BY 1` through [`place`]:
//!
//! 1. [`import`] turns DataFusion's rewritten plan into a tree over uniquely named attributes, and
//!    [`prune`] removes what nothing reads.
//! 2. [`search`] works up that tree. For each subtree it keeps the cheapest plan in each engine that
//!    can run all of it, and the cheapest on our side. It asks a `Dialect` what is exact,
//!    [`estimate`] how many rows, and [`cost`] how many seconds. Here `crm` filters the customers,
//!    their ids are shipped to `erp`, and `erp` sums its orders by customer.
//! 3. [`placed`] writes each engine's part as a statement, and [`explain`] shows the result.

mod attributes;
mod cost;
mod estimate;
mod explain;
mod functions;
mod import;
mod options;
mod partial_aggregate;
mod placed;
mod plan;
mod prune;
mod search;
mod source_table;

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::error::Result;
use datafusion::logical_expr::LogicalPlan;
use tributary_catalog::Catalog;
use tributary_fragment::Dialect;

pub use explain::{Actual, explain};
pub use functions::{single_row, verbatim};
pub use options::{JoinMethod, Options, Pushdown};
pub use placed::{LocalJoin, Placed, Placement, Remote, Step};
pub use plan::{EquiKey, Method, Shipping, Side};
pub use source_table::SourceTable;

/// The engines that a plan may use.
pub struct Engines<'a> {
    pub catalog: &'a Catalog,
    /// By QueryEngine name. One that is left out is not used.
    pub dialects: BTreeMap<&'a str, Arc<dyn Dialect>>,
}

/// Places a plan that DataFusion has analyzed and rewritten.
pub fn place(plan: &LogicalPlan, engines: &Engines<'_>, options: &Options) -> Result<Placement> {
    let (apart, cost) = place_sharing(plan, &Vec::new(), engines, options)?;
    if (options.pushdown, options.join_method) != (Pushdown::Auto, JoinMethod::Auto) {
        return Ok(apart);
    }
    // Computing a repeated part once keeps keys and operators from being pushed into it.
    let repeats = import::repeats(plan)?;
    if repeats.is_empty() {
        return Ok(apart);
    }
    let (shared, shared_cost) = place_sharing(plan, &repeats, engines, options)?;
    Ok(if shared_cost.is_below(&cost) { shared } else { apart })
}

fn place_sharing(
    plan: &LogicalPlan,
    shared: &import::Repeats,
    engines: &Engines<'_>,
    options: &Options,
) -> Result<(Placement, cost::Cost)> {
    let mut attributes = attributes::Attributes::default();
    let (tree, outputs) = import::import(plan, shared, &mut attributes)?;
    let tree = prune::prune(&tree, &outputs);
    let search = search::Search::new(attributes, engines, options);
    let best = search.best(&tree)?;
    Ok((placed::finish(&best, outputs, &search)?, best.cost))
}
