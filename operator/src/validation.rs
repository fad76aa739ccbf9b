//! Finds the views and policies whose SQL does not bind.

use std::collections::BTreeMap;
use std::sync::Arc;

use tokio::sync::Mutex;
use tributary_catalog::Catalog;

use crate::error::Error;

/// What is wrong with each view or policy that does not bind, by kind and name.
pub type Faults = BTreeMap<(String, String), String>;

/// Binds a catalog's views and policies. The operator itself knows no SQL.
pub type Examiner = Arc<dyn Fn(&Catalog) -> Faults + Send + Sync>;

/// The faults of the latest catalog, found once for all views and policies.
pub(crate) struct Examination {
    examiner: Examiner,
    latest: Mutex<(Arc<Catalog>, Arc<Faults>)>,
}

impl Examination {
    pub(crate) fn new(examiner: Examiner) -> Self {
        Self { examiner, latest: Mutex::default() }
    }

    pub(crate) async fn of(&self, catalog: &Arc<Catalog>) -> Result<Arc<Faults>, Error> {
        let mut latest = self.latest.lock().await;
        if !Arc::ptr_eq(&latest.0, catalog) {
            let (examiner, examined) = (self.examiner.clone(), catalog.clone());
            let faults = tokio::task::spawn_blocking(move || examiner(&examined)).await?;
            *latest = (catalog.clone(), Arc::new(faults));
        }
        Ok(latest.1.clone())
    }
}
