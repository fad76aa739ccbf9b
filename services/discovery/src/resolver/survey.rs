//! What is learned of a copy besides its tables: how fast its engine is, and whether it lags.

use std::collections::BTreeMap;
use std::time::Duration;

use tributary_catalog::Costs;
use tributary_connector_api::Connector;
use tributary_crds::Freshness;

use super::merge::Holdings;
use crate::survey::{Watermark, measure};

const MARK_TIMEOUT: Duration = Duration::from_secs(60);

/// By our name for a table: how far the copy has got, or why that is not known.
pub(super) type Marks = BTreeMap<String, Result<Watermark, String>>;

/// What a visit is to find out. Nothing, for a DataSource with one engine.
#[derive(Default)]
pub(super) struct Questions {
    pub(super) costs: bool,
    pub(super) freshness: Freshness,
}

pub(super) struct Findings {
    pub(super) holdings: Holdings,
    pub(super) marks: Marks,
    pub(super) costs: Option<Costs>,
}

impl Questions {
    pub(super) async fn ask(&self, connector: &dyn Connector, holdings: Holdings) -> Findings {
        let mut marks = Marks::new();
        for (name, column) in &self.freshness.columns {
            let Some(Ok(table)) = holdings.get(name) else { continue };
            let reading = Watermark::read(connector, table, column);
            let mark = match tokio::time::timeout(MARK_TIMEOUT, reading).await {
                Ok(mark) => mark.map_err(|error| error.find_root().message().into_owned()),
                Err(_) => Err(format!("no answer within {} s", MARK_TIMEOUT.as_secs())),
            };
            marks.insert(name.clone(), mark);
        }
        let tables: Vec<_> = holdings.values().flatten().cloned().collect();
        let costs = if self.costs { Some(measure(connector, &tables).await) } else { None };
        Findings { holdings, marks, costs }
    }
}

/// A copy's tables, with a reason in place of each that is not known to be fresh.
pub(super) fn without_lagging(
    mut holdings: Holdings,
    marks: &Marks,
    authority: &Marks,
    freshness: &Freshness,
) -> Holdings {
    for (name, column) in &freshness.columns {
        let why = match (marks.get(name), authority.get(name)) {
            // It lacks the table, or the operator has checked it for us.
            (None, _) => continue,
            (Some(Ok(own)), Some(Ok(goal))) if !own.lags(*goal, freshness.max_lag()) => continue,
            (Some(Ok(own)), Some(Ok(goal))) => {
                format!("it lags: its {column:?} reaches {own}, and the first engine's {goal}")
            }
            (Some(Err(why)), _) | (_, Some(Err(why))) => {
                format!("its freshness cannot be told from {column:?}: {why}")
            }
            (_, None) => "its freshness has not been checked yet".to_owned(),
        };
        holdings.insert(name.clone(), Err(why));
    }
    holdings
}
