//! Takes a cancel to the planner that runs the query, whichever planner receives it.

use futures::future::BoxFuture;
use tributary_proto::QueryTarget;
use tributary_proto::cancel_order::Target;

use crate::{Error, ErrorKind, QueryService, Result, User};

/// The other planners.
pub trait Peers: Send + Sync {
    fn cancel(&self, target: Target) -> BoxFuture<'_, Reach>;
}

/// How far a cancel got.
#[derive(Clone, Copy)]
pub struct Reach {
    /// Whether a planner was running the query.
    pub is_found: bool,
    /// Whether every planner that could run it was told.
    pub is_complete: bool,
}

impl QueryService {
    /// Cancels the user's query, even one that has been bound and not yet executed. Returns `false`
    /// if it may be running on a planner that was not reached.
    pub async fn cancel(&self, user: &User, id: &str) -> bool {
        let reach = self.cancel_anywhere(query(user, id, true)).await;
        reach.is_found || reach.is_complete
    }

    /// Carries out the statement `CANCEL`.
    pub(crate) async fn cancel_running(&self, user: &User, id: &str) -> Result<()> {
        let scope = match self.cancel_anywhere(query(user, id, false)).await {
            Reach { is_found: true, .. } => return Ok(()),
            Reach { is_complete: true, .. } if self.peers.is_some() => "on any planner",
            Reach { is_complete: true, .. } => "on this planner",
            _ => "on this planner or on any that it could reach, so nothing was cancelled",
        };
        Err(Error::new(ErrorKind::NotFound, format!("you have no query {id:?} running {scope}")))
    }

    /// Says whether this planner was running the query.
    pub fn cancel_here(&self, target: &Target) -> bool {
        match target {
            Target::Query(QueryTarget { user, id, withdraws: true }) => {
                self.supervisor.withdraw(user, id)
            }
            Target::Query(QueryTarget { user, id, .. }) => self.supervisor.cancel(user, id),
            Target::CancelKey(key) => self.cancel_keys.cancel(key),
        }
    }

    pub(crate) async fn cancel_anywhere(&self, target: Target) -> Reach {
        match (self.cancel_here(&target), &self.peers) {
            (false, Some(peers)) => peers.cancel(target).await,
            (is_found, _) => Reach { is_found, is_complete: true },
        }
    }
}

fn query(user: &User, id: &str, withdraws: bool) -> Target {
    Target::Query(QueryTarget { user: user.name.clone(), id: id.to_owned(), withdraws })
}
