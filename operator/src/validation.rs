//! Finds the views and policies whose SQL does not bind.

use std::collections::BTreeMap;
use std::sync::Arc;

use tokio::sync::Mutex;
use tributary_catalog::Catalog;

use crate::error::Error;

/// What is wrong with each view or policy that does not bind, by kind and name.
pub type RuleFaults = BTreeMap<(String, String), String>;

/// Binds a catalog's views and policies. The operator itself knows no SQL.
pub type RuleValidator = Arc<dyn Fn(&Catalog) -> RuleFaults + Send + Sync>;

/// The faults of the latest catalog, found once for all views and policies.
pub(crate) struct ValidationCache {
    validator: RuleValidator,
    latest: Mutex<(Arc<Catalog>, Arc<RuleFaults>)>,
}

impl ValidationCache {
    pub(crate) fn new(validator: RuleValidator) -> Self {
        Self { validator, latest: Mutex::default() }
    }

    pub(crate) async fn of(&self, catalog: &Arc<Catalog>) -> Result<Arc<RuleFaults>, Error> {
        let mut latest = self.latest.lock().await;
        if !Arc::ptr_eq(&latest.0, catalog) {
            let (validator, validated) = (self.validator.clone(), catalog.clone());
            let faults = tokio::task::spawn_blocking(move || validator(&validated)).await?;
            *latest = (catalog.clone(), Arc::new(faults));
        }
        Ok(latest.1.clone())
    }
}
