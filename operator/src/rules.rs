//! The VirtualView and AccessPolicy controllers: report whether their SQL binds.
//!
//! Planners watch both kinds themselves, so a policy holds whether or not an operator runs.

use std::collections::BTreeMap;
use std::sync::Arc;

use kube::api::DynamicObject;
use kube::{Resource, ResourceExt};
use tokio::sync::Mutex;
use tributary_catalog::Catalog;
use tributary_discovery::cluster::revision;
use tributary_discovery::{Problem, State};

use crate::Error;
use crate::context::Context;
use crate::status::{self, Verdict};

/// What is wrong with each view or policy that does not bind, by kind and name.
pub type Faults = BTreeMap<(String, String), String>;

/// Binds a catalog's views and policies. The operator itself knows no SQL.
pub type Examiner = Arc<dyn Fn(&Catalog) -> Faults + Send + Sync>;

pub(crate) async fn reconcile<K: Resource<DynamicType = ()>>(
    object: Arc<DynamicObject>,
    context: Arc<Context>,
) -> Result<(), Error> {
    let (key, report) = ((K::kind(&()).into_owned(), object.name_any()), context.live.report());
    let found = report.rules.get(&key).filter(|found| found.revision == revision(&object));
    let Some(found) = found else { return Ok(()) };
    let faults = context.examination.of(&context.live.current().catalog).await?;
    let is_early = report.sources.values().any(|source| source.state == State::Pending);
    let verdict = match (&found.invalid, faults.get(&key)) {
        (Some(problem), _) => Verdict::not_ready(problem),
        // What it lacks may be in a source that is still being discovered.
        (None, Some(_)) if is_early => return Ok(()),
        (None, Some(fault)) => Verdict::not_ready(&Problem::new("Broken", fault)),
        (None, None) => Verdict::ready("Bound", "everything that it names exists"),
    };
    status::report::<K>(&context, &object, status::observe(&object, [verdict])).await
}

/// The faults of the latest catalog, found once for all views and policies.
pub(crate) struct Examination {
    examiner: Examiner,
    latest: Mutex<(Arc<Catalog>, Arc<Faults>)>,
}

impl Examination {
    pub(crate) fn new(examiner: Examiner) -> Self {
        Self { examiner, latest: Mutex::default() }
    }

    async fn of(&self, catalog: &Arc<Catalog>) -> Result<Arc<Faults>, Error> {
        let mut latest = self.latest.lock().await;
        if !Arc::ptr_eq(&latest.0, catalog) {
            let (examiner, examined) = (self.examiner.clone(), catalog.clone());
            let faults = tokio::task::spawn_blocking(move || examiner(&examined)).await?;
            *latest = (catalog.clone(), Arc::new(faults));
        }
        Ok(latest.1.clone())
    }
}
