//! Prices a query over copies that do not exist.

use std::sync::Arc;

use datafusion::error::Result;
use datafusion::execution::SessionState;
use tributary_catalog::{Catalog, Costs, Engine, VirtualTable};
use tributary_federation::Federation;
use tributary_ir::{ColumnsOnly, QueryPlan};
use tributary_optimizer::{Engines, Interrupt, Options, place};

use super::{PROOF_SECONDS, Reading};
use crate::normalized::normalized;
use crate::placer::Placer;

/// No resource can have this name.
const ENGINE: &str = "(copy)";

/// The estimated seconds of a bound plan, if the tables that are `copied` came from a local folder.
pub(crate) fn seconds_if_copied(
    plan: &QueryPlan,
    copied: &dyn Fn(&VirtualTable) -> bool,
    federation: &Federation,
    (placer, state): (&Placer, &SessionState),
) -> Result<f64> {
    let interrupt = Interrupt::default();
    let (plan, mut reading) = (normalized(plan.clone(), state, &interrupt)?, Reading::default());
    let tables: Vec<_> = plan.tree.scans().map(|it| &it.table).filter(|it| copied(it)).collect();
    tables.iter().for_each(|table| reading.add(table, ENGINE, None));
    let mut catalog = Catalog { engines: federation.catalog.engines.clone(), ..Catalog::default() };
    let folder = Engine {
        kind: String::new(),
        version: String::new(),
        generation: 0,
        connections: 1,
        costs: Costs::of_files(true),
        policy: Default::default(),
        staging: None,
    };
    catalog.engines.insert(ENGINE.to_owned(), folder);
    let placement = placer.with_engines(federation, |engines, feedback| {
        let mut dialects = engines.dialects.clone();
        let scanned = ColumnsOnly { write: |_, _| String::new(), is_scanned_by_us: |_| true };
        dialects.insert(ENGINE, Arc::new(scanned));
        let engines = Engines { catalog: &catalog, dialects, feedback };
        place(&reading.applied_to(&plan), &engines, &Options::default(), &interrupt)
    })?;
    Ok(placement.seconds + if tables.is_empty() { 0.0 } else { PROOF_SECONDS })
}
