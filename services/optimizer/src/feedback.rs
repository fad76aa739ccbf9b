//! What finished statements have shown, where the catalog had it wrong.

use std::collections::{BTreeSet, HashMap};

use crate::Fingerprint;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Feedback {
    pub rows: HashMap<Fingerprint, ObservedRows>,
    /// By engine: how many times as long its operators take as its costs say.
    pub slowness: HashMap<String, f64>,
    /// By engine: the estimated bytes of an operator for which it ran out of memory.
    pub too_large: HashMap<String, f64>,
}

/// The real size of a statement's result.
#[derive(Clone, Debug, PartialEq)]
pub struct ObservedRows {
    pub rows: f64,
    /// The tables that the statement read, each as `schema.name`.
    pub tables: Vec<String>,
}

impl Feedback {
    /// The part that can change the plan of a query over these tables and engines.
    pub(crate) fn about(&self, tables: &BTreeSet<String>, engines: &BTreeSet<String>) -> Self {
        let rows = self.rows.iter().filter(|it| it.1.tables.iter().all(|it| tables.contains(it)));
        let of_engines = |by_engine: &HashMap<String, f64>| {
            engines.iter().filter_map(|it| Some((it.clone(), *by_engine.get(it)?))).collect()
        };
        Self {
            rows: rows.map(|(fingerprint, observed)| (*fingerprint, observed.clone())).collect(),
            slowness: of_engines(&self.slowness),
            too_large: of_engines(&self.too_large),
        }
    }
}
