//! The planner server, as wiring: an executor, a coordinator, sessions and their front ends.

mod peers;

use std::sync::Arc;
use std::time::Duration;

use datafusion::error::Result;
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;
use tributary_coordinator::{Coordinator, CoordinatorConfig};
use tributary_discovery::Live;
use tributary_execution::{Executor, ExecutorConfig, Resources};
pub use tributary_flight::Listener as FlightListener;
pub use tributary_postgres_wire::Listener as PostgresListener;
use tributary_session::{Authenticator, Defaults, QueryService, ResourceGroups, ServiceConfig};
use tributary_transport::ServerTls;

pub use peers::OtherPlanners;

pub const DEFAULT_QUERIES_PER_USER: u32 = 256;

/// What a planner is made of, whether it serves clients or only its own process.
pub struct PlannerConfig {
    pub discovery: Live,
    pub executor: ExecutorConfig,
    /// How many planners share each engine's connections.
    pub planners: watch::Receiver<u32>,
    /// Whether an operator shares them too.
    pub has_operator: bool,
    pub defaults: Defaults,
    pub queries_per_user: u32,
    pub resource_groups: ResourceGroups,
    /// `None` if this planner shares no cluster key.
    pub peers: Option<Arc<OtherPlanners>>,
    /// A query that takes this long is logged as a warning.
    pub slow_query: Duration,
}

impl PlannerConfig {
    /// The only planner, with no workers.
    pub fn alone(discovery: Live, resources: Resources) -> Self {
        let (planners, workers) = (watch::channel(1).1, watch::channel(Vec::new()).1);
        Self {
            discovery,
            executor: ExecutorConfig { resources, workers, cluster_key: None, cluster_tls: None },
            planners,
            has_operator: false,
            defaults: Defaults::default(),
            queries_per_user: DEFAULT_QUERIES_PER_USER,
            resource_groups: ResourceGroups::default(),
            peers: None,
            slow_query: Duration::MAX,
        }
    }

    pub fn assemble(self) -> Result<Arc<QueryService>> {
        let Self { discovery, planners, has_operator, defaults, slow_query, .. } = self;
        let executor = Executor::new(self.executor)?;
        Ok(QueryService::new(ServiceConfig {
            discovery,
            coordinator: Coordinator::new(CoordinatorConfig { executor, planners, has_operator }),
            defaults,
            queries_per_user: self.queries_per_user as usize,
            resource_groups: self.resource_groups,
            peers: self.peers.map(|it| it as _),
            slow_query,
        }))
    }
}

/// Serves clients until `shutdown`, then takes no new calls and finishes those that it has.
pub async fn serve(
    listener: FlightListener,
    postgres: Option<PostgresListener>,
    queries: Arc<QueryService>,
    authenticator: Authenticator,
    tls: Option<ServerTls>,
    shutdown: CancellationToken,
) -> Result<(), impl std::error::Error + Send + Sync + 'static> {
    let authenticator = Arc::new(authenticator);
    let postgres = postgres.map(|listener| {
        let (queries, authenticator) = (Arc::clone(&queries), Arc::clone(&authenticator));
        tokio::spawn(tributary_postgres_wire::serve(
            listener,
            queries,
            authenticator,
            tls.clone(),
            shutdown.clone(),
        ))
    });
    let outcome = tributary_flight::serve(listener, queries, authenticator, tls, shutdown).await;
    if let (Some(postgres), Ok(())) = (postgres, &outcome) {
        postgres.await.unwrap_or_else(|it| std::panic::resume_unwind(it.into_panic()));
    }
    outcome
}
