//! Flight SQL, identity, and the life of a query.
//!
//! A call arrives in `flight`, which asks `identity` who is calling and gathers the session's
//! `settings`. `sql` parses the text and binds it against the `namespace`: the tables that this
//! user may see. The [`Planner`] hands the bound plan to the executor, and `running` watches over
//! the result until it ends, times out or is cancelled.
//!
//! This crate does not know where operators run. It keeps no state that matters: what a client
//! must bring back is `sealed`, so any planner with the same key can carry on.

mod builtin;
mod error;
mod examine;
mod failed;
mod flight;
mod identity;
mod kept;
mod limits;
mod namespace;
mod output;
mod planned;
mod planner;
mod record;
mod run;
mod running;
mod sealed;
mod settings;
mod sql;
mod wide_numeric;

pub use error::{Error, Result};
pub use examine::Finding;
pub use flight::{HEADER_PREFIX, PROFILE_HEADER, serve};
pub use identity::{Authenticator, OidcConfig, User, UsersFile};
pub use planner::{Planner, PlannerConfig, Rows, Session};
pub use settings::{Choices, Defaults, Setting};
pub use tributary_sql::functions;
pub use tributary_sql::split_statements;
