//! Measures the speed of a copy's engine, and checks whether the copy lags behind the authority.

use std::collections::BTreeMap;
use std::time::Duration;

use tributary_catalog::{Costs, Unoffered};
use tributary_connector_api::Connector;
use tributary_crds::Freshness;

use super::merge::{EngineSchemas, EngineTables};
use crate::survey::{Watermark, measure};

const WATERMARK_TIMEOUT: Duration = Duration::from_secs(60);

/// Each table's watermark, or why it could not be read, by our name for the table.
pub(super) type Watermarks = BTreeMap<String, Result<Watermark, String>>;

/// What a job measures besides listing tables. It is empty for a DataSource with one engine.
#[derive(Default)]
pub(super) struct SurveyPlan {
    pub(super) costs: bool,
    pub(super) freshness: Freshness,
}

#[derive(Default)]
pub(super) struct DiscoveryResult {
    pub(super) schemas: EngineSchemas,
    /// By SQL schema.
    pub(super) watermarks: BTreeMap<String, Watermarks>,
    pub(super) costs: Option<Costs>,
    pub(super) unoffered: Option<Unoffered>,
}

impl SurveyPlan {
    pub(super) async fn run(
        &self,
        connector: &dyn Connector,
        schemas: EngineSchemas,
    ) -> DiscoveryResult {
        let mut watermarks = BTreeMap::new();
        for (schema, tables) in schemas.iter().filter(|_| !self.freshness.columns.is_empty()) {
            watermarks.insert(schema.clone(), self.watermarks(connector, tables).await);
        }
        let readable: Vec<_> =
            schemas.values().flat_map(|it| it.values().flatten()).cloned().collect();
        let costs = if self.costs { Some(measure(connector, &readable).await) } else { None };
        DiscoveryResult { schemas, watermarks, costs, unoffered: None }
    }

    async fn watermarks(&self, connector: &dyn Connector, tables: &EngineTables) -> Watermarks {
        let mut watermarks = Watermarks::new();
        for (name, column) in &self.freshness.columns {
            let Some(Ok(table)) = tables.get(name) else { continue };
            let reading = Watermark::read(connector, table, column);
            let watermark = match tokio::time::timeout(WATERMARK_TIMEOUT, reading).await {
                Ok(watermark) => {
                    watermark.map_err(|error| error.find_root().message().into_owned())
                }
                Err(_) => Err(format!("no answer within {} s", WATERMARK_TIMEOUT.as_secs())),
            };
            watermarks.insert(name.clone(), watermark);
        }
        watermarks
    }
}

/// A copy's tables, with a reason in place of each that is not known to be fresh.
pub(super) fn without_lagging(
    mut tables: EngineTables,
    watermarks: &Watermarks,
    authority: &Watermarks,
    freshness: &Freshness,
) -> EngineTables {
    for (name, column) in &freshness.columns {
        let why = match (watermarks.get(name), authority.get(name)) {
            // The copy lacks the table, or the operator has already checked its freshness.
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
        tables.insert(name.clone(), Err(why));
    }
    tables
}
